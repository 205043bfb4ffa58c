"""Steps that put the book in IFRS 9's stages, and compute its expected credit losses."""

from dataclasses import replace
from typing import Annotated, NewType

from cardrisk import months
from cardrisk.allowance.basis import Basis
from cardrisk.allowance.booked import with_overlays
from cardrisk.allowance.losses import WEIGHTED, Reversion, scenario_weights
from cardrisk.allowance.overlays import adjusted
from cardrisk.allowance.settings import REVERSION, AllowanceSettings
from cardrisk.ifrs9.estimate import VERSION, ecl_tables
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.ifrs9.staging import KEPT, Outlook, quarter_earlier, stage_accounts, stage_moves, staged_cells
from cardrisk.macro import NATIONAL
from cardrisk.projection.book import Experience
from cardrisk.projection.models import Models
from cardrisk.results.products import Ifrs9Stages
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.data.accounts import Standings
from cardrisk.stages.forecast.allowance import OverlaySplit, OverlayTotal
from cardrisk.stages.forecast.book import Cells
from cardrisk.stages.forecast.scenarios import Scenarios
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import HorizonMonths, Needed, Setting, StepMonths, derived
from cardrisk.tidy import by_level

#: With the book's cells split by stage.
StagedBasis = NewType("StagedBasis", Basis)


@derived
def outlook(
    cells: Cells,
    experience: Experience,
    scenarios: Scenarios,
    settings: Annotated[AllowanceSettings, Setting("allowance", only={"weights", *REVERSION})],
    period: StepMonths,
    horizon: HorizonMonths,
) -> Outlook:
    weights = scenario_weights(settings.weights, list(scenarios))
    return Outlook(scenarios, weights, Reversion.of(settings, experience, cells.origin, period, horizon))


@step("stress", "Stage the accounts for IFRS 9", section="ifrs9")
def ifrs9_stages(
    settings: Annotated[
        Ifrs9Settings, Setting("ifrs9", without={"life_months", "effective_rate"}, needed=True)
    ],
    experience: Annotated[Experience, Needed()],
    models: Models,
    ahead: Outlook,
    standings: Standings,
    out: Outputs,
) -> Ifrs9Stages:
    tradelines = standings.tradelines
    reported, rows = tradelines.months_with_balances, standings.of(standings.rows())
    with (
        stage_accounts(rows, reported, experience, models, ahead, settings) as staged,
        materialised(staged) as book,
    ):
        out.table("ifrs9_stages", book.select("account_id", "as_of", "state", "pd", "starting_pd", *KEPT))
        cells = staged_cells(
            book, tradelines.checked(for_interest=True), models, list(ahead.scenarios), reported[-1]
        )
    out.result("ifrs9_cells", cells)
    out.result("ifrs9_moves", stage_moves(cells))
    return Ifrs9Stages(since=months.label(quarter_earlier(reported)), version=VERSION)


@derived
def staged_basis(basis: Basis, stages: Ifrs9Stages) -> StagedBasis:
    return StagedBasis(replace(basis, cells=stages["ifrs9_cells"].fillna({"region": NATIONAL})))


@step("stress", "Compute IFRS 9 losses", after=["run_off"], section="ifrs9", verified=True)
def ifrs9(
    settings: Ifrs9Settings,
    basis: StagedBasis,
    stages: Ifrs9Stages,
    added: OverlayTotal,
    split: OverlaySplit,
    out: Outputs,
) -> None:
    table, cells = ecl_tables(basis, settings, stages.version)
    out.result("ifrs9", table)
    totals = table.groupby("scenario", sort=False)[["balance", "ead", "ecl"]].sum()
    total = adjusted(totals["ecl"], added, totals.loc[WEIGHTED, "ead"], "IFRS 9 loss")
    out.result("ifrs9_totals", totals.assign(overlays=added, adjusted_ecl=total).reset_index())
    out.result("segment_ifrs9", by_level(cells, ["scenario", "stage"], ["accounts", "balance", "ecl"]))
    levels = by_level(with_overlays(cells, split), ["scenario"], ["balance", "ecl", "overlays"])
    out.result("segment_ifrs9_totals", levels.assign(adjusted_ecl=levels["ecl"] + levels["overlays"]))
