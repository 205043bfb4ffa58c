"""Picks against a plain loop, on whichever engine the tests use."""

from itertools import product

import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from cardrisk.runtime.operations.pick_arrays import POSITION, Search, picked
from cardrisk.runtime.operations.picks import Pick, Running, first, previous, with_picks

SPANS = [(None, 0), (None, -1), (None, 3), (-2, -2), (0, 4), (1, None), (0, None), (None, None)]


def expected(rows, row, last, flagged, since, until):
    low, high = row.time + (-99 if since is None else since), row.time + (99 if until is None else until)
    own = [r for r in rows if r.key == row.key and low <= r.time <= high and (r.flag or not flagged)]
    return (max if last else min)(own, key=lambda r: r.time).value if own else None


def test_picks_equal_a_loop(spark):
    rng = np.random.default_rng(0)
    made = [
        (f"k{key}", int(time), [None, *range(9)][rng.integers(10)], [True, False, None][rng.integers(3)])
        for key in range(40)
        for time in rng.choice(range(-3, 12), rng.integers(1, 9), replace=False)
    ]
    frame = spark.createDataFrame(made, "key string, time int, value int, flag boolean")
    cases = {
        f"p{i}": (a, b, *span) for i, (a, b, span) in enumerate(product([False, True], [False, True], SPANS))
    }
    picks = {
        n: Pick("value", last, F.col("flag") if flagged else None, *span)
        for n, (last, flagged, *span) in cases.items()
    }
    rows, found = frame.collect(), with_picks(frame, "key", "time", picks, F.col("time") != 4).collect()
    assert len(found) == sum(row.time != 4 for row in rows)
    for row, (name, case) in product(found, cases.items()):
        assert row[name] == expected(rows, row, *case), case


def test_a_pick_can_read_an_earlier_one(spark):
    frame = spark.createDataFrame([("a", 1), ("a", 5), ("a", 9), ("b", 7)], "key string, time int")
    picks = {"before": previous(F.col("time") * 10), "then": first("before", F.col("time") > 2)}
    found = with_picks(frame, "key", "time", picks).orderBy("time").collect()
    assert [(row.before, row.then) for row in found] == [(None, None), (10, 10), (None, None), (50, 10)]
    assert with_picks(frame, "key", "time", picks, F.col("time") == 9).collect() == [("a", 9, 50, 10)]


def test_running_totals_skip_nulls_and_the_row_itself(spark):
    made = [("a", 1, 3.0), ("a", 2, None), ("a", 4, 1.0), ("a", 7, 2.0), ("b", 8, 9.0)]
    frame, value = spark.createDataFrame(made, "key string, time int, value double"), F.col("value")
    picks = {"sum": Running(value, "sum"), "min": Running(value, "min", later=True)}
    found = with_picks(frame, "key", "time", picks).orderBy("time").select(*picks).collect()
    assert found == [(None, 1), (3, 1), (3, 2), (4, None), (None, None)]


def streamed(positions, size):
    table = pa.table({"key": [*"abaabcc"], "time": [3, 2, 1, 2, 1, 2, 1], POSITION: positions})
    searches = {"before": Search("time", True, None, None, -1)}
    found = pa.Table.from_batches(picked("key", "time", ["key", "time"], searches, table.to_batches(size)))
    return found.sort_by([("key", "ascending"), ("time", "ascending")])["before"].to_pylist()


@pytest.mark.parametrize("size", range(1, 8))
def test_a_run_may_span_batches(size):
    assert streamed([1, 2, 3, 4, 5, 1, 2], size) == [None, 1, 2, None, 1, None, 1]


def test_a_broken_run_is_refused():
    with pytest.raises(RuntimeError, match="order"):
        streamed([1, 2, 4, 5, 6, 1, 2], 2)


def test_a_pass_that_stays_sorted_feeds_the_next(spark):
    """Enough rows for several batches. Each key's values are 0, 1, 4, 9 and so on, so its steps sum to the last."""
    time = F.floor(F.col("id") / 2000).cast("int")
    rows = spark.range(80_000).select((F.col("id") % 2000).alias("key"), time.alias("time"))
    rows = rows.withColumn("value", F.pow("time", 2) + F.col("key"))
    rows = with_picks(rows, "key", "time", {"before": previous("value")}, stay_sorted=True)
    rows = with_picks(rows, "key", "time", {"to_go": Running(F.col("value") - F.col("before"), "sum", True)})
    assert rows.columns == ["key", "time", "value", "before", "to_go"]
    found = rows.groupBy("time", "to_go").count().orderBy("time").collect()
    assert found == [(time, 39**2 - time**2 or None, 2000) for time in range(40)]
