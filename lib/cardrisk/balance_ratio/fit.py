"""Fit the balance-ratio models. Spark sums the rows into cells, and every fit works on those."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.balance_ratio.dollars import corrections
from cardrisk.balance_ratio.model import BalanceRatioModel, TransitionRatio
from cardrisk.balance_ratio.panel import LATE_OR_DEFAULT, collected_if_few, dollar_sums, usable, with_horizons
from cardrisk.balance_ratio.scale import rescaled
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.errors import DataError
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.design import labels
from cardrisk.estimation.gram import COUNT, SPREAD
from cardrisk.estimation.least_squares import Regression, fit_linear, grams, robust
from cardrisk.estimation.linear import LinearFit
from cardrisk.estimation.reduce import Sums, sum_batches
from cardrisk.estimation.samples import categorical_variables, typed_variable
from cardrisk.modelling.fitting import banded_design, check_drivers
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.notes import quietly
from cardrisk.panels.settings import OUTCOME_COLUMNS, PanelSettings
from cardrisk.panels.states import CLOSED, CURRENT, CURRENT_HIGH, CURRENT_LOW, LIVE, STATES
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.transition.model import TransitionModel

log = logging.getLogger(__name__)

KEY = "models.balance_ratio"
TABLE_7 = (
    "limit_band",
    "utilization_band",
    "reperforming",
    "fourth_quarter",
    "vintage",
    "age_band",
    "lagged_score_band",
    "unemployment_change",
    "unemployment",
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


def fit_for_projection(
    transitions: DataFrame,
    transition: TransitionModel,
    settings: BalanceRatioSettings,
    panel: PanelSettings,
    last_month: int,
    gap: int = 1,
) -> BalanceRatioModel:
    """Fit on the transition panel, whose last period ends in `last_month`, and scale to the transition model."""
    if "balance" not in transitions.columns:
        raise DataError("Balance ratios need the column balance, which the data does not have.")
    rows = with_horizons(transitions, panel.step_months, last_month)
    return rescaled(fit_balance_ratios(rows, settings, panel, gap), transition, rows, settings)


def fit_period_effects(
    model: BalanceRatioModel, transitions: DataFrame, settings: BalanceRatioSettings, last_month: int
) -> BalanceRatioModel:
    """The model with a dummy for each date. They come first, so what they absorb is left out.

    It is for reports only, since no future date has a dummy.
    """
    rows = with_horizons(transitions, model.panel.step_months, last_month)
    dated = settings.model_copy(update={"formula": f"as_of + {model.formula}"})
    with quietly():
        return fit_balance_ratios(rows, dated, model.panel)


def fit_balance_ratios(
    rows: DataFrame, settings: BalanceRatioSettings, panel: PanelSettings, gap: int = 1
) -> BalanceRatioModel:
    """`rows` is the transition panel with `horizon_months`, as `with_horizons` gives it.

    Each ratio is scaled to the accounts that made its transition. To project with them, see `rescaled`.
    """
    formula = choose_formula(settings, rows.columns)
    check_drivers(formula, OUTCOME_COLUMNS, f"{KEY}.formula")
    categorical = categorical_variables(rows, formula)
    drivers = [name for name in formulas.variables(formula) if name not in GROUP]
    rows = usable(rows, settings)
    cells = rows.groupBy(*GROUP, *[typed_variable(rows, name) for name in drivers]).agg(
        *_log_ratio_sums(), *dollar_sums(rows.columns)
    )
    # Cells that are too many for the driver are read several times, and each would be a pass over the rows.
    with materialised(cells) as kept:
        ratios = _fit(*_collect(kept, drivers, categorical), formula, categorical, settings, panel)
    _note_thin(ratios, panel.step_months)
    return BalanceRatioModel(
        definition=DefaultDefinition.of(panel, gap), panel=panel, formula=formula, ratios=ratios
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
    ratios = [
        _ratio(
            g,
            sources[g],
            fit,
            totals,
            totals[to]["_end"] / dollars if dollars > 0 else float(g.to_state != CLOSED),
        )
        for g, (to, fit), dollars in zip(groups, pairs, fitted, strict=True)
    ]
    used = {
        g: r
        for g, r in zip(groups, ratios, strict=True)
        if r.fit and r.rows and g.horizon_months == panel.step_months and g.from_state in LIVE
    }
    movers = corrections(cells, list(used.values()), lambda batch: (batch[g.holds(batch)] for g in used))
    found = {g: used[g].model_copy(update={"correction": own}) for g, own in zip(used, movers, strict=True)}
    return [found.get(g, r) for g, r in zip(groups, ratios, strict=True)]


def _collect(
    cells: DataFrame, drivers: list[str], categorical: list[str]
) -> tuple[DataFrame | pd.DataFrame, pd.DataFrame]:
    """The cells, on the driver if they are few, and their totals by the categorical variables."""
    if isinstance(local := collected_if_few(cells, [*GROUP, *drivers]), pd.DataFrame):
        return local, local
    gaps = [
        F.when(F.count(name) == F.count("*"), 0.0).alias(name) for name in drivers if name not in categorical
    ]
    coarse = cells.groupBy(*dict.fromkeys([*GROUP, *categorical])).agg(
        *[F.sum(n).alias(n) for n in TOTALS], *gaps
    )
    return cells, coarse.toArrow().to_pandas()


def _log_ratio_sums() -> list[Column]:
    start, end = F.col("balance"), F.col("end_balance")
    log_ratio = F.when((start > 0) & (end > 0), F.log(end / start))
    return [
        F.count(log_ratio).alias(COUNT),
        F.mean(log_ratio).alias("_log_ratio"),
        (F.var_pop(log_ratio) * F.count(log_ratio)).alias(SPREAD),
    ]


def _groups(summary: pd.DataFrame, step: int) -> list[Group]:
    horizons = sorted({step, *summary["horizon_months"].tolist()})
    own = [
        Group(h, start, to)
        for h in horizons
        for start in LIVE
        for to in (STATES if h == step else LATE_OR_DEFAULT)
    ]
    return own + [Group(h, CURRENT, to) for h in horizons for to in LATE_OR_DEFAULT]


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
