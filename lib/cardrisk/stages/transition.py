"""Steps that fit and back-test the transition model."""

from cardrisk.modelling.fitting import in_window
from cardrisk.panels.calendar import month_index
from cardrisk.stages.panels import panel_settings, report_gap, step_starts
from cardrisk.stages.quality import with_status_columns
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.transition.backtest import backtest_transitions, mix
from cardrisk.transition.fit import fit_transitions
from cardrisk.transition.model import TransitionModel


def fit(work: Workspace, out: Outputs) -> None:
    settings = work.config.models.transition
    model = fit_transitions(work.tables.read("transitions"), settings, panel_settings(work), report_gap(work))
    out.result("transition_coefficients", model.tidy())
    out.result("transition_adjustments", model.adjustments())
    out.result("transition_lateness", model.lateness_table())
    out.result("transition_fit", model.summary())
    # The monitor reads these from the registered version.
    step = model.panel.step_months
    fitted_on = work.tables.read("transitions").where(in_window(settings, month_index("as_of") + step, step))
    out.result("transition_mix", mix(fitted_on))
    out.record.facts["fitted_to"] = max(
        m + step for m in step_starts(work) if settings.covers(m + step, step)
    )
    metrics = {
        f"{state}.{name}": getattr(fitted, name)
        for state, fitted in model.fits.items()
        for name in ("rows", "log_likelihood", "null_log_likelihood")
    }
    params = settings.model_dump(mode="json") | {"formula": model.formula}
    model = with_status_columns(work, model)
    out.model("transition", model, params=params, metrics=metrics, tables=["transitions"])


def backtest(work: Workspace, out: Outputs) -> None:
    model, rows = work.model("transition", TransitionModel), work.tables.read("transitions")
    settings, validation = work.config.models.transition, work.config.validation
    starts, gap, tolerance = step_starts(work), report_gap(work), work.config.registry.tolerance("transition")
    with skipping(work):
        out.backtest(
            "transition", backtest_transitions(model, rows, settings, validation, starts, gap, tolerance)
        )


STEPS = (
    Step(
        "transition",
        "fit",
        "Fit the transition model",
        ("transitions", "exclusions"),
        lambda w: w.model_inputs("transition"),
        fit,
    ),
)
BACKTESTS = (
    Step(
        "transition_backtest",
        "validate",
        "Back-test the transition model",
        ("transition",),
        lambda w: (
            w.config.validation,
            w.model_inputs("transition"),
            w.config.registry.tolerance("transition"),
        ),
        backtest,
    ),
)
