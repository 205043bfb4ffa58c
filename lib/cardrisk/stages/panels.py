"""Steps that build the snapshots and the transition panel."""

import logging

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.macro import NATIONAL, Lags, Macro
from cardrisk.panels import transitions as panel
from cardrisk.panels.calendar import month_index
from cardrisk.panels.drivers import with_drivers, with_macro
from cardrisk.panels.settings import PanelSettings, SampleSettings
from cardrisk.panels.snapshots import CENSORED, EXITED, OBSERVED, UNSEEN, build_snapshots
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Step, Workspace

log = logging.getLogger(__name__)

#: Above this, fewer than half of some stratum's accounts were followed to the end of the step.
HEAVY_WEIGHT = 2.0


def panel_settings(work: Workspace) -> PanelSettings:
    """The panel's settings, with those that default to something in the data filled in."""
    settings = work.config.panel
    first = settings.first_vintage or months.end(reported_months(work)[0]).year
    return settings.model_copy(update={"first_vintage": first})


def snapshot_months(work: Workspace) -> list[int]:
    return [month for month in reported_months(work) if month % work.config.panel.step_months == 0]


def step_starts(work: Workspace) -> list[int]:
    """The months in which observed transitions start."""
    return sorted(months.index(day) for day in work.results["default_rates"]["as_of"])


def snapshots(work: Workspace, out: Outputs) -> None:
    settings, tradelines, reported = (
        panel_settings(work),
        checked_tradelines(work),
        reported_months(work),
    )
    step = settings.step_months
    if not any(month + step in reported for month in snapshot_months(work)):
        raise DataError(
            f"No step fits in the data, which has {months.spans(reported)}. With panel.step_months: {step}, "
            f"it needs two months {step} apart whose numbers divide by {step}."
        )
    _check_sample(settings.sample, tradelines.columns)
    out.table("snapshots", with_drivers(build_snapshots(tradelines, settings, reported), settings))


def _check_sample(sample: SampleSettings, columns: list[str]) -> None:
    needs = {"drop_inactive": ["balance"], "newest_accounts": ["consumer_id", "opened_on"]}
    for rule, names in needs.items():
        if getattr(sample, rule) and (absent := [name for name in names if name not in columns]):
            raise ConfigError(
                f"panel.sample.{rule} needs the column {absent[0]}, which the data does not have."
            )


def transitions(work: Workspace, out: Outputs) -> None:
    settings, stored = work.config.panel, work.tables.read("snapshots")
    tallied = panel.tally(stored)
    if not (tallied["follow_up"] == OBSERVED).any():
        raise DataError(
            "No account is seen at both ends of a step. Check that account_id is stable over time."
        )
    weights = panel.censoring_weights(tallied, settings.step_months)
    if settings.censoring == "ignore":
        weights["weight"] = 1.0
    rows = panel.build_transitions(stored, weights)
    observed = tallied[tallied["follow_up"] == OBSERVED]
    out.table("transitions", _with_macro(rows, observed, stored_macro(work), settings.step_months, out))
    counts = panel.transition_counts(tallied, weights)
    out.result("transition_counts", counts)
    out.result("default_rates", rates := panel.default_rates(tallied, counts))
    if not rates["defaults"].any():
        log.warning("No account defaults in any step, so every projected loss is zero. Check days_past_due.")
    _count_follow_up(tallied, weights, out)


def _with_macro(rows: DataFrame, observed: pd.DataFrame, macro: Macro, step: int, out: Outputs) -> DataFrame:
    if not macro.series:
        return rows
    if clash := sorted(set(macro.driver_names) & set(rows.columns)):
        raise ConfigError(f"macro.{clash[0]} has the name of a tradeline column: rename one.")
    regions = observed["region"].fillna(NATIONAL)
    drivers = macro.drivers(regions.unique(), observed["as_of"].map(months.index) + step, Lags())
    for name, series in macro.series.items():
        lacking = sorted(region for region in regions.unique() if macro.column_for(name, region) == NATIONAL)
        if lacking and "region" in rows.columns:
            affected = observed.loc[regions.isin(lacking), "accounts"].sum()
            out.count(f"transitions with no regional {name} series", affected, "national series used")
            if len(series.columns) > 1:
                named = ", ".join(region or "(none)" for region in lacking[:10])
                log.warning("These regions have no %s series and use the national one: %s.", name, named)
    return with_macro(rows, drivers, month_index("as_of") + step)


def _count_follow_up(tallied: pd.DataFrame, weights: pd.DataFrame, out: Outputs) -> None:
    rows = tallied.groupby("follow_up")["accounts"].sum()
    out.count("censored: not seen at the end of the step", rows.get(CENSORED, 0), "left out of transitions")
    for fate, count in rows.drop([OBSERVED, CENSORED, EXITED], errors="ignore").items():
        out.count(str(fate), count, "left out of transitions")
    if UNSEEN in rows:
        starts = tallied.loc[tallied["follow_up"] == UNSEEN, "as_of"].map(months.index)
        log.warning("Steps from %s end in a month with no data, and are left out.", months.spans(starts))
    if len(heavy := weights[weights["weight"] > HEAVY_WEIGHT]):
        log.warning(
            "Over half of the accounts in some state vanish within the steps from %s. Rates there rest on the rest.",
            months.spans(heavy["as_of"].map(months.index)),
        )


STEPS = (
    Step(
        "snapshots",
        "panels",
        "Build snapshots",
        ("quality",),
        lambda w: w.config.panel.model_dump(exclude={"censoring"}),
        snapshots,
    ),
    Step(
        "transitions",
        "panels",
        "Build transitions",
        ("snapshots", "macro"),
        lambda w: w.config.panel,
        transitions,
    ),
)
