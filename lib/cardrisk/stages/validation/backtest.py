"""The step that back-tests the run's own method and its challengers from the same past dates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.challengers.backtest import ACTUAL, HELD, OURS, Defaulters, charged_off, projected, scored
from cardrisk.challengers.ledger import buckets, later_recovery_rate
from cardrisk.lgd.settings import LgdSettings
from cardrisk.macro import Macro
from cardrisk.modelling.concentration import Cap
from cardrisk.projection.book import Experience
from cardrisk.projection.calibration.model import Calibration
from cardrisk.projection.cells import book_cells
from cardrisk.projection.models import Models
from cardrisk.projection.seasons import Seasons
from cardrisk.results.products import Product
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.scenarios.regions import national_unemployment
from cardrisk.stages.data.accounts import DefaultHistories
from cardrisk.stages.forecast.book import Uncalibrated
from cardrisk.stages.forecast.projection import REFITTED, Refit
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.validation.paper import Paper
from cardrisk.stages.validation.past import PastDates
from cardrisk.stages.validation.simple import SimpleMethods, or_left_out
from cardrisk.stages.wiring import From, Setting, Skipped, derived
from cardrisk.transition.model import TransitionModel
from cardrisk.words import CHALLENGERS


@dataclass(frozen=True)
class Refitted:
    """A projection's models and calibration, fitted on nothing after the first past date."""

    models: Models
    calibration: Calibration | None
    #: That of the whole history, which each date cuts short.
    experience: Experience


@dataclass(frozen=True)
class Projections:
    #: By method. Where the run's own is the paper's, the two are one.
    fits: dict[str, Refitted]
    macro: Macro
    series: str

    def forecasts(
        self, book: DataFrame, defaulters: Defaulters, book_months: pd.DataFrame, month: int, count: int
    ) -> dict[str, dict[str, float]]:
        """By method and economy, the charge-offs of a month's `book` within so many months."""
        ours, found = self.fits[OURS], {}
        with or_left_out("both projections", _when(month)):
            unemployment = national_unemployment(self.macro, self.series, month)
            lgd = defaulters.lgd_until(month, ours.models.lgd, unemployment)
            curves, timing = defaulters.curves_until(month, ours.experience.curves, lgd)
            for name, fit in self.fits.items():
                then = replace(
                    fit.experience.until(month, defaulters.panel.step_months), curves=curves, timing=timing
                )
                if fit.calibration:
                    shares = defaulters.product_shares_until(month) if fit.models.grid.has_products else {}
                    earlier = book_months[book_months["as_of"].map(months.index) <= month]
                    then = replace(
                        then,
                        calibration=fit.calibration.model_copy(update={"relative_shares": shares}),
                        seasons=Seasons.estimate(earlier, then.excluded, then.migration),
                    )
                found[name] = then, replace(fit.models, lgd=lgd)
        amounts = {}
        for name, (then, models) in found.items():
            with or_left_out(name, _when(month)):
                amounts[name] = projected(book_cells(book, models.grid), then, models, month, count)
        return amounts


@derived
def projections(
    tested: Annotated[Product, From("projection_backtest")],
    models: Models,
    experience: Uncalibrated,
    paper: Paper | Skipped,
    refit: Refit,
    past: PastDates,
    macro: Macro,
    series: Annotated[str, Setting("models.recovery.series")],
) -> Projections:
    """The run's own fit is the one that the projection's back-test made."""
    transition, ratios, calibration = (
        tested.text(REFITTED.format(part)) for part in ("transition", "balance_ratio", "calibration")
    )
    if not transition:
        raise Skipped(f"The run's own models cannot be fitted on the data up to {months.label(min(past))}.")
    own = Models(
        TransitionModel.from_json(transition),
        BalanceRatioModel.from_json(ratios) if ratios else None,
        models.lgd,
    )
    fits = {OURS: Refitted(own, Calibration.from_json(calibration) if calibration else None, experience)}
    with or_left_out("paper", " of the back-test"):
        if isinstance(paper, Skipped):
            raise paper
        # Only a calibration reads the book's cells.
        theirs = own if paper.in_use else refit(paper.models, pd.DataFrame(), paper.experience, min(past))[0]
        fits["paper"] = Refitted(theirs, None, paper.experience)
    return Projections(fits, macro, series)


@step("validate", "Back-test the challengers", section="challengers")
def challenger_backtest(
    simple: SimpleMethods,
    ours: Projections,
    board: Annotated[Product, From("federal_reserve_backtest")] | None,
    past: PastDates,
    traced: DefaultHistories,
    cap: Cap,
    lgd: Annotated[Product, From("lgd")],
    settings: LgdSettings,
    out: Outputs,
) -> None:
    standings, rows, outcomes = simple.standings, [], []
    if not standings.shows_charge_offs():
        raise Skipped("The data flags defaults but shows no charge-off, so actual losses are unknown.")
    if (cohorts := lgd.get("lgd_cohorts")) is not None:
        cohorts["default_month"] = cohorts["default_month"].map(months.index)
    with (
        materialised(standings.books(past)) as books,
        materialised(
            standings.balances({each for month in past for each in simple.books_for(month)})
        ) as balances,
    ):
        reported, histories = standings.tradelines.reported, traced.rows
        defaulters = Defaulters(cap.apply(histories), cohorts, reported, standings.panel, settings)
        for month, count in past.items():
            book, recovery = books.where(F.col("_month") == month), simple.recovery_rate(month)
            gross = ours.forecasts(book, defaulters, simple.accounts["book_months"], month, count)
            for name, method in simple.in_month(balances, month, _when(month)).items():
                gross[name] = {HELD: method.charge_offs(count).sum()}
            for name, amounts in gross.items():
                fitted_to = months.end(min(past) if name in ours.fits else month)
                rows += [
                    (month, name, fitted_to, economy, (1 - recovery) * lost)
                    for economy, lost in amounts.items()
                ]
            kept = 1 - later_recovery_rate(simple.recovery_rates, month, count, recovery)
            lost, std_err = charged_off(histories, month, count)
            outcomes.append((month, count, buckets(balances, month).sum(), kept * lost, kept * std_err))
    forecasts = pd.DataFrame(
        [*rows, *_of_board(board)], columns=["as_of", "method", "fitted_to", "economy", "predicted"]
    )
    if not (forecasts["method"] == OURS).any():
        raise Skipped("The run's own method cannot project any past book.")
    table = scored(
        forecasts.sort_values("method", key=lambda own: own.map(list(CHALLENGERS).index), kind="stable"),
        pd.DataFrame(outcomes, columns=["as_of", "months", "balance", "actual", "actual_std_err"]),
    )
    out.result("challenger_backtest", table.assign(as_of=table["as_of"].map(months.end)))


def _of_board(board: Product | None) -> Iterator[tuple[int, str, None, str, float]]:
    """Its coefficients are as printed, and were fitted on none of this book."""
    for row in () if board is None else board["federal_reserve_backtest"].itertuples():
        yield months.index(row.as_of), "federal_reserve", None, ACTUAL, row.predicted


def _when(month: int) -> str:
    return f" of the back-test from {months.label(month)}"
