"""The newest months' rows, as each kind of model reads them. Nothing is fitted."""

from collections.abc import Collection, Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.errors import ConfigError, DataError
from cardrisk.estimation.scoring import with_scores
from cardrisk.exposure.model import ExposureModel
from cardrisk.hazard.model import HazardModel
from cardrisk.hazard.panel import at_risk, build_survival
from cardrisk.macro import Macro
from cardrisk.notes import quietly
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import macro_regions, with_drivers, with_macro, with_named
from cardrisk.panels.drivers import fourth_quarter
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import build_snapshots
from cardrisk.panels.spark_rows import SparkRows
from cardrisk.panels.states import DEFAULT
from cardrisk.transition.backtest import predict
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.panel import transition_panel

#: The column of the month by which a row's outcome is known.
MONTH = "_outcome"
POOLED = "pooled"


def with_pool(rows: DataFrame, pooled: Collection[int]) -> DataFrame:
    """Each row under its `MONTH` as `as_of`, and again under `POOLED` if that month is one of those."""
    own, pool = F.col(MONTH).cast("string"), F.when(F.col(MONTH).isin(list(pooled)), POOLED)
    return rows.withColumn("as_of", F.explode(F.array(own, pool))).where(F.col("as_of").isNotNull())


def recent_snapshots(
    tradelines: DataFrame, panel: PanelSettings, reported: Sequence[int], whole: Sequence[int], span: int
) -> DataFrame:
    """Snapshots of the months that are `whole`, with balances, from the one whose period ends `span` months ago."""
    step, today = panel.step_months, reported[-1]
    starts = [m for m in whole if m + step > today - span and m % panel.default_every == 0]
    if not any(month + step in reported for month in starts):
        raise DataError(
            f"No period of {step} months ends in the last {span} months, so nothing can be checked."
        )
    return with_drivers(build_snapshots(tradelines, panel, reported, starts), panel)


def recent_transitions(
    snapshots: DataFrame, panel: PanelSettings, macro: Macro, codes: Collection[str], named: Collection[str]
) -> DataFrame:
    with quietly():
        rows = transition_panel(snapshots, panel, macro, named).rows
    season = fourth_quarter(SparkRows(rows.columns, panel, codes)).cast("double")
    return rows.withColumns({"fourth_quarter": season, MONTH: month_index("as_of") + panel.step_months})


def transition_probabilities(rows: DataFrame, model: TransitionModel, segments: Sequence[str]) -> DataFrame:
    """The scored frame that `validation.metrics` takes, with `MONTH` for its date."""
    _require(rows, model.columns, "transition")
    return predict(rows, {"pd": model}, {}, [MONTH, *segments])


def hazard_rows(tradelines: DataFrame, model: HazardModel, macro: Macro, wanted: Sequence[int]) -> DataFrame:
    layout = model.layout
    read = [*layout.behavioural, *layout.application, *layout.static]
    _require(with_named(tradelines, read, layout.panel), read, "survival")
    rows = at_risk(build_survival(tradelines, layout, wanted)).withColumn(MONTH, month_index("as_of"))
    if model.macro_variables:
        drivers = macro.drivers(macro_regions(tradelines), wanted, model.macro_lags, model.macro_variables)
        rows = with_macro(rows, drivers, F.col(MONTH))
    _require(rows, model.columns(), "survival")
    return rows.select(MONTH, "defaulted", *model.columns())


def hazard_probabilities(rows: DataFrame, model: HazardModel) -> DataFrame:
    def score(batch: pd.DataFrame) -> dict[str, pd.Series]:
        can = model.models[model.main].fit.design.can_score(model.drivers(batch))
        return {"pd": model.predict(batch[can]).reindex(batch.index)}

    scored = with_scores(rows, [MONTH, "defaulted"], ["pd"], score)
    return scored.withColumns(
        {"rows": F.lit(1), "accounts": F.lit(1.0), "defaults": F.col("defaulted") * 1.0}
    )


def ratio_amounts(rows: DataFrame, model: BalanceRatioModel) -> DataFrame:
    """The `actual` and `expected` balance of each account that defaulted."""
    _require(rows, model.variables, "balance-ratio")
    rows = rows.where((F.col("to_state") == DEFAULT) & F.col("balance").isNotNull())
    rows = rows.withColumn("actual", F.col("end_balance")).where(F.col("actual").isNotNull())
    return with_scores(
        rows, [MONTH, "actual"], ["expected"], lambda b: {"expected": model.end_balance(b, DEFAULT)}
    )


def exposure_amounts(defaults: DataFrame, model: ExposureModel, wanted: Sequence[int]) -> DataFrame:
    """The same from the defaults panel."""
    rows = defaults.withColumns({MONTH: month_index("default_on"), "actual": F.col("ead")})
    rows = rows.where((F.col("horizon_months") == model.layout.horizon) & F.col(MONTH).isin(list(wanted)))
    return with_scores(
        rows, [MONTH, "actual"], ["expected"], lambda batch: {"expected": model.predict(batch)}
    )


def _require(rows: DataFrame, names: Collection[str], model: str) -> None:
    if absent := sorted(set(names) - set(rows.columns)):
        raise ConfigError(
            f"The approved {model} model reads {', '.join(absent)}, which this run's data does not give. "
            "Use the columns, macro series and formulas that it was fitted with."
        )
