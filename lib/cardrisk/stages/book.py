"""The step that reduces the book to cells, and how later steps get a projection of it."""

from dataclasses import replace
from typing import Any

import pandas as pd

from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import NATIONAL
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.calibration.model import Calibration
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import live_regions, migration_in, path_end, prepare_book, reduce_book
from cardrisk.settings import touches
from cardrisk.stages.ingest import book_month
from cardrisk.stages.ledger import curves
from cardrisk.stages.panels import step_starts
from cardrisk.stages.series import stored_macro
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.transition.model import TransitionModel

CALIBRATION = "models/calibration.json"
#: A response may read unemployment this many months before or after the panel does.
MORE_LAGS = 18


def stress_models(work: Workspace) -> Models:
    if reason := work.results.skipped("balance_ratio"):
        raise Skipped(f"No losses can be projected. {reason}")
    ratios = work.model("balance_ratio", BalanceRatioModel) if work.config.stress.method == "paper" else None
    return Models(work.model("transition", TransitionModel), ratios, work.model("lgd", LgdModel))


def last_path_month(work: Workspace, horizon_months: int) -> int:
    return path_end(book_month(work), horizon_months, work.config.panel.step_months)


def _window(work: Workspace) -> dict[str, Any]:
    """Migration follows this window even where the models come from the registry."""
    return work.config.models.transition.model_dump(mode="json", include={"fit_window", "exclude"})


def reduce(work: Workspace, out: Outputs) -> None:
    models, month, read = stress_models(work), book_month(work), work.tables.read
    with skipping(work):
        cells, migration = reduce_book(read("book_accounts"), read("transitions"), models, month)
    out.result("book_cells", cells)
    out.result("book_migration", migration)
    out.record.facts = {"origin": month, "regions": live_regions(cells), "window": _window(work)}


def past(work: Workspace) -> Experience:
    if work.config.stress.method == "paper":
        return uncalibrated_past(work)
    work.require("calibration")
    calibration = Calibration.from_json((work.output / CALIBRATION).read_text(encoding="utf-8"))
    return replace(uncalibrated_past(work), calibration=calibration)


def uncalibrated_past(work: Workspace) -> Experience:
    results, step, macro = work.results, work.config.panel.step_months, stored_macro(work)
    excluded = work.excluded()
    return Experience(
        migration_in(results["book_migration"], work.config.models.transition.until(book_month(work)), step),
        results["default_timing"],
        curves(work, results["charge_off_sums"]),
        work.config.models.lgd.follow_up_months,
        macro if work.config.stress.method == "paper" else macro.padded(MORE_LAGS),
        [start + step for start in step_starts(work) if not touches(excluded, start + step, step)],
        excluded,
    )


def stored_cells(work: Workspace) -> pd.DataFrame:
    work.require("book")
    return work.results["book_cells"].fillna({"region": NATIONAL})


def stressed_book(work: Workspace) -> Book:
    """Today's book under the models in use and the settings of `stress`, ready to run. It needs no Spark."""
    settings, cells, models = work.config.stress, stored_cells(work), stress_models(work)
    return prepare_book(
        *(cells, past(work), models, book_month(work), work.results["charge_offs"]),
        horizon_months=settings.horizon_months,
        recovery_lag_months=settings.recovery_lag_months,
        constant_balance=settings.book == "constant_balance",
    )


def stress_inputs(work: Workspace) -> Any:
    """The settings that `stressed_book` reads."""
    return work.config.stress.model_dump(include={"horizon_months", "book", "recovery_lag_months"})


STEPS = (
    Step(
        "book",
        "stress",
        "Reduce the book to cells",
        ("transition", "balance_ratio", "charge_offs"),
        lambda w: (_window(w), w.config.stress.method),
        reduce,
    ),
)
