"""A made-up bank that plays out its own future, to hold the pipeline's figures against.

It shares nothing with `cardrisk.synthetic`: there are no households, scores or jobs, only a ledger. Each month an
account pays, or rolls one bucket on, at fixed rates. Cured accounts relapse more often, and some holders go bankrupt.

`python tests/bank.py FOLDER` writes the practice files of docs/quarter-close.md.
"""

import sys
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd

FIRST = pd.Period("2018-01", "M")
#: The probability of missing the next payment too, by the payments missed so far. The sixth is a charge-off.
ROLLS = np.array([0, 0.42, 0.72, 0.84, 0.88, 0.94])
RECOVERY, RECOVERY_LAG = 0.1, 6


class Bank:
    def __init__(self, accounts, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.month = FIRST - 36
        self.opens = rng.integers(-90, 110, accounts)
        self.limit = rng.choice([1000.0, 3000, 6000, 12000], accounts, p=[0.2, 0.35, 0.3, 0.15])
        self.apr = rng.choice([14.9, 19.9, 26.9], accounts)
        self.repays = rng.choice([0.04, 0.08, 0.2, 1.0], accounts, p=[0.35, 0.25, 0.15, 0.25])
        self.spends = rng.uniform(0.03, 0.16, accounts)
        self.balance, self.payment, self.written_off = np.zeros((3, accounts))
        self.missed, self.since_default = np.zeros(accounts, int), np.full(accounts, np.inf)
        self.left, self.closed = np.full(accounts, np.inf), np.zeros(accounts, bool)
        self.age = -36
        #: Multiplies the probabilities of falling behind and of going bankrupt.
        self.trouble = 1.0
        for _ in range(35):
            self.advance()

    @property
    def on_book(self):
        return (self.opens <= self.age) & (self.left > self.age)

    def advance(self):
        """One month. Returns each account's payment of principal."""
        rng, live, before = self.rng, self.on_book, self.balance
        self.month, self.age, self.since_default = self.month + 1, self.age + 1, self.since_default + 1
        slips = 0.004 + 0.022 * (before / self.limit) ** 2 + 0.08 * np.exp(-self.since_default / 14)
        probability = np.where(self.missed > 0, ROLLS[np.minimum(self.missed, 5)], self.trouble * slips)
        misses = live & (before > 20) & (rng.random(len(live)) < probability)
        interest = (before * self.apr / 1200 * (misses | (self.repays < 1)) * live).round(2)
        due = before * np.minimum(self.repays + 0.02 * self.missed, 1)
        self.payment = (due * (live & ~misses)).round(2)
        self.missed = np.where(live, (self.missed + 1) * misses, self.missed)
        spent = (
            self.spends
            * np.maximum(self.limit - before, 0)
            * rng.uniform(0, 2, len(live))
            * (self.missed < 2)
        )
        self.balance = ((before + interest - self.payment + spent) * live).round(2)

        bankrupt = rng.random(len(live)) < self.trouble * 0.0012 * before / self.limit
        lost = live & (bankrupt | (self.missed == 6))
        closes = live & ~lost & ~misses & (rng.random(len(live)) < 0.004)
        self.since_default[live & (self.missed >= 3)] = 0
        self.written_off = self.balance * lost
        self.payment = np.where(closes, self.payment + self.balance, self.payment)
        self.balance = self.balance * ~(lost | closes)
        self.left[lost | closes], self.closed = self.age, self.closed | closes
        return np.maximum(self.payment - interest, 0)

    def report(self):
        """The month's file. An account that left is listed once more, with no balance."""
        day = self.month.end_time.date()
        rows = pd.DataFrame(
            {
                "account_id": np.arange(len(self.limit)).astype(str),
                "as_of": day,
                "days_past_due": 30 * self.missed,
                "balance": self.balance,
                "credit_limit": self.limit,
                "payment": self.payment,
                "apr": self.apr,
                "charged_off": self.written_off > 0,
                "charge_off_amount": self.written_off,
                "closed_on": np.where(self.closed, day, None),
            }
        )
        return rows[self.on_book | (self.left == self.age)]

    def history(self, last):
        """The files from now up to the month `last`, and a copy of the bank at each quarter's end."""
        files, quarters = [], {}
        while self.month < pd.Period(last, "M"):
            self.advance()
            files.append(self.report())
            if self.month.month % 3 == 0:
                quarters[str(self.month)] = deepcopy(self)
        return pd.concat(files, ignore_index=True), quarters

    def futures(self, runs):
        """Copies of the bank that open no more accounts."""
        for run in range(runs):
            bank = deepcopy(self)
            bank.rng, bank.opens = (
                np.random.default_rng([run, self.age]),
                np.where(self.on_book, self.opens, 10**6),
            )
            yield bank

    def future(self, runs=12, months=120):
        """Today's accounts, played out many times: mean charge-offs by month, and the lifetime net loss.

        That loss falls on today's balance alone, which payments retire first in, first out.
        """
        charge_offs, principal = np.zeros(months), 0.0
        for bank in self.futures(runs):
            unpaid = self.balance
            for month in range(months):
                unpaid = np.maximum(unpaid - bank.advance(), 0)
                charge_offs[month] += bank.written_off.sum() / runs
                principal += np.minimum(unpaid, bank.written_off).sum() / runs
        return charge_offs, principal * (1 - RECOVERY)

    def discounted_losses(self, runs=12, months=120):
        """Each account's mean net loss at its own rate: if it defaults within a year, and whenever it does."""
        of_a_year, of_life = np.zeros((2, len(self.limit)))
        for bank in self.futures(runs):
            early = np.zeros(len(self.limit), bool)
            for month in range(1, months + 1):
                live = bank.on_book
                bank.advance()
                early |= (month <= 12) & live & ((bank.missed >= 3) | (bank.written_off > 0))
                growth = 1 + self.apr / 1200
                loss = bank.written_off * (1 - RECOVERY / growth**RECOVERY_LAG) / growth**month / runs
                of_a_year, of_life = of_a_year + loss * early, of_life + loss
        return of_a_year, of_life


def write_practice_files(folder):
    """The history up to September 2023 under files/, and the next quarter beside it."""
    bank = Bank(12_000, seed=2)
    (folder / "files").mkdir(parents=True, exist_ok=True)
    bank.history("2023-09")[0].to_parquet(folder / "files" / "history.parquet")
    bank.history("2023-12")[0].to_parquet(folder / "2023Q4.parquet")


if __name__ == "__main__":
    write_practice_files(Path(sys.argv[1]))
