"""Each vintage's booked charge-offs by months on book, continued by the projection. It needs no Spark."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.projection.book import Book
from cardrisk.scenarios.paths import Paths

#: A point's basis: all of its cohort has reached that age, only the older accounts have, or none has.
ACTUAL, MIXED, FORECAST = "actual", "partly forecast", "forecast"
GROUPS = ["from_state", "vintage", "age_months"]


def forecast_by_opening(book: Book, paths: Paths, today: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """The `charge_offs` of today's accounts on one path, by `opened` and `as_of`. `today` is from `book_sums`."""
    by = [name for name in GROUPS if name in book.cells]
    losses = replace(book, constant_balance=False).run(paths, by)
    sizes = book.cells.groupby(by, dropna=False, as_index=False)["accounts"].sum()
    groups = losses.segments.merge(sizes, "left", by).sort_values(by)
    today = today.sort_values(GROUPS)
    # Both hold the same accounts in order of age, so counting them off finds each one's bin of ages.
    group = groups.index[np.searchsorted(groups["accounts"].cumsum(), today["accounts"].cumsum())].to_numpy()
    share = today["weight"] / today["weight"].groupby(group).transform("sum")
    ends = pd.Index([months.end(book.live.origin + 1 + ahead) for ahead in range(horizon)], name="as_of")
    shared = pd.DataFrame(losses.charge_offs[group, :horizon, 0], today.index, ends).mul(share, axis=0)
    by_opening = shared.groupby(today["opened"], dropna=False).sum()
    return by_opening.melt(value_name="charge_offs", ignore_index=False).reset_index()


def vintage_losses(
    opened: pd.DataFrame, charge_offs: pd.DataFrame, origin: int, horizon: int
) -> pd.DataFrame:
    """A row for each year of opening and month on book, until the cohort's youngest accounts reach the horizon.

    `opened` is from `opening_sums`. `charge_offs` has those booked up to the month `origin`, and then those forecast.
    """
    opened, lost = _dated(opened), _dated(charge_offs)
    month = lost["as_of"].astype(str).map(months.index)
    lost = lost.assign(age=month - lost["opened"], actual=lost["charge_offs"] * (month <= origin))
    curves = [
        _curve(cohort, lost[lost["vintage"] == vintage], origin, horizon)
        for vintage, cohort in opened.groupby("vintage")
    ]
    return pd.concat(curves, ignore_index=True)


def _dated(sums: pd.DataFrame) -> pd.DataFrame:
    sums = sums.dropna(subset="opened")
    day = sums["opened"].astype(str)
    return sums.assign(vintage=day.str[:4], opened=day.map(months.index))


def _curve(cohort: pd.DataFrame, lost: pd.DataFrame, origin: int, horizon: int) -> pd.DataFrame:
    youngest, oldest = origin - cohort["opened"].max(), origin - cohort["opened"].min()
    ages = np.arange(youngest + horizon + 1)
    by_age = lost.groupby("age")[["charge_offs", "actual"]].sum().astype(float)
    so_far = by_age.reindex(ages, fill_value=0.0).cumsum()
    accounts, lines = cohort["accounts"].sum(), cohort["credit_lines"].sum()
    columns = {
        "vintage": cohort["vintage"].iloc[0],
        "months_on_book": ages,
        "basis": np.select([ages <= youngest, ages <= oldest], [ACTUAL, MIXED], FORECAST),
        "accounts_opened": accounts,
        "credit_lines": lines,
        "cumulative_charge_offs": so_far["charge_offs"],
        "booked_charge_offs": so_far["actual"],
        "cumulative_loss_rate": so_far["charge_offs"] / (lines or np.nan),
        "loss_per_account": so_far["charge_offs"] / accounts,
    }
    return pd.DataFrame(columns)
