"""The terms of Bellotti and Crook's equation 1, in four groups, on the columns that the data has."""

from collections.abc import Collection, Mapping

from pyspark.sql import DataFrame
from pyspark.sql.types import DateType, NumericType

from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.samples import IDENTIFIERS
from cardrisk.hazard.layout import BEHAVIOUR_MISSING, Layout
from cardrisk.hazard.settings import APPLICATION, GROUPS, LAGGED, HazardSettings
from cardrisk.macro import UNEMPLOYMENT, Macro
from cardrisk.macro_transforms import drivers_among, standard_names
from cardrisk.modelling.products import products_of
from cardrisk.panels.driver_columns import with_named
from cardrisk.panels.settings import PanelSettings
from cardrisk.tidy import PRODUCT

KEY = "models.hazard"
DURATION = "duration + I(duration**2) + log(duration) + I(log(duration)**2)"
#: Time since first sight runs with the date, so a curve with more bends would take the economy's effect for its own.
SINCE_FIRST_SIGHT = "log(duration)"
#: A score at application says less as the account ages. The second term is the first one's intercept, since
#: both are zero where the score is unknown.
FADING = ("application_score:log(duration)", "I(application_score > 0):log(duration)")
LOG, ZERO = "log1p(maximum({0}, 0))", "I({0} == 0)"
#: The behavioural terms of Table 2 that a bureau's columns can give.
TABLE_2 = {
    "balance": (LOG, f"I({LOG}**2)", ZERO, "I({0} < 0)"),
    "credit_limit": ("log({0})",),
    "payment": (LOG, ZERO),
    "days_past_due": ("I({0} / 30)",),
    "past_due_amount": (LOG, ZERO),
}
#: The panel's own columns.
RESERVED = ("first_seen", "status", "defaulted", "duration", "vintage", "months_ahead", BEHAVIOUR_MISSING)


def make_layout(
    settings: HazardSettings,
    panel: PanelSettings,
    tradelines: DataFrame,
    period: int = 1,
    has_lateness: bool = True,
) -> Layout:
    """Only what the formulas read is carried, to keep the panel narrow."""
    tradelines = with_named(tradelines, settings.formulas(), panel)
    columns = tradelines.columns
    for name in settings.formulas():
        if name not in columns:
            raise ConfigError(
                f"{KEY} needs the column {name}, which the data lacks.{did_you_mean(name, columns)}"
            )
        if name in IDENTIFIERS or isinstance(tradelines.schema[name].dataType, DateType):
            raise ConfigError(f"{KEY}: {name} is an identifier or a date, not a driver.")
    if clash := [name for name in settings.static if name in RESERVED]:
        raise ConfigError(f"{KEY}.static: the survival panel has its own column {clash[0]}. Rename yours.")

    def present(*names: str, unless: str | None) -> list[str]:
        return [] if unless else [name for name in names if name in columns]

    telling = [name for name in TABLE_2 if has_lateness or name != "days_past_due"]
    behavioural = present(*telling, unless=settings.behaviour) + settings.columns_behind(LAGGED)
    application = present("score", unless=settings.application) + settings.columns_behind(APPLICATION)
    is_own = PRODUCT in settings.static or any(getattr(settings, group) for group in GROUPS)
    by_product = not is_own and bool(products_of(tradelines))
    return Layout(
        panel=panel,
        lags=settings.lags,
        behavioural=list(dict.fromkeys(behavioural)),
        application=list(dict.fromkeys(application)),
        application_months=settings.application_months,
        static=[*dict.fromkeys(settings.static), *[PRODUCT] * by_product],
        by_product=by_product,
        period_months=period,
        start="opened_on" if "opened_on" in columns else "first_seen",
    )


def term_groups(settings: HazardSettings, layout: Layout, panel: DataFrame, macro: Macro) -> dict[str, str]:
    """A formula for each group, in the order in which the nested models add them.

    Unless it is the user's own, the macro group holds every candidate, and the fit chooses among them.
    """
    static = [
        LOG.format(name)
        if name == "income" and isinstance(panel.schema[name].dataType, NumericType)
        else name
        for name in layout.static
    ]
    score = [f"{APPLICATION}score"] if "score" in layout.application else []
    # The user's own duration terms may take duration as levels.
    score += FADING if score and not settings.duration else ()
    table_2 = [term.format(LAGGED + name) for name in layout.behavioural for term in TABLE_2.get(name, ())]
    groups = {
        "duration": settings.duration or (DURATION if layout.start == "opened_on" else SINCE_FIRST_SIGHT),
        "application": settings.application or " + ".join(["vintage", *score, *static]),
        "behaviour": " + ".join(
            [BEHAVIOUR_MISSING, *([settings.behaviour] if settings.behaviour else table_2)]
        ),
        "macro": settings.macro or " + ".join(_macro_candidates(macro)),
    }
    economy = macro.among([*standard_names(macro.series), *formulas.variables(groups["macro"] or "1")])
    own = (["duration"], layout.application_names, layout.behavioural_names, economy)
    _check_timing(groups, dict(zip(GROUPS, own, strict=True)))
    return {group: formula for group, formula in groups.items() if formula}


def _macro_candidates(macro: Macro) -> list[str]:
    """A series is logged because it grows, so its level would only tell the date."""
    growing = macro.logged - set(UNEMPLOYMENT)
    return [name for name in standard_names(macro.series) if name not in growing]


def by_group(formula: str, series: Collection[str]) -> dict[str, str]:
    """One formula as those of the groups. A term belongs to the last group whose variables it reads."""

    def place(name: str) -> int:
        if drivers_among([name], series):
            return GROUPS.index("macro")
        behavioural = name.startswith(LAGGED) or name == BEHAVIOUR_MISSING
        return GROUPS.index(
            "behaviour" if behavioural else "duration" if name == "duration" else "application"
        )

    groups: dict[str, list[str]] = {}
    for term in formulas.parse(formula):
        if names := formulas.term_variables(term):
            groups.setdefault(GROUPS[max(map(place, names))], []).append(str(term))
    return {group: " + ".join(terms) for group, terms in groups.items()}


def _check_timing(groups: Mapping[str, str], own: Mapping[str, Collection[str]]) -> None:
    """A group reads its own variables and those of the groups before it, so nothing comes from the future."""
    allowed: list[str] = []
    for group, formula in groups.items():
        allowed += own[group]
        if barred := [
            name for name in (formulas.variables(formula) if formula else []) if name not in allowed
        ]:
            raise ConfigError(
                f"{KEY}.{group} cannot use {barred[0]}. It can use {', '.join(allowed)}. Name a tradeline "
                f"column as {LAGGED}<column> under behaviour, or {APPLICATION}<column> under application."
            )
