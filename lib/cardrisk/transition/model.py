"""The transition model of Banerjee and Canals-Cerdá: a multinomial logit for each starting state."""

import logging
from collections.abc import Collection
from typing import Literal, Self

import numpy as np
import pandas as pd

from cardrisk.errors import DataError
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.design import warn_of_unfitted
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.modelling.saved import SavedModel, by_transition
from cardrisk.panels.bands import DAYS_LATE, LATENESS
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CURRENT, CURRENT_HIGH, CURRENT_LOW, DEFAULT, STATES
from cardrisk.tidy import stack

log = logging.getLogger(__name__)

#: By state and the first day of a bucket of lateness: a factor for each of `STATES`.
Factors = dict[str, dict[int, list[float]]]


class TransitionModel(SavedModel):
    kind: Literal["transition"] = "transition"
    #: The panel's rules and bands travel with the model. `first_vintage` is always set.
    panel: PanelSettings
    formula: str
    fits: dict[str, LogitFit]
    #: Starting state, variable and level of each level that has rows only in other states.
    empty_levels: list[tuple[str, str, str]]
    #: Three-state variant only: from each of the four states, the share of `current` outcomes that are high.
    high_shares: dict[str, float] = {}
    lateness: Factors = {}

    @property
    def variables(self) -> list[str]:
        return formulas.variables(self.formula)

    @property
    def columns(self) -> list[str]:
        """All that `probabilities` reads beside `from_state`."""
        return [*self.variables, *(["days_past_due"] if self.lateness else [])]

    @property
    def fallbacks(self) -> dict[str, str]:
        return max(self.fits.values(), key=lambda fit: fit.rows).design.fallbacks

    def without(self, names: Collection[str]) -> Self:
        fits = {state: fit.without(names) for state, fit in self.fits.items()}
        formula = next(iter(fits.values())).design.formula
        return self.model_copy(update={"formula": formula, "fits": fits})

    def has_state(self, state: str) -> bool:
        return state in self.fits or (CURRENT in self.fits and state in (CURRENT_LOW, CURRENT_HIGH))

    def fit_for(self, state: str) -> LogitFit:
        if not self.has_state(state):
            raise DataError(f"No transition from state '{state}' was fitted, so none can be predicted.")
        return self.fits.get(state) or self.fits[CURRENT]

    def outcome_shares(self, state: str) -> np.ndarray:
        """The matrix that takes the outcomes of a state's fit to `STATES`."""
        high = self.high_shares.get(state, 0.0)
        split = {CURRENT: {CURRENT_LOW: 1 - high, CURRENT_HIGH: high}}
        outcomes = self.fit_for(state).outcomes
        return np.array([[split.get(o, {o: 1.0}).get(to, 0.0) for to in STATES] for o in outcomes])

    def probabilities(self, drivers: pd.DataFrame) -> pd.DataFrame:
        """A column for each state, given the drivers, `from_state` and any `days_past_due` of each row."""
        drivers, result = self.filled(drivers), np.empty((len(drivers), len(STATES)))
        for state, positions in drivers.groupby("from_state", observed=True, dropna=False).indices.items():
            fit = self.fit_for(state)
            result[positions] = fit.predict(drivers.iloc[positions])[fit.outcomes] @ self.outcome_shares(
                state
            )
        if self.lateness:
            result *= self.lateness_factors(drivers)
            result /= result.sum(axis=1, keepdims=True)
        return pd.DataFrame(result, drivers.index, list(STATES))

    def predict_default(self, drivers: pd.DataFrame) -> np.ndarray:
        """Each row's probability of default within a period. NaN where `can_score` is false."""
        probability, can = np.full(len(drivers), np.nan), self.can_score(drivers)
        probability[can] = self.probabilities(drivers[can])[DEFAULT]
        return probability

    def lateness_factors(self, drivers: pd.DataFrame) -> np.ndarray:
        """Rows by `STATES`. A row of unknown lateness, or of a bucket that was never seen, has the state's odds."""
        factors = np.ones((len(drivers), len(STATES)))
        if "days_past_due" in drivers:
            buckets = LATENESS.of(drivers["days_past_due"].to_numpy(dtype=float, na_value=np.nan))
            for state, own in self.lateness.items():
                for days, found in own.items():
                    bucket = LATENESS.labels[DAYS_LATE.index(days)]
                    factors[(drivers["from_state"] == state).to_numpy() & (buckets == bucket)] = found
        return factors

    def lateness_table(self) -> pd.DataFrame:
        rows = [
            (state, days, outcome, factor)
            for state, own in self.lateness.items()
            for days, factors in sorted(own.items())
            for outcome, factor in zip(STATES, factors, strict=True)
            if self.outcome_shares(state)[:, STATES.index(outcome)].any()
        ]
        return pd.DataFrame(rows, columns=["from_state", "days_past_due", "to_state", "odds_factor"])

    def can_score(self, drivers: pd.DataFrame) -> np.ndarray:
        """False for a row with a level that the fit never saw, such as a region that came after its window."""
        can = np.zeros(len(drivers), bool)
        for state, positions in drivers.groupby("from_state", observed=True).indices.items():
            if self.has_state(state):
                can[positions] = self.fit_for(state).design.can_score(drivers.iloc[positions])
        return can

    def warn_of_stand_ins(self, drivers: pd.DataFrame) -> None:
        """Name the levels of these rows that are scored as another."""
        by_state = drivers.groupby("from_state", observed=True)
        warn_of_unfitted(
            {one for state, rows in by_state for one in self.fit_for(state).design.unfitted(rows)}
        )

    def tidy(self) -> pd.DataFrame:
        tables = {state: fit.tidy() for state, fit in self.fits.items()}
        return stack(tables, "from_state").rename(columns={"outcome": "to_state"})

    def terms_in_use(self) -> pd.DataFrame:
        return by_transition(self.tidy())

    def adjustments(self) -> pd.DataFrame:
        empty = [
            (
                state,
                "empty level",
                f"{name}[{level}]",
                f"scored as {self.fits[state].design.stand_ins[name][level]}",
            )
            for state, name, level in self.empty_levels
        ]
        table = stack({state: fit.adjustments() for state, fit in self.fits.items()}, "from_state")
        return pd.DataFrame([*table.itertuples(index=False), *empty], columns=table.columns)

    def summary(self) -> pd.DataFrame:
        fields = ("rows", "log_likelihood", "null_log_likelihood", "engine", "method", "errors")
        rows = [
            {"from_state": s} | {name: getattr(fit, name) for name in fields} for s, fit in self.fits.items()
        ]
        return pd.DataFrame(rows).assign(formula=self.formula)
