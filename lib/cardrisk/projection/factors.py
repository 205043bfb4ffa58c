"""Split exp(x'b) into a table for the cells and a table for the economy, so projecting needs no exponential.

Both the odds of a transition and its balance ratio have that form. A term that reads a macro driver goes in
the economy's table, once for each class of accounts that it tells apart, so any formula splits exactly.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.estimation.columns import Recipe
from cardrisk.estimation.design import Design
from cardrisk.macro import Lags
from cardrisk.panels.states import STATES
from cardrisk.projection.cells import MOVED, TIMED
from cardrisk.scenarios.paths import Paths
from cardrisk.transition.model import TransitionModel


@dataclass(frozen=True)
class Predictor:
    """From one state, the weight of each of `STATES` is the row exp(x @ coef.T) @ spread."""

    from_state: str
    design: Design
    #: A column for each of the design's terms, zero where the term was left out.
    coef: np.ndarray
    spread: np.ndarray


def _padded(design: Design, terms: Sequence[str], coef: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(coef), len(design.terms)))
    padded[:, [design.terms.index(term) for term in terms]] = coef
    return padded


def transition_predictors(
    model: TransitionModel, states: Collection[str], rng: np.random.Generator | None = None
) -> list[Predictor]:
    """With `rng`, each fit's coefficients are one draw from their sampling distribution."""
    betas: dict[int, np.ndarray] = {}
    predictors = []
    for state in states:
        fit = model.fit_for(state)
        beta = betas.setdefault(id(fit), fit.beta if rng is None else fit.drawn_beta(rng))
        coef = _padded(fit.design, fit.terms, np.vstack([np.zeros(len(fit.terms)), beta]))
        predictors.append(Predictor(state, fit.design, coef, model.outcome_shares(state)))
    return predictors


def ratio_predictors(model: BalanceRatioModel, states: Collection[str]) -> list[Predictor]:
    model, predictors = model.as_projected, []
    for state in states:
        for outcome, spread in zip(STATES, np.eye(len(STATES)), strict=True):
            found = model.find(state, outcome)
            design = fit.design if (fit := found.in_dollars) else Design(formula="1")
            coef = _padded(design, fit.terms, fit.coef[None]) if fit else np.zeros((1, 1))
            predictors.append(Predictor(state, design, coef, found.scale * spread[None]))
    return predictors


