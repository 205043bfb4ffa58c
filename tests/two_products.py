"""A made-up issuer of a travel card and a store card, which goes on opening accounts as its future is played out.

The store card has small limits, more risk than its scores show, faster roll rates and a sharp Christmas peak.
"""

import numpy as np
import pandas as pd

import cardrisk
from cardrisk import months
from issuer import RECOVERY, Issuer

STORE_SPENDING = np.array([0.6, 0.6, 0.8, 0.85, 0.9, 0.9, 0.9, 1, 1, 1.05, 1.4, 2])
MONTHS = 27


class TwoProducts(Issuer):
    MONTHS_OF_NEW_ACCOUNTS = MONTHS

    def _differ(self):
        self.store = self.rng.random(len(self.limit)) < 0.45 + 0.1 * np.tanh(self.reading)
        self.limit = np.where(self.store, (self.limit / 300).round().clip(3) * 100, self.limit)
        self.frailty = self.frailty + np.where(self.store, 0.55, -0.2)
        self.spends = self.spends * np.where(self.store, 1.3, 0.9)

    def _spending(self, season):
        return np.where(self.store, STORE_SPENDING[season], super()._spending(season))

    def _columns(self):
        return super()._columns() | {"product": np.where(self.store, "store", "travel")}

    def months_ahead(self, scenario="baseline", runs=10):
        """The mean of so many futures, by month and product, in the columns of `monthly_forecast`."""
        rows = []
        for run in range(runs):
            issuer = self._copy(type(self), scenario, run, with_new=True)
            for _ in range(MONTHS):
                issuer.advance()
                figures = {
                    "accounts": issuer.on_book,
                    "balance": issuer.balance,
                    **{f"late_{30 * k}": issuer.balance * (issuer.missed >= k) for k in (1, 2, 3)},
                    "charge_offs": issuer.written_off,
                }
                for level, own in {"all": ..., "store": issuer.store, "travel": ~issuer.store}.items():
                    sums = {name: values[own].sum() for name, values in figures.items()}
                    rows.append({"level": level, "as_of": months.end(issuer.month).isoformat(), **sums})
        return pd.DataFrame(rows).groupby(["level", "as_of"]).mean()

    def allowance_ahead(self, months_ahead, runs=4):
        """The net loss on the balance of a later month, first in, first out, if the economy stays as it is."""
        total = 0.0
        for run in range(runs):
            issuer = self._copy(type(self), "baseline", run, with_new=True)
            issuer.unemployment = (
                issuer.unemployment.loc[: self.last].reindex(range(self.month + 200)).ffill()
            )
            for _ in range(months_ahead):
                issuer.advance()
            unpaid = issuer.balance
            for _ in range(120):
                unpaid = np.maximum(unpaid - issuer.advance(), 0)
                total += (1 - RECOVERY) * np.minimum(unpaid, issuer.written_off).sum()
        return total / runs

    def played_on(self, folder, months_ahead):
        """Add so many months of the baseline to its files. Its scenario then goes on from where it stood."""
        file, rates = folder / "tradelines.parquet", self.scenario("baseline")
        self.unemployment, self.last = pd.concat([self.unemployment, rates]), self.last + months_ahead
        pd.concat([pd.read_parquet(file), self.history()]).to_parquet(file, index=False)
        known = self.unemployment.loc[self.first - 36 : self.last]
        for name, own in {"unemployment": known, "baseline": rates.loc[self.last + 1 :]}.items():
            table = pd.DataFrame({"date": own.index.map(months.end), "unemployment": own.round(3)})
            table.to_csv(folder / f"{name}.csv", index=False)


def misses(issuer, folder, period=6):
    """By product, how far the baseline plan is over the played-out future: 24 months, and the allowance in a year.

    That allowance is set against the `lifetime_loss` of the later book, and against the `allowance` of a run on it.
    """
    # The played-out loss is that of the accounts on the book alone.
    config = issuer.write(folder) | {
        "allowance": {"expected_recoveries": False},
        "panel": {"step_months": period},
    }
    results = cardrisk.run(config, "capital_plan")
    actual = issuer.months_ahead().groupby("level").head(24)
    ours = results["monthly_forecast"].query("scenario == 'baseline'").set_index(["level", "as_of"])
    ours = ours.loc[actual.index, actual.columns]
    found = ours.groupby("level").sum() / actual.groupby("level").sum() - 1
    by_month = (ours / actual - 1).groupby("level")
    for name in ("balance", "late_30"):
        found[f"worst_{name}"] = by_month[name].agg(lambda own: own[own.abs().idxmax()])
    planned = results["capital_plan"].query("scenario == 'baseline' and segment == 'all'")["allowance"]
    found.loc["all", "lifetime_loss"] = planned.iloc[3] / issuer.allowance_ahead(12) - 1
    issuer.played_on(folder, 12)
    later = cardrisk.run(
        config | {"stress": {"scenarios": {"baseline": folder / "baseline.csv"}}}, "allowance"
    )
    found.loc["all", "allowance"] = planned.iloc[3] / later["allowance"]["allowance"].iloc[0] - 1
    return found
