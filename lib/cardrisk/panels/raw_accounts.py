"""States and drivers of pandas rows: the raw accounts that a model scores, and the cells of a projection."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from cardrisk.errors import DataError
from cardrisk.panels import rules, states
from cardrisk.panels.columns import month_indices
from cardrisk.panels.dialect import Rows
from cardrisk.panels.drivers import DRIVERS, computed, valid_score
from cardrisk.panels.own_drivers import drivers_of
from cardrisk.panels.settings import PanelSettings

#: What a projection knows of a cell in every period.
PROJECTED = {
    "as_of",
    "age_months",
    "state",
    "utilization",
    "score",
    "lagged_score",
    "months_since_delinquent",
}


def with_state_and_drivers(
    accounts: pd.DataFrame, panel: PanelSettings, flags: Collection[str] = (), codes: Collection[str] = ()
) -> pd.DataFrame:
    """Add `from_state` and every driver. One whose input is absent comes out as unknown.

    `defaulted` and `paid_off` are events only if they are among `flags`.
    `codes` are the drivers that a formula takes as labels.
    """
    known_months(accounts)
    x = Rows(accounts, panel, codes)
    state = x.given["state"] = _state(x, flags)
    x.given["months_since_delinquent"] = x.where(state == states.DELINQUENT, 0, x["months_since_delinquent"])
    if "fourth_quarter" in accounts:
        x.given["fourth_quarter"] = accounts["fourth_quarter"]
    return with_computed(x, ["score", *drivers_of(panel)]).assign(from_state=state)


def with_computed(x: Rows, names: Iterable[str]) -> pd.DataFrame:
    """The rows' frame with these drivers."""
    declared = drivers_of(x.panel)
    scores = ["score", "lagged_score", *(name for name in declared if name.startswith("score_lag_"))]
    x.given |= {name: valid_score(x, name) for name in scores}
    return x.source.assign(**computed(x, names, declared))


def with_bands(cells: pd.DataFrame, panel: PanelSettings, codes: Collection[str] = ()) -> pd.DataFrame:
    """Add the drivers that are not held still, as far as they follow from what the cells have of `PROJECTED`."""
    x = Rows(cells, panel, codes, {"state": cells["from_state"].to_numpy()} if "from_state" in cells else {})
    known = {name for name in PROJECTED if name in x}
    moving = {n: d for n, d in DRIVERS.items() if d.projected in ("moves", "calendar") and not d.history}
    return cells.assign(
        **{name: driver.of(x) for name, driver in moving.items() if known >= set(driver.reads)}
    )


def known_months(accounts: pd.DataFrame) -> np.ndarray:
    if np.isnan(month := month_indices(accounts, "as_of")).any():
        raise DataError("Every account needs a date in as_of.")
    return month


def _state(x: Rows, flags: Collection[str]) -> np.ndarray:
    x.given |= {mark: x.flag(name) for name, mark in states.FLAGS.items() if name in flags}
    if "from_history" in x:
        x.given[states.LATENESS_ONLY] = x.source["from_history"].isin([True]).to_numpy()
    if materiality := x.panel.materiality:
        if "past_due_amount" not in x and "balance" not in x:
            raise DataError(
                "The model has panel.materiality, so it needs the column past_due_amount or balance."
            )
        x.given[states.IMMATERIAL] = rules.is_immaterial(x, materiality)
    defaulted = rules.in_default(x, x.panel.default_days)
    if not (defaulted | x.flag(states.EXIT_EVENT) | (x["days_past_due"] >= 0)).all():
        raise DataError("Every account that is not charged off needs days_past_due, of zero or more.")
    return x.where(defaulted, states.DEFAULT, rules.state_short_of_default(x))
