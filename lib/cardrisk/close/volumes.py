"""The walk's first items: what ran off the old book, and what was added to it."""

from collections.abc import Callable

import pandas as pd

from cardrisk.close import bridge
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.states import CURRENT_HIGH, CURRENT_LOW
from cardrisk.tidy import ALL, MISSING, SEGMENT, over, segment_key, segment_keys, tied

RUN_OFF, NEW_VOLUME = "charge_offs_and_run_off", "new_accounts_and_draws"
#: Stands for both where the new close does not follow the old book.
NET_VOLUME = "run_off_and_new_volume"


def volume_items(
    old: pd.DataFrame,
    new: pd.DataFrame,
    run_off: pd.DataFrame,
    ends: pd.DataFrame,
    value: Callable[[str, pd.DataFrame], pd.Series],
) -> pd.DataFrame:
    """A column for each item, by `segment` and `level`. `old` and `new` are cells, with the same segments.

    `ends` has their values under the old models, as `opening` and `migration`, and `value` gives that of other cells.
    Each level has its own run-off and growth. The whole book's must not depend on the segments, so it is that of the
    products where the models tell them apart, and otherwise that of the book as one. The levels are tied to it.
    """

    def items(key: str) -> pd.DataFrame:
        segment, steps = key.removeprefix(SEGMENT), _steps(old, new, run_off, key)
        own = {item: value(item, cells).loc[segment] for item, cells in steps.items()}
        values = pd.DataFrame({"opening": ends.loc[segment, "opening"], **own}).reindex(
            ends.loc[segment].index
        )
        # A level that is new, or was emptied, has no old mix of risk to grow at.
        last, grown = [*steps.items()][-1]
        has_mix = grown["balance"].groupby(_levels(grown, key)).sum().reindex(values.index) > 0
        values[last] = values[last].where(has_mix, ends.loc[segment, "migration"])
        return values.fillna(0).diff(axis=1)[list(steps)]

    keys, of_products = segment_keys(old), segment_key(PRODUCT)
    lead = of_products if _have_products(old, new) and (run_off.empty or of_products in run_off) else ALL
    found = {key: items(key) for key in dict.fromkeys([lead, *keys])}
    whole = found[lead].sum()
    parts = {
        key.removeprefix(SEGMENT): found[key].apply(lambda own: tied(own, whole[own.name])) for key in keys
    }
    return pd.concat({ALL: whole.to_frame(ALL).T, **parts}, names=["segment", "level"])


def with_segments(old: pd.DataFrame, new: pd.DataFrame, names: list[str]) -> list[pd.DataFrame]:
    """Both closes' cells with these segments alone, and with the product as one if both tell products apart."""
    kept = [segment_key(name) for name in names]
    both = [
        cells.drop(columns=[key for key in segment_keys(cells) if key not in kept]) for cells in (old, new)
    ]
    if not _have_products(old, new):
        return both
    return [cells.assign(**{segment_key(PRODUCT): cells[PRODUCT].fillna(MISSING)}) for cells in both]


def _have_products(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    return PRODUCT in old and PRODUCT in new


def _levels(rows: pd.DataFrame, key: str) -> pd.Series:
    return rows.get(key, pd.Series(ALL, rows.index))


def _steps(old: pd.DataFrame, new: pd.DataFrame, run_off: pd.DataFrame, key: str) -> dict[str, pd.DataFrame]:
    """By item: the old cells less what has run off, and then with each level's new totals, at the old mix of risk."""
    if run_off.empty:
        return {NET_VOLUME: _grown(old, new, key, pd.Series(True, old.index))}
    states = run_off.groupby("state").sum(numeric_only=True).reindex(old["from_state"]).set_axis(old.index)
    own = run_off.groupby([_levels(run_off, key), "state"]).sum(numeric_only=True)
    own = own.reindex(pd.MultiIndex.from_arrays([_levels(old, key), old["from_state"]])).set_axis(old.index)

    def share(part: str, whole: str) -> pd.Series:
        """A level that the new close does not know by that name goes as the whole book does."""
        return over(own[part], own[whole]).fillna(over(states[part], states[whole])).fillna(1.0)

    staying = share("accounts_today", "accounts")
    drawn = bridge.scaled(old, staying, share("balance_today", "balance"))
    return {
        RUN_OFF: bridge.scaled(old, staying, share("unpaid", "balance")),
        # New accounts are like the current ones.
        NEW_VOLUME: _grown(drawn, new, key, old["from_state"].isin([CURRENT_LOW, CURRENT_HIGH])),
    }


def _grown(cells: pd.DataFrame, new: pd.DataFrame, key: str, growing: pd.Series) -> pd.DataFrame:
    """Scale the `growing` cells so that each level has the accounts and the balance of the `new` ones."""
    level = _levels(cells, key)

    def factor(name: str) -> pd.Series:
        wanted = level.map(new[name].groupby(_levels(new, key)).sum()).fillna(0)
        held, scaled = (own.groupby(level).transform("sum") for own in (cells[name], cells[name] * growing))
        return (1 + (wanted - held) / scaled.clip(lower=1e-9)).clip(lower=0).where(growing, 1.0)

    return bridge.scaled(cells, factor("accounts"), factor("balance"))
