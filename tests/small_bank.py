"""The ledger bank with opening dates, scores and recoveries, in any years, beside real US unemployment."""

import numpy as np
import pandas as pd

from bank import Bank
from cardrisk import industry, months


def tradelines(accounts, first, last, seed=0):
    """About `accounts` are on the book. Their risk does not depend on the economy."""
    span = months.index(last) - months.index(first) + 1
    bank = Bank(int(accounts * (span + 90) / (span / 2 + 70)), seed)
    later = bank.opens > bank.age
    bank.opens[later] = bank.rng.integers(0, span, later.sum())
    bank.month = pd.Period(first, "M") - 1
    bank.opens[later & (bank.rng.random(len(later)) < 1 - span / 110)] = 10**3
    opened = pd.Series([(pd.Period(first, "M") + int(age)).start_time.date() for age in bank.opens])
    quality, files = bank.rng.normal(0, 40, len(opened)), []
    for _ in range(span):
        bank.advance()
        score = 760 + quality - 130 * bank.balance / bank.limit - 35 * bank.missed
        score -= 90 * np.exp(-bank.since_default / 24)
        rows = bank.report()
        files.append(rows.assign(opened_on=opened, score=score.clip(300, 850).round()[rows.index]))
    return pd.concat(files, ignore_index=True)


def unemployment(first="2000-01", last="2025-12"):
    rate = industry.unemployment().loc[months.index(first) : months.index(last)]
    return pd.DataFrame({"date": [months.end(month) for month in rate.index], "value": rate.to_numpy()})


def recoveries(first, last, seed=0):
    """A file of three issuers' quarterly flows."""
    rng, ends = np.random.default_rng(seed), pd.period_range(first, last, freq="Q").end_time.date
    rows = pd.DataFrame(
        [(issuer, end) for issuer in "ABC" for end in ends], columns=["issuer", "quarter_end"]
    )
    charge_offs = rng.uniform(800, 1200, len(rows))
    return rows.assign(charge_offs=charge_offs, recoveries=charge_offs * rng.normal(0.15, 0.01, len(rows)))


def config(folder, accounts, rates, flows=None, **settings):
    """Write these frames, and return a config of defaults that reads them."""
    folder.mkdir(parents=True, exist_ok=True)
    accounts.to_parquet(folder / "tradelines.parquet")
    rates.to_csv(folder / "unemployment.csv", index=False)
    if flows is not None:
        flows.to_csv(folder / "recoveries.csv", index=False)
        settings["recoveries"] = {"path": str(folder / "recoveries.csv")}
    return {
        "output": str(folder / "output"),
        "tradelines": {"path": str(folder / "tradelines.parquet")},
        "macro": {"unemployment": {"path": str(folder / "unemployment.csv")}},
        **settings,
    }
