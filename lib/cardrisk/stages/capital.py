"""The step that computes Basel IRB capital on today's book."""

import logging
from collections.abc import Collection
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.models.exposure import ExposureModel
from cardrisk.models.lgd import LgdModel
from cardrisk.models.saved import require_same_definition
from cardrisk.panels.exposure import with_context
from cardrisk.panels.snapshots import OBSERVED, book_at
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.panels import snapshot_months, step_starts
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.stress import capital_book, capital_pd
from cardrisk.stress.capital import capital_table
from cardrisk.stress.capital_pd import YEAR

log = logging.getLogger(__name__)

#: Basel asks for this much history behind a retail PD.
BASEL_MONTHS = 60


def capital(work: Workspace, out: Outputs) -> None:
    settings = work.config.capital
    if not settings.enabled:
        raise Skipped("capital.enabled is false.")
    exposure, lgd = _models(work)
    snapshots, today = work.tables.read("snapshots"), snapshot_months(work)[-1]
    segments, tradelines = _segments(settings.segments, snapshots.columns), checked_tradelines(work)
    cohorts = _cohorts(work, snapshots, segments)
    exposure.warn_if_dated(today)
    book = with_context(book_at(snapshots, today), tradelines, exposure.layout, today)
    pools = capital_book.exposures(
        book, _transactors(work, tradelines, today), exposure, segments, settings.ead_floor
    )
    if pools.empty:
        work.cannot("capital", f"No account is live in {months.label(today)}.")
    pools = capital_pd.long_run_pd(cohorts, pools, segments, settings.min_defaults)
    out.result("capital", capital_table(pools, segments, lgd.downturn_lgd, settings))
    out.result("capital_default_rates", cohorts)
    out.record.facts = {"segments": segments, "as_of": months.label(today)}
    log.info(
        "Capital treats every live account as qualifying revolving. Accounts already in default are left out. "
        "LGD is not discounted, and holds no collection costs."
    )


def _models(work: Workspace) -> tuple[ExposureModel, LgdModel]:
    if reason := work.results.skipped("exposure"):
        work.cannot("capital", f"Capital needs the exposure model. {reason}")
    exposure, lgd = work.model("exposure", ExposureModel), work.model("lgd", LgdModel)
    try:
        # LGD is always fitted under the panel's definition, which is also that of the PDs.
        require_same_definition(exposure, lgd)
    except DataError as error:
        work.cannot("capital", str(error))
    if (horizon := exposure.layout.horizon) != YEAR:
        log.warning(
            "Capital needs EAD over 12 months, but models.exposure.horizon_months is %d. It is used as it is, "
            "so it counts too %s drawing.",
            *(horizon, "little" if horizon < YEAR else "much"),
        )
    if not exposure.downturn_months:
        log.warning("No data shows a downturn in exposure, so capital uses the average EAD.")
    return exposure, lgd


def _segments(named: list[str] | None, columns: Collection[str]) -> list[str]:
    if absent := [name for name in named or () if name not in columns]:
        raise ConfigError(f"capital.segments names {absent[0]}, which the data does not give. Take it out.")
    return [name for name in ("state", "score_band") if name in columns] if named is None else named


def _cohorts(work: Workspace, snapshots: DataFrame, segments: list[str]) -> pd.DataFrame:
    panel, step = work.config.panel, work.config.panel.step_months
    usable = [month for month in step_starts(work) if work.config.capital.covers(month + step, step)]
    span, starts = capital_pd.followable(usable, step)
    if not starts:
        work.cannot("capital", "No step of the panel is left by capital.fit_window and exclude.")
    fates = capital_book.fates(snapshots, segments, starts, span, step)
    if not (fates["follow_up"] == OBSERVED).any():
        work.cannot("capital", f"No account can be followed for {span} months.")
    cohorts = capital_pd.cohort_rates(fates, segments, span, step, panel.censoring == "weights")
    if not cohorts["defaults"].any():
        work.cannot("capital", "No account defaults, so there is no default rate to average.")
    _note_history(span, starts)
    return cohorts


def _note_history(span: int, starts: list[int]) -> None:
    covered = len({month for start in starts for month in range(start, start + span)})
    log.info(
        "PD for capital is the mean one-year default rate over %d start date%s, %s to %s.",
        *(len(starts), "s" * (len(starts) > 1), months.label(starts[0]), months.label(starts[-1])),
    )
    if span < YEAR:
        log.warning(
            "Accounts can be followed for only %d months, so the one-year PD for capital is extrapolated: "
            "survivors go on defaulting at the rate of the later steps. It is not a long-run average.",
            span,
        )
    elif covered < BASEL_MONTHS:
        log.warning("PD for capital rests on %d months. Basel asks for five years, good and bad.", covered)


def _transactors(work: Workspace, tradelines: DataFrame, today: int) -> DataFrame | None:
    if work.config.capital.transactors == "none":
        return None
    year = range(today - capital_book.STATEMENTS, today + 1)
    if "payment" in tradelines.columns and set(year) <= set(reported_months(work)):
        return capital_book.transactors(tradelines, today)
    log.info(
        "Telling transactors takes 13 months in a row with payments, so all have the revolvers' PD floor."
    )
    return None


def _inputs(work: Workspace) -> Any:
    return work.config.capital, "capital" in work.config.model_fields_set


STEPS = (Step("capital", "stress", "Compute capital", ("transitions", "exposure", "lgd"), _inputs, capital),)
