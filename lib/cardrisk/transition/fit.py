"""Fit the transition model: the paper's logit for each starting state, and then the factors of lateness."""

import logging
from collections.abc import Collection, Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError, DataError, FitError
from cardrisk.estimation.logit.fit import fit_logit
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.estimation.samples import Sample, make_sample
from cardrisk.modelling.fitting import (
    banded_design,
    check_drivers,
    cluster_columns,
    in_window,
    note_adjustments,
    young_vintages,
)
from cardrisk.modelling.products import commonest_product, products_of, thin_products
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.notes import NO_DEFAULTS
from cardrisk.panels.calendar import month_index
from cardrisk.panels.settings import OUTCOME_COLUMNS, PanelSettings
from cardrisk.panels.states import CLOSED, CURRENT, CURRENT_HIGH, CURRENT_LOW, DEFAULT, DELINQUENT
from cardrisk.tidy import PRODUCT
from cardrisk.transition.lateness import fit_lateness
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.settings import TransitionSettings

log = logging.getLogger(__name__)


KEY = "models.transition"
SPEC_1 = (
    "limit_band",
    "utilization_band",
    "reperforming",
    "fourth_quarter",
    "vintage",
    "age_band",
    "score_band",
    "unemployment_change",
    "unemployment",
)
SPEC_2 = (*SPEC_1, "unemployment_change:score_band", "unemployment:score_band")
#: Models 1 and 2 of Tables 5a to 5c, and Table 5d.
PRESETS = {"spec1": SPEC_1, "spec2": SPEC_2, "region_effects": (*SPEC_2, "region")}
#: What a preset gives up, from the end, before any account-level driver.
SPARE = ("vintage", "fourth_quarter", "unemployment_change", "unemployment", PRODUCT)


def choose_formula(settings: TransitionSettings, columns: Collection[str], by_product: bool = False) -> str:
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
        log.info("The data gives no %s, so the transition model leaves that out.", ", ".join(absent))
    return " + ".join([*(term for term in terms if term not in absent), *[PRODUCT] * by_product])


def fit_transitions(
    transitions: DataFrame,
    settings: TransitionSettings,
    panel: PanelSettings,
    gap: int = 1,
    by_product: bool | None = None,
) -> TransitionModel:
    """Fit on the transition panel that was built under `panel`, from reports `gap` months apart.

    `by_product` says whether the product is a term that the user did not ask for. Left out, it is one if they
    named no preset or formula and the rows have several.
    """
    step = panel.step_months
    rows = transitions.where(in_window(settings, month_index("as_of") + step, step))
    if by_product is None:
        by_product = not (settings.preset or settings.formula) and bool(products_of(rows))
    formula = choose_formula(settings, rows.columns, by_product)
    check_drivers(formula, OUTCOME_COLUMNS, f"{KEY}.formula")
    starts = [CURRENT, DELINQUENT] if settings.states == 3 else [CURRENT_LOW, CURRENT_HIGH, DELINQUENT]
    can_close = "closed_on" in rows.columns or ("paid_off", "boolean") in rows.dtypes
    outcomes = [*starts, DEFAULT, *([CLOSED] if can_close else [])]
    whole = make_sample(
        rows.withColumn("_start", _merged("from_state", settings)),
        formula,
        _merged("to_state", settings),
        outcomes,
        F.col("weight"),
        by=["_start"],
        clusters=cluster_columns(settings, rows.columns, KEY),
    )
    samples = {state: part for state, part in whole.split("_start", starts).items() if part.profile.rows}
    if not samples:
        raise DataError(f"{KEY}: no transition ends inside fit_window and outside exclude.")
    seen = {
        name: {lv for s in samples.values() for lv in s.profile.levels[name]} for name in whole.categorical
    }
    fallbacks = commonest_product(*(s.profile for s in samples.values())) if by_product else {}
    model = TransitionModel(
        definition=DefaultDefinition.of(panel, gap),
        panel=panel,
        formula=formula,
        fits={
            state: _fit_state(state, part, formula, outcomes, seen, fallbacks, settings, panel)
            for state, part in samples.items()
        },
        empty_levels=[
            (state, name, level)
            for state, part in samples.items()
            for name, levels in seen.items()
            if name not in fallbacks
            for level in sorted(levels - set(part.profile.levels[name]))
        ],
        high_shares=_high_shares(rows) if settings.states == 3 else {},
    )
    if not settings.lateness or "days_past_due" not in set(rows.columns) - set(model.variables):
        return model
    factors = fit_lateness(rows, model.variables, lambda cells: model.probabilities(cells).to_numpy())
    return model.model_copy(update={"lateness": factors})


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
    state: str,
    sample: Sample,
    formula: str,
    outcomes: list[str],
    seen: Mapping[str, set[str]],
    fallbacks: Mapping[str, str],
    settings: TransitionSettings,
    panel: PanelSettings,
) -> LogitFit:
    profile, subject = sample.profile, f"Transitions from {state.replace('_', ' ')}"
    young = young_vintages(profile, outcomes.index(DEFAULT), panel)
    # In a short step a current account can only fall behind, so that is what shows its product's risk.
    bad = [outcomes.index(outcome) for outcome in (DELINQUENT, DEFAULT) if outcome != state]
    merged = young | thin_products(profile, bad, fallbacks, seen.get(PRODUCT, ()))
    design = banded_design(formula, profile.levels, profile.incomplete, panel, seen, merged, fallbacks)
    try:
        fit, collisions = fit_logit(sample, design, outcomes, settings, None if settings.formula else SPARE)
    except FitError as error:
        raise FitError(f"{subject}: {error}") from None
    if DEFAULT in fit.impossible:
        pooling = f", or pool the current states with {KEY}.states: 3"
        log.warning(
            "%s: none of its %s rows defaults, so every account in that state gets a PD of zero. Fit on more "
            "history%s.",
            subject,
            f"{profile.rows:,}",
            pooling * (state in (CURRENT_LOW, CURRENT_HIGH)),
            extra=NO_DEFAULTS.of(state.replace("_", " ")),
        )
    note_adjustments(fit, subject, collisions, bool(settings.formula))
    return fit
