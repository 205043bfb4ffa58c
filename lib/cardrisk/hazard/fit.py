"""Split the survival panel as in Bellotti and Crook's section 2.2, and fit the nested models."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, FitError, UnavailableError
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.design import labels, learn_design, warn_of_unfitted
from cardrisk.estimation.logit.fit import Collisions, fit_logit
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.estimation.samples import (
    IDENTIFIERS,
    MOST_CELLS,
    categorical_variables,
    make_sample,
    typed_variable,
)
from cardrisk.estimation.scoring import with_scores
from cardrisk.frames import with_columns
from cardrisk.hazard.baseline import baseline, life_table
from cardrisk.hazard.layout import BEHAVIOUR_MISSING, Layout
from cardrisk.hazard.macro import EXPECTED, Choice, choose_macro_terms
from cardrisk.hazard.model import HazardModel, Nested
from cardrisk.hazard.panel import at_risk, is_held_out, known_at
from cardrisk.hazard.settings import GROUPS, HazardSettings
from cardrisk.hazard.terms import FADING, KEY
from cardrisk.modelling.fitting import cluster_columns, in_window, note_adjustments, young_vintages
from cardrisk.modelling.holdout import last_fitted, testable
from cardrisk.modelling.products import commonest_product, thin_products
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.notes import ASIDE, Counts
from cardrisk.panels import bands
from cardrisk.panels.calendar import month_index
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.tidy import PRODUCT

log = logging.getLogger(__name__)

#: The default observation date leaves a year to test on, or a third of the data if that is less.
TEST_MONTHS, TEST_PART = 12, 3
DEFAULTS_PER_TERM = 10
OUTCOMES = ("survived", "default")
#: In `patterns`, a number's own column has its largest value, and the one with this prefix its smallest.
LEAST = "_least_"


class Case(NamedTuple):
    formula: str
    base: str | None
    lag: int | None


@dataclass(frozen=True)
class HazardFit:
    model: HazardModel
    #: How the macro terms were chosen, unless they are the user's own or there are none.
    choice: Choice | None
    #: By `duration`: the training rows' `at_risk` and `defaults`, and the actual and fitted curves.
    baseline: pd.DataFrame

    @property
    def defaults(self) -> int:
        return int(self.baseline["defaults"].sum())

    def summary(self) -> pd.DataFrame:
        table = self.model.summary()
        return table.assign(defaults=self.defaults, main=table["model"] == self.model.main)


def fit_survival_panel(
    panel: DataFrame,
    settings: HazardSettings,
    layout: Layout,
    groups: Mapping[str, str],
    observed: int,
    seed: int,
) -> HazardFit:
    """The whole fit: check the training rows, which end in the month `observed`, and fit the nested models.

    `panel`, `layout` and `groups` are those of `build.survival_panel`.
    """
    clusters = cluster_columns(settings, panel.columns, KEY)
    # An identifier is slow to cache, and only clustered errors read one.
    unread = ["status", "first_seen", *([] if clusters else IDENTIFIERS)]
    training = training_rows(panel, settings, observed, seed, layout.period_months)
    with materialised(training.drop(*unread)) as rows:
        life = life_table(rows)
        if not 0 < (defaults := int(life["defaults"].sum())) < life["at_risk"].sum():
            raise UnavailableError(
                f"The survival model's training rows, up to {months.label(observed)}, need defaults and survivors."
            )
        model, choice = _fit_nested(panel, rows, settings, layout, groups, observed, seed)
    if layout.start == "first_seen":
        model = model.model_copy(update={"longest_duration": int(life["duration"].max())})
    _warn_if_thin(model, defaults)
    return HazardFit(model, choice, baseline(life, model))


def observation_month(settings: HazardSettings, reported: list[int], period: int = 1) -> int:
    """The end of a period."""
    first, last = reported[0], reported[-1]
    if settings.observation_date is None:
        ends = testable(range(last, first, -period), period, settings) or [last]
        return last_fitted(sorted(ends), TEST_MONTHS, at_most_one_in=TEST_PART)
    if not first + period <= (month := months.index(settings.observation_date)) <= last:
        raise ConfigError(
            f"{KEY}.observation_date must be from {months.label(first + period)} to {months.label(last)}."
        )
    return month - (month - first) % period


def training_rows(
    panel: DataFrame, settings: HazardSettings, observed: int, seed: int, period: int = 1
) -> DataFrame:
    """The months at risk of the accounts that are not held out, up to the month `observed`."""
    window = (F.col("as_of") <= months.end(observed)) & in_window(settings, month_index("as_of"), period)
    return at_risk(panel).where(window & ~is_held_out(settings.test_share, seed))


def held_out_rows(panel: DataFrame, model: HazardModel, horizon: int) -> DataFrame:
    """The other accounts, if they were known by the observation date, in the months after it."""
    observed = model.observation_month
    known = is_held_out(model.test_share, model.seed) & known_at(observed, model.layout)
    later = (F.col("as_of") > months.end(observed)) & (F.col("as_of") <= months.end(observed + horizon))
    return at_risk(panel.where(later)).where(known)


def special_cases(groups: Mapping[str, str], lags: Sequence[int]) -> dict[str, Case]:
    """The lines of Table 3."""
    application = f"{groups['duration']} + {groups['application']}"
    behaviour = f"{application} + {groups['behaviour']}"
    main, *others = lags
    cases = {
        "duration": Case(groups["duration"], None, None),
        "application": Case(application, "duration", None),
        f"behaviour_{main}": Case(behaviour, "application", main),
    }
    if "macro" in groups:
        cases[f"behaviour_{main}_macro"] = Case(f"{behaviour} + {groups['macro']}", f"behaviour_{main}", main)
    return cases | {f"behaviour_{lag}": Case(behaviour, "application", lag) for lag in others}


def patterns(rows: DataFrame, formula: str, layout: Layout) -> pd.DataFrame:
    """The `_rows` with each combination of levels and unknowns, at every lag, and each number's range there."""
    categorical = categorical_variables(rows, formula)
    keys: list[Column] = []
    examples = [F.count("*").alias("_rows")]
    for name in formulas.variables(formula):
        for stored in dict.fromkeys(layout.stored(name, lag) for lag in layout.lags):
            if name in categorical or name == BEHAVIOUR_MISSING:
                keys.append(typed_variable(rows, stored))
            else:
                keys.append(F.col(stored).isNull().alias(f"_no_{stored}"))
                number = F.col(stored).cast("double")
                examples += [F.max(number).alias(stored), F.min(number).alias(LEAST + stored)]
    table = rows.groupBy(*keys).agg(*examples).limit(MOST_CELLS + 1).toArrow().to_pandas()
    if len(table) > MOST_CELLS:
        raise ConfigError(f"{KEY}: {', '.join(categorical)} have too many combinations of levels to fit.")
    return table


