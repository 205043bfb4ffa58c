"""States and drivers from raw account columns in pandas, by the rules that the panels apply in Spark."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from cardrisk.errors import DataError
from cardrisk.panels import bands
from cardrisk.panels.columns import month_indices, numbers, positive
from cardrisk.panels.local_drivers import fourth_quarter, with_bands
from cardrisk.panels.settings import Materiality, PanelSettings
from cardrisk.panels.states import CLOSED, CURRENT_HIGH, CURRENT_LOW, DEFAULT, DELINQUENT, TRIFLE


def with_state_and_drivers(
    accounts: pd.DataFrame, panel: PanelSettings, flags: Collection[str] = (), codes: Collection[str] = ()
) -> pd.DataFrame:
    """Add `from_state` and every driver. One whose input is absent comes out as unknown.

    `defaulted` and `paid_off` are events only if they are among `flags`.
    `codes` are the drivers that a formula takes as labels.
    """
    month, limit = known_months(accounts), positive(numbers(accounts, "credit_limit"))
    seasons = np.array([fourth_quarter(start, panel.step_months, codes) for start in range(12)])
    rows = accounts.assign(
        utilization=np.maximum(numbers(accounts, "balance"), 0) / limit,
        limit_band=bands.up_to(panel.limit_edges).of(limit),
        score=valid_scores(numbers(accounts, "score"), panel),
        lagged_score=valid_scores(numbers(accounts, "lagged_score"), panel),
        fourth_quarter=accounts.get("fourth_quarter", seasons[month.astype(int) % 12]),
        age_months=month - month_indices(accounts, "opened_on"),
        vintage=vintages(accounts, panel),
    )
    state, since = _state(rows, month, panel, flags), numbers(accounts, "months_since_delinquent")
    return with_bands(
        rows.assign(from_state=state, months_since_delinquent=np.where(state == DELINQUENT, 0, since)), panel
    )


def known_months(accounts: pd.DataFrame) -> np.ndarray:
    if np.isnan(month := month_indices(accounts, "as_of")).any():
        raise DataError("Every account needs a date in as_of.")
    return month


def valid_scores(scores: np.ndarray, panel: PanelSettings) -> np.ndarray:
    low, high = panel.valid_scores
    return np.where((scores >= low) & (scores <= high), scores, np.nan)


def vintages(accounts: pd.DataFrame, panel: PanelSettings, start: str = "opened_on") -> np.ndarray:
    labels = bands.vintages(panel)
    first = int(labels[0][:4])
    years = bands.Bands(tuple(range(first, first + len(labels) - 1)), labels)
    return years.of((month_indices(accounts, start) - 1) // 12)


def _is_immaterial(rows: pd.DataFrame, materiality: Materiality | None) -> np.ndarray:
    if materiality is None:
        return np.zeros(len(rows), bool)
    if "past_due_amount" not in rows and "balance" not in rows:
        raise DataError("The model has panel.materiality, so it needs the column past_due_amount or balance.")
    balance, amount = numbers(rows, "balance"), numbers(rows, "past_due_amount")
    threshold = np.fmax(materiality.absolute, materiality.relative * balance)
    return np.where(np.isnan(amount), balance, amount) <= threshold + TRIFLE


def _state(rows: pd.DataFrame, month: np.ndarray, panel: PanelSettings, flags: Collection[str]) -> np.ndarray:
    days, balance = numbers(rows, "days_past_due"), numbers(rows, "balance")
    flagged = numbers(rows, "charged_off" if "charged_off" in rows else "charge_off_amount") > 0
    event, left = ((numbers(rows, name) > 0) & (name in flags) for name in ("defaulted", "paid_off"))
    defaulted = (days >= panel.default_days) & ~_is_immaterial(rows, panel.materiality) | flagged | event
    if not (defaulted | left | (days >= 0)).all():
        raise DataError("Every account that is not charged off needs days_past_due, of zero or more.")
    paid_off = np.where(np.isnan(balance), days == 0, balance <= 0)
    if "from_history" in rows:
        paid_off &= ~rows["from_history"].isin([True]).to_numpy()
    tests = {
        DEFAULT: defaulted,
        CLOSED: (month_indices(rows, "closed_on") <= month) & paid_off | left,
        DELINQUENT: days >= panel.delinquent_days,
        CURRENT_HIGH: rows["utilization"].to_numpy() > panel.high_utilization + bands.HAIR,
    }
    return np.select(list(tests.values()), list(tests), CURRENT_LOW)
