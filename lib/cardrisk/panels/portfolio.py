"""The descriptive tables and charts of Banerjee and Canals-Cerdá. Spark sums; pandas lays the sums out."""

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import IN_BOOK
from cardrisk.panels.spark_rows import optional, owed
from cardrisk.panels.states import CURRENT_LOW, DEFAULT, DELINQUENT
from cardrisk.tidy import ALL

ZERO_BALANCE = "current_zero_balance"
MEANS = ("balance", "credit_limit", "utilization", "score", "reperforming", "age_years")


def _status(state: str, columns: list[str]) -> Column:
    """The paper's tables show current accounts with no balance apart."""
    idle = (F.col(state) == CURRENT_LOW) & (optional("balance", columns) <= 0)
    return F.when(idle, ZERO_BALANCE).otherwise(F.col(state)).alias("status")


def book_sums(snapshots: DataFrame, settings: PanelSettings) -> pd.DataFrame:
    """What Table 2a and the origination charts need, in one pass."""
    columns = snapshots.columns
    age = optional("age_months", columns, "int")
    values = {name: F.col(name) for name in MEANS if name in columns}
    if "utilization" in values:
        values["utilization"] = F.when(F.col("utilization") > 0, F.col("utilization"))
    if "age_months" in columns:
        values["age_years"] = age / 12
    bands = [name for name in ("limit_band", "utilization_band", "current_score_band") if name in columns]
    is_new = F.coalesce(age < settings.step_months, F.lit(False)).alias("is_new")
    grouped = snapshots.where(F.col("follow_up").isin(*IN_BOOK)).groupBy(
        "as_of", _status("state", columns), is_new, *bands
    )
    sums = [
        total(v).alias(f"{name} {total.__name__}") for name, v in values.items() for total in (F.sum, F.count)
    ]
    found = grouped.agg(F.count("*").alias("accounts"), F.sum(owed(columns)).alias("balance"), *sums)
    return found.toArrow().to_pandas().rename(columns={"current_score_band": "score_band"})


def portfolio_summary(sums: pd.DataFrame) -> pd.DataFrame:
    """Table 2a: means and shares of the live accounts at each snapshot."""
    rows = []
    for as_of, book in sums.groupby("as_of"):
        rows.append((as_of, "accounts", ALL, book["accounts"].sum()))
        for name in (name for name in MEANS if f"{name} sum" in book):
            parts = [(ALL, book), *(book.groupby("status") if name == "score" else ())]
            rows += [
                (as_of, f"mean {name}", level, part[f"{name} sum"].sum() / part[f"{name} count"].sum())
                for level, part in parts
                if part[f"{name} count"].sum()
            ]
        for band in (
            name for name in ("status", "limit_band", "utilization_band", "score_band") if name in book
        ):
            shares = book.groupby(band)["accounts"].sum() / book["accounts"].sum()
            rows += [(as_of, f"share by {band}", level, share) for level, share in shares.items()]
    return pd.DataFrame(rows, columns=["as_of", "measure", "level", "value"])


def originations(sums: pd.DataFrame) -> pd.DataFrame:
    """Charts 2a to 2c: accounts opened in the period before each snapshot, and still live at it."""
    new = sums[sums["is_new"]].assign(**{ALL: ALL})
    tables = {
        name: new.groupby(["as_of", name])[["accounts", "balance"]].sum().rename_axis(["as_of", "level"])
        for name in (ALL, "score_band", "limit_band")
        if name in new
    }
    table = pd.concat(tables, names=["segment"]).reset_index()
    return table.assign(
        share=table["accounts"] / table.groupby(["segment", "as_of"])["accounts"].transform("sum")
    )


def flow_sums(transitions: DataFrame) -> pd.DataFrame:
    """What Tables 3 and 4 and Chart 3 need, weighted for censoring, in one pass."""
    columns = transitions.columns
    bands: list[str] = [name for name in ("limit_band", "current_score_band", "vintage") if name in columns]
    if "lagged_score_band" in columns:
        lagged = F.when(F.col("from_state") == DELINQUENT, F.col("lagged_score_band"))
        transitions, bands = (
            transitions.withColumn("lagged_score_band", lagged),
            [*bands, "lagged_score_band"],
        )
    sums = F.sum("weight").alias("accounts"), F.sum(F.col("weight") * owed(columns)).alias("balance")
    grouped = transitions.groupBy("as_of", _status("from_state", columns), "to_state", *bands)
    return grouped.agg(*sums).toArrow().to_pandas().rename(columns={"current_score_band": "score_band"})


def transition_rates(sums: pd.DataFrame) -> pd.DataFrame:
    """Tables 3 and 4: where accounts and dollars go, by starting status and by band."""
    both = pd.concat([sums, sums.assign(status=ALL)]).assign(**{ALL: ALL})
    tables = {
        name: _shares(both.rename(columns={name: "level"}), ["level", "status", "as_of"])
        for name in (ALL, "score_band", "limit_band")
        if name in sums or name == ALL
    }
    if "lagged_score_band" in sums:
        lagged = sums.rename(columns={"lagged_score_band": "level"})
        tables["lagged_score_band"] = _shares(lagged, ["level", "status", "as_of"])
    return pd.concat(tables, names=["segment"]).reset_index().rename(columns={"status": "from_status"})


def vintage_curves(sums: pd.DataFrame) -> pd.DataFrame:
    """Chart 3: each vintage's default rate, by periods since it was first seen."""
    shares = _shares(sums, ["vintage", "as_of"])
    rate = shares["account_share"].unstack(fill_value=0).reindex(columns=[DEFAULT], fill_value=0.0)[DEFAULT]
    table = pd.DataFrame(
        {"accounts": sums.groupby(["vintage", "as_of"])["accounts"].sum(), "default_rate": rate}
    )
    return table.assign(step=table.groupby("vintage").cumcount() + 1).reset_index()


def _shares(sums: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    flows = sums.groupby([*keys, "to_state"])[["accounts", "balance"]].sum()
    whole = flows.groupby(keys).transform("sum")
    shares = flows / whole.where(whole > 0)
    return flows.assign(account_share=shares["accounts"], balance_share=shares["balance"])
