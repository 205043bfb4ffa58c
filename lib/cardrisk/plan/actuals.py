"""The book's past months, in the columns of the forecast that runs on from them."""

import pandas as pd

from cardrisk.plan.forecast import FIGURES
from cardrisk.tidy import by_level, segment_keys


def monthly_actuals(book_months: pd.DataFrame, charge_offs: pd.DataFrame) -> pd.DataFrame:
    """By `segment` and `level`. A report's flows are those since the one before, so the first has no charge-offs.

    `charge_offs` is from `booked_charge_offs`. Recoveries are empty unless the tradelines give them.
    """
    keys = ["as_of", *segment_keys(book_months)]
    rows = pd.concat(
        [book_months, charge_offs[[*keys, "charge_offs"]]] if len(charge_offs) else [book_months]
    )
    rows = rows.reindex(columns=[*keys, *FIGURES]).sort_values("as_of", kind="stable")
    table = by_level(rows, ["as_of"], FIGURES, min_count=1)
    is_later = table["as_of"] > table["as_of"].min()
    if len(charge_offs):
        table["charge_offs"] = table["charge_offs"].fillna(0).where(is_later)
    is_given = table.groupby("as_of")["recoveries"].transform("count") > 0
    table["recoveries"] = table["recoveries"].fillna(0).where(is_given)
    return table.assign(net_charge_offs=table["charge_offs"] - table["recoveries"])
