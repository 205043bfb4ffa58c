"""Figures of the present-day synthetic bureau, in plain pandas.

Run this file to print those in docs/synthetic.md.
"""

import numpy as np
import pandas as pd

from cardrisk.synthetic.blocks import BLOCK_ACCOUNTS, regional_history, simulate
from cardrisk.synthetic.economy import REGIONS
from cardrisk.synthetic.eras import PRESENT

COLUMNS = ["account_id", "as_of", "opened_on", "product", "balance", "credit_limit", "payment", "score"]
#: National unemployment in the nine quarters after the book: 4.4% held, and a rise to 10% over 18 months.
CALM, SEVERE = np.full(27, 4.4), np.interp(np.arange(1, 28), [0, 18, 21, 27], [4.4, 10, 10, 9.3])


def book(seed, blocks, future=()):
    """Rows up to each charge-off, whose balance is moved to `lost`. The bureau lives on through `future`."""
    history, era = regional_history(PRESENT), PRESENT._replace(last=PRESENT.last + len(future))
    elasticity = [region.sensitivity for region in REGIONS.values()]
    history = np.vstack([history, history[-1] * (np.array(future)[:, None] / 4.4) ** elasticity])
    parts = []
    for block in range(blocks):
        batch = simulate(era, history, seed, block, BLOCK_ACCOUNTS).select([*COLUMNS, "charged_off"])
        rows = batch.to_pandas(date_as_object=False)
        rows = rows[
            (rows["product"] != "secured")
            & ~(rows.charged_off & rows.duplicated(["account_id", "charged_off"]))
        ]
        # Those charged off in the first report may have been so for months.
        rows = rows[~rows.charged_off | (rows.as_of > "2016-01-31")]
        parts.append(
            rows.assign(lost=rows.balance * rows.charged_off, balance=rows.balance * ~rows.charged_off)
        )
    return pd.concat(parts, ignore_index=True)


def rates(rows, by):
    """Gross charge-offs a year and payments a month, as shares of the balance."""
    totals = rows.groupby(by)[["balance", "lost", "payment"]].sum()
    return pd.DataFrame(
        {
            "balance": totals.balance / rows.groupby(by).as_of.nunique(),
            "charge_off_rate": 12 * totals.lost / totals.balance,
            "payment_rate": totals.payment / totals.balance,
        }
    )


def nine_quarter_loss_rate(seed, blocks, future):
    rows = book(seed, blocks, future).query("as_of > '2025-12-31'")
    return rows.lost.sum() / (rows.balance.sum() / len(future))


def describe(seed=0, blocks=10):
    rows = book(seed, blocks)
    print(rates(rows, rows.as_of.dt.year).round(3))
    recent = rows[rows.as_of >= "2023"]
    means = recent.groupby("product")[["credit_limit", "score"]].mean()
    print(rates(recent, "product").join(means).round(3).to_string())
    calm, severe = (nine_quarter_loss_rate(seed, blocks, future) for future in (CALM, SEVERE))
    print(
        f"Nine quarters' gross charge-offs: {calm:.1%} calm, {severe:.1%} severe, {severe / calm:.2f} times"
    )


if __name__ == "__main__":
    describe()
