"""Carry a book's accounts and dollars through the transition, balance-ratio and LGD models, on any macro paths."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cardrisk.estimation.formula import forced_categorical
from cardrisk.macro import Macro
from cardrisk.models.balance_ratio import BalanceRatioModel
from cardrisk.models.lgd import LgdModel
from cardrisk.models.saved import require_same_definition
from cardrisk.models.transition import TransitionModel
from cardrisk.panels.local_drivers import with_bands
from cardrisk.panels.states import LIVE, STATES
from cardrisk.stress import kernel
from cardrisk.stress.book import MOVING, SUMS
from cardrisk.stress.factors import Factors, distinct, ratio_predictors, transition_predictors
from cardrisk.stress.graph import Graph, build_graph
from cardrisk.stress.paths import Paths


@dataclass(frozen=True)
class Models:
    transition: TransitionModel
    ratios: BalanceRatioModel
    lgd: LgdModel

    def __post_init__(self) -> None:
        require_same_definition(self.transition, self.ratios, self.lgd)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.transition.variables, *self.ratios.variables]))

    @property
    def codes(self) -> set[str]:
        return forced_categorical(self.transition.formula) | forced_categorical(self.ratios.formula)

    def macro_used(self, macro: Macro) -> Macro:
        return macro.only([*self.variables, *self.lgd.macro_series])


@dataclass(frozen=True)
class Flows:
    """Each array is segments by steps by paths. Accounts and dollars are those live at the step's start."""

    segments: pd.DataFrame
    accounts: np.ndarray
    dollars: np.ndarray
    defaults: np.ndarray
    gross_loss: np.ndarray
    net_loss: np.ndarray

    def path(self, position: int) -> "Flows":
        """With no macro series there is one path, which stands for all."""
        return self._mapped(lambda values: values.take([position], -1, mode="clip"))

    def replenished(self) -> "Flows":
        """The constant-balance book: each step, the survivors are scaled to the starting balance."""
        whole = self.dollars.sum(axis=0)
        scale = np.divide(whole[:1], whole, out=np.ones_like(whole), where=whole > 0)
        return self._mapped(lambda values: scale * values)

    def _mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Flows":
        arrays = self.accounts, self.dollars, self.defaults, self.gross_loss, self.net_loss
        return Flows(self.segments, *map(change, arrays))


