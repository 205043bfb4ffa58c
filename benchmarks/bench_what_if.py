"""One more scenario from Python, on a fitted book, against one projection's arithmetic.

The baseline is `Book.run` on a book that is already prepared: the accounts of the baseline and of the new scenario are
carried through every period, and their losses are booked by month. It reads, prepares and tabulates nothing. It is
timed for the whole book alone, and split by the segments that the call reports.
"""

import sys
from itertools import count
from pathlib import Path

import numpy as np
from harness import Comparison, chosen_size, local_spark, report, timed

import cardrisk
from cardrisk.projection.book import Book
from cardrisk.projection.losses import segment_columns, summary
from cardrisk.scenarios.paths import Paths
from cardrisk.stages.forecast.scenarios import Scenarios
from cardrisk.stages.wiring import Call
from cardrisk.tidy import segment_keys

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from two_products import TwoProducts

ACCOUNTS = {"quick": 6_000, "full": 60_000}
REPEATS = 9


def severe(peak: float) -> dict:
    return {"severe": {"shock": {"unemployment": {"peak": peak, "months": 18}}}}


def main() -> None:
    size = chosen_size(__doc__)
    with local_spark() as (_, folder):
        given = TwoProducts(ACCOUNTS[size], "2021-01", "2025-12", seed=0).write(folder)
        panel = cardrisk.Panel(given["tradelines"]["path"], macro=given["macro"])
        first = timed("The first call, with its fits", lambda: cardrisk.project(panel, severe(10)))
        # No peak comes twice, so no result is recalled.
        peaks = count(7, 0.25)
        ours = timed("One more scenario", lambda: cardrisk.project(panel, severe(next(peaks))), REPEATS)
        asked = {"stress": {"scenarios": {"baseline": "held", **severe(10)}}}
        call = Call(panel._session.run("losses", changes=asked))
        book, scenarios = call.get(Book), call.get(Scenarios)
    paths, by = Paths.side_by_side(list(scenarios.values())), segment_columns(book) + segment_keys(book.cells)
    whole = timed("The whole book", lambda: book.run(paths), REPEATS)
    split = timed("By segment", lambda: book.run(paths, by), REPEATS)
    np.testing.assert_allclose(
        summary(book, scenarios["severe"], 27, whole.result.path(1))["net_charge_offs"],
        first.result["scenario_summary"]["net_charge_offs"].iloc[1],
        rtol=1e-9,
    )
    comparisons = [
        Comparison(
            name, ours.seconds, 10 * one.seconds, 1, f"It takes {ours.seconds / one.seconds:.1f} of them"
        )
        for name, one in {"Ten projections by segment": split, "Ten of the whole book alone": whole}.items()
    ]
    report(f"One more scenario on a book of {len(book.cells):,} cells", size, comparisons)


if __name__ == "__main__":
    main()
