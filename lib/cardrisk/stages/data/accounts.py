"""Steps that take stock of the whole book at its month, and of how accounts leave default."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, NewType

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.ingest.tradelines.rules import EXCLUDED, UNKNOWN
from cardrisk.ingest.tradelines.schema import INTEREST
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.products import relative_hazards, relative_shares
from cardrisk.lgd.settings import LgdSettings
from cardrisk.modelling.concentration import Cap
from cardrisk.modelling.fitting import in_window
from cardrisk.panels import histories, states
from cardrisk.panels.bands import JUST_DEFAULTED
from cardrisk.panels.calendar import clear_of
from cardrisk.panels.events.transfers import warn_of_transfers
from cardrisk.panels.marks import hides_charge_offs
from cardrisk.panels.roll_rates import roll_rates, warn_of_missing
from cardrisk.panels.segments import MOST_LEVELS, PRODUCT, check_segments, has_few_levels, with_segments
from cardrisk.panels.settings import BookSettings, PanelSettings
from cardrisk.panels.spark_rows import optional
from cardrisk.panels.standings import (
    bearing_on,
    book_months,
    books,
    moves,
    narrowed,
    note_gaps,
    reconciliation,
    set_aside,
    with_standing,
    with_state,
)
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.results.products import Product
from cardrisk.stages.data.concentration import CappedTradelines
from cardrisk.stages.data.load import Received
from cardrisk.stages.data.panels import DatedPanel
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Setting, Skipped, derived
from cardrisk.tidy import segment_keys

log = logging.getLogger(__name__)

#: The months of each curve that are written out.
SHOWN_MONTHS = 60

ChargeOffDays = Annotated[int, Setting("models.lgd.charge_off_days")]
FollowUpMonths = Annotated[int, Setting("models.lgd.follow_up_months")]


class Segments(Product):
    names: list[str] = []
    #: Whether the data has a product, of few enough levels for each to have its own seasons.
    has_products: bool = False


@step("panels", "Choose the segments")
def segments(
    asked: Annotated[list[str] | None, Setting("segments")], tradelines: Tradelines, panel: DatedPanel
) -> Segments:
    rows = tradelines.checked()
    has_products = PRODUCT in rows.columns and has_few_levels(rows, PRODUCT)
    if asked is not None:
        check_segments(rows, asked, panel)
    elif PRODUCT in rows.columns and not has_products:
        log.warning(
            "The data has over %d products, so results are not split by product. Group them into fewer, or name "
            "another column under segments.",
            MOST_LEVELS,
        )
    return Segments(names=[PRODUCT] * has_products if asked is None else asked, has_products=has_products)


@dataclass(frozen=True)
class Standings:
    """The tradelines, with whether each account is on the book, in default or charged off."""

    tradelines: Tradelines
    panel: PanelSettings
    charge_off_days: int
    segments: Segments

    def rows(self, *, for_interest: bool = False) -> DataFrame:
        """The checked tradelines, with each row's level of each segment."""
        return with_segments(
            self.tradelines.checked(for_interest=for_interest), self.segments.names, self.panel
        )

    def of(self, rows: DataFrame) -> DataFrame:
        return with_standing(rows, self.panel, self.charge_off_days)

    def states(self, rows: DataFrame) -> DataFrame:
        """Far cheaper than `of`, for sums that need no curve and no driver with history."""
        return with_state(rows, self.panel, self.charge_off_days)

    def balances(self, wanted: Collection[int]) -> DataFrame:
        """The accounts of `books`, with only their balances and lateness."""
        rows = self.states(narrowed(self.tradelines.checked()))
        rows = rows.where(F.col("_month").isin(*wanted) & F.col("state").isin(*states.ON_BOOK))
        return rows.select(
            "account_id", "_month", "days_past_due", optional("balance", rows.columns).alias("balance")
        )

    def books(self, wanted: Collection[int]) -> DataFrame:
        rows = bearing_on(self.rows(), self.panel, wanted)
        return books(self.of(rows), self.panel, wanted)

    def with_payments(self, *more: str) -> DataFrame:
        return narrowed(self.rows(for_interest=True), "payment", PRODUCT, *INTEREST, *more)

    def shows_charge_offs(self) -> bool:
        return not hides_charge_offs(self.tradelines.checked(), self.charge_off_days)


@derived
def standings(
    tradelines: Tradelines, panel: DatedPanel, charge_off_days: ChargeOffDays, chosen: Segments
) -> Standings:
    return Standings(tradelines, panel, charge_off_days, chosen)


#: For an estimate that is weighted by dollars.
CappedStandings = NewType("CappedStandings", Standings)


@derived
def capped_standings(standings: Standings, tradelines: CappedTradelines) -> CappedStandings:
    return CappedStandings(replace(standings, tradelines=tradelines))


class BookAccounts(Product):
    @property
    def rows(self) -> DataFrame:
        return self.table("book_accounts")


