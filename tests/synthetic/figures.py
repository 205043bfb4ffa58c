"""The papers' descriptive figures, computed on the synthetic bureau in plain pandas.

Run this file to print the table in docs/synthetic.md.
"""

import numpy as np
import pandas as pd

from cardrisk.synthetic.blocks import BLOCK_ACCOUNTS, regional_history, simulate
from cardrisk.synthetic.eras import CRISIS


def book(seed, blocks, every, era=CRISIS):
    history = regional_history(era)
    batches = [simulate(era, history, seed, block, BLOCK_ACCOUNTS, every) for block in range(blocks)]
    rows = pd.concat([batch.to_pandas(date_as_object=False) for batch in batches], ignore_index=True)
    rows["month"] = 12 * rows.as_of.dt.year + rows.as_of.dt.month
    return rows.sort_values(["account_id", "month"], ignore_index=True)


def paired(rows, later, months):
    """Each of `rows` beside its account's row of `later`, `months` on."""
    later = later.assign(month=later.month - months)
    return rows.merge(later, on=["account_id", "month"], suffixes=("", "_end"))


def transitions(rows):
    """Six-month steps under the paper's rule, for its starts of December 2005 to December 2009."""
    rows = rows[rows.month % 6 == 0]
    default = (rows.days_past_due >= 90) | rows.charged_off
    tests = [default, rows.days_past_due >= 30, rows.balance > 0.8 * rows.credit_limit]
    rows = rows.assign(state=np.select(tests, ["default", "delinquent", "high"], "low"), default=default)
    gone = default.groupby(rows.account_id).cummax() | (rows.closed_on.notna() & (rows.balance == 0))
    starts = rows[~gone & rows.as_of.between("2005-12-31", "2009-12-31")]
    steps = paired(starts, rows[["account_id", "month", "state", "default", "balance"]], 6)
    return steps.assign(band=pd.cut(steps.score, [0, 560, 620, 700, 900], labels=False) + 1)


def balance_ratios(steps):
    lost = steps[steps.default_end & (steps.balance > 0)]
    return (lost.balance_end / lost.balance).groupby(lost.state).agg(["median", "mean"])


def year_before_charge_off(rows):
    lost = rows[rows.charged_off].drop_duplicates("account_id")
    return paired(rows, lost[["account_id", "month", "balance", "credit_limit"]], 12).dropna(
        subset="credit_limit"
    )


def describe(rows):
    steps = transitions(rows)
    by_date = {
        "default": steps.groupby("as_of").default_end.mean(),
        "delinquent": (steps.state_end == "delinquent").groupby(steps.as_of).mean(),
        "high": (steps.state_end == "high").groupby(steps.as_of).mean(),
    }
    by_state = steps.pivot_table("default_end", "as_of", "state").add_suffix(" to default")
    print((100 * pd.DataFrame(by_date).join(by_state)).round(2).to_string())
    print("score bands", (100 * steps.band.value_counts(normalize=True).sort_index()).round(1).tolist())
    print((100 * steps.pivot_table("default_end", "state", "band")).round(2))
    print((100 * pd.crosstab(steps.state, steps.state_end, normalize="index")).round(1))
    print(balance_ratios(steps).round(2))
    print("dollar default rate", (steps.balance * steps.default_end).sum() / steps.balance.sum())
    print("balance, limit", steps.balance.mean(), steps.credit_limit.mean())
    print(
        "limit bands",
        pd.cut(steps.credit_limit, [0, 1500, 7500, 1e9]).value_counts(normalize=True, sort=False).tolist(),
    )
    print("age", (steps.as_of - steps.opened_on).dt.days.mean() / 365.25)
    race = year_before_charge_off(rows)
    print("within 50 of the limit, or over", (race.credit_limit - race.balance <= 50).mean())
    print("over the limit", (race.balance > race.credit_limit).mean())
    print("limit cut", (race.credit_limit_end < race.credit_limit).mean())
    print("limit raised", (race.credit_limit_end > race.credit_limit).mean())
    print("balance grew", (race.balance_end > race.balance).mean())
    print("median CCF", (race.balance_end / race.balance)[race.balance > 0].median())
    print("median EADF", (race.balance_end / race.credit_limit).median())


if __name__ == "__main__":
    describe(book(seed=0, blocks=20, every=6))
