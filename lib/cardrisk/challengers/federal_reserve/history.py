"""What the model takes from an account's earlier months: whether it has been used, and whether it has been late."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.panels.calendar import across_months
from cardrisk.panels.dialect import Rows, Value
from cardrisk.panels.spark_rows import SparkRows
from cardrisk.runtime.operations.picks import last

ACTIVE, LATE = "active_in_12_months", "late_60_in_36_months"
#: The months that each looks at, the book's among them.
WINDOWS = {ACTIVE: 12, LATE: 36}


def signs(x: Rows) -> dict[str, Value]:
    """Whether one row is enough to make each true."""
    return {
        ACTIVE: x.holds(x["balance"] > 0) | x.holds(x["payment"] > 0) | x.holds(x["days_past_due"] > 0),
        LATE: x.holds(x["days_past_due"] >= 60),
    }


def with_history(rows: DataFrame, wanted: list[int], also: Value = False) -> DataFrame:
    """The rows whose `_month` is wanted, and any that meet `also`, with both flags. One that they have is kept."""
    month, tests = F.col("_month"), signs(SparkRows(rows.columns))
    keep = read = month.isin(wanted) | also
    if not (lacking := [name for name in WINDOWS if name not in rows.columns]):
        return rows.where(keep)
    for name in lacking:
        read |= tests[name] & month.isin(sorted({m - back for m in wanted for back in range(WINDOWS[name])}))
    found = across_months(rows.where(read), {name: last("_month", tests[name]) for name in lacking}, keep)
    return found.withColumns(
        {name: F.coalesce(month - F.col(name) < WINDOWS[name], F.lit(False)) for name in lacking}
    )


def with_history_in_pandas(rows: pd.DataFrame, month: int) -> pd.DataFrame:
    """The rows of one `_month`, as `with_history` gives them."""
    back, ids, today = month - rows["_month"], rows["account_id"], rows[rows["_month"] == month]
    flags = {
        name: today["account_id"].isin(ids[test & back.between(0, WINDOWS[name] - 1)])
        for name, test in signs(Rows(rows)).items()
        if name not in rows
    }
    return today.assign(**flags)


def unseen(reported: list[int], month: int, given: list[str]) -> dict[str, str]:
    """For each flag that was not `given`, what is assumed where the `reported` months do not fill its window."""
    found = {}
    for name, rule in {ACTIVE: "unused", LATE: "under 60 days late"}.items():
        seen = [one for one in reported if 0 <= month - one < WINDOWS[name]]
        if name not in given and len(seen) < WINDOWS[name]:
            found[name] = (
                f"The data has {len(seen)} of the {WINDOWS[name]} months up to {months.label(month)}. In the others, "
                f"every account counts as {rule}."
            )
    return found
