"""Forecast from the accounts that are at risk at the end of a month."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.estimation.scoring import with_scores
from cardrisk.hazard.fit import check_scorable, count_unknown
from cardrisk.hazard.model import HazardModel
from cardrisk.hazard.panel import forecast_rows
from cardrisk.macro import Macro
from cardrisk.notes import Counts
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import with_macro
from cardrisk.runtime.operations.materialise import kept


@dataclass(frozen=True)
class Forecast:
    #: By `as_of`: the accounts' mean `cumulative_pd`, `survival` and `hazard`.
    summary: pd.DataFrame
    counts: Counts


def rows_ahead(
    model: HazardModel,
    tradelines: DataFrame,
    macro: Macro,
    reported: list[int],
    origin: int,
    ahead: range,
    panel: DataFrame | None = None,
    keep: Callable[[DataFrame], DataFrame] = kept,
) -> DataFrame:
    """The accounts at risk at the end of month `origin`, with their own drivers, as `keep` holds or stores them.

    Each has a row for every `months_ahead` in `ahead`. `reported` has the months that have tradelines.
    A survival `panel` that was built under the model's layout saves reading their whole history.
    """
    given = [*tradelines.columns, *macro.among(model.macro_variables)]
    check_inputs(model, given, reported, [origin + k for k in ahead])
    rows = model_rows(model, tradelines, origin, ahead[-1], panel)
    rows = keep(rows.where(F.col("months_ahead") >= ahead[0]))
    if rows.isEmpty():
        raise DataError(f"No account is at risk at the end of {months.label(origin)}.")
    return rows


def check_inputs(
    model: HazardModel, given: Collection[str], reported: list[int], forecast: list[int]
) -> None:
    """`given` names the book's columns and macro drivers, and `forecast` the months to be forecast."""
    layout = model.layout
    if (gap := months.usual_gap(reported)) != layout.period_months and len(reported) > 1:
        raise DataError(
            f"The survival model is {layout.period}ly, and the data is reported every {gap} month{'s' * (gap > 1)}."
        )
    dated = ["opened_on"] if layout.start == "opened_on" else []
    needed = [*dated, *layout.behavioural, *layout.application, *layout.static, *model.macro_variables]
    if absent := [name for name in needed if name not in given]:
        raise DataError(f"The survival model needs {', '.join(absent)}, which the data does not give.")
    if gaps := {month - layout.lags[0] for month in forecast} - set(reported):
        raise DataError(
            f"The forecast would read behaviour in {months.spans(gaps)}, which has no tradelines."
        )


def forecast_survival(
    model: HazardModel,
    rows: DataFrame,
    drivers: pd.DataFrame | None,
    keep: Callable[[DataFrame], DataFrame] = lambda frame: frame,
) -> Forecast:
    """Compound the hazards of `rows_ahead`, under macro `drivers` by `region` and `outcome_month`.

    `keep` is given each account's curve, and may store it.
    """
    if drivers is not None:
        rows = with_macro(rows, drivers, month_index("as_of"))
    unknown = check_scorable(rows, model, [model.main])[1]
    summary = mean_curve(keep(survival_curves(model, rows)))
    at_risk = ("survival forecast: accounts at risk", summary["accounts"].iloc[0], "forecast")
    blanked = count_unknown("survival forecast: months with an unknown never fitted on", unknown)
    return Forecast(summary, [at_risk, *blanked])


def model_rows(
    model: HazardModel, tradelines: DataFrame, origin: int, horizon: int, panel: DataFrame | None = None
) -> DataFrame:
    """The main model's account drivers for a true forecast from month `origin`, which the lag limits."""
    layout = model.layout.model_copy(update={"lags": model.layout.lags[:1]})
    return forecast_rows(tradelines, layout, origin, horizon, panel)


def survival_curves(model: HazardModel, rows: DataFrame) -> DataFrame:
    """Equation 2 for each account of `model_rows`, once the macro drivers have been joined on."""
    keep = ["account_id", "as_of", "months_ahead"]
    narrow = rows.select(*dict.fromkeys([*keep, *model.columns()]))
    scored = with_scores(narrow, keep, ["hazard"], lambda batch: {"hazard": model.predict(batch)})
    so_far = Window.partitionBy("account_id").orderBy("as_of").rowsBetween(Window.unboundedPreceding, 0)
    survival = F.product(1 - F.col("hazard")).over(so_far)
    return scored.withColumn("survival", survival).withColumn("cumulative_pd", 1 - F.col("survival"))


def mean_curve(curves: DataFrame) -> pd.DataFrame:
    """The mean of the accounts' curves. Its hazard is that of the accounts that are expected to be left."""
    means = (F.count("*").alias("accounts"), F.mean("cumulative_pd").alias("cumulative_pd"))
    table = curves.groupBy("as_of", "months_ahead").agg(*means).toArrow().to_pandas().sort_values("as_of")
    survival = 1 - table["cumulative_pd"]
    return table.assign(survival=survival, hazard=1 - survival / survival.shift(fill_value=1.0))
