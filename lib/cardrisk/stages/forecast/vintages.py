"""Steps that follow each year's new accounts: through their booked charge-offs, and on through the baseline's."""

import logging

import pandas as pd

from cardrisk import months
from cardrisk.projection.book import Book
from cardrisk.projection.vintages import curves, sums
from cardrisk.results.products import Product
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.data.accounts import BookAccounts, DefaultHistories, Standings
from cardrisk.stages.forecast.scenarios import Scenarios
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import HorizonMonths, Skipped

log = logging.getLogger(__name__)


class Openings(Product):
    #: The book's month.
    origin: int


@step("stress", "Sum accounts by month of opening")
def vintage_sums(
    standings: Standings, book: BookAccounts, defaulters: DefaultHistories, out: Outputs
) -> Openings:
    tradelines = standings.tradelines
    rows = tradelines.checked()
    if absent := [name for name in ("opened_on", "balance") if name not in rows.columns]:
        raise Skipped(f"Vintage curves need the column {absent[0]}, which the data does not have.")
    if not standings.shows_charge_offs():
        raise Skipped("Vintage curves need charge-offs, and the data shows none.")
    # A report is the first to show all the accounts opened since the one before it was due.
    first = tradelines.months_with_balances[0] - tradelines.gap + 1
    with materialised(sums.openings(rows, first)) as accounts:
        opened = sums.opening_sums(accounts)
        if opened["opened"].isna().all():
            raise Skipped(
                f"Vintage curves need accounts opened since {months.label(first)}, and the data has none."
            )
        out.result("vintage_openings", opened)
        out.result("vintage_charge_offs", sums.charge_off_sums(accounts, defaulters.rows))
        out.result("vintage_book", sums.book_sums(accounts, book.rows))
    if left_out := opened.loc[opened["opened"].isna(), "accounts"].sum():
        log.info(
            "Vintage curves leave out %s of %s accounts, whose first months are not in the data: they opened before "
            "%s, were first reported a year or more after opening, or have no opening date.",
            f"{left_out:,}",
            f"{opened['accounts'].sum():,}",
            months.label(first),
        )
    return Openings(origin=tradelines.book_month)


@step("stress", "Draw the vintage curves", verified=True)
def vintage_losses(
    past: Openings, book: Book | None, scenarios: Scenarios | None, horizon: HorizonMonths, out: Outputs
) -> None:
    lost = past["vintage_charge_offs"].drop(columns="accounts").astype({"charge_offs": float})
    if book and scenarios:
        baseline, *_ = scenarios.values()
        forecast = curves.forecast_by_opening(book, baseline, past["vintage_book"], horizon)
        out.result("vintage_forecast", forecast)
        lost = pd.concat([lost, forecast], ignore_index=True)
    else:
        horizon = 0
        log.info("No losses are projected, so the vintage curves end with the data.")
    out.result("vintage_losses", curves.vintage_losses(past["vintage_openings"], lost, past.origin, horizon))
