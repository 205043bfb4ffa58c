"""Steps that fit and back-test the balance-ratio models."""

from cardrisk.balance_ratio.backtest import backtest_balance_ratios
from cardrisk.balance_ratio.fit import fit_for_projection, fit_period_effects
from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.balance_ratio.panel import ratio_density, ratio_statistics
from cardrisk.errors import DataError
from cardrisk.panels.calendar import clear_of, month_index
from cardrisk.stages.panels import panel_settings, report_gap, step_starts, steps_with_balances
from cardrisk.stages.quality import with_status_columns
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.transition.model import TransitionModel


def fit(work: Workspace, out: Outputs) -> None:
    settings, panel = work.config.models.balance_ratio, panel_settings(work)
    transitions, transition = work.tables.read("transitions"), work.model("transition", TransitionModel)
    last = step_starts(work)[-1] + panel.step_months
    try:
        model = fit_for_projection(transitions, transition, settings, panel, last, report_gap(work))
    except DataError as error:
        work.cannot("models.balance_ratio", str(error))
    out.result("balance_ratio_coefficients", model.tidy())
    out.result("balance_ratio_fit", model.summary())
    step = panel.step_months
    ordinary = transitions.where(clear_of(settings.inherited, month_index("as_of") + step, step))
    out.result("balance_ratio_statistics", ratio_statistics(ordinary))
    out.result("balance_ratio_density", ratio_density(ordinary))
    if settings.period_dummies:
        out.result(
            "balance_ratio_period_effects", fit_period_effects(model, transitions, settings, last).tidy()
        )
    metrics = {
        f"{r.from_state}.{r.to_state}.{r.horizon_months}.r_squared": r.fit.r_squared
        for r in model.ratios
        if r.fit
    }
    params = settings.model_dump(mode="json") | {"formula": model.formula}
    model = with_status_columns(work, model)
    out.model("balance_ratio", model, params=params, metrics=metrics, tables=["transitions"])


def backtest(work: Workspace, out: Outputs) -> None:
    work.require("balance_ratio")
    model, transitions = work.model("balance_ratio", BalanceRatioModel), work.tables.read("transitions")
    settings, held_out = work.config.models.balance_ratio, work.config.validation.holdout_months
    with skipping(work):
        test = backtest_balance_ratios(model, transitions, settings, held_out, steps_with_balances(work))
    out.backtest("balance_ratio", test)


STEPS = (
    Step(
        "balance_ratio",
        "fit",
        "Fit the balance ratios",
        ("transition",),
        lambda w: w.model_inputs("balance_ratio"),
        fit,
    ),
    Step(
        "balance_ratio_backtest",
        "validate",
        "Back-test the balance ratios",
        ("balance_ratio",),
        lambda w: (w.config.validation.holdout_months, w.config.models.balance_ratio),
        backtest,
    ),
)
