"""Qi's segments, drivers and measures. The panel and every later prediction share this one definition."""

from collections.abc import Collection
from functools import partial

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from cardrisk.errors import DataError
from cardrisk.panels import rules
from cardrisk.panels.bands import HAIR
from cardrisk.panels.columns import month_indices, numbers, positive
from cardrisk.panels.dialect import Rows, Value
from cardrisk.panels.drivers import DRIVERS, Driver, computed, driver, valid_score
from cardrisk.panels.settings import PanelSettings
from cardrisk.settings import Period

CLOSED, NO_LIMIT, NO_BALANCE, OVER = "closed", "no limit", "unknown balance", "over limit"
FULL, LITTLE, MORE = "nothing undrawn", "little undrawn", "more undrawn"
SEGMENTS = (CLOSED, NO_LIMIT, NO_BALANCE, OVER, FULL, LITTLE, MORE)
STATUSES = ("current", "delinquent")
RATE = "portfolio_default_rate"
CONSUMER = ("consumer_balance", "consumer_utilization", "consumer_accounts")
MONTHS_LATE = tuple(f"months_late_{n}" for n in range(2, 6))
NEARLY_FULL = 0.95
FORMULAS = {"leq": "(EAD - balance) / (limit - balance)", "ccf": "EAD / balance", "eadf": "EAD / limit"}
#: The drivers that an account's row gives. Only the exposure model has them, but for utilisation.
QI_DRIVERS = {"utilization": DRIVERS["utilization"]}


@driver(reads=("balance", "credit_limit"), into=QI_DRIVERS)
def undrawn(x: Rows) -> Value:
    return x.positive(x["credit_limit"]) - x["balance"]


@driver(reads=("utilization",), into=QI_DRIVERS)
def utilization_zero(x: Rows) -> Value:
    return x.where(x.is_known(x["utilization"]), x.number(x["utilization"] == 0))


@driver(reads=("utilization",), into=QI_DRIVERS)
def utilization_over_95(x: Rows) -> Value:
    return x.where(x.is_known(x["utilization"]), x.number(x["utilization"] > NEARLY_FULL + HAIR))


@driver(reads=("as_of", "opened_on"), words="age in years", into=QI_DRIVERS)
def age_years(x: Rows) -> Value:
    return (x.month("as_of") - x.month("opened_on")) / 12


def _is_months_late(months: int, x: Rows) -> Value:
    """The last of `MONTHS_LATE` takes in all later ones."""
    days = x.where(x["days_past_due"] > 150, 150, x["days_past_due"])
    return x.number(x.holds((days >= 30 * months) & (days < 30 * (months + 1))))


QI_DRIVERS |= {
    name: Driver(partial(_is_months_late, months), ("days_past_due",))
    for months, name in enumerate(MONTHS_LATE, 2)
}


def row_drivers(columns: Collection[str]) -> list[str]:
    """Those that `describe` works out from rows of these columns."""
    names = [name for name in QI_DRIVERS if name != "age_years" or "opened_on" in columns]
    return [*names, *(["score"] if "score" in columns else [])]


class Layout(BaseModel):
    """All that turns an account's row into drivers. It travels with the model."""

    model_config = ConfigDict(frozen=True)

    horizon: int
    min_undrawn: float
    panel: PanelSettings
    periods: dict[str, Period] = {}
    last_month: int
    #: The portfolio's default rate over the quarter up to each month index.
    default_rates: dict[int, float] = {}
    #: The products that the model tells apart where it can, the commonest first.
    products: list[str] = []

    def calendar(self, month: np.ndarray, horizon: np.ndarray | int) -> dict[str, np.ndarray]:
        """The latest default rate known in each month, and the periods that a default would fall in."""
        known = sorted(self.default_rates)
        rates = np.array([np.nan, *(self.default_rates[m] for m in known)])
        ends = month + horizon
        return {RATE: rates[np.searchsorted(known, month, side="right")]} | {
            name: ((ends >= period.bounds[0]) & (ends <= period.bounds[1])).astype(float)
            for name, period in self.periods.items()
        }


def describe(accounts: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Add the segment, the status and the drivers. Calendar drivers that are there already are kept."""
    if absent := [name for name in ("balance", "credit_limit", "days_past_due") if name not in accounts]:
        raise DataError(f"The exposure model needs the columns {', '.join(absent)}.")
    month = np.nan_to_num(month_indices(accounts, "as_of"), nan=layout.last_month)
    horizon = np.nan_to_num(numbers(accounts, "horizon_months"), nan=layout.horizon)
    added = {name: v for name, v in layout.calendar(month, horizon).items() if name not in accounts}
    x = Rows(accounts, layout.panel, given={"as_of": month})
    x.given["score"] = valid_score(x)
    names = ["balance", "credit_limit", *row_drivers(list(accounts))]
    rows = accounts.assign(**added, **computed(x, names, QI_DRIVERS))
    late = numbers(rows, "days_past_due") >= layout.panel.delinquent_days
    segment = _segment(rows, rules.is_closed(x), layout.min_undrawn)
    return rows.assign(
        segment=pd.Categorical.from_codes(segment, pd.Index(SEGMENTS)),
        status=pd.Categorical.from_codes(late.astype(int), pd.Index(STATUSES)),
    )


def measures(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """LEQ, CCF and EADF of described rows that have an `ead`. Each is NaN where it is not defined."""
    ead, balance, limit, undrawn = (numbers(rows, n) for n in ("ead", "balance", "credit_limit", "undrawn"))
    return {
        "leq": (ead - balance) / np.where(undrawn.round(6) != 0, undrawn, np.nan),
        "ccf": ead / positive(balance),
        "eadf": ead / positive(limit),
    }


def _segment(rows: pd.DataFrame, closed: np.ndarray, min_undrawn: float) -> np.ndarray:
    # Rounded, so that floating point cannot take an amount in cents over an edge.
    known, undrawn = rows["balance"].notna().to_numpy(), rows["undrawn"].to_numpy().round(6)
    limited = rows["credit_limit"].to_numpy() > 0
    tests = [closed & known, ~limited, ~known, undrawn < 0, undrawn == 0, undrawn <= min_undrawn]
    return np.select(tests, list(range(len(tests))), len(tests))
