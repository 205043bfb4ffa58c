"""The whole book on any macro paths: losses by the period of default, and charge-offs by the month of booking."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.macro import Macro
from cardrisk.panels.raw_accounts import with_bands
from cardrisk.panels.states import LIVE
from cardrisk.projection.calibration.model import LATE_SHARE, Calibration
from cardrisk.projection.defaulted.accounts import DefaultedAccounts
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.projection.defaulted.severity import Severity, unemployment
from cardrisk.projection.defaulted.timing import Timing, through_periods
from cardrisk.projection.factors import distinct
from cardrisk.projection.flows import Flows
from cardrisk.projection.live import Projection
from cardrisk.projection.methods import CalibratedProjection, PaperProjection
from cardrisk.projection.models import Models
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
    #: The paper's method has none.
    calibration: Calibration | None = None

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
        arrays = (getattr(self, field.name) for field in fields(self)[1:])
        return Losses(self.segments, *(values.take([position], -1, mode="clip") for values in arrays))


@dataclass(frozen=True)
class Book:
    """A book made ready to project. It needs no Spark, and is small enough to ship to workers."""

    #: All the cells, with the bands of today's scores and utilisation.
    cells: pd.DataFrame
    live: Projection
    defaulted: DefaultedAccounts
    timing: Timing
    constant_balance: bool = False
    #: Without a recovery model: what was charged off in each of the months that recoveries lag by, up to today.
    earlier_charge_offs: tuple[float, ...] = ()

    @classmethod
    def prepare(
        cls, cells: pd.DataFrame, experience: Experience, models: Models, origin: int, periods: int
    ) -> "Book":
        """`cells` is from `book_cells`."""
        panel, is_live = models.transition.panel, cells["from_state"].isin(LIVE)
        period_months, banded = panel.step_months, with_bands(cells, panel)
        own = cells[is_live].drop(columns="curve").reset_index(drop=True)
        live = experience.projection(own, models, origin, periods)
        curves, length = experience.curves, periods * period_months
        defaulted = DefaultedAccounts.prepare(banded[~is_live].reset_index(drop=True), curves, length)
        timing = Timing.estimate(
            experience.timing, curves, period_months, experience.follow_up_months, length
        )
        return cls(banded, live, defaulted, timing)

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
        return self.losses(self.live.run(paths, by), self.severity(paths))

    def losses(self, flows: Flows, severity: Severity, discount_rate: float = 0.0) -> Losses:
        """Book the defaults of `flows`, and add the accounts that have defaulted before.

        With a yearly `discount_rate`, `ever_charged_off` and `net_loss` are discounted from each charge-off's month.
        """
        period_months, periods = self.live.period_months, self.live.periods
        length, dated = periods * period_months, self.defaulted.periods_of_default(period_months, periods)
        # As far as the response is borrowed, accounts in default respond as late ones do.
        borrowed, redefault = self.live.weight_on_anchor, flows.redefault_multiplier[dated]
        non_cure = (severity.non_cure_hazard[dated] / self.mean_non_cure_hazard) ** (1 - borrowed)
        non_cure = non_cure * redefault ** (LATE_SHARE * borrowed)
        old_segments, old_charge_offs, old_balance = self.defaulted.run(
            list(flows.segments), non_cure, redefault
        )
        buckets = flows.ead_by_bucket.shape[2]
        booked = through_periods(self.timing.booked[:buckets], period_months, periods)
        on_book = through_periods(self.timing.on_book[:buckets], period_months, periods)
        if self.constant_balance:
            flows = flows.scaled(self._replenishment(flows, on_book, old_balance.sum(axis=0)))
        charged = flows.ead_by_bucket * severity.share[:, None]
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

        balance = joined(_monthly_balance(flows, on_book, period_months), old_balance[:, :length])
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
            charge_offs=joined(_in_months(charged, booked), old_charge_offs[:, :length]),
        )

    def recoveries(self, losses: Losses, paths: Paths) -> np.ndarray:
        """Recoveries, as segments by months by paths. Those on earlier charge-offs are split by today's balance."""
        model, length = self.live.models.lgd, losses.charge_offs.shape[1]
        rates = model.monthly_recoveries(
            unemployment(model, paths), paths.first_month, self.live.origin, length
        )
        earlier = losses.balance[:, :1] / self.balance * np.array(self.earlier_charge_offs)[:, None]
        return np.atleast_2d(rates).T * np.concatenate([earlier, losses.charge_offs], axis=1)[:, :length]

    @cached_property
    def mean_non_cure_hazard(self) -> float:
        """The mean of `Severity.non_cure_hazard` over the past's periods, on which the curves were estimated."""
        live = self.live
        place = (live.past_ends - live.past_ends[0]) // live.period_months
        start = live.past_ends[0] - live.period_months
        past = Severity.of(live.models.lgd, live.history, start, live.period_months, place[-1] + 1, net=False)
        return float(past.non_cure_hazard[place].mean())

    def _replenishment(self, flows: Flows, on_book: np.ndarray, old_balance: np.ndarray) -> np.ndarray:
        """By how much to scale the accounts that never defaulted in each period, to keep the book's balance."""
        balance, ead = flows.balance.sum(axis=0), flows.ead_by_bucket.sum(axis=0)
        scale = np.ones_like(balance)
        for t in range(1, len(scale)):
            month = t * self.live.period_months
            newly_defaulted = np.einsum("tp,tbp,tb->p", scale[:t], ead[:t], on_book[:t, :, month - 1])
            room = np.maximum(self.balance - old_balance[month] - newly_defaulted, 0)
            np.divide(room, balance[t], out=scale[t], where=balance[t] > 0)
        return scale


def _in_months(by_period: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Spread segments by periods by buckets by paths over the months, which gives segments by months by paths."""
    return np.einsum("stbp,tbm->smp", by_period, shares, optimize=True)


def _monthly_balance(flows: Flows, on_book: np.ndarray, period_months: int) -> np.ndarray:
    """The balance at each month's start: the live one, interpolated, and new defaults that are still on the book."""
    before, into = np.divmod(np.arange(on_book.shape[2]), period_months)
    share = (into / period_months)[:, None]
    balance = (1 - share) * flows.balance[:, before] + share * flows.balance[:, before + 1]
    balance[:, 1:] += _in_months(flows.ead_by_bucket, on_book)[:, :-1]
    return balance
