"""What the pandas tables of results share."""

from collections.abc import Mapping, Sequence

import pandas as pd

#: The level of a row that stands for all levels together.
ALL = "all"
#: The level of rows that have no value.
MISSING = "missing"


def over(numerator: pd.Series, denominator: pd.Series) -> pd.Series:
    """Their ratio, which is unknown where the denominator is not positive."""
    return numerator / denominator.where(denominator > 0)


def stack(tables: Mapping[str, pd.DataFrame], key: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """One table, with the mapping's keys in a first column. It has any `columns` given even if it has no rows."""
    # An empty table's columns have no type, and would spoil those of the others.
    filled = {name: table for name, table in tables.items() if len(table)} or tables
    whole = pd.concat(filled, names=[key]).reset_index(level=0) if filled else pd.DataFrame()
    return whole.reset_index(drop=True).reindex(columns=None if columns is None else [key, *columns])
