"""Compare two stored runs, and write the walks, the tables of changes and their page."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cardrisk import months, progress
from cardrisk.allowance.basis import Basis
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import Repayments
from cardrisk.allowance.losses import WEIGHTED
from cardrisk.allowance.settings import REVERSION
from cardrisk.close import changes
from cardrisk.close.levels import split_roll_forward
from cardrisk.close.variance import Outturn, forecast_variance, provision_variance, variance_summary
from cardrisk.close.volumes import with_segments
from cardrisk.close.walk import Side, roll_forward, walk
from cardrisk.config import Config
from cardrisk.errors import DataError
from cardrisk.ifrs9.default_probability import YEAR
from cardrisk.ifrs9.estimate import ecl_tables
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.ifrs9.staging import KEPT, at_booked_stages
from cardrisk.notes import noting
from cardrisk.plan.forecast import Plan
from cardrisk.projection.cells import SUMS
from cardrisk.results import Results
from cardrisk.results.products import Ifrs9Stages
from cardrisk.runtime.files import locked
from cardrisk.runtime.state import Record
from cardrisk.stages.data.accounts import Segments
from cardrisk.stages.data.exclusions import BookExclusions
from cardrisk.stages.data.load import Received
from cardrisk.stages.data.series import FROM_TRADELINES, PanelMacro
from cardrisk.stages.forecast.ifrs9 import StagedBasis
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.stored import Run
from cardrisk.stages.summary import SUMMARY
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import Workspace
from cardrisk.tidy import ALL, by_level, whole_book

log = logging.getLogger(__name__)

COMPARISON = "comparison"
REFUSAL = "The runs cannot be compared"
NO_WALK = "For the forecast variance alone, pass --no-walk, or walk=False in Python."
NOT_DRIVERS = (*SUMS, *KEPT, "interest_rate")


def _reported(results: Results, name: str, modelled: str, *more: str) -> pd.DataFrame:
    """The weighted figures by `segment` and `level`. A close from before segments has only the total."""
    rows = results[name].assign(segment=ALL, level=ALL)
    if f"segment_{name}" in results:
        rows = pd.concat([rows, results[f"segment_{name}"].loc[lambda own: own["segment"] != ALL]])
    booked = rows[rows["scenario"] == WEIGHTED].set_index(["segment", "level"])
    return booked[[modelled, "overlays", *more]].rename(columns={modelled: "modelled"})


def _cecl(work: Workspace) -> Side[Repayments]:
    settings, call = work.config.allowance, Call(work)
    more = ["expected_recoveries"] * settings.expected_recoveries
    reported = _reported(work.results, "allowance", "allowance", *more)
    return Side(call.get(Basis), call.get(Repayments), settings.paydown_rule(), reported)


def _ifrs9(work: Workspace) -> Side[tuple[Ifrs9Settings, int]]:
    settings, call = work.config.ifrs9 or Ifrs9Settings(), Call(work)
    basis, version = call.get(StagedBasis), call.get(Ifrs9Stages).version
    # Stages look a year ahead, so the reversion bears on them only if it starts sooner.
    forecast = basis.reversion.forecast_months
    reversion = (forecast, basis.settings.model_dump(include=REVERSION)) if forecast < YEAR else None
    staging = settings.staging(), work.config.book.model_dump(exclude={"as_of"}), reversion, version
    return Side(basis, (settings, version), settings, _reported(work.results, "ifrs9_totals", "ecl"), staging)


def _weighted(cells: pd.DataFrame, name: str) -> pd.Series:
    rows = cells[cells["scenario"] == WEIGHTED]
    values = by_level(rows, [], [name]).set_index(["segment", "level"])[name]
    # A part that has no value must stop the walk, and not pass for zero.
    return values.mask(values.notna() & rows[name].isna().any())


#: By the step and result of each standard: how to read a run under it, and how to value a basis by segment.
STANDARDS: dict[str, tuple[Callable[[Workspace], Side[Any]], Callable[[Basis, Any], pd.Series]]] = {
    "allowance": (_cecl, lambda *given: _weighted(estimate_allowance(*given).cells, "allowance")),
    "ifrs9": (_ifrs9, lambda basis, method: _weighted(ecl_tables(basis, *method)[1], "ecl")),
}


def compare_runs(old: Run, new: Run, folder: Path, *, walks: bool = True) -> Results:
    from cardrisk.report.comparison import comparison_page
    from cardrisk.report.workbook import workbook

    runs = [run.under(SUMMARY) for run in (old, new)]
    # The months that were left out are compared, since the default depends on the data.
    configs = [run.config.model_copy(update={"exclude": Call(run).get(BookExclusions)}) for run in runs]
    work = Workspace(Config.load(configs[1].model_dump(exclude_unset=True) | {"output": folder}))
    out = Outputs(work, COMPARISON, record=Record(fingerprint=COMPARISON))
    with noting(out.record.notes):
        tables = dict(_walks(old, new)) if walks else {}
        tables |= _variances(old, new, tables.get("segment_allowance_roll_forward"))
    for text in (text for level, text in out.record.notes if level == "warning"):
        progress.warn(text)
    tables["figure_changes"] = changes.figure_changes(old.results, new.results)
    tables["coefficient_changes"] = changes.coefficient_changes(old.results, new.results)
    tables["setting_changes"] = changes.setting_changes(
        *(config.model_dump(mode="json") for config in configs)
    )
    for name, table in tables.items():
        out.result(name, table)
    dates = [run.results["book_reconciliation"]["as_of"].iloc[0][:7] for run in (old, new)]
    synthetic = any(config.synthetic for config in configs)
    out.file("report.html", comparison_page(tables, dates, out.record.notes, synthetic=synthetic))
    notes = {"notes": pd.DataFrame(out.record.notes, columns=["level", "text"])}
    out.blob("results.xlsx", workbook(tables | notes, f"From {dates[0]} to {dates[1]}", synthetic=synthetic))
    with locked(folder):
        work.keep(COMPARISON, out.record, out.files)
    return work.results


def _variances(old: Run, new: Run, rolled: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """The old run's forecast beside what the new one has seen. `rolled` is the allowance's roll-forward."""
    first, last = (months.index(run.results["book_reconciliation"]["as_of"].iloc[0]) for run in (old, new))
    _require_order(first, last)
    if first == last:
        log.info("Both runs are of the same month, so there is no forecast variance.")
        return {}
    for run, step in ((old, "monthly_forecast"), (new, "monthly_actuals")):
        if not _has(run, step):
            log.info("There is no forecast variance, since %s has no current %s.csv.", run, step)
            return {}
    macro = Call(new.under("monthly_actuals")).get(PanelMacro)
    seen = Outturn(new.results["book_months"], new.results["book_charge_offs"], macro)
    plan = Call(old.under("monthly_forecast")).get(Plan)
    tables = {}
    if (table := forecast_variance(plan, old.results["monthly_forecast"], seen)) is not None:
        tables = {"forecast_variance": table, "forecast_variance_summary": variance_summary(table)}
    if rolled is not None and _has(old, "capital_plan"):
        booked = provision_variance(old.results["capital_plan"], rolled, last)
        tables |= {} if booked is None else {"provision_variance": booked}
    return tables


def _has(run: Run, step: str) -> bool:
    return step in run.results and run.results.is_current(step)


def _walks(old: Run, new: Run) -> Iterator[tuple[str, pd.DataFrame]]:
    if not (shared := [name for name in STANDARDS if name in old.results and name in new.results]):
        run = next(run for run in (old, new) if "allowance" not in run.results)
        reason = run.results.skipped("allowance") or "Run it to the end."
        raise DataError(f"{REFUSAL}: {run} has no allowance. {reason} {NO_WALK}")
    segments = _shared_segments(old, new)
    for name, (read, value) in STANDARDS.items():
        if name not in shared:
            if name in old.results or name in new.results:
                log.warning(
                    "Only one of the runs has %s.csv, so it has no walk. Compute it in both runs to get one.",
                    name,
                )
            continue
        before, after = _split_alike(read(old.under(name)), read(new.under(name)), segments)
        _require_alike(before.basis, after.basis)
        walks = walk(before, after, value, _run_off(old, new, before.basis, after.basis))
        yield f"{name}_walk", whole_book(walks)
        yield f"segment_{name}_walk", walks
        rolled = _rolled_forward(new.results, walks, before.basis, after.basis)
        yield f"{name}_roll_forward", whole_book(rolled)
        yield f"segment_{name}_roll_forward", rolled
    if "ifrs9" in shared:
        yield (
            "ifrs9_moves",
            new.results["ifrs9_moves"].assign(since=Ifrs9Stages.of(new.results, "ifrs9_stages").since),
        )


def _rolled_forward(new: Results, walks: pd.DataFrame, before: Basis, after: Basis) -> pd.DataFrame:
    """An earlier release kept neither the book's months nor its charge-offs by segment."""
    flows, book, lost = (
        next((new[name] for name in names if name in new), None)
        for names in ([FROM_TRADELINES, "recoveries"], ["book_months"], ["book_charge_offs"])
    )
    span, rate = range(before.origin + 1, after.origin + 1), after.models.lgd.long_run_recovery
    whole = roll_forward(
        whole_book(walks), new["charge_offs"], flows, FROM_TRADELINES in new, rate, span, book
    )
    return split_roll_forward(whole, walks, lost, book, span)


