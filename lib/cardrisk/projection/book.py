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
from cardrisk.projection.models import Models
from cardrisk.scenarios.paths import Paths
from cardrisk.settings import Period


@dataclass(frozen=True)
class Experience:
    """What the data shows, beside the models, of how a book moves."""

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
        """With the moves and the economy of no later period, and no calibration."""
        starts = [
            day for day in self.migration["as_of"].unique() if months.index(day) + period_months <= month
        ]
        ends = [end for end in self.period_ends if end <= month]
        moves = self.migration[self.migration["as_of"].isin(starts)]
        return replace(self, migration=moves, period_ends=ends, calibration=None)

    def projection(self, cells: pd.DataFrame, models: Models, origin: int, periods: int) -> Projection:
        """Of live cells."""
        return Projection.prepare(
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
        """With no macro series there is one path, which stands for all."""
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
        return cls(
            banded,
            live,
            DefaultedAccounts.prepare(
                banded[~is_live].reset_index(drop=True), experience.curves, periods * period_months
            ),
            Timing.estimate(
                experience.timing,
                experience.curves,
                period_months,
                experience.follow_up_months,
                periods * period_months,
            ),
        )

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
        """Split `by` columns of `cells`, which are as the accounts stand today."""
        return self.losses(self.live.run(paths, by), self.severity(paths))

    def losses(self, flows: Flows, severity: Severity, discount_rate: float = 0.0) -> Losses:
        """Book the defaults of `flows`, and add the accounts that have defaulted before.

        With a yearly `discount_rate`, `ever_charged_off` and `net_loss` are discounted from each charge-off's month.
        """
        period_months, periods = self.live.period_months, self.live.periods
        dated = self.defaulted.periods_of_default(period_months, periods)
        # As far as the response is borrowed, accounts in default respond as late ones do.
        borrowed, relapse = self.live.weight_on_anchor, flows.relapse[dated]
        failure = (severity.failure[dated] / self.usual_failure) ** (1 - borrowed) * relapse ** (
            LATE_SHARE * borrowed
        )
        others, lost, held = self.defaulted.run(list(flows.segments), failure, relapse)
        booked, staying = (
            through_periods(shares[: flows.defaulting.shape[2]], period_months, periods)
            for shares in (self.timing.booked, self.timing.staying)
        )
        if self.constant_balance:
            flows = flows.scaled(self._replenishing(flows, staying, held.sum(axis=0)))
        charged, by_period = flows.defaulting * severity.share[:, None], np.eye(periods)[dated]
        worth = 1 / (1 + discount_rate / 12)
        old = np.einsum("smp,mt->stp", lost, by_period * worth ** np.arange(1, len(dated) + 1)[:, None])
        delay = self.timing.booked @ worth ** np.arange(1, self.timing.booked.shape[1] + 1)
        present = (
            np.outer(worth ** (period_months * np.arange(periods)), delay[: charged.shape[2]])
            if discount_rate
            else 1.0
        )
        segments, segment = distinct(pd.concat([flows.segments, others]), list(flows.segments))

        def joined(of_live: np.ndarray, of_defaulted: np.ndarray | float = 0.0) -> np.ndarray:
            both = np.zeros((len(segments), *of_live.shape[1:]))
            both[segment[: len(of_live)]] = of_live
            both[segment[len(of_live) :]] += of_defaulted
            return both

        balance = joined(_monthly_balance(flows, staying, period_months), held[:, : periods * period_months])
        if self.constant_balance:
            balance *= self.balance / np.maximum(balance.sum(axis=0), 1e-300)
        ever = joined((charged * np.asarray(present)[..., None]).sum(axis=2), old)
        return Losses(
            *(segments, joined(flows.accounts), joined(flows.defaults), joined(flows.gross_loss, old)),
            *(ever, ever * (1 - severity.recovery), balance),
            joined(_in_months(charged, booked), lost[:, : periods * period_months]),
        )

    def recoveries(self, losses: Losses, paths: Paths) -> np.ndarray:
        """Segments by months by paths. Those on earlier charge-offs are shared out by today's balance."""
        model, length = self.live.models.lgd, losses.charge_offs.shape[1]
        rates = model.monthly_recoveries(
            unemployment(model, paths), paths.first_month, self.live.origin, length
        )
        earlier = losses.balance[:, :1] / self.balance * np.array(self.earlier_charge_offs)[:, None]
        return np.atleast_2d(rates).T * np.concatenate([earlier, losses.charge_offs], axis=1)[:, :length]

    @cached_property
    def usual_failure(self) -> float:
        live = self.live
        period_months, first, last = live.period_months, live.past_ends[0], live.past_ends[-1]
        span = first - period_months, period_months, (last - first) // period_months + 1
        failure = Severity.of(live.models.lgd, live.history, *span, net=False).failure
        return float(failure[(live.past_ends - first) // period_months].mean())

    def _replenishing(self, flows: Flows, staying: np.ndarray, held: np.ndarray) -> np.ndarray:
        """By how much to scale the accounts that never defaulted at each period, to keep the book's balance."""
        dollars, defaulting, period_months = (
            flows.dollars.sum(axis=0),
            flows.defaulting.sum(axis=0),
            self.live.period_months,
        )
        scale = np.ones_like(dollars)
        for t in range(1, len(scale)):
            lingering = np.einsum(
                "tp,tbp,tb->p", scale[:t], defaulting[:t], staying[:t, :, t * period_months - 1]
            )
            room = np.maximum(self.balance - held[t * period_months] - lingering, 0)
            np.divide(room, dollars[t], out=scale[t], where=dollars[t] > 0)
        return scale


def _in_months(by_period: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Segments by periods by buckets by paths become segments by months by paths."""
    return np.einsum("stbp,tbm->smp", by_period, shares, optimize=True)


def _monthly_balance(flows: Flows, staying: np.ndarray, period_months: int) -> np.ndarray:
    """At each month's start: a straight line between periods, and the new defaults that are still on the book."""
    before, into = np.divmod(np.arange(staying.shape[2]), period_months)
    share = (into / period_months)[:, None]
    balance = (1 - share) * flows.dollars[:, before] + share * flows.dollars[:, before + 1]
    balance[:, 1:] += _in_months(flows.defaulting, staying)[:, :-1]
    return balance
