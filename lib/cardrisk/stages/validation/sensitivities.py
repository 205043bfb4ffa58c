"""The step that moves each assumption in turn. It reads stored cells and sums, and needs no Spark."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from cardrisk.allowance.fit import Repayments
from cardrisk.months import NINE_QUARTERS
from cardrisk.results.products import MeasuredPaydown, Product
from cardrisk.sensitivity import alternatives, table
from cardrisk.sensitivity.case import Case
from cardrisk.sensitivity.declaring import Run
from cardrisk.stages.data.series import FROM_TRADELINES
from cardrisk.stages.forecast.allowance import BookedAllowance, amount_collected
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.validation.refits import StoredSums
from cardrisk.stages.wiring import From, Setting, Skipped


@step("stress", "Move each assumption", section="sensitivities")
def sensitivities(
    losses: Annotated[Product, From("losses")],
    sums: StoredSums,
    booked: BookedAllowance | Skipped,
    repaid: Repayments | None,
    measured: MeasuredPaydown | None,
    own_flows: Annotated[Product, From(FROM_TRADELINES)] | None,
    kind: Annotated[str, Setting("stress.book")],
    out: Outputs,
) -> None:
    summary = losses["scenario_summary"].set_index("scenario")
    severe, rates = table.severe_scenario(summary["net_charge_offs"]), summary["nine_quarter_loss_rate"]
    own = [rates.iloc[0], rates[severe] if severe else np.nan]
    case = Case(sums.basis, None, sums.charge_offs.booked, constant_balance=kind == "constant_balance")
    if isinstance(booked, Skipped):
        if sums.basis.stress_horizon < NINE_QUARTERS:
            raise Skipped("The run has no allowance, and stress.horizon_months is under nine quarters.")
        run, own = Run(case, severe, sums, no_allowance=str(booked)), [np.nan, np.nan, *own]
    else:
        assert measured is not None
        total = booked["allowance"].iloc[-1]
        collected = amount_collected(own_flows)
        case = replace(case, repaid=repaid, collected=collected, overlays=total["overlays"])
        tables = {name: measured[name] for name in alternatives.RESULTS if name in measured}
        run = Run(case, severe, sums, measured=alternatives.stored(tables) if tables else {})
        own = [total["allowance"], total["adjusted_allowance"], *own]
    out.result("sensitivities", table.sensitivities(run, own))