def check_scorable(rows: DataFrame, model: HazardModel, names: Collection[str]) -> tuple[int, int]:
    """Score each combination of levels and unknowns on the driver, where a problem gets a plain message.

    Returns the number of rows, and of those whose behaviour the main model takes as missing.
    """
    design = model.models[model.main].fit.design
    lags = [lag for lag in model.layout.lags if lag in {model.models[name].lag for name in names}]
    found = patterns(rows, design.formula, model.layout.model_copy(update={"lags": lags}))
    if found.empty:
        return 0, 0
    least = found.assign(**{c.removeprefix(LEAST): found[c] for c in found.columns if c.startswith(LEAST)})
    extremes = pd.concat([found, least], ignore_index=True)
    for name in names:
        model.log_odds(extremes, name)
    warn_of_unfitted(design.unfitted(drivers := model.drivers(found)))
    blanked = drivers[BEHAVIOUR_MISSING] != found[BEHAVIOUR_MISSING]
    return int(found["_rows"].sum()), int(found.loc[blanked, "_rows"].sum())


def count_unknown(rule: str, rows: int) -> Counts:
    """A line for the rows whose behaviour `check_scorable` found to be taken as missing, if there are any."""
    return [(rule, rows, "behaviour taken as missing")] if rows else []


def _fit_nested(
    panel: DataFrame,
    rows: DataFrame,
    settings: HazardSettings,
    layout: Layout,
    groups: Mapping[str, str],
    observed: int,
    seed: int,
) -> tuple[HazardModel, Choice | None]:
    """With the model comes the choice of its macro terms, unless they are the user's own or there are none."""
    period, cases = layout.period_months, special_cases(groups, layout.lags)
    main = [name for name, case in cases.items() if case.lag == layout.lags[0]][-1]
    seen = patterns(rows, cases[main].formula, layout)
    expected = _application_levels(panel, cases["application"].formula, observed)
    fits: dict[str, LogitFit] = {}
    collisions: dict[str, Collisions] = {}
    is_own = any(getattr(settings, group) for group in GROUPS)
    spare = None if is_own else ["vintage", *formulas.variables(groups.get("macro", "1"))]
    if spare and layout.by_product:
        spare.append(PRODUCT)
    choice = None
    for name, case in cases.items():
        if name == main and case.base and "macro" in groups and not settings.macro:
            candidates = formulas.variables(groups["macro"])
            choice = choose_macro_terms(macro_cells(rows, fits[case.base], candidates), candidates, period)
            cases[name] = case._replace(formula=f"{cases[case.base].formula} + {choice.formula}")
        fits[name], collisions[name] = _fit(
            name, cases[name], rows, settings, layout, expected, observed, spare
        )
    unknowns = {name: _unknowns(seen, case, layout) for name, case in cases.items()}
    models = {
        name: Nested(
            fit=fits[name],
            base=case.base,
            lag=case.lag,
            always_reported=[v for v, where in unknowns[name].items() if not any(where)],
            unknown_together=_unknown_together(unknowns[name]),
        )
        for name, case in cases.items()
    }
    _note(models[main].fit, collisions[main], is_own, settings, observed)
    own = {*layout.application_names, *layout.behavioural_names, "duration"}
    model = HazardModel(
        definition=DefaultDefinition(
            days=layout.panel.default_days,
            rule="any_month" if period == 1 else f"every_{period}_months",
            materiality=layout.panel.materiality,
        ),
        layout=layout,
        macro_lag=settings.macro_lag,
        macro_variables=[name for name in models[main].fit.design.variables if name not in own],
        observation_month=observed,
        test_share=settings.test_share,
        seed=seed,
        models=models,
        main=main,
    )
    return model, choice


