"""Errors of the exposure model in and out of time: Qi's Table 10, and every measure in dollars."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.estimation.reduce import totals
from cardrisk.exposure.drivers import STATUSES, Layout
from cardrisk.exposure.fit import at_horizon, comparison, dollar_errors, fit_rows, in_fit_window
from cardrisk.exposure.leq import Rows, modelled
from cardrisk.exposure.measures import LEQ_MODEL, accuracy, dollars, errors
from cardrisk.exposure.model import ExposureModel
from cardrisk.exposure.settings import ExposureSettings
from cardrisk.exposure.terms import MODELS
from cardrisk.modelling.backtest import Backtest, refitting
from cardrisk.modelling.holdout import hold_out, testable
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.panels.calendar import clear_of, month_index
from cardrisk.panels.columns import month_indices, numbers
from cardrisk.runtime.operations.materialise import materialised

IN_SAMPLE, HELD_OUT = "in sample", "out of time"
SUMS = ["defaults", "actual", "expected", "squares"]
TRACKED = ["actual_over_expected", "dollar_rmse"]


def backtest(
    defaults: DataFrame,
    settings: ExposureSettings,
    layout: Layout,
    definition: DefaultDefinition,
    traceable: Sequence[int],
    holdout_months: int,
) -> Backtest:
    """Refit on the defaults panel without the last of the `traceable_months`, at most half, and test on those."""
    horizon = settings.horizon_months
    split = hold_out(testable(traceable, horizon, settings), holdout_months, "a month of defaults")
    cut, earlier = split.cut, settings.until(split.cut)
    window = in_fit_window(earlier)
    default_month = month_index("default_on")
    held_out = (default_month > cut) & clear_of(settings.inherited, default_month, horizon)
    with materialised(at_horizon(defaults, settings).where(window | held_out)) as rows:
        with refitting("The exposure model", cut):
            model = fit_rows(rows.where(window), earlier, layout, definition, with_robust=False).model
        leq, compared = evaluate(rows, model, cut)
    total = compared[(compared["sample"] == HELD_OUT) & (compared["group"] == "all")]
    if total.empty:
        raise UnavailableError(f"No traceable default after {months.label(cut)} is left to test on.")
    span = {"held_out_from": months.end(split.held_out[0]), "held_out_to": months.end(split.held_out[-1])}
    tables = {"exposure_accuracy": leq, "exposure_backtest": compared.assign(**span)}
    return Backtest(tables, total.iloc[0][TRACKED].to_dict())


def evaluate(defaults: Rows, model: ExposureModel, cut: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors of the LEQ models, and of each group's measures, up to a month index and after it."""
    sums = totals(defaults, ["sample", "group", "measure"], partial(_errors, model, cut))
    is_leq = sums["group"].isin(STATUSES)
    leq = sums[is_leq].rename(columns={"group": "status", "measure": "model"})
    leq = accuracy(leq).assign(leq_rmse=np.sqrt(leq["leq_squares"] / leq["defaults"]))
    leq = leq.assign(description=leq["model"].map(MODELS)).drop(columns="leq_squares")
    leq = leq.sort_values(
        ["sample", "status", "model"], key=lambda c: c.map(list(MODELS).index) if c.name == "model" else c
    )
    compared = comparison(sums[~is_leq].drop(columns="leq_squares"), model)
    return leq.reset_index(drop=True), _with_total(compared)


def _errors(model: ExposureModel, cut: int, batch: pd.DataFrame) -> Iterator[pd.DataFrame]:
    sample = np.where(month_indices(batch, "default_on") > cut, HELD_OUT, IN_SAMPLE)
    for table in dollar_errors(model, batch, sample=sample):
        yield table.assign(leq_squares=0.0)
    for status, fits in model.fits.items():
        chosen = modelled(batch, status)
        rows = model.drivers.fill(batch[chosen])
        for name, fit in fits.items():
            leq = fit.predict(rows)
            keys = {"sample": sample[chosen], "group": status, "measure": name}
            table = errors(numbers(rows, "ead"), dollars(LEQ_MODEL, leq, rows), **keys)
            yield table.assign(leq_squares=(numbers(rows, "leq") - leq) ** 2)


def _with_total(compared: pd.DataFrame) -> pd.DataFrame:
    """Lead each sample with what `predict` gives for all of its defaults."""
    used = compared[compared["used"]].assign(squares=lambda t: t["dollar_rmse"] ** 2 * t["defaults"])
    total = accuracy(used.groupby("sample", as_index=False)[SUMS].sum())
    total = total.assign(group="all", measure="predict", used=True, formula="each group's own measure")
    both = pd.concat([total, compared])[list(compared)]
    return both.sort_values("sample", kind="stable", ignore_index=True)
