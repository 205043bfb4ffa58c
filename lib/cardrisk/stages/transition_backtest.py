"""The step that back-tests the transition model."""

import logging
import math

import pandas as pd
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, FitError, did_you_mean
from cardrisk.estimation.samples import IDENTIFIERS
from cardrisk.models.fitting import in_window
from cardrisk.models.transition import TransitionModel, fit_transitions
from cardrisk.notes import quietly
from cardrisk.panels.calendar import month_index
from cardrisk.runtime.materialise import materialised
from cardrisk.stages.panels import step_starts
from cardrisk.stages.workspace import DOUBTFUL, Outputs, Skipped, Step, Workspace
from cardrisk.tidy import ALL
from cardrisk.validation import transitions as backtests
from cardrisk.validation.metrics import totals, validate
from cardrisk.validation.transition_noise import sampling_errors
from cardrisk.validation.transitions import EVERY_ROW, HELD_OUT, IN_SAMPLE, ROLL_RATE

log = logging.getLogger(__name__)

#: A stability index above this is commonly read as a shift.
SHIFT = 0.25
USUAL_SEGMENTS = ("score_band", "limit_band", "region")


def refit_until(work: Workspace, model: TransitionModel, month: int) -> TransitionModel:
    """The same model, fitted on no outcome after `month`."""
    settings = work.config.models.transition.until(month)
    settings = settings.model_copy(update={"formula": model.formula, "preset": None, "errors": "classical"})
    try:
        with quietly():
            return fit_transitions(work.tables.read("transitions"), settings, model.panel)
    except FitError as error:
        raise Skipped(f"The model cannot be refitted up to {months.label(month)}. {error}") from None


def backtest(work: Workspace, out: Outputs) -> None:
    model, rows = work.model("transition", TransitionModel), work.tables.read("transitions")
    settings, step, starts = work.config.models.transition, model.panel.step_months, step_starts(work)
    held = min(math.ceil(work.config.validation.holdout_months / step), len(starts) // 2)
    cut = starts[-held] if held else starts[0]
    fitted = [start for start in starts if settings.until(cut).covers(start + step, step)]
    if not fitted:
        raise Skipped("An out-of-time test needs a step to fit on and a later one to test on.")
    earlier = refit_until(work, model, cut)
    benchmark = backtests.roll_rates(
        rows.where(in_window(settings.until(cut), month_index("as_of") + step, step))
    )
    segments = _segments(work, rows.columns)
    scored = backtests.scored_cells(rows, {IN_SAMPLE: model, HELD_OUT: earlier}, benchmark, segments)
    with materialised(scored) as cells:
        summed = totals(backtests.by_model(cells, [IN_SAMPLE, HELD_OUT, ROLL_RATE, EVERY_ROW]), segments)
        later = cells.where((month_index("as_of") >= cut) & F.col(HELD_OUT).isNotNull())
        statistics = validate(
            backtests.by_model(later, [HELD_OUT, ROLL_RATE]), segments, work.config.validation.correlation
        )
    if statistics.empty:
        raise Skipped("No held-out transition has levels that the earlier steps have too.")
    held_out = _periods(starts[-held:])
    noise = sampling_errors(rows, earlier, held_out).assign(model=HELD_OUT)
    left_out = _periods([start for start in starts if not settings.covers(start + step, step)])
    rates = backtests.default_rate_backtest(summed, held_out, left_out)
    out.result("transition_backtest", rates.merge(noise, "left"))
    out.result("transition_refit_coefficients", earlier.tidy())
    out.result("transition_refit_adjustments", earlier.adjustments())
    out.result("transition_validation", statistics)
    out.result("transition_stability", shifts := backtests.stability(summed, _periods(fitted), held_out))
    for segment, index in shifts.groupby("segment")["stability_index"].max().loc[lambda s: s > SHIFT].items():
        log.warning(
            "Out of time, the mix of accounts by %s has shifted (stability index %.2f).", segment, index
        )
    log.info(
        "The transition back-test is fitted on outcomes up to %s, and tested on later ones.",
        months.label(cut),
    )
    _judge(out, statistics, summed)
    _weigh_noise(noise.set_index(["as_of", "from_state"]).loc[(ALL, ALL), "sampling_error"], out)


def _periods(starts: list[int]) -> list[str]:
    return [months.end(month).isoformat() for month in starts]


def _segments(work: Workspace, columns: list[str]) -> list[str]:
    asked = work.config.validation.segments
    for name in asked or ():
        if name not in columns or name in IDENTIFIERS:
            raise ConfigError(f"validation.segments: '{name}' is not a driver.{did_you_mean(name, columns)}")
    chosen = [name for name in USUAL_SEGMENTS if name in columns] if asked is None else asked
    return list(dict.fromkeys(["from_state", *chosen]))


def _overall(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["period"] == ALL) & (table["segment"] == ALL)].set_index("model")


def _judge(out: Outputs, statistics: pd.DataFrame, summed: pd.DataFrame) -> None:
    overall, rows = _overall(statistics), _overall(summed)["rows"]
    ours = overall.loc[HELD_OUT]
    out.backtest("transition", ours[["actual_over_expected", "auc", "gini", "ks", "brier"]].to_dict())
    if (unscored := rows[EVERY_ROW] - rows[HELD_OUT]) > 0:
        log.warning(
            "%s held-out transitions have levels that no earlier step has, and are not tested.", unscored
        )
    if ours["brier"] > overall.loc[ROLL_RATE, "brier"]:
        log.warning("Out of time, the transition model's Brier score is worse than that of plain roll rates.")


def _weigh_noise(error: float, out: Outputs) -> None:
    if not math.isfinite(error):
        return
    out.record.facts["sampling_error"] = error
    noise = f"By chance alone, the out-of-time forecast of all defaults has a standard error of {error:.1%}."
    if 2 * error > DOUBTFUL:
        log.warning("The book is too small to test the transition model closely. %s", noise)
    else:
        log.info("%s", noise)


STEPS = (
    Step(
        "transition_backtest",
        "validate",
        "Back-test the transition model",
        ("transition",),
        lambda w: (w.config.validation, w.model_inputs("transition")),
        backtest,
    ),
)