def macro_cells(rows: DataFrame, fit: LogitFit, drivers: Sequence[str]) -> pd.DataFrame:
    """Defaults, and those expected by a fit without macro terms, by month, fitted vintage and economy."""
    design, keys = fit.design, ["as_of", "vintage", *drivers]
    narrow = rows.select(*dict.fromkeys([*keys, "defaulted", *design.variables]))
    scored = with_scores(
        narrow, [*keys, "defaulted"], [EXPECTED], lambda batch: {EXPECTED: fit.predict(batch)[OUTCOMES[1]]}
    )
    sums = [F.sum(name).alias(name) for name in ("defaulted", EXPECTED)]
    cells = scored.groupBy(*keys).agg(*sums).toArrow().to_pandas().sort_values(keys, ignore_index=True)
    as_fitted = cells["vintage"].replace(design.stand_ins["vintage"]) if "vintage" in design.levels else ""
    return cells.assign(vintage=as_fitted)


def _application_levels(panel: DataFrame, formula: str, observed: int) -> dict[str, set[str]]:
    """A rare product may be found among the held-out accounts only, and must still be scored."""
    names = [name for name in categorical_variables(panel, formula) if name not in ("vintage", "duration")]
    if not names:
        return {}
    known = panel.where(month_index("as_of") <= observed).select(*[typed_variable(panel, n) for n in names])
    table = known.distinct().limit(MOST_CELLS).toArrow().to_pandas()
    return {name: set(labels(table[name]).categories) for name in names}