def distinct(frame: pd.DataFrame, columns: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows of some columns, and which of them each row is."""
    codes, count = np.zeros(len(frame), int), 1
    for name in columns:
        own, values = pd.factorize(frame[name])
        if count * (len(values) + 1) >= 2**63:
            codes, count = pd.factorize(codes)[0], len(frame)
        codes, count = codes * (len(values) + 1) + own + 1, count * (len(values) + 1)
    codes = pd.factorize(codes)[0]
    # They are numbered as they first appear, so each first one raises the running maximum.
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return frame.iloc[firsts][list(columns)].reset_index(drop=True), codes


def _as_categories(rows: pd.DataFrame) -> pd.DataFrame:
    """They are several times quicker than text to look up."""
    return rows.astype(dict.fromkeys(rows.select_dtypes(object), "category"))


def _in_macro_terms(recipes: Sequence[Recipe], macro: Collection[str]) -> set[str]:
    """The variables of the terms that read a macro driver."""
    return {name for recipe in recipes if recipe.variables & set(macro) for name in recipe.variables}


@dataclass(frozen=True)
class Factors:
    predictors: list[Predictor]
    macro: list[str]
    #: The drivers of each cell: every distinct fixed profile with every distinct moving one.
    rows: pd.DataFrame
    #: Groups by periods, and nodes. Their sum is a row of `rows`.
    group_offset: np.ndarray
    node_offset: np.ndarray
    #: The class of each row, and the drivers of each class.
    row_class: np.ndarray
    classes: pd.DataFrame
    #: Rows by outcomes.
    cell: np.ndarray
    #: Rows by outcomes: what multiplies `cell`, whatever the coefficients.
    offsets: np.ndarray | float = 1.0

    @classmethod
    def build(
        cls,
        predictors: list[Predictor],
        fixed: pd.DataFrame,
        nodes: pd.DataFrame,
        periods: int,
        macro: Collection[str],
        offsets: Callable[[pd.DataFrame], np.ndarray] | None = None,
        reads: Sequence[str] = (),
    ) -> "Factors":
        """`fixed` has the drivers of each group at each period, and `nodes` those of each node.

        `offsets` gives further factors from a row's state and the columns that it `reads`.
        """
        recipes = [recipe for predictor in predictors for recipe in predictor.design.recipes]
        used = list(dict.fromkeys(name for predictor in predictors for name in predictor.design.variables))
        told_apart = list(
            dict.fromkeys(["from_state", *reads, *(name for name in used if name not in macro)])
        )
        profiles, profile = distinct(fixed, [name for name in told_apart if name not in MOVED])
        moving, position = distinct(nodes, [name for name in told_apart if name in MOVED])
        # Any finite value will do for the macro drivers here, as their terms are masked.
        rows = _as_categories(profiles).merge(_as_categories(moving), "cross")
        rows = rows.assign(**{name: 1.0 for name in used if name in macro})
        interacting = _in_macro_terms(recipes, macro) - set(macro)
        _, row_class = distinct(rows, sorted({"from_state", *interacting}))
        classes = rows.iloc[np.unique(row_class, return_index=True)[1]].reset_index(drop=True)
        unfilled = cls(
            predictors=[],
            macro=[name for name in used if name in macro],
            rows=rows,
            group_offset=profile.reshape(-1, periods) * len(moving),
            node_offset=position,
            row_class=row_class,
            classes=classes,
            cell=np.empty(0),
            offsets=offsets(rows) if offsets else 1.0,
        )
        return unfilled.using(predictors)

    def using(self, predictors: list[Predictor]) -> "Factors":
        """The same cells under other coefficients."""
        cell, rows = np.zeros((len(self.rows), len(STATES))), self.rows
        for one in predictors:
            own = np.flatnonzero(rows["from_state"] == one.from_state)
            eta = (
                one.design.matrix(_filled(rows.iloc[own], one.design))
                @ (one.coef * ~self._reads_macro(one.design)).T
            )
            cell[own] += np.exp(eta) @ one.spread
        return replace(self, predictors=predictors, cell=cell * self.offsets)

    def constant(self, cell: np.ndarray) -> "Factors":
        """The same rows with these values, whatever the economy."""
        one_class = {"row_class": np.zeros_like(self.row_class), "classes": self.classes[:1]}
        return replace(self, predictors=[], macro=[], cell=cell, offsets=1.0, **one_class)

    def of_nodes(self, kept: np.ndarray) -> "Factors":
        return replace(self, node_offset=self.node_offset[kept])

    def tables(self, group: np.ndarray) -> tuple[np.ndarray, ...]:
        """What the kernel reads for these groups, but for the economy."""
        return self.group_offset[group], self.node_offset, self.row_class, self.cell

    def economy(
        self, paths: Paths, regions: Sequence[str], outcome_months: np.ndarray, held: Mapping[str, Any] = {}
    ) -> np.ndarray:
        """Regions by periods by classes by outcomes by paths. The drivers in `held` have those values throughout."""
        shape = (len(regions), len(outcome_months), len(paths))
        table = np.ones((len(self.classes), len(STATES), *shape))
        drivers = {
            name: np.full(np.prod(shape), held[name])
            if name in held
            else paths.driver(name, regions, outcome_months, Lags()).transpose(1, 2, 0).ravel()
            for name in self.macro
        }
        for one in self.predictors:
            if (reads := self._reads_macro(one.design)).any():
                own = np.flatnonzero(self.classes["from_state"] == one.from_state)
                eta = one.design.columns(self._crossed(one.design, own, drivers), np.flatnonzero(reads))
                factor = np.exp(one.coef[:, reads] @ eta).reshape(-1, len(own), *shape)
                for source, outcome in np.argwhere(one.spread):
                    table[own, outcome] = factor[source]
        return np.ascontiguousarray(table.transpose(2, 3, 0, 1, 4))

    def _reads_macro(self, design: Design) -> np.ndarray:
        reads = [bool(recipe.variables & set(self.macro)) for recipe in design.recipes]
        return np.array(reads + [False] * len(design.incomplete))

    def _crossed(
        self, design: Design, classes: np.ndarray, drivers: Mapping[str, np.ndarray]
    ) -> dict[str, object]:
        """The variables of the macro terms, for each class with each value of the macro drivers."""
        wanted = _in_macro_terms(design.recipes, self.macro)
        size = len(next(iter(drivers.values())))
        fixed = wanted - set(drivers)
        typed = design.typed(self.classes.iloc[classes], fixed) if fixed else {}
        return {
            n: np.tile(drivers[n], len(classes)) if n in drivers else typed[n].repeat(size) for n in wanted
        }


def _filled(rows: pd.DataFrame, design: Design) -> pd.DataFrame:
    """An account takes a missing held driver into states whose fit saw none missing. There the median stands in."""
    exempt = {*design.levels, *design.incomplete, *MOVED, *TIMED}
    gaps = [name for name in design.variables if name in rows and name not in exempt and rows[name].hasnans]
    return rows.fillna(rows[gaps].median()) if gaps else rows
