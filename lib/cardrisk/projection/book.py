"""The whole book on any macro paths: losses by the period of default, and charge-offs by the month of booking."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.macro import Macro
from cardrisk.panels.raw_accounts import with_bands
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.states import LIVE
from cardrisk.projection.calibration.model import LATE_SHARE, Calibration
from cardrisk.projection.cells import ENTERS
from cardrisk.projection.defaulted.accounts import DefaultedAccounts, with_relative_hazards
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.projection.defaulted.severity import Severity, unemployment
from cardrisk.projection.defaulted.timing import Timing
from cardrisk.projection.factors import distinct
from cardrisk.projection.flows import STOCKS, Flows
from cardrisk.projection.live import Projection
from cardrisk.projection.methods import CalibratedProjection, PaperProjection
from cardrisk.projection.models import Models
from cardrisk.projection.seasons import Seasons
from cardrisk.scenarios.paths import Paths
from cardrisk.settings import Period


@dataclass(frozen=True)
class Experience:
    """The book's historical experience: all that a projection reads from the data, beside the fitted models."""

    #: From `migration_cells` and `timing_sums`.
    migration: pd.DataFrame
    timing: pd.DataFrame
    curves: Curves
    follow_up_months: int
    macro: Macro
    #: The months in which the panel's periods end, less the `excluded`. Their average economy is that of the curves.
    period_ends: list[int]
    excluded: Sequence[Period] = ()
    #: The paper's method has neither.
    calibration: Calibration | None = None
    seasons: Seasons = field(default_factory=Seasons)

    def until(self, month: int, period_months: int) -> "Experience":
        """The experience as it stood in a month: no migration or economy of a later period, and no calibration."""
        starts = [
            day for day in self.migration["as_of"].unique() if months.index(day) + period_months <= month
        ]
        ends = [end for end in self.period_ends if end <= month]
        moves = self.migration[self.migration["as_of"].isin(starts)]
        return replace(self, migration=moves, period_ends=ends, calibration=None)

    def projection(self, cells: pd.DataFrame, models: Models, origin: int, periods: int) -> Projection:
        """Make live cells ready to project, by the paper's method unless there is a calibration."""
        method = CalibratedProjection if self.calibration else PaperProjection
        return method.prepare(
            cells, self.migration, models, self.macro, self.period_ends, origin, periods, self.calibration
        )


@dataclass(frozen=True)
class Losses:
    """Each array is segments by time by paths."""

    segments: pd.DataFrame
    #: By period: the accounts that have never defaulted at its start, and those of them that default in it.
    accounts: np.ndarray
    defaults: np.ndarray
    #: By period of default: the dollars that default, what is ever charged off of them, and that less recoveries.
    gross_loss: np.ndarray
    ever_charged_off: np.ndarray
    net_loss: np.ndarray
    #: By month: the balance at its start, and what is booked in it.
    balance: np.ndarray
    charge_offs: np.ndarray

    def path(self, position: int) -> "Losses":
        """The losses on one path. With no macro series there is only one, which stands for all."""
        return Losses(self.segments, *(values.take([position], -1, mode="clip") for values in self._arrays))

    def summed(self, by: Sequence[str]) -> "Losses":
        """Split only by some of the segments' columns."""
        segments, segment = distinct(self.segments, by)
        return Losses(segments, *(_summed(values, segment, len(segments)) for values in self._arrays))

    @property
    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, each.name) for each in fields(self)[1:]]


def _summed(values: np.ndarray, segment: np.ndarray, segments: int) -> np.ndarray:
    """Add up the first axis of an array, which has this `segment` of so many in each place."""
    sums = np.zeros((segments, *values.shape[1:]))
    np.add.at(sums, segment, values)
    return sums


