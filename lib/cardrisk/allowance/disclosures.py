"""The notes that a filing gives beside the allowance: the book by lateness and by score, and gross write-offs."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.panels.bands import Bands, score_bands
from cardrisk.panels.histories import booked_charge_offs
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.spark_rows import banded, optional, owed
from cardrisk.panels.standings import total
from cardrisk.tidy import ALL, MISSING, by_level, over, segment_keys

#: An account is current until it is 30 days past due.
AGEING = Bands((29, 59, 89), ("current", "30 to 59 days", "60 to 89 days", "90 days and over"))
NO_SCORE = "no score"
#: A filing shows this many years of origination apart.
YEARS = 5


def ageing(accounts: DataFrame, month: int) -> pd.DataFrame:
    """The `book_accounts` of a month by `status`."""
    return _balances(accounts, month, "status", banded(F.col("days_past_due"), AGEING), AGEING.labels)


def score_balances(accounts: DataFrame, month: int, panel: PanelSettings) -> pd.DataFrame:
    """The same by the band of that month's score. The driver `score_band` would give late accounts an earlier one."""
    bands = Bands((own := score_bands(panel)).tops, own.labels, NO_SCORE)
    return _balances(accounts, month, "score_band", banded(F.col("score"), bands), [*bands.labels, NO_SCORE])


def _balances(
    accounts: DataFrame, month: int, name: str, label: Column, labels: Sequence[str]
) -> pd.DataFrame:
    """Each level of each segment has a row for every one of the `labels`."""
    sums = {
        "accounts": F.count("*"),
        "closing_balance": total(owed(accounts.columns)),
        "credit_balances": total(F.least(optional("balance", accounts.columns), F.lit(0.0))),
    }
    groups = accounts.groupBy(*segment_keys(accounts.columns), label.alias(name))
    found = groups.agg(*(value.alias(key) for key, value in sums.items())).toArrow().to_pandas()
    table = _by_level(found, name, labels, list(sums))
    whole = table.groupby(["segment", "level"])["closing_balance"].transform("sum")
    table.insert(0, "as_of", months.end(month))
    return table.assign(balance_share=over(table["closing_balance"], whole))


def write_offs(booked: pd.DataFrame, reported: Sequence[int]) -> pd.DataFrame:
    """The `book_charge_offs` by calendar quarter, up to the last `reported` month.

    None can be seen in the first report, so the first quarter may cover fewer `months`, as may the last.
    """
    seen = pd.Series(range(reported[0] + 1, reported[-1] + 1))
    ends = seen.groupby((seen - 1) // 3).transform("max").map(months.end).set_axis(seen)
    rows = booked.assign(
        period_end=booked["as_of"].map(months.index).map(ends), write_offs=booked["charge_offs"]
    )
    table = _by_level(
        rows.dropna(subset="period_end"), "period_end", ends.unique(), ["accounts", "write_offs"]
    )
    years = table.groupby(["segment", "level", table["period_end"].map(lambda day: day.year)])
    table.insert(3, "months", table["period_end"].map(ends.value_counts()))
    return table.assign(write_offs_year_to_date=years["write_offs"].cumsum().round(6))


def vintage_write_offs(histories: DataFrame, month: int) -> pd.DataFrame:
    """The write-offs of the calendar year up to a month, by `origination_year`. The `histories` have `opened_on`."""
    year, keys = months.end(month).year, segment_keys(histories.columns)
    labels = [*map(str, range(year, year - YEARS, -1)), f"before {year - YEARS + 1}"]
    opened = F.least(F.year("opened_on"), F.lit(year))
    label = F.when(F.col("opened_on").isNull(), MISSING).when(opened > year - YEARS, opened.cast("string"))
    rows = histories.withColumn("origination_year", label.otherwise(labels[-1]))
    booked = booked_charge_offs(rows.where(F.col("exit_month") > 12 * year), [*keys, "origination_year"])
    booked = booked.rename(columns={"charge_offs": "write_offs_year_to_date"})
    table = _by_level(booked, "origination_year", labels, ["accounts", "write_offs_year_to_date"])
    table.insert(0, "as_of", months.end(month))
    return table


def _by_level(rows: pd.DataFrame, name: str, labels: Sequence[object], sums: list[str]) -> pd.DataFrame:
    """`by_level` within the column `name`, with zeros where a level has no row of one of its `labels`."""
    found = by_level(rows, [name], sums)
    levels = pd.concat(
        [pd.DataFrame({"segment": [ALL], "level": [ALL]}), by_level(rows, [], [])]
    ).drop_duplicates()
    grid = levels.merge(pd.DataFrame({name: list(dict.fromkeys([*labels, *rows[name]]))}), "cross")
    table = grid.merge(found, "left")
    return table.assign(**{key: table[key].astype(float).fillna(0).round(6) for key in sums}).astype(
        {"accounts": int}
    )
