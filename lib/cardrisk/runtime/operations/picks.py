"""Give each row values from other rows of its group, such as an account's earlier or later months.

JVM Spark does it with windows. Sail's windows spend microseconds on each row and many more on each group, so
there runs of whole groups stream through NumPy.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import IntegerType, StructField, StructType

from cardrisk.runtime.engines.embedded import is_embedded
from cardrisk.runtime.operations.pick_arrays import KEEP, POSITION, RUN, Scan, Search, picked

#: Groups are hashed into this many runs. A task holds one at a time, and a window pays for each.
RUNS = 1021


@dataclass(frozen=True, eq=False)
class Pick:
    """The `value` on the first or last row that meets `where`, from `since` to `until` after a row's own time.

    None leaves that side open. `value` can name an earlier pick. With no such row, the result is null.
    """

    value: Column | str
    last: bool
    where: Column | None
    since: int | None
    until: int | None


@dataclass(frozen=True, eq=False)
class Running:
    """The sum or least of the known `value`s, which are doubles, on the rows before a row, or else the `later` ones."""

    value: Column
    kind: Literal["sum", "min"]
    later: bool = False


def first(
    value: Column | str, where: Column | None = None, since: int | None = None, until: int | None = 0
) -> Pick:
    return Pick(value, False, where, since, until)


def last(
    value: Column | str, where: Column | None = None, since: int | None = None, until: int | None = 0
) -> Pick:
    return Pick(value, True, where, since, until)


def previous(value: Column | str) -> Pick:
    return last(value, until=-1)


def following(value: Column | str, where: Column | None = None) -> Pick:
    return first(value, where, since=1, until=None)


def earlier(value: Column | str, lag: int) -> Pick:
    return first(value, since=-lag, until=-lag)


def with_picks(
    rows: DataFrame,
    group: str,
    time: str,
    picks: Mapping[str, Pick | Running],
    keep: Column | None = None,
    *,
    stay_sorted: bool = False,
) -> DataFrame:
    """The rows that meet `keep`, with a new column for each pick, which sees all the rows.

    `group` and the whole number `time` are never null, and tell the rows apart. Every column is sorted along,
    so select first. `stay_sorted` may add a column that spares the next call its sort. Until that call, columns
    may change, but the rows must not be filtered, joined or cached.
    """
    if is_embedded(rows.sparkSession):
        return _streamed(rows, group, time, picks, keep, stay_sorted)
    for name, pick in picks.items():
        rows = rows.withColumn(
            name, _windowed(pick, group, time) if isinstance(pick, Pick) else _accumulated(pick, group, time)
        )
    return rows if keep is None else rows.where(keep)


def _windowed(pick: Pick, group: str, time: str) -> Column:
    window, span = Window.partitionBy(group), (pick.last, pick.since, pick.until)
    if pick.where is None and span in ((True, None, -1), (False, 1, None)):
        return (F.lag if pick.last else F.lead)(pick.value).over(window.orderBy(time))
    # A growing frame costs one pass, where a shrinking one costs a pass for each row.
    backwards = pick.since is not None and pick.until is None
    since, until = (None, -(pick.since or 0)) if backwards else (pick.since, pick.until)
    frame = window.orderBy(F.desc(time) if backwards else time).rangeBetween(
        Window.unboundedPreceding if since is None else since,
        Window.unboundedFollowing if until is None else until,
    )
    end = F.first if pick.last == backwards else F.last
    value = F.col(pick.value) if isinstance(pick.value, str) else pick.value
    if pick.where is None:
        return end(value).over(frame)
    # In a struct, a null value is told from a row that does not count.
    return end(F.when(pick.where, F.struct(value.alias("value"))), ignorenulls=True).over(frame)["value"]


def _accumulated(running: Running, group: str, time: str) -> Column:
    window = Window.partitionBy(group).orderBy(F.desc(time) if running.later else time)
    total = F.sum if running.kind == "sum" else F.min
    return total(running.value).over(window.rowsBetween(Window.unboundedPreceding, -1))


def _streamed(
    rows: DataFrame,
    group: str,
    time: str,
    picks: Mapping[str, Pick | Running],
    keep: Column | None,
    stay_sorted: bool,
) -> DataFrame:
    inputs = {} if keep is None else {KEEP: keep}
    searches: dict[str, Search | Scan] = {}
    for name, pick in picks.items():
        value, where = f"_value_{name}", None
        if isinstance(pick.value, str):
            value = pick.value
        else:
            inputs[value] = pick.value
        if isinstance(pick, Running):
            searches[name] = Scan(value, pick.kind, pick.later)
            continue
        if pick.where is not None:
            inputs[where := f"_where_{name}"] = pick.where
        searches[name] = Search(value, pick.last, where, pick.since, pick.until)
    rows = rows.select("*", *(column.alias(name) for name, column in inputs.items()))
    types = {field.name: field.dataType for field in rows.schema}
    carried = [name for name in types if name not in (*inputs, POSITION)] + [POSITION] * stay_sorted
    if POSITION not in types:
        # Sail drops a sort that only `mapInArrow` depends on. It keeps the one that a window needs.
        position = F.row_number().over(Window.partitionBy(RUN).orderBy(RUN))
        rows = rows.withColumn(RUN, F.pmod(F.xxhash64(group), F.lit(RUNS))).withColumn(POSITION, position)
    types[POSITION] = IntegerType()
    for name, search in searches.items():
        types[name] = types[search.value]
    schema = StructType([StructField(name, types[name]) for name in (*carried, *picks)])
    return rows.mapInArrow(partial(picked, group, time, carried, searches), schema)