@dataclass(frozen=True)
class Book:
    """A book made ready to project. It needs no Spark, and is small enough to ship to workers."""

    #: All the cells, with the bands of today's scores and utilisation.
    cells: pd.DataFrame
    live: Projection
    defaulted: DefaultedAccounts
    timing: Timing
    seasons: Seasons
    constant_balance: bool = False
    #: A month's recoveries are a share of the mean of the charge-offs so many months before it.
    recovery_lags: tuple[int, ...] = (0,)
    #: From `recent_by_segment`, for as many months as the longest of those.
    earlier_charge_offs: tuple[pd.DataFrame, np.ndarray] = (pd.DataFrame(), np.zeros((0, 0)))

    @classmethod
    def prepare(
        cls,
        cells: pd.DataFrame,
        experience: Experience,
        models: Models,
        origin: int,
        periods: int,
        new: pd.DataFrame | None = None,
    ) -> "Book":
        """`cells` is from `book_cells`. Any `new` cells are live, and join the book as their column `ENTERS` says."""
        panel, is_live = models.transition.panel, cells["from_state"].isin(LIVE)
        period_months, banded = panel.step_months, with_bands(cells, panel)
        own = cells[is_live].drop(columns="curve").reset_index(drop=True)
        if new is not None and len(new):
            own = pd.concat([own.assign(**{ENTERS: 0}), new[[*own, ENTERS]]], ignore_index=True)
        live = experience.projection(own, models, origin, periods)
        curves, length = experience.curves, periods * period_months
        hazards = experience.calibration.relative_hazards if experience.calibration else {}
        old = with_relative_hazards(banded[~is_live].reset_index(drop=True), hazards)
        defaulted = DefaultedAccounts.prepare(old, curves, length)
        timing = Timing.estimate(
            experience.timing, curves, period_months, experience.follow_up_months, length
        )
        return cls(banded, live, defaulted, timing, experience.seasons)

    @property
    def balance(self) -> float:
        return float(self.cells["balance"].sum())

    def with_drawn_coefficients(self, rng: np.random.Generator) -> "Book":
        return replace(self, live=self.live.with_drawn_coefficients(rng))

    def severity(self, paths: Paths, periods: int | None = None, *, net: bool = True) -> Severity:
        live = self.live
        return Severity.of(
            live.models.lgd, paths, live.origin, live.period_months, periods or live.periods, net=net
        )

    def run(self, paths: Paths, by: Sequence[str] = ()) -> Losses:
        """Project the losses, split `by` columns of `cells`, which are as the accounts stand today."""
        return self.losses(self.live.run(paths, self.with_products(by)), self.severity(paths)).summed(by)

    def with_products(self, by: Sequence[str]) -> list[str]:
        """Each product has its own seasons, so they are told apart however the book is split."""
        return list(dict.fromkeys([*by, *[PRODUCT] * self.live.models.grid.has_products]))

    def hazards(self, redefault_multiplier: np.ndarray, severity: Severity) -> tuple[np.ndarray, np.ndarray]:
        """What the economy multiplies the hazards of accounts in default and of cured ones by, as months by paths."""
        dated = self.defaulted.periods_of_default(self.live.period_months, self.live.periods)
        # As far as the response is borrowed, accounts in default respond as late ones do.
        borrowed, redefault = self.live.weight_on_anchor, redefault_multiplier[dated]
        non_cure = (severity.non_cure_hazard[dated] / self.mean_non_cure_hazard) ** (1 - borrowed)
        return non_cure * redefault ** (LATE_SHARE * borrowed), redefault

    def pace(self, flows: Flows) -> np.ndarray | None:
        """Within a period, a product's defaults follow what it had late a month or two before. See `Timing`."""
        if not self.live.calibration:
            return None
        products, product = distinct(flows.segments, [name for name in flows.segments if name == PRODUCT])
        late = _summed(self.by_month(flows, "late_30", flows.late[:, :, 0]), product, len(products))
        before = late + late[:, np.maximum(np.arange(late.shape[1]) - 1, 0)] + 1e-9
        return before[product].reshape(len(product), self.live.periods, self.live.period_months, -1)

    def by_month(self, flows: Flows, stock: str, values: np.ndarray) -> np.ndarray:
        """One of the `STOCKS` at each month's start, from its `values` at each period's, and at the last one's end.

        New accounts count from the end of the period in which they are opened.
        """
        closing = values[:, 1:] - flows.entered[:, : values.shape[1] - 1, STOCKS.index(stock), None]
        live = self.live
        return self.seasons.between(
            stock, flows.segments, values[:, :-1], closing, live.origin, live.period_months
        )

    def losses(self, flows: Flows, severity: Severity, discount_rate: float = 0.0) -> Losses:
        """Book the defaults of `flows`, and add the accounts that have defaulted before.

        With a yearly `discount_rate`, `ever_charged_off` and `net_loss` are discounted from each charge-off's month.
        """
        period_months, periods = self.live.period_months, self.live.periods
        length, dated = periods * period_months, self.defaulted.periods_of_default(period_months, periods)
        old_segments, old_charge_offs, old_balance = self.defaulted.run(
            list(flows.segments), *self.hazards(flows.redefault_multiplier, severity)
        )
        buckets, pace = flows.ead_by_bucket.shape[2], self.pace(flows)
        if self.constant_balance:
            flows = flows.scaled(self._replenishment(flows, old_balance.sum(axis=0)))
        charged = flows.charged_off(severity.share)
        discount = 1 / (1 + discount_rate / 12)
        by_period = np.eye(periods)[dated] * discount ** np.arange(1, len(dated) + 1)[:, None]
        old_loss = np.einsum("smp,mt->stp", old_charge_offs, by_period)
        to_default = self.timing.booked[:buckets] @ discount ** np.arange(1, self.timing.booked.shape[1] + 1)
        to_today = np.outer(discount ** (period_months * np.arange(periods)), to_default)[..., None]
        segments, segment = distinct(pd.concat([flows.segments, old_segments]), list(flows.segments))

        def joined(of_live: np.ndarray, of_defaulted: np.ndarray | float = 0.0) -> np.ndarray:
            both = np.zeros((len(segments), *of_live.shape[1:]))
            both[segment[: len(of_live)]] = of_live
            both[segment[len(of_live) :]] += of_defaulted
            return both

        owed = self.by_month(flows, "balance", flows.balance) + self.timing.still_on_book(
            flows.ead_by_bucket, pace
        )
        balance = joined(owed, old_balance[:, :length])
        if self.constant_balance:
            balance *= self.balance / np.maximum(balance.sum(axis=0), 1e-300)
        ever = joined((charged * to_today if discount_rate else charged).sum(axis=2), old_loss)
        return Losses(
            segments,
            accounts=joined(flows.accounts),
            defaults=joined(flows.defaults),
            gross_loss=joined(flows.gross_loss, old_loss),
            ever_charged_off=ever,
            net_loss=ever * (1 - severity.recovery),
            balance=balance,
            charge_offs=joined(
                self.timing.charge_offs(charged, pace).sum(axis=0), old_charge_offs[:, :length]
            ),
        )

    def recoveries(self, losses: Losses, paths: Paths) -> np.ndarray:
        """Recoveries, as segments by months by paths. Those on earlier charge-offs are split by today's balance."""
        (_, later), (_, earlier) = self.recoveries_by_segment(losses, paths)
        return later + losses.balance[:, :1] / self.balance * earlier.sum(axis=0)

    def recoveries_by_segment(self, losses: Losses, paths: Paths) -> list[tuple[pd.DataFrame, np.ndarray]]:
        """Those on the projected charge-offs, and those on the earlier ones, each with segments of their own."""
        model, length, most = self.live.models.lgd, losses.charge_offs.shape[1], max(self.recovery_lags)
        rates = model.monthly_recoveries(
            unemployment(model, paths), paths.first_month, self.live.origin, length
        )
        cells, earlier = self.earlier_charge_offs

        def recovered(lost: np.ndarray, before: int, after: int) -> np.ndarray:
            lost = np.pad(lost, [(0, 0), (before, after), (0, 0)])
            lagged = [lost[:, most - lag :][:, :length] for lag in self.recovery_lags]
            return np.atleast_2d(rates).T * np.mean(lagged, axis=0)

        return [
            (losses.segments, recovered(losses.charge_offs, most, 0)),
            (cells, recovered(earlier[..., None], most - earlier.shape[1], length)),
        ]

    @cached_property
    def mean_non_cure_hazard(self) -> float:
        """The mean of `Severity.non_cure_hazard` over the past's periods, on which the curves were estimated."""
        live = self.live
        place = (live.past_ends - live.past_ends[0]) // live.period_months
        start = live.past_ends[0] - live.period_months
        past = Severity.of(live.models.lgd, live.history, start, live.period_months, place[-1] + 1, net=False)
        return float(past.non_cure_hazard[place].mean())

    def _replenishment(self, flows: Flows, old_balance: np.ndarray) -> np.ndarray:
        """By how much to scale the accounts that never defaulted in each period, to keep the book's balance."""
        balance, ead = flows.balance.sum(axis=0), flows.ead_by_bucket.sum(axis=0)
        scale, on_book = np.ones_like(balance), self.timing.on_book[: ead.shape[1]]
        for t in range(1, len(scale)):
            month = t * self.live.period_months
            left = on_book[:, month - 1 - self.live.period_months * np.arange(t)]
            newly_defaulted = np.einsum("tp,tbp,bt->p", scale[:t], ead[:t], left)
            room = np.maximum(self.balance - old_balance[month] - newly_defaulted, 0)
            np.divide(room, balance[t], out=scale[t], where=balance[t] > 0)
        return scale
