"""The CECL allowance of a later book: the one that a scenario leads to, valued from then on as today's is."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.fit import Repayments, fit_paydown
from cardrisk.allowance.losses import principal_book, reverted
from cardrisk.macro import Lags
from cardrisk.panels.states import CURED, DEFAULT, LIVE
from cardrisk.plan.forecast import Plan
from cardrisk.projection.book import Book
from cardrisk.projection.defaulted.severity import Severity
from cardrisk.projection.flows import Valuation
from cardrisk.projection.prepare import periods_for
from cardrisk.scenarios.paths import Paths
from cardrisk.tidy import segment_keys, stack

#: The allowance per dollar of each part of the balance.
RATES = ["live_rate", "in_default_rate", "cured_rate"]


@dataclass(frozen=True, kw_only=True)
class _Outlooks(Paths):
    """The paths of each of several outlooks, once for each live state."""

    parts: Sequence[Paths]

    def __len__(self) -> int:
        return len(self.parts) * len(LIVE) * len(self.parts[0])

    def driver(
        self, driver: str, regions: Sequence[str], outcome_months: np.ndarray, lags: Lags
    ) -> np.ndarray:
        found = [part.driver(driver, regions, outcome_months, lags) for part in self.parts]
        return np.concatenate([values for values in found for _ in LIVE])


def coverage(plan: Plan, basis: Basis, repaid: Repayments, ahead: Sequence[int]) -> pd.DataFrame:
    """The `RATES` by scenario, for the books of these months `ahead`, on the finest cross of the segments.

    Each book knows its scenario for the allowance's forecast period from its own date, and then reverts. A month
    between the ends of two periods takes a straight line between their rates.
    """
    period_months, life, paths = plan.period_months, basis.settings.life_months, plan.paths
    wanted = np.array(ahead) / period_months
    dates = np.unique([np.floor(wanted), np.ceil(wanted)]).astype(int)
    length = (dates[-1] + periods_for(life, period_months)) * period_months
    new = plan.new_cells(dates[-1])
    book = principal_book(plan.cells, plan.experience, plan.models, plan.origin, length, repaid.curves, new)
    paydown = fit_paydown(repaid, basis.settings, plan.models.transition.panel, plan.models.lgd, life)
    rule = basis.reversion
    outlooks = [
        reverted(book, paths, replace(rule, forecast_months=rule.forecast_months + date * period_months))
        for date in dates
    ]
    shape = len(dates), len(LIVE), len(paths)
    date, state, _ = np.indices(shape).reshape(3, -1)
    flows = book.live.run(
        _Outlooks(**vars(paths), parts=[own for own, _ in outlooks]),
        segment_keys(plan.cells),
        valuation=Valuation(dates[date], state),
    )
    weighted = (flows.defaults_by_bucket * flows.relative_share).sum(axis=2)
    owed, defaults = (own.reshape(*own.shape[:2], *shape) for own in (flows.accounts, weighted))
    redefault = flows.redefault_multiplier.reshape(-1, *shape)
    within_life = np.clip(life / period_months - np.arange(book.live.periods), 0, 1)
    unpaid = paydown.shares(pd.Series(LIVE))
    rates = []
    for place, (date, (_, severity)) in enumerate(zip(dates, outlooks, strict=True)):
        later = np.minimum(date + np.arange(book.live.periods), book.live.periods - 1)
        severity = Severity(*(values[later] for values in astuple(severity)))
        kept = (1 - severity.recovery) * within_life[:, None]
        lgd = (np.minimum(severity.share * paydown.principal_part, 1) * kept)[: unpaid.shape[1]]
        lost = np.einsum("stkp,kt,tp->sp", defaults[:, later[: len(lgd)], place], unpaid, lgd)
        live = _rate(lost, owed[:, date, place].sum(axis=1))
        old = _of_defaulted(book, redefault[later, place, 0], severity, kept)
        rates.append(np.broadcast_arrays(live, old.get(DEFAULT, lgd[0]), old.get(CURED, live)))
    weights = np.array([np.interp(wanted, dates, unit) for unit in np.eye(len(dates))])
    by_month = np.einsum("dm,drsp->psmr", weights, np.array(rates))
    rows = flows.segments.merge(pd.DataFrame({"ahead": ahead}), "cross")
    tables = {
        name: rows.join(pd.DataFrame(own.reshape(-1, len(RATES)), columns=RATES))
        for name, own in basis.by_scenario(by_month).items()
    }
    return stack(tables, "scenario")


def _rate(lost: np.ndarray, owed: np.ndarray) -> np.ndarray:
    """Segments by paths. A segment with no balance has the whole book's rate."""
    whole = lost.sum(axis=0) / np.maximum(owed.sum(axis=0), 1e-300)
    return np.divide(lost, owed, out=np.broadcast_to(whole, lost.shape).copy(), where=owed > 0)


def _of_defaulted(
    book: Book, redefault: np.ndarray, severity: Severity, kept: np.ndarray
) -> dict[str, np.ndarray]:
    """By state and path: the rate of today's accounts in default, and of its cured ones, in a later book's economy."""
    states, lost, owed = book.defaulted.run(["from_state"], *book.hazards(redefault, severity))
    dated = book.defaulted.periods_of_default(book.live.period_months, book.live.periods)
    return {
        state: (own * kept[dated]).sum(axis=0) / balance[0]
        for state, own, balance in zip(states["from_state"], lost, owed, strict=True)
        if balance[0].all()
    }
