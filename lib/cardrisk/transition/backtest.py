"""Back-test the transition model out of time, beside a plain roll-rate matrix."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, UnavailableError, did_you_mean
from cardrisk.estimation.samples import IDENTIFIERS
from cardrisk.estimation.scoring import with_scores
from cardrisk.estimation.stability import population_stability
from cardrisk.frames import melted
from cardrisk.modelling.backtest import Backtest, refitting
from cardrisk.modelling.fitting import in_window
from cardrisk.modelling.holdout import hold_out_periods
from cardrisk.panels.calendar import month_index
from cardrisk.panels.states import DEFAULT
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.tidy import ALL, MISSING, over
from cardrisk.transition.fit import choose_formula, fit_transitions
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.noise import sampling_errors
from cardrisk.transition.settings import TransitionSettings
from cardrisk.validation import metrics
from cardrisk.validation.settings import ValidationSettings

log = logging.getLogger(__name__)

#: A stability index above this is commonly read as a shift.
SHIFT = 0.25
USUAL_SEGMENTS = ("score_band", "limit_band", "region")
#: Age and vintage are left out, since they shift by the calendar.
WATCHED = ("from_state", "utilization_band", *USUAL_SEGMENTS)
#: The model fitted on its whole window, the same fitted without the held-out periods, and the benchmark.
IN_SAMPLE, HELD_OUT, ROLL_RATE = "in_sample", "out_of_time", "roll_rate"
#: The first of those, on a period that `fit_window` or `exclude` kept out of its fit.
LEFT_OUT = "left_out"
#: No model: it counts every row, whether or not a model can score it.
EVERY_ROW = "every_row"
TRACKED = ["actual_over_expected", "auc", "gini", "ks", "brier"]


def backtest_transitions(
    model: TransitionModel,
    transitions: DataFrame,
    settings: TransitionSettings,
    validation: ValidationSettings,
    starts: list[int],
    gap: int,
    tolerance: float,
) -> Backtest:
    """Refit without the last periods of the transition panel, and test on them. Its periods start in `starts`.

    `tolerance` is the miss in actual over expected that the test should be able to detect.
    """
    step = model.panel.step_months
    split = hold_out_periods(starts, step, validation.holdout_months, settings)
    earlier = refit(model, transitions, settings, split.cut, gap)
    benchmark = roll_rates(
        transitions.where(in_window(settings.until(split.cut), month_index("as_of") + step, step))
    )
    segments = chosen_segments(validation.segments, transitions.columns)
    with materialised(
        predict(transitions, {IN_SAMPLE: model, HELD_OUT: earlier}, benchmark, segments)
    ) as cells:
        totals = metrics.totals(by_model(cells, [IN_SAMPLE, HELD_OUT, ROLL_RATE, EVERY_ROW]), segments)
        later = cells.where(month_index("as_of").isin(split.held_out) & F.col(HELD_OUT).isNotNull())
        statistics = metrics.validate(
            by_model(later, [HELD_OUT, ROLL_RATE]), segments, validation.correlation
        )
    if statistics.empty:
        raise UnavailableError("No held-out transition has levels that the earlier periods have too.")
    held_out = _dates(split.held_out)
    rows = totals[(totals["segment"] == ALL) & totals["period"].isin(held_out)].groupby("model")["rows"].sum()
    left_out = _dates(start for start in starts if not settings.covers(start + step, step))
    noise = sampling_errors(transitions, earlier, held_out).assign(model=HELD_OUT)
    shifts = stability(totals, _dates(split.fitted), held_out)
    overall = statistics[(statistics["period"] == ALL) & (statistics["segment"] == ALL)].set_index("model")
    _note_shifts(shifts, split.cut)
    _note_doubts(rows[EVERY_ROW] - rows[HELD_OUT], overall["brier"])
    _note_noise(noise.set_index(["as_of", "from_state"]).loc[(ALL, ALL), "sampling_error"], tolerance)
    tables = {
        "transition_backtest": default_rate_backtest(totals, held_out, left_out).merge(noise, "left"),
        "transition_refit_coefficients": earlier.tidy(),
        "transition_refit_adjustments": earlier.adjustments(),
        "transition_validation": statistics,
        "transition_stability": shifts,
    }
    return Backtest(tables, overall.loc[HELD_OUT, TRACKED].to_dict())


def refit(
    model: TransitionModel, transitions: DataFrame, settings: TransitionSettings, until: int, gap: int = 1
) -> TransitionModel:
    """The same model, fitted on no outcome after the month `until`."""
    same: dict[str, str | None] = {"errors": "classical"}
    by_product = bool(model.fallbacks)
    with refitting("The model", until):
        # A preset stays one, so that the refit too can shrink what fewer periods cannot determine.
        if choose_formula(settings, transitions.columns, by_product) != model.formula:
            same |= {"formula": model.formula, "preset": None}
        return fit_transitions(
            transitions, settings.until(until).model_copy(update=same), model.panel, gap, by_product
        )


def roll_rates(rows: DataFrame) -> dict[str, float]:
    """The default column of the plain roll-rate matrix: each starting state's average default rate."""
    rate = F.sum(F.when(F.col("to_state") == DEFAULT, F.col("weight")).otherwise(0.0)) / F.sum("weight")
    return {row[0]: row[1] for row in rows.groupBy("from_state").agg(rate).collect()}


