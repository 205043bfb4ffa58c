"""What fitting any model involves: its window, its clusters, its drivers, and what to say afterwards."""

import logging
from collections.abc import Collection, Mapping
from itertools import takewhile

from pyspark.sql import Column

from cardrisk.errors import ConfigError, some_of
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.design import INTERCEPT, Design, learn_design
from cardrisk.estimation.logit.fit import Collisions
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.estimation.samples import IDENTIFIERS, Profile
from cardrisk.modelling.settings import FitSettings, LogitSettings
from cardrisk.notes import ASIDE
from cardrisk.panels.bands import vintages
from cardrisk.panels.calendar import clear_of
from cardrisk.panels.drivers import DRIVERS
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import DEFAULT
from cardrisk.words import terms_named

log = logging.getLogger(__name__)

CLUSTERS = {
    "classical": [],
    "account": ["account_id"],
    "consumer": ["consumer_id"],
    "date": ["as_of"],
    "region_date": ["region", "as_of"],
}


def in_window(settings: FitSettings, outcome_month: Column, span: int | Column = 1) -> Column:
    """`FitSettings.covers`, as a column."""
    return outcome_month.between(*settings.fit_window.bounds) & clear_of(
        settings.exclude, outcome_month, span
    )


def cluster_columns(settings: LogitSettings, columns: Collection[str], key: str) -> list[str]:
    if absent := [name for name in CLUSTERS[settings.errors] if name not in columns]:
        raise ConfigError(
            f"{key}.errors: {settings.errors} needs the column {absent[0]}, which the data lacks."
        )
    return CLUSTERS[settings.errors]


def check_drivers(formula: str, outcomes: Collection[str], key: str) -> None:
    """Identifiers would end up in the results as levels, and outcomes would leak the future."""
    if barred := [name for name in formulas.variables(formula) if name in (*IDENTIFIERS, *outcomes)]:
        raise ConfigError(f"{key}: {barred[0]} is an identifier or an outcome, not a driver.")


def banded_design(
    formula: str,
    levels: Mapping[str, Mapping[str, float]],
    incomplete: Collection[str],
    panel: PanelSettings,
    seen: Mapping[str, Collection[str]],
    merged: Mapping[str, list[str]] | None = None,
    fallbacks: Mapping[str, str] = {},
) -> Design:
    """A design that can score every level of the panel's bands, and every level `seen` by a sister fit."""
    banded = {name: driver.bands(panel) for name, driver in DRIVERS.items() if driver.bands}
    orders = {name: bands.labels for name, bands in banded.items()}
    unknown = {name: bands.unknown for name, bands in banded.items()}
    expected = {name: {*seen.get(name, ()), *([unknown[name]] if name in unknown else [])} for name in levels}
    return learn_design(formula, levels, incomplete, orders, expected, merged, fallbacks)


def young_vintages(
    profile: Profile, default: int, panel: PanelSettings, unfinished: int | None = None
) -> dict[str, list[str]]:
    """The newest vintages, while they have no default or are of the year `unfinished`.

    Their accounts are too young to default much. A coefficient of their own would take that for good quality,
    keep it as they age, and pass it on to every later vintage. `default` is that outcome's position.
    """
    weights = profile.level_weights.get("vintage", {})
    if not weights or not profile.outcome_weights[default]:
        return {}
    newest_first = [level for level in vintages(panel).labels if level in weights][:0:-1]
    young = list(
        takewhile(lambda level: level == str(unfinished) or not weights[level][default], newest_first)
    )
    return {"vintage": young[::-1]} if young else {}


def note_adjustments(fit: LogitFit, subject: str, collisions: Collisions, is_own: bool) -> None:
    """`is_own` says whether the user wrote the formula."""
    if fit.impossible:
        log.info("%s: %s never occurs, and has probability zero.", subject, " or ".join(fit.impossible))
    for name, level, into in fit.design.merges:
        if name not in fit.design.fallbacks:
            log.info(
                "%s: %s %s is too young for a term of its own, and is merged with %s.",
                subject,
                name,
                level,
                into,
            )
    for name, into in fit.design.fallbacks.items():
        if thin := fit.design.merged.get(name):
            log.info(
                "%s: too few accounts or defaults show the effect of %s %s, so they are merged with %s.",
                subject,
                name,
                some_of(thin),
                into,
            )
    if fit.without_errors:
        log.warning(
            "%s: errors are clustered by a driver, so %d of its terms get no standard error. Cluster by "
            "something else to judge them.",
            subject,
            len(fit.without_errors),
            extra=ASIDE,
        )
    # An unknown limit always means unknown utilisation, so that pair is no cause for doubt.
    if collinear := [
        t for t, reason in fit.dropped.items() if reason == "collinear" and "[T.unknown]" not in t
    ]:
        others = [term for dropped in collinear for term in collisions[dropped] if term != INTERCEPT]
        log.warning(
            "%s: the data cannot tell %s from %s, so the first is left out and the second includes its effect. %s",
            subject,
            terms_named(collinear),
            terms_named(others),
            "Drop it from the formula."
            if is_own
            else "More accounts or a longer history would separate them.",
        )
    # Most such gaps are by construction: an account with no known limit never ends at high utilisation.
    of_default = [term for outcome, term in fit.penalised if outcome == DEFAULT]
    if of_default:
        log.warning(
            "%s: too few accounts or defaults show the effect of %s, so their PDs are rough. "
            "If they hold much of the book, use fewer bands or a longer history.",
            subject,
            terms_named(of_default),
        )
    if rare := [(outcome, term) for outcome, term in fit.penalised if term not in of_default]:
        log.info(
            "%s: too few accounts end as %s to show the effect of %s on that outcome, so a weak prior around zero "
            "keeps the estimate finite.",
            subject,
            " or ".join(dict.fromkeys(outcome.replace("_", " ") for outcome, _ in rare)),
            terms_named(term for _, term in rare),
        )