def _fit(
    name: str,
    case: Case,
    rows: DataFrame,
    settings: HazardSettings,
    layout: Layout,
    expected: Mapping[str, Collection[str]],
    observed: int,
    spare: Sequence[str] | None,
) -> tuple[LogitFit, Collisions]:
    lagged = with_columns(rows, {v: F.col(layout.stored(v, case.lag)) for v in layout.behavioural_names})
    outcome = F.when(F.col("defaulted") == 1, OUTCOMES[1]).otherwise(OUTCOMES[0])
    clusters = cluster_columns(settings, rows.columns, KEY)
    sample = make_sample(lagged, case.formula, outcome, OUTCOMES, clusters=clusters)
    profile, orders = sample.profile, {"vintage": bands.vintages(layout.panel).labels}
    unfinished = months.end(min(observed, settings.fit_window.bounds[1]) + layout.period_months).year
    young = young_vintages(profile, OUTCOMES.index("default"), layout.panel, unfinished)
    fallbacks = commonest_product(profile) if layout.by_product and PRODUCT in profile.levels else {}
    merged = young | thin_products(profile, [OUTCOMES.index("default")], fallbacks)
    design = learn_design(
        case.formula, profile.levels, profile.incomplete, orders, expected, merged, fallbacks
    )
    try:
        return fit_logit(sample, design, OUTCOMES, settings, spare)
    except FitError as error:
        raise FitError(f"{KEY}, model {name}: {error}") from None


def _unknowns(seen: pd.DataFrame, case: Case, layout: Layout) -> dict[str, tuple[bool, ...]]:
    """For each behavioural variable, in which of the patterns that have a row at the lag it is unknown."""
    reported = seen[seen[layout.stored(BEHAVIOUR_MISSING, case.lag)] == 0]
    lagged = [name for name in formulas.variables(case.formula) if name in layout.behavioural_names[1:]]
    return {name: tuple(reported[layout.stored(name, case.lag)].isna()) for name in lagged}


def _unknown_together(unknowns: Mapping[str, tuple[bool, ...]]) -> list[list[str]]:
    distinct = filter(any, dict.fromkeys(unknowns.values()))
    groups = [[name for name, own in unknowns.items() if own == where] for where in distinct]
    return [names for names in groups if len(names) > 1]


def _note(
    fit: LogitFit, collisions: Collisions, is_own: bool, settings: HazardSettings, observed: int
) -> None:
    # Without a row at the lag every lagged value is missing, so those indicators repeat one another by design.
    doubtful = {t: why for t, why in fit.dropped.items() if not (t.startswith("lagged_") and "missing]" in t)}
    # Where every score is known, this term is log(duration).
    doubtful.pop(FADING[1], None)
    note_adjustments(fit.model_copy(update={"dropped": doubtful}), "Survival model", collisions, is_own)
    log.info(
        "The survival model is fitted on %.0f%% of accounts, up to %s. An account that closes or vanishes is "
        "censored, which means that it counts only until then.",
        100 * (1 - settings.test_share),
        months.label(observed),
    )
    if settings.l1 or settings.l2:
        log.warning(
            "The survival models are penalised, so their likelihood-ratio tests do not hold. Compare them by "
            "their back-tests.",
            extra=ASIDE,
        )


def _warn_if_thin(model: HazardModel, defaults: int) -> None:
    fits = model.summary().set_index("model")
    if defaults < DEFAULTS_PER_TERM * (terms := len(model.models[model.main].fit.terms)):
        log.warning(
            "The survival model has only %d defaults to fit %d terms on. Give it fewer terms, or more accounts.",
            defaults,
            terms,
            extra=ASIDE,
        )
    if same := [
        f"{name} is the same as {base}" for name, base in fits.loc[fits["added_terms"] == 0, "base"].items()
    ]:
        log.warning(
            "Some survival models add only terms that never vary in the training rows, so %s. Give a longer "
            "history, or a shorter models.hazard.lag.",
            " and ".join(same),
            extra=ASIDE,
        )
