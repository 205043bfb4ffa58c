"""Qi's segments, drivers and measures. The panel and every later prediction share this one definition."""

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from cardrisk.errors import DataError
from cardrisk.panels.bands import HAIR
from cardrisk.panels.columns import month_indices, numbers, positive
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
    if "opened_on" in accounts:
        added["age_years"] = (month - month_indices(accounts, "opened_on")) / 12
    if "score" in accounts:
        score, (low, high) = numbers(accounts, "score"), layout.panel.valid_scores
        added["score"] = np.where((score >= low) & (score <= high), score, np.nan)
    rows = accounts.assign(**added, **_line(accounts), **_lateness(accounts))
    late = numbers(rows, "days_past_due") >= layout.panel.delinquent_days
    segment = _segment(rows, month_indices(rows, "closed_on") <= month, layout.min_undrawn)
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


def _line(accounts: pd.DataFrame) -> dict[str, np.ndarray]:
    balance, limit = numbers(accounts, "balance"), numbers(accounts, "credit_limit")
    used = np.maximum(balance, 0) / positive(limit)
    return {
        "balance": balance,
        "credit_limit": limit,
        "undrawn": positive(limit) - balance,
        "utilization": used,
        "utilization_zero": np.where(np.isnan(used), np.nan, used == 0),
        "utilization_over_95": np.where(np.isnan(used), np.nan, used > NEARLY_FULL + HAIR),
    }


def _lateness(accounts: pd.DataFrame) -> dict[str, np.ndarray]:
    late = np.minimum(numbers(accounts, "days_past_due") // 30, 5)
    return {name: (late == n).astype(float) for n, name in enumerate(MONTHS_LATE, 2)}


def _segment(rows: pd.DataFrame, closed: np.ndarray, min_undrawn: float) -> np.ndarray:
    # Rounded, so that floating point cannot take an amount in cents over an edge.
    known, undrawn = rows["balance"].notna().to_numpy(), rows["undrawn"].to_numpy().round(6)
    limited = rows["credit_limit"].to_numpy() > 0
    tests = [closed & known, ~limited, ~known, undrawn < 0, undrawn == 0, undrawn <= min_undrawn]
    return np.select(tests, list(range(len(tests))), len(tests))
