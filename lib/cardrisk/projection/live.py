"""Carry the accounts that have never defaulted through the transition model, on macro paths."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.macro import Macro
from cardrisk.panels.bands import DAYS_LATE
from cardrisk.panels.raw_accounts import with_bands
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.states import LIVE, STATES
from cardrisk.projection.balances import Amounts, from_zero
from cardrisk.projection.calibration.model import COHORT, READS, Calibration
from cardrisk.projection.cells import ENTERS, MOVING, SUMS, cell_lines
from cardrisk.projection.factors import Factors, distinct, ratio_predictors, transition_predictors
from cardrisk.projection.flows import STOCKS, Flows, Valuation, stocks_of
from cardrisk.projection.graph import Graph, build_graph
from cardrisk.projection.migration import Migration, Shares
from cardrisk.projection.models import Models
from cardrisk.scenarios.paths import Paths
from cardrisk.tidy import segment_keys

#: The outcome after the live ones, as in the kernel.
DEFAULT_OUTCOME = len(LIVE)


@dataclass(frozen=True)
class Projection(ABC):
    """The live cells, made ready to project. `methods` has the two ways in which the economy acts on them."""

    models: Models
    #: The paper's method has none.
    calibration: Calibration | None
    origin: int
    periods: int
    #: The book's cells, with the bands of today's scores and utilisation.
    cells: pd.DataFrame
    #: The group and node of each cell. A group is the accounts that share all drivers that do not move.
    group: np.ndarray
    node: np.ndarray
    regions: list[str]
    group_region: np.ndarray
    #: Groups by periods: the class of accounts in `shares`.
    move_class: np.ndarray
    graph: Graph
    shares: Shares
    odds: Factors
    amounts: Amounts
    #: The macro history, and the months in which the past's periods end.
    history: Paths
    past_ends: np.ndarray

    @classmethod
    def prepare(
        cls,
        cells: pd.DataFrame,
        migration: pd.DataFrame,
        models: Models,
        macro: Macro,
        past_ends: Sequence[int],
        origin: int,
        periods: int,
        calibration: Calibration | None = None,
    ) -> Self:
        """The frames come from `cardrisk.projection.cells`. `macro` covers the past periods, with these ends."""
        panel, names = models.transition.panel, macro.among(models.variables)
        moves = Migration(migration, panel.step_months)
        groups, group = distinct(
            cells, [name for name in cells if name not in (*MOVING, *SUMS, *segment_keys(cells))]
        )
        graph, node = build_graph(cells, moves, panel)
        nodes, fixed = with_bands(graph.nodes, panel), _through_time(groups, models, origin, periods)
        states = [state for state in LIVE if state in set(nodes["from_state"])]
        region, regions = pd.factorize(groups["region"], sort=True)
        predictors, period_months = transition_predictors(models.transition, states), panel.step_months
        lateness = models.transition.lateness_factors
        if models.ratios:
            odds = Factors.build(predictors, fixed, nodes, periods, names, lateness, ["days_past_due"])
            ratios = Factors.build(ratio_predictors(models.ratios, states), fixed, nodes, periods, names)
            drawn = from_zero(cells, group, models.ratios)
            amounts = Amounts(cells["balance"].to_numpy(float), 1.0, ratios, drawn)
        else:
            assert calibration, "Credit lines cannot be moved without a calibration."
            fixed = fixed.assign(**{COHORT: fixed.get("vintage")}, **calibration.held)
            odds = Factors.build(predictors, fixed, nodes, periods, names, lateness, READS)
            own, of_lines, exposure = calibration.cell_multipliers(odds.rows, panel)
            odds = replace(odds, cell=odds.cell * own, offsets=odds.offsets * own)
            drawn = np.zeros((len(groups), len(LIVE), len(STATES)))
            amounts = Amounts(cell_lines(cells), of_lines, odds.constant(exposure), drawn)
        graph, kept, place = graph.merged(odds.node_offset, amounts.ratios.node_offset)
        odds, amounts = odds.of_nodes(kept), replace(amounts, ratios=amounts.ratios.of_nodes(kept))
        # The migration follows the transition model's window, which can hold periods that `past_ends` lacks.
        days = migration["as_of"].unique()
        migration_ends = pd.Series([months.index(day) + period_months for day in days], days, dtype=int)
        ends = [*past_ends, *migration_ends]
        ages = (fixed["age_months"].to_numpy(float)[:, None] < models.grid.age_edges).sum(axis=1)
        ready = cls(
            models=models,
            calibration=calibration,
            origin=origin,
            periods=periods,
            cells=with_bands(cells, panel),
            group=group,
            node=place[node],
            regions=list(regions),
            group_region=region,
            move_class=moves.classes(ages, fixed, origin + fixed["_months"].to_numpy()).reshape(-1, periods),
            graph=graph,
            shares=Shares(*np.empty((3, 0))),
            odds=odds,
            amounts=amounts,
            history=Paths.of(models.macro_used(macro), list(regions), min(ends) - period_months, max(ends)),
            past_ends=np.array(past_ends),
        )
        depth, levels = (
            ready._past_downturns(moves, migration_ends)
            if len(migration_ends)
            else (migration_ends * 0.0, [])
        )
        return replace(ready, shares=moves.shares(graph.move, graph.first_edge, depth, levels))

    @property
    def period_months(self) -> int:
        return self.models.transition.panel.step_months

    @property
    def period_ends(self) -> np.ndarray:
        return self.origin + self.period_months * np.arange(1, self.periods + 1)

    @property
    def enters(self) -> np.ndarray:
        """The period at whose start each cell joins the book."""
        return self.cells[ENTERS].to_numpy(int) if ENTERS in self.cells else np.zeros(len(self.cells), int)

    @property
    def accounts_today(self) -> np.ndarray:
        """They weigh each mean over the book, so that new accounts change nothing for today's."""
        return self.cells["accounts"].to_numpy() * (self.enters == 0)

    def relative_shares(self, rows: pd.DataFrame) -> np.ndarray:
        """The charge-off share of each row's product, over the book's."""
        known = self.calibration.relative_shares if self.calibration else {}
        return rows[PRODUCT].map(known).fillna(1).to_numpy(float) if PRODUCT in rows else np.ones(len(rows))

    @property
    def weight_on_anchor(self) -> float:
        """The share of the response to unemployment that is borrowed from the anchor."""
        return 0.0

    @property
    def period_multipliers(self) -> np.ndarray:
        """The odds multipliers of the season and of today's level, as periods by classes by outcomes."""
        return np.ones((self.periods, len(self.odds.classes), len(STATES)))

    def economy(self, paths: Paths, period_ends: np.ndarray) -> np.ndarray:
        """The odds multipliers of the economy, as regions by periods by classes by outcomes by paths."""
        return self.odds.economy(paths, self.regions, period_ends)

    def odds_multiplier(self, economy: np.ndarray) -> np.ndarray:
        """The multiplier on the whole book's odds of default, as periods by paths. Its mean over the past is 1."""
        return np.einsum("rc,rtcp->tp", self._multiplier_weights, economy[:, :, :, DEFAULT_OUTCOME])

    def downturn_weight(self, paths: Paths, period_ends: np.ndarray, economy: np.ndarray) -> np.ndarray:
        """How far accounts migrate as they did in past downturns, from 0 to 1, as periods by paths."""
        return self.shares.downturn_weight(self._downturn_measure(paths, period_ends, economy))

    @abstractmethod
    def with_drawn_coefficients(self, rng: np.random.Generator) -> Self:
        """A copy whose estimates are one draw from their sampling distribution."""

    def drawn_runs(self, paths: Paths, rng: np.random.Generator, draws: int) -> Iterator[Flows]:
        """Runs `with_drawn_coefficients`. One result may hold several draws, each with all the paths in turn."""
        return (self.with_drawn_coefficients(rng).run(paths) for _ in range(draws))

    @abstractmethod
    def _downturn_measure(self, paths: Paths, period_ends: np.ndarray, economy: np.ndarray) -> np.ndarray:
        """The measure by which downturns are told from calm times, as periods by paths."""

    @abstractmethod
    def _past_downturns(self, migration: Migration, ends: pd.Series) -> tuple[pd.Series, list[float]]:
        """The `depth` and `levels` for `Migration.shares`. `ends` has each past period's last month, by `as_of`."""

    @abstractmethod
    def _redefault_multiplier(self, paths: Paths, economy: np.ndarray) -> np.ndarray:
        """The multiplier on the hazard of cured accounts, as periods by paths. They respond as the book does."""

    def _class_defaults(self, economy: np.ndarray) -> np.ndarray:
        """The book's expected defaults in one period at the mean of this economy, as regions by classes."""
        odds, mean = self.odds, economy.mean(axis=(1, 4))
        row = odds.group_offset[self.group, 0] + odds.node_offset[self.node]
        place = self.group_region[self.group], odds.row_class[row]
        own, defaults = odds.cell[row] * mean[place], np.zeros(mean.shape[:2])
        np.add.at(defaults, place, self.accounts_today * (own[:, DEFAULT_OUTCOME] / own.sum(axis=1) + 1e-12))
        return defaults

    @cached_property
    def _multiplier_weights(self) -> np.ndarray:
        past = self.economy(self.history, self.past_ends)
        defaults = self._class_defaults(past)
        return defaults / defaults.sum() / past.mean(axis=(1, 4))[..., DEFAULT_OUTCOME]

    @cached_property
    def _likeness(self) -> tuple[np.ndarray, np.ndarray]:
        """A number that cells share if their odds and migration are the same, and one if all but their nodes are."""
        tables = self.odds.group_offset, self.amounts.ratios.group_offset, self.move_class
        alike = _row_numbers(np.hstack(tables))[self.group] * (self.enters.max() + 1) + self.enters
        rest = _row_numbers(
            np.c_[self.group_region, self.amounts.from_zero.reshape(len(self.move_class), -1)]
        )
        return alike, alike * len(rest) + rest[self.group]

    def run(
        self,
        paths: Paths,
        by: Sequence[str] = (),
        *,
        ratio_paths: Paths | None = None,
        count: str = "accounts",
        valuation: Valuation | None = None,
        with_amounts: bool = True,
        more_odds: np.ndarray | float = 1.0,
    ) -> Flows:
        """Project the cells, split `by` columns of `cells`, which are as the accounts stand today.

        `ratio_paths` gives the balance ratios another economy. With `count="balance"`, the accounts and
        defaults of the result count each dollar of today's balance as one account. Without amounts the run is
        quicker, and has no later balances and no exposure. `more_odds` multiplies the `economy`.
        """
        segments, segment = distinct(self.cells, by)
        # The kernel keeps apart the products of each segment, since their defaults lose different shares.
        relative, product = np.unique(self.relative_shares(self.cells), return_inverse=True)
        kinds, kind = np.unique(segment * len(relative) + product, return_inverse=True)
        alike, same = self._likeness
        _, first, part = np.unique(same * len(kinds) + kind, return_index=True, return_inverse=True)
        order, group = np.argsort(part, kind="stable"), self.group[first]
        first_cell = np.searchsorted(part[order], np.arange(len(first) + 1))
        graph, odds, amounts, ends = self.graph, self.odds, self.amounts, self.period_ends
        bucket = np.searchsorted(DAYS_LATE, graph.nodes["days_past_due"].to_numpy(float))
        state, parts = graph.nodes["from_state"].map(LIVE.index).to_numpy(int), self.shares.closing.shape[2]
        totals = np.zeros((len(kinds), self.periods, max(bucket.max() + 1, parts), 4, len(paths)))
        counts_dollars = count != "accounts" or valuation is not None
        valuation = valuation or Valuation(np.full(len(paths), self.periods + 1), np.zeros(len(paths), int))
        enters, stocks = self.enters, stocks_of(self.cells)
        economy = self.economy(paths, ends)
        of_ratios = amounts.ratios.economy(paths if ratio_paths is None else ratio_paths, self.regions, ends)
        # Numba is slow to import.
        from cardrisk.projection import kernel

        kernel.carry(
            alike[first],
            (
                self.group_region[group],
                kind[first],
                amounts.from_zero[group],
                self.move_class[group],
                enters[first],
            ),
            (first_cell, self.node[order], np.c_[self.cells[count], amounts.today, stocks[:, 1]][order]),
            (
                graph.junction,
                graph.first_edge,
                graph.target,
                self.shares.move,
                self.shares.table,
                self.shares.closing,
                np.where(graph.nodes["idle"], state, -1),
                bucket,
            ),
            self.downturn_weight(paths, ends, economy),
            (
                *odds.tables(group),
                odds.cell * amounts.relative_odds,
                economy * self.period_multipliers[..., None] * more_odds,
            ),
            (*amounts.ratios.tables(group), of_ratios),
            (valuation.period, valuation.state, state),
            totals,
            with_amounts,
        )
        firsts = np.searchsorted(kinds // len(relative), range(len(segments)))
        accounts, closing, defaults, ead = np.moveaxis(np.add.reduceat(totals, firsts), 3, 0)
        dollars = totals[:, :, :, kernel.DEFAULTS if counts_dollars else kernel.GROSS_LOSS] + 1e-300
        weighted = np.add.reduceat(dollars * relative[kinds % len(relative), None, None, None], firsts)
        entered = np.zeros((len(segments), max(self.periods, enters.max()) + 1, len(STOCKS)))
        np.add.at(entered, (segment, enters), stocks)
        entered = entered[:, : self.periods + 1]
        owed = np.pad(closing[:, :, :parts], [(0, 0), (1, 0), (0, 0), (0, 0)]) + entered[:, :, 1:, None]
        return Flows(
            segments,
            accounts=accounts.sum(axis=2),
            balance=owed[:, :, 0],
            late=owed[:, :, 1:],
            defaults_by_bucket=defaults,
            ead_by_bucket=ead,
            redefault_multiplier=self._redefault_multiplier(paths, economy),
            entered=entered[:, 1:],
            relative_share=weighted / np.add.reduceat(dollars, firsts),
        )


def _row_numbers(table: np.ndarray) -> np.ndarray:
    """The same number for equal rows."""
    return pd.factorize(np.array([row.tobytes() for row in table], object))[0]


def _through_time(groups: pd.DataFrame, models: Models, origin: int, periods: int) -> pd.DataFrame:
    """Each group's drivers at the start of each period."""
    panel, codes = models.transition.panel, models.grid.codes
    ahead = [panel.step_months * period for period in range(periods)]
    starting = pd.DataFrame(
        {"_months": ahead, "as_of": pd.to_datetime([months.end(origin + n) for n in ahead])}
    )
    rows = groups.drop(columns="as_of", errors="ignore").merge(starting, "cross")
    rows["region"] = rows["region"].replace("", None)
    ages = rows.get("age_months", np.nan) + rows["_months"]
    rows = with_bands(rows.assign(age_months=ages), panel, codes)
    if "age_months" not in models.variables:
        # Only its bands are read, so each age stands at the start of its band.
        starts = np.array(models.grid.age_starts, float)
        rows["age_months"] = ages.where(
            ages.isna(), starts[np.searchsorted(starts[1:], ages.fillna(0), "right")]
        )
    return rows
