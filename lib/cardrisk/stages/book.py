"""The step that reduces the latest book to cells, and how later steps get a projection of it."""

import logging
import math
from typing import Any

import pandas as pd

from cardrisk import months
from cardrisk.macro import NATIONAL
from cardrisk.models.balance_ratio import BalanceRatioModel
from cardrisk.models.lgd import LgdModel
from cardrisk.models.transition import TransitionModel
from cardrisk.panels.snapshots import book_at
from cardrisk.panels.states import LIVE
from cardrisk.stages.panels import snapshot_months
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.stress.book import NOT_CARRIED, book_cells, migration_cells
from cardrisk.stress.projection import Models, Projection

log = logging.getLogger(__name__)


def stress_models(work: Workspace) -> Models:
    if reason := work.results.skipped("balance_ratio"):
        raise Skipped(f"No losses can be projected. {reason}")
    kinds = {"transition": TransitionModel, "balance_ratio": BalanceRatioModel, "lgd": LgdModel}
    return Models(*(work.model(name, kind) for name, kind in kinds.items()))  # type: ignore[arg-type]


def origin(work: Workspace) -> int:
    """The month index of the book that is projected: the latest snapshot."""
    return snapshot_months(work)[-1]


def steps_for(work: Workspace, horizon_months: int) -> int:
    return math.ceil(horizon_months / work.config.panel.step_months)


def last_path_month(work: Workspace, horizon_months: int) -> int:
    """A quarter past the last step, since recoveries go by calendar quarter."""
    return origin(work) + work.config.panel.step_months * steps_for(work, horizon_months) + 3


def _window(work: Workspace) -> dict[str, Any]:
    """Migration follows this window even where the models come from the registry."""
    return work.config.models.transition.model_dump(mode="json", include={"fit_window", "exclude"})


def reduce_book(work: Workspace, out: Outputs) -> None:
    models = stress_models(work)
    panel = models.transition.panel
    if stuck := [name for name in models.variables if name in NOT_CARRIED]:
        log.warning("No losses are projected, because a formula names %s.", stuck[0])
        raise Skipped(
            f"The projection cannot move {stuck[0]}, which a formula names. Rely on {NOT_CARRIED[stuck[0]]}."
        )
    cells = book_cells(
        book_at(work.tables.read("snapshots"), origin(work)), models.variables, panel, models.codes
    )
    if not cells["balance"].sum() > 0:
        raise Skipped(
            f"No live account has a balance in {months.label(origin(work))}, so there is nothing to lose."
        )
    migration = migration_cells(work.tables.read("transitions"), models.variables, panel)
    reached = {*cells["from_state"], *migration["to_state"]}
    if unfitted := [state for state in LIVE if state in reached and not models.transition.has_state(state)]:
        raise Skipped(f"No transition from {unfitted[0]} was fitted, so the book cannot be projected.")
    out.result("book_cells", cells)
    out.result("book_migration", migration)
    out.record.facts = {
        "origin": origin(work),
        "regions": sorted(set(cells["region"])),
        "window": _window(work),
    }


def migration_until(work: Workspace, month: int) -> pd.DataFrame:
    """The moves in the transition model's window, up to a month."""
    cells, step = work.results["book_migration"], work.config.panel.step_months
    window = work.config.models.transition.until(month)
    ends = {day: months.index(day) + step for day in cells["as_of"].unique()}
    return cells[cells["as_of"].isin([day for day, end in ends.items() if window.covers(end, step)])]


def projection(work: Workspace, horizon_months: int) -> Projection:
    """Today's book under the models in use, ready to run. It needs no Spark."""
    work.require("book")
    cells, start = work.results["book_cells"].fillna({"region": NATIONAL}), origin(work)
    drivers, steps = stored_macro(work).driver_names, steps_for(work, horizon_months)
    return Projection.prepare(cells, migration_until(work, start), stress_models(work), drivers, start, steps)


STEPS = (
    Step(
        "book",
        "stress",
        "Reduce the book to cells",
        ("transition", "balance_ratio", "lgd"),
        _window,
        reduce_book,
    ),
)