def _shared_segments(old: Run, new: Run) -> list[str]:
    before, after = (Segments.of(run.results, "segments").names for run in (old, new))
    shared = [name for name in after if name in before]
    if apart := [name for name in (*before, *after) if name not in shared]:
        log.info(
            "The walks are not split by %s, since only one of the runs is.%s",
            " or ".join(apart),
            f" They are split by {' and '.join(shared)}." if shared else "",
        )
    return shared


def _split_alike(old: Side[Any], new: Side[Any], segments: list[str]) -> Iterator[Side[Any]]:
    for side, cells in zip(
        (old, new), with_segments(old.basis.cells, new.basis.cells, segments), strict=True
    ):
        reported = side.reported[side.reported.index.isin([ALL, *segments], "segment")]
        yield replace(side, basis=replace(side.basis, cells=cells), reported=reported)


def _require_order(old: int, new: int) -> None:
    if old > new:
        first, second = months.label(old), months.label(new)
        raise DataError(f"{REFUSAL}: the old one is of {first}, after the new one's {second}. Swap them.")


def _require_alike(old: Basis, new: Basis) -> None:
    _require_order(old.origin, new.origin)
    if (before := old.models.transition.definition) != (after := new.models.transition.definition):
        raise DataError(
            f"{REFUSAL}: the old one takes default as {before}, and the new one as {after}. {NO_WALK}"
        )
    if old.period_months != new.period_months:
        raise DataError(
            f"{REFUSAL}: panel.step_months is {old.period_months} in the old one and {new.period_months} in the new. "
            + NO_WALK
        )


