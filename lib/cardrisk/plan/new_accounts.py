"""New accounts, which start as last year's did and join the projection at the end of the period of their opening."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.frames import joined
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import with_drivers
from cardrisk.panels.histories import collected
from cardrisk.panels.spark_rows import optional
from cardrisk.panels.standings import is_young
from cardrisk.panels.states import LIVE
from cardrisk.plan.volumes import YEAR
from cardrisk.projection.cells import ENTERS, SUMS, Grid, book_cells
from cardrisk.projection.flows import STOCKS, stocks_of
from cardrisk.tidy import ALL, segment_key, segment_keys

#: The planned level that an account was opened in, and the months since then.
LEVEL, AGE = "planned_level", "months_on_book"
#: The accounts that have defaulted since their opening, and what they owed then.
DEFAULTS = ["early_defaults", "early_exposure"]
#: The columns of the cells that grow with the limits.
DOLLARS = ["balance", "limits", "early_exposure"]


def openings(tradelines: DataFrame, segment: str, reported: Sequence[int], period_months: int) -> DataFrame:
    """The recent new accounts, each with its `LEVEL` of the segment, and `_opened`, the month that it counts from.

    That is the month of its first report. Where reports are months apart, it is that of its opening date.
    """
    month, gap = month_index("as_of"), months.usual_gap(reported)
    first, opened = F.col("_first"), month_index(optional("opened_on", tradelines.columns, "date"))
    facts = {
        "_young": is_young(tradelines.columns),
        "_opened": F.coalesce(opened, month),
        LEVEL: F.lit(ALL) if segment == ALL else F.col(segment_key(segment)),
    }
    firsts = tradelines.groupBy("account_id").agg(F.min(month).alias("_first"))
    earliest = max(reported[0], reported[-1] - YEAR - period_months)
    rows = tradelines.where(month > earliest).select(
        "account_id", month.alias("_first"), *(value.alias(name) for name, value in facts.items())
    )
    accounts = joined(rows, firsts.where(first > earliest), ["account_id", "_first"])
    since = F.least(F.greatest("_opened", first - gap + 1), first)
    return accounts.where(F.col("_young")).select("account_id", LEVEL, since.alias("_opened"))


def opening_cells(
    opened: DataFrame,
    standing: DataFrame,
    histories: DataFrame,
    grid: Grid,
    shifts: Sequence[float],
    reported: Sequence[int],
) -> pd.DataFrame:
    """The live `book_cells` of one new account of each `LEVEL`, at each `AGE` short of a period, by `score_shift`.

    They are the mean of the last year's reports. `standing` and `histories` are those of the `openings`.
    """
    seen = [month for month in reported if month > reported[-1] - YEAR]
    age, period_months = F.col("_month") - F.col("_opened"), grid.panel.step_months
    rows = joined(standing, opened, ["account_id"]).where(
        F.col("_month").isin(seen) & F.col("state").isin(*LIVE) & (age < period_months)
    )
    rows = rows.withColumn(AGE, age).withColumn("score_shift", F.explode(F.array(*map(F.lit, shifts))))
    for name in (name for name in ("score", "lagged_score") if name in rows.columns):
        rows = rows.withColumn(name, _shifted(F.col(name), *grid.panel.valid_scores))
    cells = book_cells(with_drivers(rows, grid.panel), grid, [LEVEL, AGE, "score_shift"])
    defaults = histories.where(F.col("_month") == F.col("default_month"))
    outcomes = joined(
        opened, defaults.select("account_id", "default_month", "at_default"), ["account_id"], outer=True
    )
    sums = F.count("*").alias("opened"), F.coalesce(F.sum("at_default"), F.lit(0.0)).alias("early_exposure")
    cohorts = collected(outcomes.groupBy(LEVEL, "_opened", "default_month").agg(*sums))
    return _at_every_age(_per_account(cells, cohorts, seen, period_months), period_months)


def _shifted(score: Column, low: float, high: float) -> Column:
    return F.when(
        score.isNotNull(), F.least(F.greatest(score + F.col("score_shift"), F.lit(low)), F.lit(high))
    )


def _per_account(
    cells: pd.DataFrame, cohorts: pd.DataFrame, seen: list[int], period_months: int
) -> pd.DataFrame:
    """Divide by the accounts that were opened, and share the defaults so far among the cells by their accounts."""
    rows = cohorts.merge(pd.DataFrame({AGE: range(period_months)}), "cross")
    rows = rows[(rows["_opened"] + rows[AGE]).isin(seen)]
    defaulted = rows["default_month"].astype(float) <= rows["_opened"] + rows[AGE]
    rows = rows.assign(
        early_defaults=rows["opened"] * defaulted, early_exposure=rows["early_exposure"] * defaulted
    )
    cells = cells.merge(rows.groupby([LEVEL, AGE], as_index=False)[["opened", *DEFAULTS]].sum())
    share = cells["accounts"] / cells.groupby([LEVEL, AGE, "score_shift"])["accounts"].transform("sum")
    cells[DEFAULTS] = cells[DEFAULTS].mul(share, axis=0)
    cells[SUMS + DEFAULTS] = cells[SUMS + DEFAULTS].div(cells.pop("opened"), axis=0)
    return cells


def _at_every_age(cells: pd.DataFrame, period_months: int) -> pd.DataFrame:
    """An age that a level was not seen at, as with a product launched last month, takes the nearest that it was."""
    wanted = (
        cells[[LEVEL, AGE]].drop_duplicates().merge(pd.DataFrame({"_age": range(period_months)}), "cross")
    )
    nearest = (wanted[AGE] - wanted["_age"]).abs().groupby([wanted[LEVEL], wanted["_age"]]).idxmin()
    return cells.merge(wanted.loc[nearest]).drop(columns=AGE).rename(columns={"_age": AGE})


@dataclass(frozen=True)
class NewAccounts:
    #: From `planned_accounts` and `opening_cells`.
    planned: pd.DataFrame
    opening: pd.DataFrame
    origin: int
    period_months: int

    def cells(self, periods: int) -> pd.DataFrame:
        """As they stand when they join the book, within so many periods, with the columns `ENTERS` and `DEFAULTS`."""
        cohorts = self._cohorts
        cohorts = cohorts.assign(**{AGE: -cohorts["_ahead"] % self.period_months})
        cohorts[ENTERS] = (cohorts["_ahead"] + cohorts[AGE]) // self.period_months
        cells = self._scaled(self.opening, cohorts[cohorts[ENTERS] <= periods], SUMS + DEFAULTS, DOLLARS)
        if "age_months" in cells:
            # A projection counts ages from the book's date.
            cells["age_months"] -= cells[ENTERS] * self.period_months
        return cells

    def by_month(self) -> pd.DataFrame:
        """By segment and months `ahead`: the `new_accounts`, and the `STOCKS` of those that have yet to join."""
        keys = [LEVEL, AGE, "score_shift", *segment_keys(self.opening)]
        sums = self.opening[keys].join(pd.DataFrame(stocks_of(self.opening), self.opening.index, STOCKS))
        sums = sums.groupby(keys, as_index=False).sum()
        whole = sums.groupby(keys[:3])["accounts"].transform("sum")
        sums["new_accounts"] = sums["accounts"] / whole * (sums[AGE] == 0)
        rows = self._scaled(sums, self._cohorts, [*STOCKS, "new_accounts"], STOCKS[1:])
        rows[STOCKS] = rows[STOCKS].mul(rows[AGE] < -rows["_ahead"] % self.period_months, axis=0)
        return rows.assign(ahead=rows["_ahead"] + rows[AGE])[[*keys[3:], "ahead", "new_accounts", *STOCKS]]

    @property
    def _cohorts(self) -> pd.DataFrame:
        rows = self.planned[self.planned["new_accounts"] > 0].drop(columns="segment")
        rows = rows.rename(columns={"level": LEVEL, "new_accounts": "_opened"})
        return rows.assign(
            _ahead=np.array([months.index(day) - self.origin for day in rows.pop("as_of")], int)
        )

    def _scaled(
        self, each: pd.DataFrame, cohorts: pd.DataFrame, sums: list[str], dollars: list[str]
    ) -> pd.DataFrame:
        """The rows of one account, for all of each cohort."""
        rows = each.merge(cohorts, on=[name for name in (LEVEL, AGE, "score_shift") if name in cohorts])
        rows[sums] = rows[sums].mul(rows["_opened"], axis=0)
        rows[dollars] = rows[dollars].mul(rows["limit_multiple"], axis=0)
        if (vintage := segment_key("vintage")) in rows:
            rows[vintage] = ((self.origin + rows["_ahead"] - 1) // 12).astype(str)
        return rows
