"""The step that sets the book beside the US card industry. It needs no Spark."""

import logging
from typing import Annotated

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.challengers.yardsticks import (
    RATES,
    benchmarks,
    by_quarter,
    industry_rates,
    rises,
    warn_of_small_rises,
    with_recoveries,
)
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import NATIONAL, Macro
from cardrisk.projection.calibration.anchor import is_american
from cardrisk.projection.calibration.notes import UNCLEAR
from cardrisk.projection.verdict import wrong_signs
from cardrisk.results.products import CalibrationFit, Product, Yardsticks
from cardrisk.scenarios.paths import with_national
from cardrisk.scenarios.regions import unemployment_name
from cardrisk.stages.forecast.book import Cells, Method
from cardrisk.stages.forecast.plan import Forecast
from cardrisk.stages.forecast.scenarios import Scenarios
from cardrisk.stages.models.lgd import RecoveryFlows
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import From, Skipped
from cardrisk.tidy import stack, whole_book

log = logging.getLogger(__name__)

FIGURES = ["balance", "late_30", "net_charge_offs"]


@step("stress", "Compare with the industry")
def yardsticks(
    losses: Annotated[Product, From("losses")],
    forecast: Forecast | None,
    actuals: Annotated[Product, From("monthly_actuals")] | None,
    flows: RecoveryFlows | None,
    lgd: LgdModel,
    cells: Cells,
    scenarios: Scenarios,
    macro: Macro,
    calibration: CalibrationFit | None,
    method: Method,
    out: Outputs,
) -> Yardsticks:
    origin, summary = cells.origin, losses["scenario_summary"]
    reports = _planned(forecast, origin) if forecast else _run_off(losses["quarterly_losses"], origin)
    ahead = {name: by_quarter(reports[name], origin).iloc[1:] for name in scenarios}
    if any(own.empty for own in ahead.values()):
        raise Skipped("The book is projected to have no balance, so it has no rates to compare.")
    parts = {"industry": industry_rates()}
    if actuals:
        past = whole_book(actuals["monthly_actuals"])
        past = past.set_index(past["as_of"].map(months.index).to_numpy()).loc[:origin]
        past, estimated = with_recoveries(past, flows.quarters if flows else None, lgd.long_run_recovery)
        parts["actual"] = by_quarter(past, origin)
        if estimated:
            log.info(
                "%d past reports give no recoveries. To set them beside the industry's net rate, their charge-offs "
                "are netted at %sthe long-run recovery rate of %.1f%%.",
                estimated,
                "each quarter's rate in the recovery data, or else " * bool(flows),
                100 * lgd.long_run_recovery,
            )
    parts["projected"] = stack(ahead, "scenario")
    out.result("yardstick_rates", stack(parts, "series")[["series", "scenario", *RATES]])
    out.result("yardstick_benchmarks", benchmarks())

    table = rises(ahead, scenarios, origin)
    today = table["scenario"].map(summary.set_index("scenario")["nine_quarter_loss_rate"])
    out.result("yardsticks", table.assign(starting_balance_loss_rate=today))
    series = unemployment_name(macro)
    american = is_american(with_national(macro.series[series])[NATIONAL]) if series else None
    remedy = _remedy(method, calibration, bool(american))
    warn_of_small_rises(table, wrong_signs(scenarios, summary, origin), remedy, bool(american))
    return Yardsticks(american=american, planned=forecast is not None)


def _planned(forecast: Forecast, origin: int) -> dict[str, pd.DataFrame]:
    """By scenario, the whole book in each month from its own up to the horizon."""
    rows = forecast.cells.dropna(subset="balance")
    sums = rows.groupby(["scenario", origin + rows["ahead"]])[FIGURES].sum()
    return {str(name): sums.loc[name] for name in sums.index.unique(0)}


def _run_off(quarters: pd.DataFrame, origin: int) -> dict[str, pd.DataFrame]:
    """The same without a monthly forecast, from today's accounts. The last quarter closes as it opened."""
    found = {}
    for name, own in quarters.groupby("scenario"):
        balance = [*own["balance"], own["balance"].iloc[-1]]
        figures = dict(zip(FIGURES, (balance, 0.0, [np.nan, *own["net_charge_offs"]]), strict=True))
        found[str(name)] = pd.DataFrame(figures, [origin, *own["quarter_end"].map(months.index)])
    return found


def _remedy(method: str, calibration: CalibrationFit | None, american: bool) -> str:
    anchor = "industry" if american else "a long loss rate of your own market"
    if method == "paper":
        return "The paper's method borrows no response: compare with a run without stress.method: paper."
    if calibration is None or "macro_response" not in calibration:
        return "Put unemployment in the transition formula."
    if calibration.anchor is None:
        if calibration["macro_response"]["own_std_err"].iloc[-1] > UNCLEAR:
            # The calibration has warned of that, and has named the setting.
            return ""
        return f"Compare with a run that sets stress.anchor to {anchor}."
    return "See in macro_response.csv whether the book's own history, or the anchor, bears that out."
