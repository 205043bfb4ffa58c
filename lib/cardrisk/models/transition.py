"""The transition model of Banerjee and Canals-Cerdá: a multinomial logit for each starting state."""

import logging
from collections.abc import Collection, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError, DataError, FitError
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.logit import fit_logit
from cardrisk.estimation.logit_fit import LogitFit
from cardrisk.estimation.samples import Sample, make_sample
from cardrisk.models.fitting import (
    banded_design,
    check_drivers,
    cluster_columns,
    in_window,
    note_adjustments,
    young_vintages,
)
from cardrisk.models.saved import DefaultDefinition, SavedModel
from cardrisk.models.settings import TransitionSettings
from cardrisk.panels.calendar import month_index
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CLOSED, CURRENT, CURRENT_HIGH, CURRENT_LOW, DEFAULT, DELINQUENT, STATES
from cardrisk.panels.transitions import OUTCOME_COLUMNS
from cardrisk.tidy import stack

log = logging.getLogger(__name__)

KEY = "models.transition"
SPEC_1 = (
    *(
        "limit_band",
        "utilization_band",
        "reperforming",
        "fourth_quarter",
        "vintage",
        "age_band",
        "score_band",
    ),
    *("unemployment_change", "unemployment"),
)
SPEC_2 = (*SPEC_1, "unemployment_change:score_band", "unemployment:score_band")
#: Models 1 and 2 of Tables 5a to 5c, and Table 5d.
PRESETS = {"spec1": SPEC_1, "spec2": SPEC_2, "region_effects": (*SPEC_2, "region")}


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

    @property
    def variables(self) -> list[str]:
        return formulas.variables(self.formula)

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
        """A column for each state, given the drivers and `from_state` of each row."""
        result = np.empty((len(drivers), len(STATES)))
        for state, positions in drivers.groupby("from_state", observed=True, dropna=False).indices.items():
            fit = self.fit_for(state)
            result[positions] = fit.predict(drivers.iloc[positions])[fit.outcomes] @ self.outcome_shares(
                state
            )
        return pd.DataFrame(result, drivers.index, list(STATES))

    def warn_of_stand_ins(self, drivers: pd.DataFrame) -> None:
        """Name the levels of these rows that are scored as another."""
        for state, rows in drivers.groupby("from_state", observed=True):
            self.fit_for(state).design.warn_of_stand_ins(rows)

    def tidy(self) -> pd.DataFrame:
        tables = {state: fit.tidy() for state, fit in self.fits.items()}
        return stack(tables, "from_state").rename(columns={"outcome": "to_state"})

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


def choose_formula(settings: TransitionSettings, columns: Collection[str]) -> str:
    """A preset does without the drivers that the data lacks, unless they are what sets it apart."""
    if settings.formula:
        return settings.formula
    terms = PRESETS[settings.preset or "spec1"]
    absent = [term for term in terms if not set(term.split(":")) <= set(columns)]
    if vital := [
        name for term in absent if term not in SPEC_1 for name in term.split(":") if name not in columns
    ]:
        raise ConfigError(f"{KEY}.preset: {settings.preset} needs {vital[0]}, which the data does not give.")
    if absent:
        log.info("The data gives no %s, so the transition model does without.", ", ".join(absent))
    return " + ".join(term for term in terms if term not in absent)


def fit_transitions(
    transitions: DataFrame, settings: TransitionSettings, panel: PanelSettings
) -> TransitionModel:
    """Fit on the transition panel that was built under `panel`."""
    formula, step = choose_formula(settings, transitions.columns), panel.step_months
    check_drivers(formula, OUTCOME_COLUMNS, f"{KEY}.formula")
    rows = transitions.where(in_window(settings, month_index("as_of") + step, step))
    starts = [CURRENT, DELINQUENT] if settings.states == 3 else [CURRENT_LOW, CURRENT_HIGH, DELINQUENT]
    outcomes = [*starts, DEFAULT, *([CLOSED] if "closed_on" in rows.columns else [])]
    whole = make_sample(
        rows.withColumn("_start", _merged("from_state", settings)),
        *(formula, _merged("to_state", settings), outcomes, F.col("weight")),
        by=["_start"],
        clusters=cluster_columns(settings, rows.columns, KEY),
    )
    samples = {state: part for state, part in whole.split("_start", starts).items() if part.profile.rows}
    if not samples:
        raise DataError(f"{KEY}: no transition ends inside fit_window and outside exclude.")
    seen = {
        name: {lv for s in samples.values() for lv in s.profile.levels[name]} for name in whole.categorical
    }
    return TransitionModel(
        definition=DefaultDefinition.of(panel),
        panel=panel,
        formula=formula,
        fits={
            state: _fit_state(f"Transitions from {state}", part, formula, outcomes, seen, settings, panel)
            for state, part in samples.items()
        },
        empty_levels=[
            (state, name, level)
            for state, part in samples.items()
            for name, levels in seen.items()
            for level in sorted(levels - set(part.profile.levels[name]))
        ],
        high_shares=_high_shares(rows) if settings.states == 3 else {},
    )


def _merged(name: str, settings: TransitionSettings) -> Column:
    state = F.col(name)
    return (
        F.when(state.isin(CURRENT_LOW, CURRENT_HIGH), CURRENT).otherwise(state)
        if settings.states == 3
        else state
    )


def _high_shares(rows: DataFrame) -> dict[str, float]:
    high = F.sum(F.when(F.col("to_state") == CURRENT_HIGH, F.col("weight")).otherwise(0.0))
    current = rows.where(F.col("to_state").isin(CURRENT_LOW, CURRENT_HIGH))
    return {row[0]: row[1] for row in current.groupBy("from_state").agg(high / F.sum("weight")).collect()}


def _fit_state(
    subject: str,
    sample: Sample,
    formula: str,
    outcomes: list[str],
    seen: Mapping[str, set[str]],
    settings: TransitionSettings,
    panel: PanelSettings,
) -> LogitFit:
    profile = sample.profile
    young = young_vintages(profile, outcomes.index(DEFAULT), panel)
    design = banded_design(formula, profile.levels, profile.incomplete, panel, seen, young)
    try:
        fit = fit_logit(sample, design, outcomes, settings)
    except FitError as error:
        raise FitError(f"{subject}: {error}") from None
    note_adjustments(fit, subject)
    return fit
