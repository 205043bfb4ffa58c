"""The step that computes Basel IRB capital on today's book."""

from typing import Any

from cardrisk import months
from cardrisk.capital.estimate import capital_pools, check_models, past_default_rates, pool_columns
from cardrisk.capital.formula import capital_table
from cardrisk.exposure.model import ExposureModel
from cardrisk.lgd.model import LgdModel
from cardrisk.panels.histories import of_defaulters
from cardrisk.stages.ingest import book_month
from cardrisk.stages.ledger import curves, standing
from cardrisk.stages.panels import panel_settings, step_starts
from cardrisk.stages.quality import checked_tradelines, months_with_balances
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace


def capital(work: Workspace, out: Outputs) -> None:
    settings = work.config.capital
    if not settings.enabled:
        raise Skipped("capital.enabled is false.")
    if reason := work.results.skipped("exposure"):
        work.cannot("capital", f"Capital needs the exposure model. {reason}")
    exposure, lgd = work.model("exposure", ExposureModel), work.model("lgd", LgdModel)
    with skipping(work, "capital"):
        check_models(exposure, lgd)
        snapshots, tradelines, panel = (
            work.tables.read("snapshots"),
            checked_tradelines(work),
            panel_settings(work),
        )
        segments = pool_columns(settings.segments, snapshots.columns)
        defaulters = standing(work, of_defaulters(tradelines, panel))
        cohorts = past_default_rates(snapshots, defaulters, step_starts(work), segments, settings, panel)
        pools = capital_pools(
            *(
                work.tables.read("book_accounts"),
                tradelines,
                months_with_balances(work),
                cohorts,
                segments,
                settings,
            ),
            exposure=exposure,
            lgd=lgd,
            curves=curves(work, work.results["charge_off_sums"]),
            follow_up_months=work.config.models.lgd.follow_up_months,
        )
    out.result("capital", capital_table(pools, segments, lgd.downturn_lgd, settings))
    out.result("capital_pools", pools)
    out.result("capital_default_rates", cohorts)
    out.record.facts = {"segments": segments, "as_of": months.label(book_month(work))}


def _inputs(work: Workspace) -> Any:
    return work.config.capital, "capital" in work.config.model_fields_set


STEPS = (
    Step(
        "capital", "stress", "Compute capital", ("transitions", "exposure", "charge_offs"), _inputs, capital
    ),
)
