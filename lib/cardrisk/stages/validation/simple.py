"""How steps get the simple methods, as they would have stood in any month."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.challengers import ledger
from cardrisk.challengers.ledger import Ledger, Span
from cardrisk.challengers.roll_rate import RollRates
from cardrisk.challengers.vintage import VintageCurve
from cardrisk.challengers.warm import Warm
from cardrisk.errors import ConfigError, DataError, FitError, UnavailableError
from cardrisk.lgd.model import LgdModel
from cardrisk.notes import quietly
from cardrisk.stages.data.accounts import BookAccounts, ChargeOffs, Standings
from cardrisk.stages.data.exclusions import BookExclusions
from cardrisk.stages.forecast.vintages import Openings
from cardrisk.stages.models.lgd import Recoveries
from cardrisk.stages.wiring import Skipped, derived
from cardrisk.words import CHALLENGERS

log = logging.getLogger(__name__)

SimpleMethod = RollRates | VintageCurve | Warm


@contextmanager
def or_left_out(what: str, when: str = "") -> Iterator[None]:
    """A challenger that cannot be had leaves a note, and the others go on. Its own notes would pass for the run's."""
    try:
        with quietly():
            yield
    except (ConfigError, DataError, FitError, Skipped) as reason:
        # A step that was skipped is lacking at every date.
        when = "" if isinstance(reason, Skipped) else when
        log.info("Left out%s: %s. %s", when, CHALLENGERS.get(what, what), reason)


@dataclass(frozen=True)
class SimpleMethods:
    standings: Standings
    accounts: BookAccounts
    charge_offs: ChargeOffs
    openings: Openings | Skipped
    excluded: BookExclusions
    #: The recovery model's quarterly rates, and the rate to use where they have none.
    recovery_rates: pd.DataFrame | None
    usual_recovery: float

    def books_for(self, month: int) -> set[int]:
        """The months whose accounts `in_month` reads."""
        try:
            return {month, *ledger.retention_span(self._spans(month))}
        except UnavailableError:
            return {month}

    def in_month(self, books: DataFrame, month: int, when: str = "") -> dict[str, SimpleMethod]:
        """By name, those that the data up to a month allows. `books` is from `Standings.balances`."""
        makers: dict[str, Callable[[], SimpleMethod]] = {}
        with or_left_out("the three simple methods", when):
            known = self._ledger(books, month)
            makers = {
                "roll_rate": partial(self._roll_rates, known),
                "vintage": partial(self._vintage_curve, known),
                "warm": partial(Warm.estimate, known),
            }
        found = {}
        for name, make in makers.items():
            with or_left_out(name, when):
                found[name] = make()
        return found

    def recovery_rate(self, month: int) -> float:
        return ledger.recent_recovery_rate(self.recovery_rates, month, self.usual_recovery)

    def _spans(self, month: int) -> list[Span]:
        tradelines = self.standings.tradelines
        return ledger.usable_spans(tradelines.reported, tradelines.months_with_balances, month, self.excluded)

    def _ledger(self, books: DataFrame, month: int) -> Ledger:
        spans, buckets = self._spans(month), ledger.buckets(books, month)
        if not buckets.sum() > 0:
            raise UnavailableError(f"No account has a balance in {months.label(month)}.")
        retention = ledger.retention(books, ledger.retention_span(spans))
        return Ledger(
            month, buckets, retention, spans, self.accounts["roll_rates"], self.charge_offs["charge_offs"]
        )

    def _roll_rates(self, known: Ledger) -> RollRates:
        if not self.standings.tradelines.has_lateness:
            raise UnavailableError("The data has no days past due.")
        return RollRates.estimate(known, self.standings.panel.default_days)

    def _vintage_curve(self, known: Ledger) -> VintageCurve:
        if isinstance(self.openings, Skipped):
            raise self.openings
        # With no limit an account's line is its highest balance, which would tell of later months.
        size = "credit_lines" if "credit_limit" in self.standings.tradelines.checked().columns else "accounts"
        return VintageCurve.estimate(
            known, self.openings["vintage_openings"], self.openings["vintage_charge_offs"], size
        )


@derived
def simple_methods(
    standings: Standings,
    accounts: BookAccounts,
    charge_offs: ChargeOffs,
    openings: Openings | Skipped,
    excluded: BookExclusions,
    recoveries: Recoveries | None,
    lgd: LgdModel,
) -> SimpleMethods:
    rates = recoveries.rates if recoveries and lgd.recovery else None
    return SimpleMethods(standings, accounts, charge_offs, openings, excluded, rates, lgd.long_run_recovery)
