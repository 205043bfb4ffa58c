"""The layout of the Board's sample portfolios, which is that of the report FR Y-14M."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cardrisk.errors import DataError
from cardrisk.ingest.tradelines.schema import match_key
from cardrisk.panels.columns import numbers

#: The samples describe accounts at the end of this year.
YEAR = 2020
#: `dayspastdue` is a standard name already, but for its underscores.
RENAMED = {
    "cycleendingbalance": "balance",
    "currentcreditlimit": "credit_limit",
    "refreshedcreditscoreprimaryborrower": "score",
}
OPENED = "accountoriginationyear"
#: Each flag, with the column that gives it and the code that means yes.
CODED = {
    "general_purpose": ("creditcardtype", 1),
    "co_brand": ("producttype", 1),
    "affinity": ("producttype", 3),
    "active_in_12_months": ("activeflag", 0),
    "closed": ("monthendclosedrevokedflag", 1),
}
COLUMNS = (*RENAMED, OPENED, *dict.fromkeys(name for name, _ in CODED.values()))
AGES = f"Each account opened in June of its year, and has the age that it had in December {YEAR}."


def is_sample(columns: Iterable[str]) -> bool:
    return "cycleendingbalance" in {match_key(str(name)) for name in columns}


def in_standard_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """A standard column that the rows have already is kept."""
    if (numbers(rows, "creditcardtype") > 2).any():
        raise DataError(
            "The model is for consumer cards, whose creditcardtype is 1 or 2. Leave the others out."
        )
    made = {name: rows[own] for own, name in RENAMED.items() if own in rows}
    for name, (own, yes) in CODED.items():
        made[name] = np.where(np.isnan(codes := numbers(rows, own)), np.nan, codes == yes)
    if OPENED in rows and "opened_on" not in rows:
        made["age_months"] = 12 * (YEAR - numbers(rows, OPENED)) + 6
        if "age_months" not in rows and (made["age_months"] < 0).any():
            raise DataError(
                f"Some accounts opened after {YEAR}, when the Board's samples were taken. Add a column age_months."
            )
    return rows.assign(**{name: values for name, values in made.items() if name not in rows})
