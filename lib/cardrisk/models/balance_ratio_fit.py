"""Fit the balance-ratio models. Spark sums the rows into cells, and every fit works on those."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import DataError
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.design import labels
from cardrisk.estimation.gram import COUNT, SPREAD
from cardrisk.estimation.least_squares import LinearFit, Regression, fit_linear, grams, robust
from cardrisk.estimation.reduce import Sums, sum_batches
from cardrisk.estimation.samples import MOST_CELLS, categorical_variables, typed_variable
from cardrisk.models.balance_ratio import BalanceRatioModel, TransitionRatio
from cardrisk.models.balance_ratio_settings import BalanceRatioSettings
from cardrisk.models.fitting import banded_design, check_drivers, in_window
from cardrisk.models.saved import DefaultDefinition
from cardrisk.panels.balance_ratios import TROUBLED
from cardrisk.panels.calendar import month_index
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CLOSED, CURRENT, CURRENT_HIGH, CURRENT_LOW, LIVE, STATES, optional
from cardrisk.panels.transitions import OUTCOME_COLUMNS
from cardrisk.runtime.materialise import materialised

log = logging.getLogger(__name__)

KEY = "models.balance_ratio"
TABLE_7 = (
    *("limit_band", "utilization_band", "reperforming", "fourth_quarter", "vintage", "age_band"),
    *("lagged_score_band", "unemployment_change", "unemployment"),
)
GROUP = ["horizon_months", "from_state", "to_state"]
ANY = "any"
STARTS = {ANY: LIVE, CURRENT: (CURRENT_LOW, CURRENT_HIGH)} | {state: (state,) for state in LIVE}
TOTALS = [COUNT, "_start", "_end", "_idle", "_idle_end", "_idle_limit", "_idle_limit_end"]


@dataclass(frozen=True)
class Group:
    horizon_months: int
    from_state: str
    to_state: str

    def holds(self, cells: pd.DataFrame) -> pd.Series:
        same_end = (cells["horizon_months"] == self.horizon_months) & (cells["to_state"] == self.to_state)
        return same_end & cells["from_state"].isin(STARTS[self.from_state])

    def log_ratios(self, cells: pd.DataFrame) -> pd.Series:
        return cells["_log_ratio"].where(self.holds(cells))

    @property
    def pooled(self) -> "Group":
        return Group(self.horizon_months, ANY, self.to_state)


def choose_formula(settings: BalanceRatioSettings, columns: Collection[str]) -> str:
    return settings.formula or " + ".join(name for name in TABLE_7 if name in columns)


def fit_balance_ratios(
    rows: DataFrame, settings: BalanceRatioSettings, panel: PanelSettings
) -> BalanceRatioModel:
    """`rows` is the transition panel with `horizon_months`, as `with_horizons` gives it."""
    formula = choose_formula(settings, rows.columns)
    check_drivers(formula, OUTCOME_COLUMNS, f"{KEY}.formula")
    categorical = categorical_variables(rows, formula)
    drivers = [name for name in formulas.variables(formula) if name not in GROUP]
    rows = _usable(rows, settings)
    cells = rows.groupBy(*GROUP, *[typed_variable(rows, name) for name in drivers]).agg(*_sums(rows.columns))
    # Cells that are too many for the driver are read five times, and each would be a pass over the rows.
    with materialised(cells) as kept:
        ratios = _fit(*_collect(kept, drivers, categorical), formula, categorical, settings, panel)
    _note_thin(ratios, panel.step_months)
    return BalanceRatioModel(
        definition=DefaultDefinition.of(panel), panel=panel, formula=formula, ratios=ratios
    )


def _fit(
    cells: DataFrame | pd.DataFrame,
    summary: pd.DataFrame,
    formula: str,
    categorical: list[str],
    settings: BalanceRatioSettings,
    panel: PanelSettings,
) -> list[TransitionRatio]:
    if summary.empty:
        raise DataError("No transition in the balance ratios' fit window has a balance at both ends.")
    groups = _groups(summary, panel.step_months)
    totals = {g: summary.loc[g.holds(summary), TOTALS].sum() for g in {*groups, *(g.pooled for g in groups)}}
    sources = {
        g: next((s for s in (g, g.pooled) if totals[s][COUNT] >= settings.min_rows), None) for g in groups
    }
    regressions = {
        repr(g): _regression(g, formula, categorical, summary, panel)
        for g in dict.fromkeys(sources.values())
        if g
    }
    fits = robust(
        cells, regressions, {name: fit_linear(gram) for name, gram in grams(cells, regressions).items()}
    )
    # A transition with no dollars of its own is scaled to those of its pool.
    scaled_to = {g: g if totals[g]["_start"] > 0 else g.pooled for g in groups}
    pairs = [(scaled_to[g], fits.get(repr(sources[g]))) for g in groups]
    (fitted,) = sum_batches(cells, partial(_fitted_dollars, pairs))
    return [
        _ratio(
            g,
            sources[g],
            fit,
            totals,
            totals[to]["_end"] / dollars if dollars > 0 else float(g.to_state != CLOSED),
        )
        for g, (to, fit), dollars in zip(groups, pairs, fitted, strict=True)
    ]


def _usable(rows: DataFrame, settings: BalanceRatioSettings) -> DataFrame:
    horizon = F.col("horizon_months")
    rows = rows.where(in_window(settings, month_index("as_of") + horizon, horizon))
    rows = rows.withColumn(
        "end_balance", F.when(F.col("to_state") == CLOSED, 0.0).otherwise(F.col("end_balance"))
    )
    return rows.where(F.col("balance").isNotNull() & F.col("end_balance").isNotNull())


def _collect(
    cells: DataFrame, drivers: list[str], categorical: list[str]
) -> tuple[DataFrame | pd.DataFrame, pd.DataFrame]:
    """The cells, on the driver if they are few, and their totals by the categorical variables."""
    found = cells.limit(MOST_CELLS + 1).toArrow()
    if found.num_rows <= MOST_CELLS:
        ordered = found.sort_by([(name, "ascending") for name in (*GROUP, *drivers)])
        return (local := ordered.to_pandas(strings_to_categorical=True)), local
    gaps = [
        F.when(F.count(name) == F.count("*"), 0.0).alias(name) for name in drivers if name not in categorical
    ]
    coarse = cells.groupBy(*dict.fromkeys([*GROUP, *categorical])).agg(
        *[F.sum(n).alias(n) for n in TOTALS], *gaps
    )
    return cells, coarse.toArrow().to_pandas()


def _sums(columns: list[str]) -> list[Column]:
    start, end, limit = (
        F.col("balance"),
        F.greatest("end_balance", F.lit(0.0)),
        optional("credit_limit", columns),
    )
    log_ratio = F.when((start > 0) & (end > 0), F.log(end / start))

    def total(name: str, condition: Column, value: Column) -> Column:
        return F.sum(F.when(condition, value * F.col("weight")).otherwise(0.0)).alias(name)

    return [
        F.count(log_ratio).alias(COUNT),
        F.mean(log_ratio).alias("_log_ratio"),
        (F.var_pop(log_ratio) * F.count(log_ratio)).alias(SPREAD),
        total("_start", start > 0, start),
        total("_end", start > 0, end),
        total("_idle", start <= 0, F.lit(1.0)),
        total("_idle_end", start <= 0, end),
        total("_idle_limit", (start <= 0) & (limit > 0), limit),
        total("_idle_limit_end", (start <= 0) & (limit > 0), end),
    ]


def _groups(summary: pd.DataFrame, step: int) -> list[Group]:
    horizons = sorted({step, *summary["horizon_months"].tolist()})
    own = [
        Group(h, start, to) for h in horizons for start in LIVE for to in (STATES if h == step else TROUBLED)
    ]
    return own + [Group(h, CURRENT, to) for h in horizons for to in TROUBLED]


def _regression(
    group: Group, formula: str, categorical: list[str], summary: pd.DataFrame, panel: PanelSettings
) -> Regression:
    own = summary[group.holds(summary) & (summary[COUNT] > 0)]
    levels = {
        name: own[COUNT].groupby(labels(own[name]), observed=True).sum().to_dict() for name in categorical
    }
    seen = {name: list(labels(summary[name]).categories) for name in categorical}
    gaps = [n for n in formulas.variables(formula) if n not in categorical and summary[n].isna().any()]
    return Regression(banded_design(formula, levels, gaps, panel, seen), group.log_ratios)


def _fitted_dollars(pairs: list[tuple[Group, LinearFit | None]], cells: pd.DataFrame) -> Sums:
    dollars = []
    for group, fit in pairs:
        own = cells[group.holds(cells) & (cells["_start"] > 0)]
        dollars.append((own["_start"] * (np.exp(fit.predict(own)) if fit else 1.0)).sum())
    return (np.array(dollars),)


def _ratio(
    group: Group, source: Group | None, fit: LinearFit | None, totals: Mapping[Group, pd.Series], scale: float
) -> TransitionRatio:
    def from_zero(end: str, start: str) -> float:
        return next((t[end] / t[start] for t in (totals[group], totals[group.pooled]) if t[start] > 0), 0.0)

    return TransitionRatio(
        **vars(group),
        rows=int(totals[group][COUNT]),
        slopes="none" if source is None else "own" if source == group else "pooled",
        fit=fit,
        scale=scale,
        start_dollars=totals[group]["_start"],
        end_dollars=totals[group]["_end"],
        limit_share=from_zero("_idle_limit_end", "_idle_limit"),
        amount_from_zero=from_zero("_idle_end", "_idle"),
    )


def _note_thin(ratios: list[TransitionRatio], step: int) -> None:
    used = [r for r in ratios if r.horizon_months == step and r.from_state in LIVE and r.rows]
    for slopes, remedy in (
        ("pooled", "slopes pooled over starting states"),
        ("none", "one overall ratio each"),
    ):
        if thin := [f"{r.from_state} to {r.to_state}" for r in used if r.slopes == slopes]:
            log.info(
                "These transitions have too few balance ratios, and use %s: %s.", remedy, ", ".join(thin)
            )
