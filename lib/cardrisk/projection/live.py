"""Carry the accounts that have never defaulted through the transition model, on macro paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.macro import Macro
from cardrisk.panels.bands import DAYS_LATE
from cardrisk.panels.raw_accounts import with_bands
from cardrisk.panels.states import LIVE, STATES
from cardrisk.projection.balances import Amounts, from_zero
from cardrisk.projection.calibration.model import COHORT, READS, Calibration, Response
from cardrisk.projection.cells import MOVING, SUMS, cell_lines
from cardrisk.projection.factors import Factors, distinct, ratio_predictors, transition_predictors
from cardrisk.projection.flows import Flows
from cardrisk.projection.graph import Graph, build_graph
from cardrisk.projection.migration import Migration, Shares
from cardrisk.projection.models import Models
from cardrisk.scenarios.paths import Paths

#: The outcome after the live ones, as in the kernel.
DEFAULT_OUTCOME = len(LIVE)
#: A downturn is a time in which unemployment is up by more than this many points in a year.
DOWNTURN_RISE = 0.5
#: In the paper's method it is one whose odds of default are above their mean, and this many times those of the rest.
DOWNTURN_ODDS = 1.1


@dataclass(frozen=True)
class Projection:
    """The live cells, made ready to project."""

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
    #: The economy of the past, and the ends of its periods.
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
    ) -> "Projection":
        """The frames come from `cardrisk.projection.cells`. `macro` covers the past periods, with these ends."""
        panel, names = models.transition.panel, macro.among(models.variables)
        moves = Migration(migration, panel.step_months)
        groups, group = distinct(cells, [name for name in cells if name not in (*MOVING, *SUMS)])
        graph, node = build_graph(cells, moves, panel)
        nodes, still = with_bands(graph.nodes, panel), _through_time(groups, models, origin, periods)
        states = [state for state in LIVE if state in set(nodes["from_state"])]
        region, regions = pd.factorize(groups["region"], sort=True)
        predictors, period_months = transition_predictors(models.transition, states), panel.step_months
        lateness = models.transition.lateness_factors
        if models.ratios:
            odds = Factors.build(predictors, still, nodes, periods, names, lateness, ["days_past_due"])
            ratios = Factors.build(ratio_predictors(models.ratios, states), still, nodes, periods, names)
            grants = from_zero(cells, group, models.ratios)
            amounts = Amounts(cells["balance"].to_numpy(float), 1.0, ratios, grants)
        else:
            assert calibration, "Credit lines cannot be moved without a calibration."
            still = still.assign(**{COHORT: still.get("vintage")}, **calibration.held)
            odds = Factors.build(predictors, still, nodes, periods, names, lateness, READS)
            own, of_lines, exposure = calibration.cell_factors(odds.rows, panel)
            odds = replace(odds, cell=odds.cell * own, offsets=odds.offsets * own)
            grants = np.zeros((len(groups), len(LIVE), len(STATES)))
            amounts = Amounts(cell_lines(cells), of_lines, odds.constant(exposure), grants)
        # The migration follows the transition model's window, which can hold periods that `past_ends` lacks.
        moved = pd.Series(
            {day: months.index(day) + period_months for day in migration["as_of"].unique()}, dtype=int
        )
        ends = [*past_ends, *moved]
        ages = (still["age_months"].to_numpy(float)[:, None] < models.grid.age_edges).sum(axis=1)
        bands = still.get("limit_band", pd.Series("", still.index))
        ready = cls(
            models=models,
            calibration=calibration,
            origin=origin,
            periods=periods,
            cells=with_bands(cells, panel),
            group=group,
            node=node,
            regions=list(regions),
            group_region=region,
            move_class=moves.classes(ages, bands, origin + still["_months"].to_numpy()).reshape(-1, periods),
            graph=graph,
            shares=Shares(*np.empty((3, 0))),
            odds=odds,
            amounts=amounts,
            history=Paths.of(models.macro_used(macro), list(regions), min(ends) - period_months, max(ends)),
            past_ends=np.array(past_ends),
        )
        return replace(ready, shares=ready._shares(moves, moved))

    def _shares(self, moves: Migration, ends: pd.Series) -> Shares:
        """`ends` has the month in which each period of the migration ends, by its `as_of`."""
        measure = pd.Series(0.0, ends.index)
        if len(ends):
            measure[:] = self._downturn_measure(self.history, ends.to_numpy())[:, 0]
        # The deeper a period lies in a downturn, the more it counts.
        downturns = (
            (measure - DOWNTURN_RISE).clip(lower=0)
            if self.calibration
            else 1.0 * (measure > moves.mean(measure))
        )
        levels = moves.levels(measure, downturns)
        if levels and not self.calibration and levels[1] < DOWNTURN_ODDS * levels[0]:
            levels = []
        return moves.shares(self.graph.move, self.graph.first_edge, downturns, levels)

    @property
    def period_months(self) -> int:
        return self.models.transition.panel.step_months

    @property
    def period_ends(self) -> np.ndarray:
        return self.origin + self.period_months * np.arange(1, self.periods + 1)

    @property
    def response(self) -> Response | None:
        return self.calibration.response if self.calibration else None

    @property
    def weight_on_anchor(self) -> float:
        return self.response.weight_on_anchor if self.response else 0.0

    def with_drawn_coefficients(self, rng: np.random.Generator) -> "Projection":
        """The response and today's level drawn from their errors, or in the paper's method the logit's terms."""
        if self.calibration:
            return replace(self, calibration=self.calibration.drawn(rng))
        states = [predictor.from_state for predictor in self.odds.predictors]
        return replace(self, odds=self.odds.using(transition_predictors(self.models.transition, states, rng)))

    def economy(self, paths: Paths, period_ends: np.ndarray) -> np.ndarray:
        """Regions by periods by classes by outcomes by paths: what the economy multiplies the cells' odds by."""
        held = self.calibration.held if self.calibration else {}
        table = self.odds.economy(paths, self.regions, period_ends, held)
        if not (response := self.response):
            return table
        state = self._class_states
        if len(set(state)) < len(state):
            # A formula's interactions say which accounts respond more than others, and the calibration how much all do.
            fitted = (self.odds.economy(paths, self.regions, period_ends) / table) ** (
                1 - response.weight_on_anchor
            )
            defaults = self._class_defaults(
                self.odds.economy(self.history, self.regions, self.past_ends, held)
            )
            weights = (state[:, None] == state) * (defaults.sum(axis=0) + 1e-12)
            table *= fitted / np.einsum(
                "cd,rtdop->rtcop", weights / weights.sum(axis=1, keepdims=True), fitted
            )
        return table * np.exp(response.log_odds(paths, self.regions, period_ends))[:, :, state]

    @property
    def period_factors(self) -> np.ndarray:
        """Periods by classes by outcomes: what the season and today's level multiply the odds by."""
        if not self.calibration:
            return np.ones((self.periods, len(self.odds.classes), len(STATES)))
        return self.calibration.period_factors(self.period_ends)[:, self._class_states]

    def odds_multiplier(self, economy: np.ndarray) -> np.ndarray:
        """Periods by paths: how a table of `economy` multiplies the book's odds of default. The past's mean is 1."""
        return np.einsum("rc,rtcp->tp", self._multiplier_weights, economy[:, :, :, DEFAULT_OUTCOME])

    def downturn_weight(self, paths: Paths, period_ends: np.ndarray) -> np.ndarray:
        """Periods by paths: how far accounts move as they did in past downturns, from 0 to 1."""
        return self.shares.downturn_weight(self._downturn_measure(paths, period_ends))

    def _downturn_measure(self, paths: Paths, period_ends: np.ndarray) -> np.ndarray:
        if not self.calibration:
            return self.odds_multiplier(self.economy(paths, period_ends))
        if not (response := self.response):
            return np.zeros((len(period_ends), len(paths)))
        _, rise = response.drivers(paths, self.regions, period_ends)
        return self._over_regions(rise)

    def _over_regions(self, values: np.ndarray) -> np.ndarray:
        """Paths by regions by periods become periods by paths."""
        return np.average(values, 1, np.bincount(self.group_region[self.group], self.cells["accounts"])).T

    def _relapse(self, paths: Paths, economy: np.ndarray) -> np.ndarray:
        """Periods by paths: what multiplies the hazard of cured accounts. They respond as the book's losses do."""
        if not self.calibration:
            return self.odds_multiplier(economy)
        if not (response := self.response):
            return self.calibration.level * self.odds_multiplier(economy)
        ahead, past = (
            self._over_regions(response.loss_multiplier(*when))
            for when in (
                (paths, self.regions, self.period_ends),
                (self.history, self.regions, self.past_ends),
            )
        )
        # Cures are known only from the data's start, so their curves owe more to each later period.
        seen = self.past_ends - self.past_ends[0] + self.period_months
        return self.calibration.level * ahead / np.average(past[:, 0], weights=seen)

    @property
    def _class_states(self) -> np.ndarray:
        return pd.Categorical(self.odds.classes["from_state"], LIVE).codes

    def _class_defaults(self, economy: np.ndarray) -> np.ndarray:
        """Regions by classes: the book's defaults in one period of this economy's mean."""
        odds, usual = self.odds, economy.mean(axis=(1, 4))
        row = odds.group_offset[self.group, 0] + odds.node_offset[self.node]
        place = self.group_region[self.group], odds.row_class[row]
        own, defaults = odds.cell[row] * usual[place], np.zeros(usual.shape[:2])
        np.add.at(
            defaults, place, self.cells["accounts"] * (own[:, DEFAULT_OUTCOME] / own.sum(axis=1) + 1e-12)
        )
        return defaults

    @cached_property
    def _multiplier_weights(self) -> np.ndarray:
        past = self.economy(self.history, self.past_ends)
        defaults = self._class_defaults(past)
        return defaults / defaults.sum() / past.mean(axis=(1, 4))[..., DEFAULT_OUTCOME]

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
        graph, odds, amounts, ends = self.graph, self.odds, self.amounts, self.period_ends
        bucket = np.searchsorted(DAYS_LATE, graph.nodes["days_past_due"].to_numpy(float))
        idle_state = np.where(graph.nodes["idle"], graph.nodes["from_state"].map(LIVE.index), -1)
        totals = np.zeros((len(segments), self.periods, bucket.max() + 1, 4, len(paths)))
        economy = self.economy(paths, ends)
        of_ratios = amounts.ratios.economy(paths if ratio_paths is None else ratio_paths, self.regions, ends)
        # Numba is slow to import.
        from cardrisk.projection import kernel

        kernel.carry(
            (self.group_region[group], pairs[:, 1].copy(), amounts.from_zero[group], self.move_class[group]),
            (first_cell, self.node[order], np.c_[self.cells[count].to_numpy(float), amounts.today][order]),
            (
                graph.junction,
                graph.first_edge,
                graph.target,
                self.shares.move,
                self.shares.table,
                self.shares.closing,
                idle_state,
                bucket,
            ),
            self.downturn_weight(paths, ends),
            (
                *odds.tables(group),
                odds.cell * amounts.relative_odds,
                economy * self.period_factors[..., None],
            ),
            (*amounts.ratios.tables(group), of_ratios),
            totals,
        )
        accounts, closing, failing, defaulting = np.moveaxis(totals, 3, 0)
        opening = np.bincount(segment, self.cells["balance"])[:, None, None].repeat(len(paths), axis=2)
        dollars = np.concatenate([opening, closing[:, :, 0]], axis=1)
        return Flows(
            segments, accounts.sum(axis=2), dollars, failing, defaulting, self._relapse(paths, economy)
        )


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
