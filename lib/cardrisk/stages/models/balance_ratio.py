"""Steps that fit and back-test the balance-ratio models."""

from cardrisk.balance_ratio.backtest import backtest_balance_ratios
from cardrisk.balance_ratio.fit import fit_for_projection, fit_period_effects
from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.balance_ratio.panel import ratio_density, ratio_statistics
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.errors import DataError
from cardrisk.modelling.concentration import Cap
from cardrisk.panels.calendar import clear_of, month_index
from cardrisk.results.products import Tested
from cardrisk.stages.data.panels import DatedPanel, Transitions
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.outputs import FitOutputs, Outputs
from cardrisk.stages.step import step, unavailable_on
from cardrisk.stages.wiring import HoldoutMonths
from cardrisk.transition.model import TransitionModel


@step("fit", "Fit the balance ratios", section="models.balance_ratio")
def balance_ratio(
    transition: TransitionModel,
    transitions: Transitions,
    tradelines: Tradelines,
    cap: Cap,
    settings: BalanceRatioSettings,
    panel: DatedPanel,
    out: FitOutputs,
) -> BalanceRatioModel:
    rows, period = cap.apply(transitions.rows), panel.step_months
    last = transitions.starts[-1] + period
    with unavailable_on(DataError):
        model = fit_for_projection(rows, transition, settings, panel, last, tradelines.gap)
    out.result("balance_ratio_coefficients", model.tidy())
    out.result("balance_ratio_fit", model.summary())
    ordinary = rows.where(clear_of(settings.inherited, month_index("as_of") + period, period))
    out.result("balance_ratio_statistics", ratio_statistics(ordinary))
    out.result("balance_ratio_density", ratio_density(ordinary))
    if settings.period_dummies:
        out.result("balance_ratio_period_effects", fit_period_effects(model, rows, settings, last).tidy())
    metrics = {
        f"{r.from_state}.{r.to_state}.{r.horizon_months}.r_squared": r.fit.r_squared
        for r in model.ratios
        if r.fit
    }
    params = settings.model_dump(mode="json") | {"formula": model.formula}
    return out.model(tradelines.with_status_columns(model), params, metrics, ["transitions"])


@step("validate", "Back-test the balance ratios")
def balance_ratio_backtest(
    model: BalanceRatioModel,
    transitions: Transitions,
    cap: Cap,
    settings: BalanceRatioSettings,
    held_out: HoldoutMonths,
    out: Outputs,
) -> Tested:
    rows = cap.apply(transitions.rows)
    test = backtest_balance_ratios(model, rows, settings, held_out, transitions.with_balances)
    return out.backtest("balance_ratio", test)
