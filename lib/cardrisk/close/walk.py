"""Why a provision moved. Each item changes one thing, in a fixed order, and values the book again."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import pandas as pd

from cardrisk import months
from cardrisk.allowance.basis import Basis
from cardrisk.close import bridge
from cardrisk.errors import CardriskError, DataError
from cardrisk.macro import Macro
from cardrisk.notes import quietly
from cardrisk.panels.states import CURRENT_HIGH, CURRENT_LOW

log = logging.getLogger(__name__)

M = TypeVar("M")
ITEMS = (
    "opening",
    "charge_offs_and_run_off",
    "new_accounts_and_draws",
    "migration",
    "scenarios",
    "weights",
    "models",
    "settings",
    "expected_recoveries",
    "overlays",
    "closing",
)
#: The items that are not found by valuing the book again. Each is the difference of two reported figures.
REPORTED = ["expected_recoveries", "overlays"]
HALF_CENT = 0.005


@dataclass(frozen=True)
class Side(Generic[M]):
    """One close, under one standard."""

    basis: Basis
    #: What the standard needs beside the basis, and the settings that shaped it.
    method: M
    choices: Any
    #: As they were reported.
    modelled: float
    overlays: float
    #: The settings by which the cells were put in stages.
    staging: Any = None
    #: The expected recoveries on past charge-offs, if the close counts them.
    recoveries: float | None = None

    @property
    def booked(self) -> float:
        return self.modelled + self.overlays - (self.recoveries or 0.0)


def walk(
    old: Side[M], new: Side[M], value: Callable[[Basis, M], float], run_off: pd.DataFrame | None
) -> pd.DataFrame:
    """Each of `ITEMS` with its signed `amount`, in cents that add up.

    Expected recoveries are left out if neither close counts them.
    `run_off` has the old month's rows of the new close's `book_run_off`. It is None if both hold one book.
    """
    levels = {"opening": _valued("opening", value, old.basis, old.method)}
    for item, basis, method in _changes(old, new, run_off):
        levels[item] = _valued(item, value, basis, method)
    amounts = pd.Series(levels).diff().reindex(ITEMS[1:-1], fill_value=0.0)
    if abs(drift := levels["opening"] - old.modelled + new.modelled - levels["settings"]) >= HALF_CENT:
        log.warning(
            "This version of cardrisk does not give the closes' figures from their inputs. "
            "The difference, %s, is counted with the models.",
            f"{drift:,.2f}",
        )
        amounts["models"] += drift
    amounts["overlays"] = new.overlays - old.overlays
    amounts["expected_recoveries"] = (old.recoveries or 0.0) - (new.recoveries or 0.0)
    if old.recoveries is None and new.recoveries is None:
        amounts = amounts.drop("expected_recoveries")
    return in_cents(old.booked, amounts, new.booked)


def in_cents(opening: float, amounts: pd.Series, closing: float) -> pd.DataFrame:
    """Round a walk so that it adds up. The largest item takes the rounding, which is at most half a cent a row."""
    opening, cents, closing = round(opening, 2), amounts.round(2), round(closing, 2)
    rounding = round(closing - opening - cents.sum(skipna=False), 2)
    if not abs(rounding) <= HALF_CENT * (len(amounts) + 2):
        raise DataError(
            f"The walk does not add up: its items come to {cents.sum(skipna=False):,.2f}, but the figure moved by "
            f"{closing - opening:,.2f}, and rounding cannot explain the difference. Run verify on both closes."
        )
    valued = amounts.drop(REPORTED, errors="ignore")
    largest = (valued if valued.round(2).any() else amounts).abs().idxmax()
    cents[largest] += rounding
    items = ["opening", *cents.index, "closing"]
    return pd.DataFrame({"item": items, "amount": [opening, *(cents.round(2) + 0.0), closing]})


def _valued(item: str, value: Callable[[Basis, M], float], basis: Basis, method: M) -> float:
    try:
        with quietly():
            return value(basis, method)
    except CardriskError as error:
        raise DataError(f"The runs cannot be compared: the walk stops at {item}. {error}") from None


def _changes(old: Side[M], new: Side[M], run_off: pd.DataFrame | None) -> Iterator[tuple[str, Basis, M]]:
    """Each basis is the one before it, with one more part taken from the new close."""
    basis, target = old.basis, new.basis
    if run_off is not None:
        left, grown = _volumes(basis.cells, target.cells, run_off.set_index("state"))
        yield "charge_offs_and_run_off", replace(basis, cells=left), old.method
        yield "new_accounts_and_draws", replace(basis, cells=grown), old.method
        yield "migration", (basis := _with_book(basis, target)), old.method
    restaged = run_off is None and old.staging != new.staging
    # With one book, one set of models and the same rules, only the outlook can have moved an account's stage.
    by_outlook = run_off is None and not restaged and _has_same_models(basis, target)
    if by_outlook and _weighted(basis) == _weighted(target):
        basis = replace(basis, cells=target.cells)
    yield "scenarios", (basis := _with_scenarios(basis, target)), old.method
    if by_outlook:
        basis = replace(basis, cells=target.cells)
    yield "weights", (basis := _with_weights(basis, target)), old.method
    method = (new if old.choices == new.choices else old).method
    yield "models", _with_models(basis, target, restaged), method
    yield "settings", target, new.method


def _weighted(basis: Basis) -> tuple[float, dict[str, float]]:
    """The weight of the baseline, under any name, and those of the other scenarios that have one."""
    (_, baseline), *others = basis.weights.items()
    return baseline, {name: weight for name, weight in others if weight}


def _has_same_models(basis: Basis, target: Basis) -> bool:
    ours, theirs = (
        [
            model and model.model_dump_json()
            for model in (*vars(each.models).values(), each.experience.calibration)
        ]
        for each in (basis, target)
    )
    return ours == theirs and basis.experience.curves.sums.equals(target.experience.curves.sums)


def _volumes(old: pd.DataFrame, new: pd.DataFrame, sums: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The old cells less what has run off, and then with the new book's totals, still at the old mix of risk."""
    staying = sums["accounts_today"] / sums["accounts"]
    left = bridge.scaled(old, staying, sums["unpaid"] / sums["balance"])
    drawn = bridge.scaled(old, staying, sums["balance_today"] / sums["balance"])
    # New accounts are like the current ones.
    states = [CURRENT_LOW, CURRENT_HIGH]
    current = drawn[drawn["from_state"].isin(states)]
    more = (
        pd.Series(max(1 + (new[name].sum() - drawn[name].sum()) / max(current[name].sum(), 1e-9), 0), states)
        for name in ("accounts", "balance")
    )
    return left, bridge.scaled(drawn, *more)