def predict(
    transitions: DataFrame,
    models: Mapping[str, TransitionModel],
    benchmark: Mapping[str, float],
    segments: Sequence[str],
) -> DataFrame:
    """Cells of like rows, with `rows`, `accounts`, `defaults`, and a PD column for each model and the benchmark."""
    keys = list(dict.fromkeys(["as_of", *segments]))
    drivers = {name for model in models.values() for name in model.columns} - set(keys)
    cells = transitions.groupBy(*keys, *sorted(drivers)).agg(
        F.count("*").alias("rows"),
        F.sum("weight").alias("accounts"),
        F.sum(F.when(F.col("to_state") == DEFAULT, F.col("weight")).otherwise(0.0)).alias("defaults"),
    )

    def score(batch: pd.DataFrame) -> dict[str, np.ndarray | pd.Series]:
        scores = {name: model.predict_default(batch) for name, model in models.items()}
        return scores | {ROLL_RATE: batch["from_state"].astype(object).map(benchmark)}

    scored = with_scores(cells, [*keys, "rows", "accounts", "defaults"], [*models, ROLL_RATE], score)
    return scored.withColumn(EVERY_ROW, F.lit(0.0))


def by_model(cells: DataFrame, names: Sequence[str]) -> DataFrame:
    """The long form that `cardrisk.validation.metrics` takes, without the rows that a model cannot score."""
    kept = [name for name in cells.columns if name not in (IN_SAMPLE, HELD_OUT, ROLL_RATE, EVERY_ROW)]
    return melted(cells, kept, {name: F.col(name) for name in names}, "model", "pd").where(
        F.col("pd").isNotNull()
    )


def default_rate_backtest(
    totals: pd.DataFrame, held_out: Sequence[str], left_out: Sequence[str]
) -> pd.DataFrame:
    """Chart 4: actual against predicted default rates, for each period and starting state."""
    wanted = (
        totals["segment"].isin([ALL, "from_state"])
        & (totals["period"] != ALL)
        & (totals["model"] != EVERY_ROW)
    )
    rows = totals[wanted & ((totals["model"] == IN_SAMPLE) | totals["period"].isin(held_out))]
    unfitted = (rows["model"] == IN_SAMPLE) & rows["period"].isin(left_out)
    rows = rows.assign(model=rows["model"].mask(unfitted, LEFT_OUT))
    rows = rows.rename(columns={"period": "as_of", "level": "from_state"})
    error = over(rows["expected_rate"], rows["actual_rate"]) - 1
    columns = ["model", "as_of", "from_state", "rows", "defaults", "actual_rate", "expected_rate"]
    return rows[columns].assign(error=error).reset_index(drop=True)


