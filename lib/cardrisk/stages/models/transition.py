"""Steps that fit and back-test the transition model."""

import logging
from typing import Annotated, NewType

from cardrisk.config import Config
from cardrisk.macro import UNEMPLOYMENT
from cardrisk.modelling.exclusions import PANDEMIC
from cardrisk.modelling.fitting import in_window
from cardrisk.panels.calendar import month_index
from cardrisk.registry.settings import RegistrySettings
from cardrisk.results.products import Product, Tested
from cardrisk.settings import touches
from cardrisk.stages.data.panels import DatedPanel, Transitions
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.outputs import FitOutputs, Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Setting, watched
from cardrisk.transition.backtest import backtest_transitions, mix
from cardrisk.transition.fit import fit_transitions
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.settings import TransitionSettings
from cardrisk.validation.settings import ValidationSettings

log = logging.getLogger(__name__)

#: Whether the config neither says what to exclude nor has the series in which the pandemic is looked for.
BlindToPandemic = NewType("BlindToPandemic", bool)


@watched
def blind_to_pandemic(config: Config) -> BlindToPandemic:
    return BlindToPandemic(config.exclude is None and set(UNEMPLOYMENT).isdisjoint(config.macro))


class TransitionFit(Product):
    #: The month of the last outcome that it was fitted on.
    fitted_to: int


@step("fit", "Fit the transition model")
def transition(
    transitions: Transitions,
    tradelines: Tradelines,
    settings: TransitionSettings,
    panel: DatedPanel,
    method: Annotated[str, Setting("stress.method")],
    is_blind: BlindToPandemic,
    out: FitOutputs,
) -> TransitionModel:
    model = fit_transitions(
        transitions.rows, settings, panel, tradelines.gap, False if method == "paper" else None
    )
    out.result("transition_coefficients", model.tidy())
    out.result("transition_adjustments", model.adjustments())
    out.result("transition_lateness", model.lateness_table())
    out.result("transition_fit", model.summary())
    # The monitor reads these from the registered version.
    period = panel.step_months
    out.result(
        "transition_mix",
        mix(transitions.rows.where(in_window(settings, month_index("as_of") + period, period))),
    )
    ends = [start + period for start in transitions.starts if settings.covers(start + period, period)]
    out.hand_on(TransitionFit(fitted_to=max(ends)))
    if is_blind and any(touches([PANDEMIC], end, period) for end in ends):
        log.warning(
            "The models are fitted on the pandemic's months, when card losses were unusually low. To leave them out, "
            "give macro.unemployment or set exclude: [{start: %s, end: %s}]. To keep them, set exclude: [].",
            PANDEMIC.start,
            PANDEMIC.end,
        )
    metrics = {
        f"{state}.{name}": getattr(fitted, name)
        for state, fitted in model.fits.items()
        for name in ("rows", "log_likelihood", "null_log_likelihood")
    }
    params = settings.model_dump(mode="json") | {"formula": model.formula}
    return out.model(tradelines.with_status_columns(model), params, metrics, ["transitions"])


#: The smallest miss in actual over expected that fails the model.
Tolerance = NewType("Tolerance", float)


@watched
def tolerance(registry: RegistrySettings) -> Tolerance:
    return Tolerance(registry.tolerance("transition"))


@step("validate", "Back-test the transition model")
def transition_backtest(
    model: TransitionModel,
    transitions: Transitions,
    calendar: Calendar,
    settings: TransitionSettings,
    validation: ValidationSettings,
    tolerance: Tolerance,
    out: Outputs,
) -> Tested:
    rows, starts = transitions.rows, transitions.starts
    return out.backtest(
        "transition", backtest_transitions(model, rows, settings, validation, starts, calendar.gap, tolerance)
    )
