"""Set each method's forecast for a past book against what that book's accounts went on to lose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.lgd.fit import fit_lgd
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.products import relative_shares
from cardrisk.lgd.settings import LgdSettings
from cardrisk.lgd.share import with_enough_defaults
from cardrisk.modelling.fitting import in_window
from cardrisk.panels.calendar import clear_of
from cardrisk.panels.histories import curve_sums, timing_sums
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CHARGED_OFF, ON_BOOK
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import path_end, periods_for
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import Today
from cardrisk.settings import Period
from cardrisk.tidy import over

OURS = "cardrisk"
#: What a forecast takes the economy to do: stay as it was at the date, or go as it really went.
HELD, ACTUAL = "held", "actual"
#: Two errors that differ by less than this are a tie.
TIE = 0.001


def charged_off(histories: DataFrame, month: int, count: int) -> tuple[float, float]:
    """What the accounts on the book in a month lost within so many months, and the standard error of that sum."""
    rows = histories.where(
        (F.col("_month") == month)
        & F.col("state").isin(*ON_BOOK)
        & (F.col("exit") == CHARGED_OFF)
        & (F.col("exit_month") <= month + count)
    )
    total, squares = rows.agg(F.sum("lost"), F.sum(F.col("lost") * F.col("lost"))).collect()[0]
    return round(total or 0.0, 4), round((squares or 0.0) ** 0.5, 4)


@dataclass(frozen=True)
class Defaulters:
    """The sources of all that a projection knows of the way from default to charge-off."""

    histories: DataFrame
    #: Those that the LGD model was fitted on, if they are known.
    cohorts: pd.DataFrame | None
    reported: Sequence[int]
    panel: PanelSettings
    settings: LgdSettings

    def lgd_until(self, month: int, lgd: LgdModel, unemployment: pd.Series | None) -> LgdModel:
        """The charge-off share as it would have been estimated in a month. It has no recovery model."""
        if self.cohorts is None:
            return lgd.model_copy(update={"recovery": None})
        reported = [each for each in self.reported if each <= month]
        cohorts = self.cohorts[self.cohorts["default_month"] <= month]
        settings = with_enough_defaults(cohorts, self.settings, reported)
        return fit_lgd(cohorts, reported, settings, lgd.definition, unemployment=unemployment).model

    def curves_until(self, month: int, curves: Curves, lgd: LgdModel) -> tuple[Curves, pd.DataFrame]:
        """The charge-off curves and the timing of defaults as they would have been estimated then."""
        own, period, excluded = F.col("_month"), self.panel.step_months, self.settings.inherited
        starts = in_window(self.settings, own) & (own <= month)
        sums = curve_sums(self.histories, starts, excluded=[*excluded, Period(start=months.label(month + 1))])
        timing = timing_sums(
            self.histories, starts & clear_of(excluded, own + period, period), self.panel, month
        )
        return replace(curves, sums=sums, default_share=lgd.charge_off_share), timing

    def product_shares_until(self, month: int) -> dict[str, float]:
        own, follow_up = F.col("_month"), self.settings.follow_up_months
        rows = self.histories.where(in_window(self.settings, own) & (own + follow_up <= month))
        return relative_shares(rows, follow_up)


def projected(
    cells: pd.DataFrame, experience: Experience, models: Models, month: int, count: int
) -> dict[str, float]:
    """By economy, the charge-offs that are projected for a month's book within so many months."""
    period, macro = models.transition.panel.step_months, models.macro_used(experience.macro)
    book = Book.prepare(cells, experience, models, month, periods_for(count, period))
    regions, last = book.live.regions, path_end(month, count, period)
    paths = {
        HELD: Today.of(macro, regions, month, last).paths({}),
        ACTUAL: Paths.of(macro, regions, month, last),
    }
    if not experience.macro.series:
        del paths[ACTUAL]
    losses = book.run(Paths.side_by_side(list(paths.values())))
    return {name: float(losses.path(place).charge_offs[:, :count].sum()) for place, name in enumerate(paths)}


def scored(forecasts: pd.DataFrame, outcomes: pd.DataFrame) -> pd.DataFrame:
    """Each `predicted` beside its date's `actual`, and whether it came closer than ours did in the same economy."""
    table = outcomes[["as_of", "months", "balance"]].merge(forecasts).merge(outcomes)
    table["error"] = over(table["predicted"], table["actual"]) - 1
    keys, miss = ["as_of", "economy"], (table["predicted"] - table["actual"]).abs()
    ours = miss.where(table["method"] == OURS).groupby([table[key] for key in keys]).transform("max")
    return table.assign(beats_cardrisk=miss < ours - TIE * table["actual"])