def stability(totals: pd.DataFrame, fitted: Sequence[str], held_out: Sequence[str]) -> pd.DataFrame:
    """How far each segment's mix in a held-out period is from its mix in the fitted ones."""
    rows = []
    counted = totals["model"] == np.where(totals["segment"] == "pd_band", HELD_OUT, EVERY_ROW)
    for segment, group in totals[counted & (totals["segment"] != ALL)].groupby("segment"):
        table = group.pivot_table("rows", "period", "level", "sum", fill_value=0)
        before = table[table.index.isin(fitted)].sum().to_numpy()
        for period in table.index.intersection(held_out):
            rows.append((segment, period, *population_stability(before, table.loc[period].to_numpy())))
    return pd.DataFrame(rows, columns=["segment", "period", "stability_index", "p_value"])


def mix(rows: DataFrame, *keys: str) -> pd.DataFrame:
    """The `rows` at each `level` of each `segment` whose stability is watched, by any further keys."""
    names = [name for name in WATCHED if name in rows.columns]
    counts = rows.groupBy(*keys, *names).agg(F.count("*").alias("rows")).toArrow().to_pandas()
    long = counts.melt([*keys, "rows"], names, "segment", "level").fillna({"level": MISSING})
    return long.groupby([*keys, "segment", "level"], as_index=False)["rows"].sum()


def chosen_segments(asked: list[str] | None, columns: list[str]) -> list[str]:
    for name in asked or ():
        if name not in columns or name in IDENTIFIERS:
            raise ConfigError(f"validation.segments: '{name}' is not a driver.{did_you_mean(name, columns)}")
    chosen = [name for name in USUAL_SEGMENTS if name in columns] if asked is None else asked
    return list(dict.fromkeys(["from_state", *chosen]))


def _dates(starts: Iterable[int]) -> list[str]:
    """Month indices as the dates that result tables hold."""
    return [months.end(month).isoformat() for month in starts]


def _note_shifts(shifts: pd.DataFrame, cut: int) -> None:
    for segment, index in shifts.groupby("segment")["stability_index"].max().loc[lambda s: s > SHIFT].items():
        if segment == "pd_band":
            log.info(
                "In the months that were held out, PDs have shifted (stability index %.2f). That is to be "
                "expected when the economy changes.",
                index,
            )
        else:
            log.warning(
                "The mix of accounts by %s has shifted since the fit (stability index %.2f). "
                "Check the back-test of the groups that grew.",
                segment.replace("_", " "),
                index,
            )
    log.info(
        "The transition back-test is fitted on outcomes up to %s, and tested on later ones.",
        months.label(cut),
    )


def _note_doubts(unscored: int, brier: pd.Series) -> None:
    if unscored > 0:
        log.warning(
            "%s held-out transitions are not tested, because a driver has a value there that no earlier period "
            "has. If there are many, shorten validation.holdout_months.",
            unscored,
        )
    if brier[HELD_OUT] > brier[ROLL_RATE]:
        log.warning(
            "On the months that were held out, the transition model is less accurate than plain roll rates (its "
            "Brier score is worse). Try a simpler formula."
        )


def _note_noise(error: float, tolerance: float) -> None:
    """`error` is that of the forecast of all held-out defaults, as a share of it. NaN if the fit has no covariance."""
    noise = f"By chance alone, the out-of-time forecast of all defaults has a standard error of {error:.1%}."
    if not math.isfinite(error):
        return
    if 2 * error > tolerance:
        log.warning(
            "The book is too small to test the transition model closely. %s Read a miss of up to twice that "
            "as noise.",
            noise,
        )
    else:
        log.info("%s", noise)
