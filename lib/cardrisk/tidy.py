"""What the pandas tables of results share."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

#: The level of a row that stands for all levels together.
ALL = "all"
#: The level of rows that have no value.
MISSING = "missing"
#: The column that names the kind of card.
PRODUCT = "product"
#: Starts the name of a column that holds a row's level of a segment.
SEGMENT = "segment__"


def over(numerator: pd.Series, denominator: pd.Series) -> pd.Series:
    """Their ratio, which is unknown where the denominator is not positive."""
    return numerator / denominator.where(denominator > 0)


def tied(parts: pd.Series, total: float) -> pd.Series:
    """Parts that add up to a total. What is missing is shared in proportion to their sizes, or else equally."""
    sizes = parts.abs() if parts.any() else parts + 1
    return parts + (total - parts.sum()) * sizes / sizes.sum()


def stack(tables: Mapping[str, pd.DataFrame], key: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """One table, with the mapping's keys in a first column. It has any `columns` given even if it has no rows."""
    # An empty table's columns have no type, and would spoil those of the others.
    filled = {name: table for name, table in tables.items() if len(table)} or tables
    whole = pd.concat(filled, names=[key]).reset_index(level=0) if filled else pd.DataFrame()
    return whole.reset_index(drop=True).reindex(columns=None if columns is None else [key, *columns])


def segment_key(name: str) -> str:
    return SEGMENT + name


def segment_keys(columns: Iterable[str]) -> list[str]:
    """Those of the columns that hold a level of a segment."""
    return [name for name in columns if name.startswith(SEGMENT)]


def summed(
    table: pd.DataFrame, by: Sequence[str], sums: Iterable[str], *, skipna: bool = True
) -> pd.DataFrame:
    """Add up `sums` within the columns `by`, which may be none. The rows keep the order in which they first appear."""
    groups = table.assign(_all=0).groupby(["_all", *by], sort=False, dropna=False)[list(sums)]
    found = groups.sum() if skipna else groups.sum().where(groups.count().eq(groups.size(), axis=0))
    return found.reset_index().drop(columns="_all")


def whole_book(table: pd.DataFrame) -> pd.DataFrame:
    """The total's rows of a table by `segment` and `level`, without those columns."""
    return table[table["segment"] == ALL].drop(columns=["segment", "level"]).reset_index(drop=True)


def by_level(
    table: pd.DataFrame, within: Sequence[str], sums: Sequence[str], min_count: int = 0
) -> pd.DataFrame:
    """Add up `sums` for the whole book and for each `level` of each `segment` among the table's `segment_keys`.

    The rows are in the order of `within` as the table has it, and the total comes before the levels.
    """
    parts = []
    for key in (ALL, *segment_keys(table)):
        labelled = table.assign(segment=key.removeprefix(SEGMENT), level=table[key] if key != ALL else ALL)
        groups = labelled.sort_values("level", kind="stable").groupby(
            [*within, "segment", "level"], sort=False, dropna=False, as_index=False
        )
        parts.append(groups[list(sums)].sum(min_count=min_count))
    whole = pd.concat(parts, ignore_index=True)
    return table[list(within)].drop_duplicates().merge(whole) if within else whole