def _with_book(basis: Basis, target: Basis) -> Basis:
    later, regions = target.origin - basis.origin, target.paths.regions
    if absent := bridge.lacking(target, basis):
        log.info(
            "The new cells lack %s, which the old ones had. Migration spreads them as in the old book.",
            ", ".join(absent),
        )
    return replace(
        basis,
        cells=bridge.cells_for(target, basis),
        origin=target.origin,
        experience=replace(basis.experience, macro=basis.experience.macro.held(later)),
        scenarios={name: bridge.moved(paths, later, regions) for name, paths in basis.scenarios.items()},
    )


def _with_scenarios(basis: Basis, target: Basis) -> Basis:
    """A scenario is known by its name, but the baseline is the baseline under any."""
    baseline, new_baseline = (next(iter(each.scenarios)) for each in (basis, target))
    renewed = {baseline: target.scenarios[new_baseline], **target.scenarios}
    regions, old, new = target.paths.regions, basis.experience.macro, target.experience.macro
    earlier = {name: bridge.moved(paths, 0, regions) for name, paths in basis.scenarios.items()}
    # One that the new close dropped stays as it was, until it loses its weight.
    scenarios = {
        name: bridge.over(renewed[name], paths) if name in renewed else bridge.over(paths, renewed[baseline])
        for name, paths in earlier.items()
    }
    history = Macro(old.series | new.series, old.logged | new.logged - set(old.series))
    return replace(basis, scenarios=scenarios, experience=replace(basis.experience, macro=history))


def _with_weights(basis: Basis, target: Basis) -> Basis:
    baseline = next(iter(basis.scenarios.values()))
    scenarios = {
        name: bridge.over(paths, basis.scenarios.get(name, baseline))
        for name, paths in target.scenarios.items()
    }
    settings = basis.settings.model_copy(update={"weights": target.settings.weights})
    return replace(basis, scenarios=scenarios, settings=settings)


def _with_models(basis: Basis, target: Basis, restaged: bool) -> Basis:
    """All that was estimated from the data. Where one book was staged by other rules, its old stages stay."""
    chosen = {name: getattr(basis.experience.curves, name) for name in ("min_rows", "cured_share")}
    experience = replace(target.experience, curves=replace(target.experience.curves, **chosen))
    cells = bridge.cells_for(basis, target) if restaged else target.cells
    scenarios = {name: replace(paths, logged=target.paths.logged) for name, paths in basis.scenarios.items()}
    return replace(basis, cells=cells, models=target.models, experience=experience, scenarios=scenarios)


def roll_forward(
    items: pd.DataFrame,
    charge_offs: pd.DataFrame,
    flows: pd.DataFrame | None,
    own: bool,
    rate: float,
    span: range,
) -> pd.DataFrame:
    """The allowance roll-forward of a `walk` over the months in `span`, with the `basis` of each amount.

    `flows` are quarterly recoveries, the book's `own` or another's. Without them, `rate` is recovered.
    """
    lost = round(charge_offs.loc[charge_offs["as_of"].map(months.index).isin(span), "charge_offs"].sum(), 2)
    recovered, basis = rate * lost, "estimated: the long-run recovery rate on these charge-offs"
    if flows is not None and span and span[0] % 3 == 1 and span[-1] % 3 == 0:
        within = flows[flows["quarter_end"].map(months.index).isin(span)].dropna(
            subset=["charge_offs", "recoveries"]
        )
        if within["quarter_end"].nunique() == len(span) // 3 and (theirs := within["charge_offs"].sum()) > 0:
            recovered = within["recoveries"].sum() * (1 if own else lost / theirs)
            basis = "the tradelines" if own else "estimated: the recovery file's rate on these charge-offs"
    opening, closing, recovered = items["amount"].iloc[0], items["amount"].iloc[-1], round(recovered, 2)
    source = (
        "the tradelines, with defaults that vanish or never end"
        if len(charge_offs)
        else "the data shows none"
    )
    expected = items.loc[items["item"] == "expected_recoveries", "amount"]
    provision = round(closing - opening + lost - recovered - expected.sum(), 2)
    rows = [
        ("opening", opening, "the old close"),
        ("charge_offs", 0.0 - lost, source),
        ("recoveries", recovered, basis),
        *(
            (
                "expected_recoveries",
                amount,
                "the old close's less the new one's; an expense, like the provision",
            )
            for amount in expected
        ),
        ("provision", provision + 0.0, "what it takes to reach the closing figure"),
        ("closing", closing, "the new close"),
    ]
    return pd.DataFrame(rows, columns=["item", "amount", "basis"])
