"""Set earlier books' expected losses against what was lost on those balances."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.allowance.fit import Repayments, earlier_books, fit_paydown
from cardrisk.allowance.losses import principal_book, principal_losses
from cardrisk.allowance.paydown import Paydown
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.errors import DataError, UnavailableError
from cardrisk.notes import quietly
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.cells import book_cells
from cardrisk.projection.models import Models
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.scenarios.paths import Paths
from cardrisk.settings import Period, touches
from cardrisk.tidy import over

log = logging.getLogger(__name__)

#: An error beyond this, over all the books, is a warning.
TOLERANCE = 0.15


def backtest(
    books: Callable[[Sequence[int]], DataFrame],
    reported: Sequence[int],
    past: Experience,
    models: Models,
    repaid: Repayments,
    settings: AllowanceSettings,
) -> pd.DataFrame:
    """The rows of `compare` for each of the `earlier_books`. `books` gives the accounts of some months."""
    panel, tables = models.transition.panel, []
    ends = {
        start: _followed_to(start, reported[-1], panel.step_months, past.excluded)
        for start in earlier_books(reported, panel.step_months)
    }
    if not (ends := {start: end for start, end in ends.items() if end > start}):
        outside = " outside the excluded months" if past.excluded else ""
        raise UnavailableError(f"The data holds no earlier book with a period after it{outside}.")
    with materialised(books(list(ends))) as accounts:
        for start, end in ends.items():
            try:
                with quietly():
                    then = accounts.where(F.col("_month") == start)
                    cells = book_cells(then, models.grid)
                book = principal_book(cells, past, models, start, end - start, repaid.curves)
                paths = Paths.of(models.macro_used(past.macro), book.live.regions, start, end)
                paydown = fit_paydown(repaid, settings, panel, models.lgd, end - start)
                lost = repaid.lost[repaid.lost["as_of"].map(months.index) == start]
                tables.append(compare(book, paths, paydown, lost))
            except DataError as reason:
                log.info("The allowance of %s is not back-tested. %s", months.label(start), reason)
    if not tables:
        raise UnavailableError("No earlier book can be projected.")
    _warn_of_error(table := pd.concat(tables))
    return table


def _followed_to(start: int, today: int, step: int, excluded: Sequence[Period]) -> int:
    """Today, or the end of the last period before an excluded month."""
    return next(
        (month for month in range(start, today, step) if touches(excluded, month + step, step)), today
    )


def compare(book: Book, paths: Paths, paydown: Paydown, lost: pd.DataFrame) -> pd.DataFrame:
    """An earlier book along the economy that followed, beside `principal_lost`, after each year and at the end.

    Recoveries cannot be traced to these balances, so both sides are net at the long-run rate.
    """
    live = book.live
    expected = principal_losses(book, paths, book.severity(paths, net=False), paydown).charge_offs.sum(
        axis=(0, 2)
    )
    ends, kept = [*range(12, len(expected), 12), len(expected)], 1 - live.models.lgd.long_run_recovery
    table = pd.DataFrame({"as_of": months.end(live.origin), "months": ends, "balance": book.balance})
    gross = {
        "expected": expected.cumsum()[table["months"] - 1],
        "actual": np.array([lost.loc[lost["months"] <= end, "principal"].sum() for end in ends], float),
    }
    table = table.assign(
        **{f"{side}_loss": kept * amounts for side, amounts in gross.items()},
        **{f"{side}_charge_offs": amounts for side, amounts in gross.items()},
    )
    return table.assign(actual_over_expected=over(table["actual_loss"], table["expected_loss"]))


def _warn_of_error(table: pd.DataFrame) -> None:
    expected, actual = table.groupby("as_of").tail(1)[["expected_loss", "actual_loss"]].sum()
    if abs(actual - expected) > TOLERANCE * expected > 0:
        log.warning(
            "In the back-test, earlier books lost %.2f times what the allowance's method expects of them. Check "
            "the pay-down rule and the models' back-tests, or add an overlay.",
            actual / expected,
        )
