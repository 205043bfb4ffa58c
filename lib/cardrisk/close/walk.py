"""Why an allowance moved. Each item changes one thing, in a fixed order, and values the book again."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import pandas as pd

from cardrisk import months
from cardrisk.allowance.basis import Basis
from cardrisk.close import bridge
from cardrisk.close.levels import OWN, REPORTED, split_walk
from cardrisk.close.volumes import NEW_VOLUME, RUN_OFF, volume_items
from cardrisk.errors import CardriskError, DataError
from cardrisk.macro import Macro
from cardrisk.notes import quietly
from cardrisk.tidy import ALL

log = logging.getLogger(__name__)

M = TypeVar("M")
ITEMS = (
    "opening",
    RUN_OFF,
    NEW_VOLUME,
    "migration",
    "scenarios",
    "weights",
    "models",
    "settings",
    "expected_recoveries",
    "overlays",
    "closing",
)
HALF_CENT = 0.005
TOTAL = (ALL, ALL)


@dataclass(frozen=True)
class Side(Generic[M]):
    """One close, under one standard."""

    basis: Basis
    #: What the standard needs beside the basis, and the settings that shaped it.
    method: M
    choices: Any
    #: By `segment` and `level`: `modelled`, `overlays` and, if the close counts them, `expected_recoveries`.
    reported: pd.DataFrame
    #: The settings by which the cells were put in stages.
    staging: Any = None


def walk(
    old: Side[M], new: Side[M], value: Callable[[Basis, M], pd.Series], run_off: pd.DataFrame | None
) -> pd.DataFrame:
    """Each of `ITEMS` with its signed `amount`, in cents that add up, by the reported `segment` and `level`.

    Expected recoveries are left out if neither close counts them. `value` is by segment and level too.
    `run_off` has the old month's rows of the new close's run-off. It is None if both hold one book. If it is empty,
    run-off and new volume are one item.
    """
    steps = [("opening", old.basis, old.method), *_changes(old, new, run_off is not None)]
    values = pd.concat({item: _valued(item, value, basis, method) for item, basis, method in steps}, axis=1)
    # A level that a step does not have is worth nothing in it.
    values = values.apply(lambda step: step.fillna(0) if step.notna()[TOTAL] else step)
    amounts = values.diff(axis=1).reindex(columns=ITEMS[1:-1], fill_value=0.0)
    if run_off is not None:
        volumes = volume_items(
            old.basis.cells,
            new.basis.cells,
            run_off,
            values,
            lambda item, cells: _valued(item, value, replace(old.basis, cells=cells), old.method),
        )
        amounts = volumes.join(amounts.drop(columns=[RUN_OFF, NEW_VOLUME]))
        amounts["migration"] -= volumes.sum(axis=1, skipna=False)
    levels = _levels(old.reported.index.append(new.reported.index).unique())
    amounts, values = (table.reindex(levels, fill_value=0.0) for table in (amounts, values))
    before, after = (
        side.reported.reindex(levels, columns=["modelled", *REPORTED], fill_value=0.0) for side in (old, new)
    )
    drift = values["opening"] - before["modelled"] + after["modelled"] - values["settings"]
    if abs(drift[TOTAL]) >= HALF_CENT:
        log.warning(
            "This version of cardrisk does not give the closes' figures when it computes them again from their "
            "inputs. The difference, %s, is counted as a change of the models.",
            f"{drift[TOTAL]:,.2f}",
        )
    amounts["models"] += drift.where(drift.abs() >= HALF_CENT, 0.0)
    amounts["overlays"] = after["overlays"] - before["overlays"]
    amounts["expected_recoveries"] = before["expected_recoveries"] - after["expected_recoveries"]
    if not any("expected_recoveries" in side.reported for side in (old, new)):
        amounts = amounts.drop(columns="expected_recoveries")
    opening, closing = (
        own["modelled"] + own["overlays"] - own["expected_recoveries"] for own in (before, after)
    )
    whole = in_cents(opening[TOTAL], amounts.loc[TOTAL], closing[TOTAL])
    return split_walk(whole, amounts.assign(opening=opening, closing=closing)[whole["item"]])


def _levels(reported: pd.MultiIndex) -> pd.MultiIndex:
    """The segments in their own order, and the levels of each sorted."""
    segments = list(reported.unique("segment"))
    rows = sorted(reported, key=lambda row: (segments.index(row[0]), row[1]))
    return pd.MultiIndex.from_tuples(rows, names=reported.names)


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


def _valued(item: str, value: Callable[[Basis, M], pd.Series], basis: Basis, method: M) -> pd.Series:
    try:
        with quietly():
            return value(basis, method)
    except CardriskError as error:
        raise DataError(f"The runs cannot be compared: the walk stops at {item}. {error}") from None


def _changes(old: Side[M], new: Side[M], is_other_book: bool) -> Iterator[tuple[str, Basis, M]]:
    """Each basis is the one before it, with one more part taken from the new close."""
    basis, target = old.basis, new.basis
    if is_other_book:
        yield "migration", (basis := _with_book(basis, target)), old.method
    restaged = not is_other_book and old.staging != new.staging
    # With one book, one set of models and the same rules, only the outlook can have moved an account's stage.
    by_outlook = not is_other_book and not restaged and _has_same_models(basis, target)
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


def _with_book(basis: Basis, target: Basis) -> Basis:
    later, regions = target.origin - basis.origin, target.paths.regions
    if absent := bridge.lacking(target, basis):
        log.info(
            "The new run does not group its accounts by %s, as the old one did. To measure migration, they are "
            "spread over those groups as in the old book.",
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
    book: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The allowance roll-forward of a `walk` over the months in `span`, with the `basis` of each amount.

    `flows` are quarterly recoveries, the book's `own` or another's. Without them, `rate` is recovered.
    Where the span is no whole quarters, the book's own come from its months, in `book`.
    """
    lost = round(charge_offs.loc[charge_offs["as_of"].map(months.index).isin(span), "charge_offs"].sum(), 2)
    recovered, basis = rate * lost, "estimated: the long-run recovery rate on these charge-offs"
    if own and book is not None and span:
        monthly = book["recoveries"].groupby(book["as_of"].map(months.index)).sum(min_count=1).reindex(span)
        if monthly.notna().all():
            recovered, basis = monthly.sum(), OWN
    if flows is not None and span and span[0] % 3 == 1 and span[-1] % 3 == 0:
        within = flows[flows["quarter_end"].map(months.index).isin(span)].dropna(
            subset=["charge_offs", "recoveries"]
        )
        if within["quarter_end"].nunique() == len(span) // 3 and (theirs := within["charge_offs"].sum()) > 0:
            recovered = within["recoveries"].sum() * (1 if own else lost / theirs)
            basis = OWN if own else "estimated: the recovery file's rate on these charge-offs"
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
