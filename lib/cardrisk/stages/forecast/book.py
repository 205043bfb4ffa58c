"""The step that reduces the book to cells, and how later steps get a projection of it."""

import logging
from dataclasses import replace
from typing import Annotated, NewType

import pandas as pd

from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import NATIONAL, Macro
from cardrisk.modelling.concentration import Cap
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.calibration.model import Calibration
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import live_regions, migration_in, prepare_book, reduce_book
from cardrisk.projection.seasons import Seasons
from cardrisk.results.products import CalibrationFit, Product
from cardrisk.settings import touches
from cardrisk.stages.data.accounts import BookAccounts, ChargeOffs, FollowUpMonths
from cardrisk.stages.data.exclusions import BookExclusions
from cardrisk.stages.data.panels import Transitions
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import HorizonMonths, Needed, Setting, StepMonths, derived, kept
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.settings import TransitionSettings

log = logging.getLogger(__name__)

CALIBRATION = "models/calibration.json"
#: A response may read unemployment this many months before or after the panel does.
MORE_LAGS = 18

Method = Annotated[str, Setting("stress.method")]
RecoveryLag = Annotated[int, Setting("stress.recovery_lag_months")]
#: The months of the transition model's fit. Migration follows them even where the models come from the registry.
Window = Annotated[TransitionSettings, Setting("models.transition", only={"fit_window", "exclude"})]
#: New accounts bias the projection of a book with no ages once they add this share to it in a year.
MANY_NEW = 0.05
Uncalibrated = NewType("Uncalibrated", Experience)


@derived
def models(
    ratios: Annotated[BalanceRatioModel, Needed("No losses can be projected.")],
    transition: TransitionModel,
    lgd: LgdModel,
    method: Method,
) -> Models:
    return Models(transition, ratios if method == "paper" else None, lgd)


class Cells(Product):
    #: The book's month, and the regions that its live accounts are in.
    origin: int
    regions: list[str]

    @property
    def rows(self) -> pd.DataFrame:
        return self["book_cells"].fillna({"region": NATIONAL})


@step("stress", "Reduce the book to cells")
def book(
    models: Models,
    accounts: BookAccounts,
    transitions: Transitions,
    cap: Cap,
    calendar: Calendar,
    _curves: ChargeOffs | None,
    out: Outputs,
) -> Cells:
    """It does not read the charge-off curves, but a run up to the book gives them too."""
    cells, migration = reduce_book(accounts.rows, cap.apply(transitions.rows), models, calendar.book_month)
    out.result("book_cells", cells)
    out.result("book_migration", migration)
    if "opened_on" not in accounts.rows.columns:
        _warn_of_unknown_ages(accounts["book_months"])
    return Cells(origin=calendar.book_month, regions=live_regions(cells))


def _warn_of_unknown_ages(book_months: pd.DataFrame) -> None:
    if 12 * book_months["new_accounts"].sum() > MANY_NEW * book_months["accounts"].sum():
        log.warning(
            "The data has new accounts but no opened_on, so their fast growth is spread over all accounts, and "
            "projected balances can run high. Add that column if you have it."
        )


@kept
def uncalibrated(
    cells: Cells,
    transitions: Transitions,
    charge_offs: ChargeOffs,
    curves: Curves,
    macro: Macro,
    excluded: BookExclusions,
    window: Window,
    period: StepMonths,
    follow_up_months: FollowUpMonths,
    method: Method,
) -> Uncalibrated:
    experience = Experience(
        migration_in(cells["book_migration"], window.until(cells.origin), period),
        charge_offs["default_timing"],
        curves,
        follow_up_months,
        macro if method == "paper" else macro.padded(MORE_LAGS),
        [start + period for start in transitions.starts if not touches(excluded, start + period, period)],
        excluded,
    )
    return Uncalibrated(experience)


@kept
def experience(
    plain: Uncalibrated,
    fit: CalibrationFit,
    accounts: BookAccounts,
    charge_offs: ChargeOffs,
    period: StepMonths,
) -> Experience:
    """The paper's method has no calibration, and no seasons within a period."""
    if not (text := fit.text(CALIBRATION)):
        return plain
    seasons, fitted = (
        Seasons.estimate(accounts["book_months"], plain.excluded, plain.migration),
        Calibration.from_json(text),
    )
    more = {
        "seasons": fitted.seasons + seasons.off_snapshots(period),
        "relative_shares": charge_offs.by_product,
        "relative_hazards": charge_offs.hazards,
    }
    return replace(plain, calibration=fitted.model_copy(update=more), seasons=seasons)


@kept
def stressed_book(
    cells: Cells,
    models: Models,
    experience: Experience,
    charge_offs: ChargeOffs,
    horizon: HorizonMonths,
    recovery_lag: RecoveryLag,
    kind: Annotated[str, Setting("stress.book")],
) -> Book:
    """Today's book under the models in use, ready to run. It needs no Spark."""
    return prepare_book(
        cells.rows,
        experience,
        models,
        cells.origin,
        charge_offs.booked,
        horizon_months=horizon,
        recovery_lag_months=recovery_lag,
        constant_balance=kind == "constant_balance",
    )