@dataclass(frozen=True)
class Projection:
    """A book made ready to project. It needs no Spark, and is small enough to ship to workers."""

    models: Models
    origin: int
    steps: int
    #: The book's cells, with the bands of today's scores and utilisation.
    cells: pd.DataFrame
    #: The group and node of each cell. A group is the accounts that share all drivers that do not move.
    group: np.ndarray
    node: np.ndarray
    regions: list[str]
    group_region: np.ndarray
    #: Groups by live states by outcomes: what an account with no balance owes one step later.
    from_zero: np.ndarray
    graph: Graph
    odds: Factors
    ratios: Factors

    @classmethod
    def prepare(
        cls,
        cells: pd.DataFrame,
        migration: pd.DataFrame,
        models: Models,
        macro: Collection[str],
        origin: int,
        steps: int,
    ) -> "Projection":
        """`macro` names the macro drivers. The frames come from `cardrisk.stress.book`."""
        panel = models.transition.panel
        groups, group = distinct(cells, [name for name in cells if name not in (*MOVING, *SUMS)])
        graph, node = build_graph(cells, migration, panel)
        nodes, still = with_bands(graph.nodes, panel), _through_time(groups, models, origin, steps)
        states = [state for state in LIVE if state in set(nodes["from_state"])]
        region, regions = pd.factorize(groups["region"], sort=True)
        return cls(
            *(models, origin, steps, with_bands(cells, panel), group, node, list(regions), region),
            from_zero=_from_zero(cells, group, models.ratios),
            graph=graph,
            odds=Factors.build(transition_predictors(models.transition, states), still, nodes, steps, macro),
            ratios=Factors.build(ratio_predictors(models.ratios, states), still, nodes, steps, macro),
        )

    @property
    def step_months(self) -> int:
        return self.models.transition.panel.step_months

    @property
    def period_ends(self) -> np.ndarray:
        return self.origin + self.step_months * np.arange(1, self.steps + 1)

    def with_drawn_coefficients(self, rng: np.random.Generator) -> "Projection":
        states = [predictor.from_state for predictor in self.odds.predictors]
        return replace(self, odds=self.odds.using(transition_predictors(self.models.transition, states, rng)))

    def run(
        self,
        paths: Paths,
        by: Sequence[str] = (),
        *,
        ratio_paths: Paths | None = None,
        count: str = "accounts",
        net: bool = True,
    ) -> Flows:
        """A run-off book, split `by` columns of `cells`, which are as the accounts stand today.

        `ratio_paths` gives the balance ratios another economy. With `count="balance"`, the accounts and
        defaults of the result count each dollar of today's balance as one account. Without `net`, LGD is 1.
        """
        segments, segment = distinct(self.cells, by)
        pairs, part = np.unique(np.c_[self.group, segment], axis=0, return_inverse=True)
        order, group = np.argsort(part, kind="stable"), pairs[:, 0]
        first_cell = np.searchsorted(part[order], np.arange(len(pairs) + 1))
        totals = np.zeros((len(segments), self.steps, 4, len(paths)))
        graph, nodes = self.graph, self.graph.nodes
        idle_state = np.where(nodes["idle"], nodes["from_state"].map(LIVE.index), -1)
        kernel.carry(
            (self.group_region[group], pairs[:, 1].copy(), self.from_zero[group]),
            (
                first_cell,
                self.node[order],
                np.ascontiguousarray(self.cells[[count, "balance"]].to_numpy(float)[order]),
            ),
            (graph.junction, graph.first_edge, graph.target, graph.shares, idle_state),
            self._tables(self.odds, group, paths),
            self._tables(self.ratios, group, paths if ratio_paths is None else ratio_paths),
            totals,
        )
        accounts, dollars, defaults, gross = totals.transpose(2, 0, 1, 3)
        return Flows(segments, accounts, dollars, defaults, gross, gross * self.lgd(paths) if net else gross)

    def lgd(self, paths: Paths) -> np.ndarray:
        return step_lgd(self.models.lgd, paths, self.origin, self.step_months, self.steps)

    def _tables(self, factors: Factors, group: np.ndarray, paths: Paths) -> tuple[np.ndarray, ...]:
        economy = factors.economy(paths, self.regions, self.period_ends)
        return factors.group_offset[group], factors.node_offset, factors.row_class, factors.cell, economy


def step_lgd(model: LgdModel, paths: Paths, origin: int, step_months: int, steps: int) -> np.ndarray:
    """Loss per defaulted dollar, as steps by paths."""
    unemployment = next((paths.national(name) for name in model.macro_series), None)
    found = model.step_lgd(unemployment, paths.first_month, origin, step_months, steps)
    return np.broadcast_to(found, (len(paths), steps)).T


def _through_time(groups: pd.DataFrame, models: Models, origin: int, steps: int) -> pd.DataFrame:
    """Each group's drivers at the start of each step."""
    panel = models.transition.panel
    rows = groups.merge(pd.DataFrame({"_months": panel.step_months * np.arange(steps)}), "cross")
    rows["fourth_quarter"] = 1.0 * ((origin + rows["_months"]) % 12 == 0)
    rows["region"] = rows["region"].replace("", None)
    if "age_months" in rows:
        rows["age_months"] += rows["_months"]
    return with_bands(rows, panel)


def _from_zero(cells: pd.DataFrame, group: np.ndarray, model: BalanceRatioModel) -> np.ndarray:
    """A share of the mean limit: that of the group's accounts with no balance today, or else of all of them."""
    everyone, idle = (cells[SUMS].mul(rows, axis=0).groupby(group).sum() for rows in (1, cells["idle"] * 1))
    sums = idle.where(idle["accounts"] > 0, everyone)
    limit, unknown = sums["limits"] / sums["accounts"], 1 - sums["limited"] / sums["accounts"]
    found = [[model.find(state, outcome) for outcome in STATES] for state in LIVE]
    share, amount = (
        np.array([[getattr(r, name) for r in row] for row in found])
        for name in ("limit_share", "amount_from_zero")
    )
    return np.multiply.outer(limit.to_numpy(), share) + np.multiply.outer(unknown.to_numpy(), amount)
