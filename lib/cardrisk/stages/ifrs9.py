"""Steps that put the book in IFRS 9's stages, and compute its expected credit losses."""

from typing import Any

import pandas as pd

from cardrisk import months
from cardrisk.allowance.losses import WEIGHTED
from cardrisk.allowance.overlays import adjusted
from cardrisk.errors import DataError
from cardrisk.ifrs9.estimate import estimate_ecl
from cardrisk.ifrs9.staging import KEPT, quarter_earlier, stage_accounts, stage_moves, staged_cells
from cardrisk.macro import NATIONAL
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.allowance import overlay_total, stored_basis
from cardrisk.stages.book import past, stress_models
from cardrisk.stages.ledger import standing
from cardrisk.stages.quality import checked_tradelines, months_with_balances
from cardrisk.stages.workspace import Outputs, Step, Workspace


def stage(work: Workspace, out: Outputs) -> None:
    if (settings := work.config.ifrs9) is None:
        return
    if reason := work.results.skipped("book"):
        raise DataError(f"ifrs9: {reason}{work.remedy}")
    reported, models, rows = (
        months_with_balances(work),
        stress_models(work),
        standing(work, checked_tradelines(work)),
    )
    with stage_accounts(rows, reported, past(work), models, settings) as staged, materialised(staged) as book:
        out.table("ifrs9_stages", book.select("account_id", "as_of", "state", "pd", "starting_pd", *KEPT))
        cells = staged_cells(book, checked_tradelines(work, for_interest=True), models, reported[-1])
    out.result("ifrs9_cells", cells)
    out.result("ifrs9_moves", stage_moves(cells))
    out.record.facts["since"] = months.label(quarter_earlier(reported))


def stored_stages(work: Workspace) -> pd.DataFrame:
    return work.results["ifrs9_cells"].fillna({"region": NATIONAL})


def losses(work: Workspace, out: Outputs) -> None:
    if (settings := work.config.ifrs9) is None:
        return
    out.result("ifrs9", table := estimate_ecl(stored_basis(work, stored_stages(work)), settings))
    totals = table.groupby("scenario", sort=False)[["balance", "ead", "ecl"]].sum()
    total = adjusted(totals["ecl"], added := overlay_total(work), totals.loc[WEIGHTED, "ead"], "IFRS 9 loss")
    out.result("ifrs9_totals", totals.assign(overlays=added, adjusted_ecl=total).reset_index())
    out.record.facts = work.provenance()


def _inputs(work: Workspace) -> Any:
    return work.config.ifrs9 and (work.config.ifrs9, work.config.allowance, work.config.stress.horizon_months)


STEPS = (
    Step(
        "ifrs9_stages",
        "stress",
        "Stage the accounts for IFRS 9",
        ("calibration",),
        lambda w: w.config.ifrs9 and w.config.ifrs9.staging(),
        stage,
        optional=True,
    ),
    Step(
        "ifrs9",
        "stress",
        "Compute IFRS 9 losses",
        ("ifrs9_stages", "run_off", "scenarios", "overlays"),
        _inputs,
        losses,
        optional=True,
    ),
)