@step("panels", "Reconcile the book", name="ledger")
def take_stock(
    standings: Standings, tradelines: Tradelines, received: Received, out: Outputs
) -> BookAccounts:
    book = standings.books([month := tradelines.book_month])
    out.table("book_accounts", book.drop("_month", "_defaulted", *states.MARKS))
    by = [*segment_keys(book.columns), *[PRODUCT] * standings.segments.has_products]
    sums = moves(standings.states(narrowed(standings.rows(), *by, "opened_on", "recovery_amount")), by)
    monthly = book_months(sums, by)
    out.result(
        "book_months", monthly[monthly["as_of"].map(months.index).isin(tradelines.months_with_balances)]
    )
    out.result("book_reconciliation", groups := reconciliation(sums, month))
    excluded = received.table("received").where(F.col("reason").isin(EXCLUDED, *UNKNOWN.values()))
    left_out = tradelines.accepted.table("quarantine").unionByName(
        excluded.drop("source_id"), allowMissingColumns=True
    )
    out.result("book_set_aside", set_aside(left_out, month))
    out.result("roll_rates", rates := tradelines.blank_filled(roll_rates(sums, tradelines.reported)))
    warn_of_transfers(sums, tradelines.reported)
    warn_of_missing(rates, groups.loc[groups["on_book"], "owed"].sum(), month)
    note_gaps(groups, book.columns, standings.charge_off_days if tradelines.has_lateness else None)
    return BookAccounts()


class DefaultHistories(Product):
    @property
    def rows(self) -> DataFrame:
        """The `histories` of the accounts that were ever in default, at their full size."""
        return self.table("default_histories")


@step("fit", "Trace the accounts that defaulted")
def default_histories(
    standings: Standings, follow_up_months: FollowUpMonths, out: Outputs
) -> DefaultHistories:
    standing = standings.of(histories.of_defaulters(standings.with_payments("opened_on"), standings.panel))
    out.table(
        "default_histories", histories.histories(standing, standings.tradelines.reported, follow_up_months)
    )
    return DefaultHistories()


#: Makes the charge-off curves from their sums.
CurveMaker = Callable[[pd.DataFrame], Curves]


@derived
def curve_maker(
    calendar: Calendar,
    book: BookSettings,
    default_days: Annotated[int, Setting("panel.default_days")],
    charge_off_days: ChargeOffDays,
    lgd: LgdModel,
) -> CurveMaker:
    return partial(
        Curves,
        gap=calendar.gap,
        min_rows=book.min_rows,
        default_days=default_days,
        charge_off_days=charge_off_days,
        default_share=lgd.charge_off_share,
        cured_share=book.cured_charge_off_share,
    )


class ChargeOffs(Product):
    """How past defaults came to be charged off."""

    #: See `relative_shares` and `relative_hazards`.
    by_product: dict[str, float] = {}
    hazards: dict[str, dict[str, float]] = {}

    @property
    def booked(self) -> pd.DataFrame:
        """By month and segment. A close from before segments has only the months."""
        return self["book_charge_offs" if "book_charge_offs" in self else "charge_offs"]


@step("fit", "Follow defaults to charge-off")
def charge_offs(
    standings: Standings,
    accounts: BookAccounts,
    defaulters: DefaultHistories,
    cap: Cap,
    settings: LgdSettings,
    make_curves: CurveMaker,
    out: Outputs,
) -> ChargeOffs:
    tradelines, panel = standings.tradelines, standings.panel
    if "balance" not in tradelines.checked().columns:
        raise Skipped("Charge-off curves need the column balance, which the data does not have.")
    # A column can be made only once Spark has started, which reading a table does.
    month = F.col("_month")
    starts, seen = in_window(settings, month), F.lit(standings.shows_charge_offs())
    whole_periods = clear_of(settings.inherited, month + panel.step_months, panel.step_months)
    rows, capped = defaulters.rows, cap.apply(defaulters.rows)
    sums = histories.curve_sums(capped, starts & seen, excluded=settings.inherited)
    timing = histories.timing_sums(capped, starts & whole_periods, panel, tradelines.book_month)
    product = ChargeOffs()
    if standings.segments.has_products and settings.charge_off_share is None:
        known = capped.where(starts & seen)
        product.by_product = relative_shares(known, settings.follow_up_months)
        product.hazards = relative_hazards(known, settings.follow_up_months)
    booked = histories.booked_charge_offs(rows.where(seen), segment_keys(rows.columns))
    out.result(
        "charge_offs", booked.groupby("as_of", as_index=False)[["accounts", "charge_offs"]].sum().round(4)
    )
    out.result("book_charge_offs", booked)
    out.result("charge_off_sums", sums)
    out.result("default_timing", timing)
    today = accounts.rows.where(F.col("curve").isNotNull()).select("curve").distinct()
    found = make_curves(sums)
    table = found.table([JUST_DEFAULTED, *sorted(row[0] for row in today.collect())], SHOWN_MONTHS)
    out.result("charge_off_curves", table)
    found.warn_of_assumptions(table)
    return product


@derived
def curves(followed: ChargeOffs, make_curves: CurveMaker) -> Curves:
    return make_curves(followed["charge_off_sums"])
