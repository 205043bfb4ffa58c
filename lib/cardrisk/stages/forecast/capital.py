"""The step that computes Basel IRB capital on today's book."""

from typing import Annotated

from cardrisk import months
from cardrisk.capital.estimate import capital_pools, check_models, past_default_rates, pool_columns
from cardrisk.capital.formula import capital_table, segment_capital
from cardrisk.capital.settings import CapitalSettings
from cardrisk.exposure.model import ExposureModel
from cardrisk.lgd.model import LgdModel
from cardrisk.panels.histories import of_defaulters
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.results.products import Capital
from cardrisk.stages.data.accounts import BookAccounts, FollowUpMonths, Standings
from cardrisk.stages.data.panels import Snapshots, Transitions
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Needed


@step("stress", "Compute capital", section="capital")
def capital(
    exposure: Annotated[ExposureModel, Needed("Capital needs the exposure model.")],
    lgd: LgdModel,
    snapshots: Snapshots,
    transitions: Transitions,
    accounts: BookAccounts,
    standings: Standings,
    curves: Curves,
    settings: CapitalSettings,
    follow_up_months: FollowUpMonths,
    out: Outputs,
) -> Capital:
    check_models(exposure, lgd)
    tradelines, panel = standings.tradelines, standings.panel
    rows, segments = tradelines.checked(), pool_columns(settings.segments, snapshots.rows.columns)
    defaulters = standings.of(of_defaulters(rows, panel))
    cohorts = past_default_rates(snapshots.rows, defaulters, transitions.starts, segments, settings, panel)
    pools, split = capital_pools(
        accounts.rows,
        rows,
        tradelines.months_with_balances,
        cohorts,
        segments,
        settings,
        exposure=exposure,
        lgd=lgd,
        curves=curves,
        follow_up_months=follow_up_months,
    )
    out.result("capital", capital_table(pools, segments, lgd.downturn_lgd, settings))
    out.result("segment_capital", segment_capital(pools, split, lgd.downturn_lgd, settings))
    out.result("capital_pools", pools)
    out.result("capital_pool_segments", split)
    out.result("capital_default_rates", cohorts)
    return Capital(segments=segments, as_of=months.label(tradelines.book_month))
