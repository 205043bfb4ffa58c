"""The paper's own projection as a challenger: the step that fits its models, and how later steps get them."""

from dataclasses import dataclass, replace
from typing import Annotated

from pyspark.sql import functions as F

from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.balance_ratio.scale import rescaled
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.errors import DataError, FitError
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import Macro
from cardrisk.modelling.concentration import Cap
from cardrisk.notes import quietly
from cardrisk.projection.book import Experience
from cardrisk.projection.cells import migration_cells
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import migration_in
from cardrisk.results.products import Product
from cardrisk.stages.data.panels import Transitions
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.forecast.book import Cells, Method, Uncalibrated, Window
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import From, Setting, Skipped, derived
from cardrisk.transition.fit import fit_transitions
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.settings import TransitionSettings

PAPER = "models/paper/{}.json"


class PaperModels(Product):
    #: Whether the run's own method is the paper's.
    in_use: bool = False


@step("stress", "Prepare the paper's models", section="challengers")
def paper_models(
    _cells: Cells,
    method: Method,
    model: TransitionModel,
    fit: Annotated[Product, From("transition")],
    ratios: BalanceRatioModel,
    transitions: Transitions,
    cap: Cap,
    calendar: Calendar,
    settings: TransitionSettings,
    ratio_settings: BalanceRatioSettings,
    champions: Annotated[str | None, Setting("registry.use")],
    out: Outputs,
) -> PaperModels:
    """Those of a run with `stress.method: paper`. It adds no term for the product to a model that it fits."""
    if model.fallbacks and "transition_fit" in fit and not champions:
        rows = cap.apply(transitions.rows).withColumn("horizon_months", F.lit(model.panel.step_months))
        try:
            with quietly():
                model = fit_transitions(transitions.rows, settings, model.panel, calendar.gap, False)
                ratios = rescaled(ratios, model, rows, ratio_settings)
        except (DataError, FitError) as reason:
            raise Skipped(str(reason)) from None
    out.file(PAPER.format("transition"), model.to_json())
    out.file(PAPER.format("balance_ratio"), ratios.to_json())
    return PaperModels(in_use=method == "paper")


@dataclass(frozen=True)
class Paper:
    models: Models
    experience: Experience
    in_use: bool


@derived
def paper(
    fitted: PaperModels,
    lgd: LgdModel,
    plain: Uncalibrated,
    transitions: Transitions,
    cap: Cap,
    macro: Macro,
    window: Window,
    calendar: Calendar,
) -> Paper:
    transition = TransitionModel.from_json(fitted.text(PAPER.format("transition")) or "")
    ratios = BalanceRatioModel.from_json(fitted.text(PAPER.format("balance_ratio")) or "")
    models = Models(transition, ratios, lgd)
    if fitted.in_use:
        return Paper(models, plain, in_use=True)
    try:
        moves = migration_cells(cap.apply(transitions.rows), models.grid)
    except DataError as reason:
        raise Skipped(str(reason)) from None
    moves = migration_in(moves, window.until(calendar.book_month), transition.panel.step_months)
    return Paper(models, replace(plain, migration=moves, macro=macro), in_use=False)
