"""Carry the accounts that have never defaulted through the transition and balance-ratio models, on macro paths."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.estimation.formula import forced_categorical
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import Macro
from cardrisk.modelling.saved import require_same_definition
from cardrisk.panels.bands import DAYS_LATE
from cardrisk.panels.local_drivers import with_bands
from cardrisk.panels.states import LIVE, STATES
from cardrisk.projection.cells import MOVING, SUMS, seasoned_at
from cardrisk.projection.factors import Factors, distinct, ratio_predictors, transition_predictors
from cardrisk.projection.graph import Graph, build_graph
from cardrisk.projection.migration import Migration, Shares
from cardrisk.scenarios.paths import Paths
from cardrisk.transition.model import TransitionModel

#: The outcome after the live ones, as in the kernel.
DEFAULT_OUTCOME = len(LIVE)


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


def fourth_quarter(start: int, step: int, codes: Collection[str]) -> float:
    """The dummy of a step that may start between snapshots. As one of the `codes`, it must be 0 or 1."""
    share = months.december_share(start, step)
    return float(share > 0.5) if "fourth_quarter" in codes else share


@dataclass(frozen=True)
class Flows:
    """What becomes of the accounts that have never defaulted. Arrays start with segments and end with paths."""

    segments: pd.DataFrame
    #: By step: those live at its start. Dollars have one step more, for what is left at the end.
    accounts: np.ndarray
    dollars: np.ndarray
    #: By step and by bucket of lateness at its start: the accounts and the dollars that default.
    failing: np.ndarray
    defaulting: np.ndarray
    #: Steps by paths, with no segments: see `Projection.strain`.
    strain: np.ndarray

    @property
    def defaults(self) -> np.ndarray:
        return self.failing.sum(axis=2)

    @property
    def gross_loss(self) -> np.ndarray:
        return self.defaulting.sum(axis=2)

    def scaled(self, scale: np.ndarray) -> "Flows":
        """`scale` is by step, as the dollars are, and by path."""
        return replace(
            self,
            accounts=self.accounts * scale[:-1],
            dollars=self.dollars * scale,
            failing=self.failing * scale[:-1, None],
            defaulting=self.defaulting * scale[:-1, None],
        )


@dataclass(frozen=True)
class Projection:
    """The live cells, made ready to project."""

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
    #: Groups by steps: 1 while the accounts are new.
    is_new: np.ndarray
    graph: Graph
    shares: Shares
    odds: Factors
    ratios: Factors
    #: The economy of the past, and the ends of its steps.
    history: Paths
    step_ends: np.ndarray

    @classmethod
    def prepare(
        cls,
        cells: pd.DataFrame,
        migration: pd.DataFrame,
        models: Models,
        macro: Macro,
        step_ends: Sequence[int],
        origin: int,
        steps: int,
    ) -> "Projection":
        """The frames come from `cardrisk.projection.cells`. `macro` covers the past steps, with these ends."""
        panel, moves, names = models.transition.panel, Migration(migration), macro.driver_names
        groups, group = distinct(cells, [name for name in cells if name not in (*MOVING, *SUMS)])
        graph, node = build_graph(cells, moves, panel)
        nodes, still = with_bands(graph.nodes, panel), _through_time(groups, models, origin, steps)
        states = [state for state in LIVE if state in set(nodes["from_state"])]
        region, regions = pd.factorize(groups["region"], sort=True)
        odds = transition_predictors(models.transition, states)
        ages, step = still.get("age_months", np.full(len(still), np.nan)), panel.step_months
        # The migration follows the transition model's window, which can hold steps that `step_ends` lacks.
        moved = {day: months.index(day) + step for day in migration["as_of"].unique()}
        ends = [*step_ends, *moved.values()]
        ready = cls(
            *(models, origin, steps, with_bands(cells, panel), group, node, list(regions), region),
            from_zero=_from_zero(cells, group, models.ratios),
            is_new=np.asarray(ages < seasoned_at(panel), int).reshape(-1, steps),
            graph=graph,
            shares=Shares(np.empty(0)),
            odds=Factors.build(odds, still, nodes, steps, names, models.transition.lateness_factors),
            ratios=Factors.build(ratio_predictors(models.ratios, states), still, nodes, steps, names),
            history=Paths.of(models.macro_used(macro), list(regions), min(ends) - step, max(ends)),
            step_ends=np.array(step_ends),
        )
        past = ready.strain(ready.odds.economy(ready.history, ready.regions, np.array(ends)))[:, 0]
        strain = pd.Series(past[len(step_ends) :], list(moved), dtype=float)
        return replace(ready, shares=moves.shares(graph.move, strain, step))

    @property
    def step_months(self) -> int:
        return self.models.transition.panel.step_months

    @property
    def period_ends(self) -> np.ndarray:
        return self.origin + self.step_months * np.arange(1, self.steps + 1)

    def with_drawn_coefficients(self, rng: np.random.Generator) -> "Projection":
        states = [predictor.from_state for predictor in self.odds.predictors]
        return replace(self, odds=self.odds.using(transition_predictors(self.models.transition, states, rng)))

    def strain(self, economy: np.ndarray) -> np.ndarray:
        """Steps by paths: how a table of `odds.economy` multiplies the book's odds of default. The past's mean is 1."""
        return np.einsum("rc,rtcp->tp", self._strain_weights, economy[:, :, :, DEFAULT_OUTCOME])

    @cached_property
    def _past_odds(self) -> np.ndarray:
        return self.odds.economy(self.history, self.regions, self.step_ends)

    @cached_property
    def _strain_weights(self) -> np.ndarray:
        """Regions by classes: their shares of the defaults that the past's economy would bring."""
        odds, usual = self.odds, self._past_odds.mean(axis=(1, 4))
        row = odds.group_offset[self.group, 0] + odds.node_offset[self.node]
        place = self.group_region[self.group], odds.row_class[row]
        chances, weights = odds.cell[row] * usual[place], np.zeros(usual.shape[:2])
        expected = chances[:, DEFAULT_OUTCOME] / chances.sum(axis=1) + 1e-12
        np.add.at(weights, place, self.cells["accounts"] * expected)
        return weights / weights.sum() / usual[..., DEFAULT_OUTCOME]

    def run(
        self,
        paths: Paths,
        by: Sequence[str] = (),
        *,
        ratio_paths: Paths | None = None,
        count: str = "accounts",
    ) -> Flows:
        """A run-off book, split `by` columns of `cells`, which are as the accounts stand today.

        `ratio_paths` gives the balance ratios another economy. With `count="balance"`, the accounts and
        defaults of the result count each dollar of today's balance as one account.
        """
        segments, segment = distinct(self.cells, by)
        pairs, part = np.unique(np.c_[self.group, segment], axis=0, return_inverse=True)
        order, group = np.argsort(part, kind="stable"), pairs[:, 0]
        first_cell = np.searchsorted(part[order], np.arange(len(pairs) + 1))
        graph, nodes, odds = self.graph, self.graph.nodes, self._tables(self.odds, group, paths)
        bucket = np.searchsorted(DAYS_LATE, nodes["days_past_due"].to_numpy(float))
        totals = np.zeros((len(segments), self.steps + 1, bucket.max() + 1, 4, len(paths)))
        idle_state = np.where(nodes["idle"], nodes["from_state"].map(LIVE.index), -1)
        strain = self.strain(odds[-1])
        # Numba is slow to import.
        from cardrisk.projection import kernel

        kernel.carry(
            (self.group_region[group], pairs[:, 1].copy(), self.from_zero[group], self.is_new[group]),
            (
                first_cell,
                self.node[order],
                np.ascontiguousarray(self.cells[[count, "balance"]].to_numpy(float)[order]),
            ),
            (graph.junction, graph.first_edge, graph.target, self.shares.table, idle_state, bucket),
            self.shares.hardness(strain),
            odds,
            self._tables(self.ratios, group, paths if ratio_paths is None else ratio_paths),
            totals,
        )
        accounts, dollars, failing, defaulting = np.moveaxis(totals, 3, 0)
        return Flows(
            *(
                segments,
                accounts[:, :-1].sum(axis=2),
                dollars.sum(axis=2),
                failing[:, :-1],
                defaulting[:, :-1],
            ),
            strain=strain,
        )

    def _tables(self, factors: Factors, group: np.ndarray, paths: Paths) -> tuple[np.ndarray, ...]:
        economy = factors.economy(paths, self.regions, self.period_ends)
        return factors.group_offset[group], factors.node_offset, factors.row_class, factors.cell, economy


def _through_time(groups: pd.DataFrame, models: Models, origin: int, steps: int) -> pd.DataFrame:
    """Each group's drivers at the start of each step."""
    panel, codes = models.transition.panel, models.codes
    rows = groups.merge(pd.DataFrame({"_months": panel.step_months * np.arange(steps)}), "cross")
    dummies = [fourth_quarter(origin + t * panel.step_months, panel.step_months, codes) for t in range(steps)]
    rows["fourth_quarter"] = np.tile(dummies, len(groups))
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
