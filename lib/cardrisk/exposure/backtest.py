"""Errors of the exposure model in and out of time: Qi's Table 10, and every measure in dollars."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import FitError, UnavailableError
from cardrisk.estimation.reduce import totals
from cardrisk.exposure.drivers import STATUSES, Layout
from cardrisk.exposure.fit import at_horizon, comparison, dollar_errors, fit_rows, in_fit_window
from cardrisk.exposure.leq import Rows, modelled
from cardrisk.exposure.measures import LEQ_MODEL, accuracy, dollars, errors
from cardrisk.exposure.model import ExposureModel
from cardrisk.exposure.settings import ExposureSettings
from cardrisk.exposure.terms import MODELS
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.notes import quietly
from cardrisk.panels.calendar import clear_of, month_index
from cardrisk.panels.columns import month_indices, numbers
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.settings import touches

IN_SAMPLE, HELD_OUT = "in sample", "out of time"
SUMS = ["defaults", "actual", "expected", "squares"]
TRACKED = ["actual_over_expected", "dollar_rmse"]


@dataclass(frozen=True)
class Backtest:
    #: The errors of the LEQ models, by sample and status.
    leq: pd.DataFrame
    #: Actual and expected dollars by sample, group and measure, with the months held out.
    dollars: pd.DataFrame
    #: Of all the defaults held out.
    metrics: dict[str, float]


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
    if not (traceable := [month for month in traceable if not touches(settings.inherited, month, horizon)]):
        raise UnavailableError("No default can be traced outside the excluded months.")
    cut = max(traceable[-1] - holdout_months, traceable[(len(traceable) - 1) // 2])
    if not (later := [month for month in traceable if month > cut]):
        raise UnavailableError(
            "An out-of-time test needs a month of defaults to fit on and a later one to test on."
        )
    earlier = settings.until(cut)
    window = in_fit_window(earlier)
    default_month = month_index("default_on")
    held_out = (default_month > cut) & clear_of(settings.inherited, default_month, horizon)
    with materialised(at_horizon(defaults, settings).where(window | held_out)) as rows:
        try:
            with quietly():
                model = fit_rows(rows.where(window), earlier, layout, definition, with_robust=False).model
        except FitError:
            raise UnavailableError(
                f"No traceable default up to {months.label(cut)} is left to refit on."
            ) from None
        leq, compared = evaluate(rows, model, cut)
    total = compared[(compared["sample"] == HELD_OUT) & (compared["group"] == "all")]
    if total.empty:
        raise UnavailableError(f"No traceable default after {months.label(cut)} is left to test on.")
    span = {"held_out_from": months.end(later[0]), "held_out_to": months.end(later[-1])}
    return Backtest(leq, compared.assign(**span), total.iloc[0][TRACKED].to_dict())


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