def _run_off(old: Run, new: Run, before: Basis, after: Basis) -> pd.DataFrame | None:
    if before.origin == after.origin and _is_one_book(old, new, at_booked_stages(before.cells), after.cells):
        return None
    table = new.results["run_off_segments" if "run_off_segments" in new.results else "book_run_off"]
    if (rows := table[table["as_of"].map(months.index) == before.origin]).empty:
        log.warning(
            "The new run does not follow the book of %s, so the walk shows run-off and new volume as one item. To "
            "see them apart, run it again with this release, on tradelines that include that month.",
            months.label(before.origin),
        )
    elif abs((seen := rows["balance"].sum()) - (kept := before.cells["balance"].sum())) > 1e-3 * kept:
        log.warning(
            "The new run's files give the book of %s as %s, and the old run's as %s. Check that they are one "
            "portfolio. The difference is counted with new accounts and draws.",
            months.label(before.origin),
            f"{seen:,.0f}",
            f"{kept:,.0f}",
        )
    return rows


def _is_one_book(old: Run, new: Run, before: pd.DataFrame, after: pd.DataFrame) -> bool:
    """From the same files, or with the same sums by every driver that both runs band alike."""
    sources = [set(Received.of(run.results, "load").sources) for run in (old, new)]
    alike = [
        name for name in before if name in after and set(before[name].dropna()) == set(after[name].dropna())
    ]
    keys = [] if sources[0] == sources[1] else [name for name in alike if name not in NOT_DRIVERS]
    sums = [
        cells.assign(_all=0).groupby(["_all", *keys], dropna=False)[["accounts", "balance"]].sum()
        for cells in (before, after)
    ]
    return sums[0].shape == sums[1].shape and bool(
        (abs(sums[0].to_numpy() - sums[1].to_numpy()) < 0.005).all()
    )
