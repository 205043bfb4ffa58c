"""The long-run average one-year default rate of each pool, from what became of its accounts in the past."""

import logging
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cardrisk.errors import some_of
from cardrisk.panels.snapshots import OBSERVED
from cardrisk.panels.states import DEFAULT
from cardrisk.transition.panel import censoring_weights

log = logging.getLogger(__name__)

#: Above this share of the balance, blended PDs can move capital.
MUCH_BLENDED = 0.02
YEAR = 12
OWN = "own history"


def followable(step_starts: Collection[int], period_months: int) -> tuple[int, list[int]]:
    """The longest unbroken follow-up of up to a year, and the start months that have it."""
    for span in range(YEAR, 0, -period_months):
        if starts := [
            m for m in step_starts if all(m + k in step_starts for k in range(0, span, period_months))
        ]:
            return span, starts
    return 0, []


def cohort_rates(
    outcomes: pd.DataFrame, segments: Sequence[str], span: int, period_months: int, corrected: bool = True
) -> pd.DataFrame:
    """The one-year default rate of each pool at each start date, from the counts of `pools.outcomes`.

    Closure competes with default, and accounts that vanish are weighted for, as in the transition panel.
    """
    keys = ["as_of", *segments]
    rows = outcomes.assign(from_state=outcomes.groupby(keys).ngroup())
    rows = rows[rows["follow_up"] == OBSERVED].merge(censoring_weights(rows, span))
    weighted, defaulted = rows["accounts"] * (rows["weight"] if corrected else 1), rows["to_state"] == DEFAULT
    half = span // period_months // 2 * period_months
    parts = rows[[*keys, "accounts"]].assign(
        defaults=rows["accounts"] * defaulted,
        everyone=weighted,
        by_end=weighted * defaulted,
        by_half=weighted * (defaulted & (rows["months_followed"] <= half)),
    )
    sums = parts.groupby(keys, as_index=False).sum()
    left, left_at_half = (1 - sums[name] / sums["everyone"] for name in ("by_end", "by_half"))
    # Early months are no guide to later ones: a current account cannot default yet, and a late one soon does.
    onward = (left / left_at_half.where(left_at_half > 0, 1)) ** ((YEAR - span) / (span - half))
    return sums[[*keys, "accounts", "defaults"]].assign(default_rate=1 - left * onward)


def long_run_pd(
    cohorts: pd.DataFrame, pools: pd.DataFrame, segments: Sequence[str], min_defaults: int
) -> pd.DataFrame:
    """Add `pd_before_floor` and `pd_basis` to today's pools."""
    levels = pools[list(segments)].to_numpy()
    found = [_pool_pd(cohorts, dict(zip(segments, row, strict=True)), min_defaults) for row in levels]
    named = {_label(row): basis for row, (_, basis) in zip(levels, found, strict=True) if basis != OWN}
    if named:
        share = pools.loc[[basis != OWN for _, basis in found], "balance"].sum() / max(
            pools["balance"].sum(), 1e-9
        )
        log.log(
            logging.WARNING if share > MUCH_BLENDED else logging.INFO,
            "%.1f%% of the book is in pools with fewer than %d past defaults (%s). Their PD for capital is "
            "blended with that of a wider pool. To get larger pools, list fewer columns in capital.segments.",
            100 * share,
            min_defaults,
            some_of((f"'{label.replace('_', ' ')}'" for label in named), 3),
        )
    return pools.assign(pd_before_floor=[rate for rate, _ in found], pd_basis=[basis for _, basis in found])


def _pool_pd(cohorts: pd.DataFrame, pool: dict[str, str], min_defaults: int) -> tuple[float, str]:
    own = _within(cohorts, pool)
    if own["defaults"].sum() >= min_defaults or not pool:
        return _average(own), OWN
    wider = dict(list(pool.items())[:-1])
    prior, _ = _pool_pd(cohorts, wider, min_defaults)
    # The wider pool counts for as many accounts as it takes to see one default in it.
    accounts = own["accounts"].sum()
    rate = (accounts * _average(own) + 1) / (accounts + 1 / prior)
    return rate, f"blended with {_label(wider.values())}"


def _within(cohorts: pd.DataFrame, pool: dict[str, str]) -> pd.DataFrame:
    return cohorts[(cohorts[list(pool)].to_numpy() == np.array(list(pool.values()), object)).all(axis=1)]


def _average(cohorts: pd.DataFrame) -> float:
    """Each start date counts alike, so that a book's growth does not bias the average toward late years."""
    accounts, dates = cohorts["accounts"], cohorts["as_of"]
    rates = (cohorts["default_rate"] * accounts).groupby(dates).sum() / accounts.groupby(dates).sum()
    return float(rates.mean()) if len(rates) else 0.0


def _label(levels: Collection[str]) -> str:
    return ", ".join(levels) or "the whole book"
