"""A made-up card issuer that lives through the real US economy, and then plays out its future under any other.

It shares nothing with `cardrisk.synthetic`. Each account has a hidden frailty, appetite and way of repaying, and its
score is a noisy reading of the first. New accounts start empty and draw their lines over months. Limits grow, spending
and lateness have seasons, and each year's intake is a little better or worse than the last.
"""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import cardrisk
from cardrisk import industry, months

#: The probability of missing the next payment too, by the payments missed so far. The sixth is a charge-off.
ROLLS = np.array([0.5, 0.40, 0.68, 0.82, 0.88, 0.94])
RECOVERY = 0.1
#: By calendar month: spending, and the log odds of falling behind.
SPENDING = np.array([0.85, 0.85, 0.95, 1, 1, 1, 1, 1, 1, 1, 1.1, 1.3])
LATENESS = np.array([0.12, 0.04, -0.12, -0.12, -0.06, 0, 0, 0.02, 0.02, 0.02, 0.04, 0.06])
#: The Board's 2026 scenarios, by quarter, as changes from the 4.5% of the quarter before.
SCENARIOS = {
    "baseline": np.array([4.6, 4.6, 4.6, 4.5, 4.5, 4.4, 4.3, 4.3, 4.3, 4.3, 4.3, 4.3, 4.2]) - 4.5,
    "severe": np.array([5.9, 7.2, 8.2, 9, 9.5, 9.9, 10, 9.8, 9.4, 9.1, 8.7, 8.4, 8]) - 4.5,
}
#: The first and last month of a history with a pandemic and no recession, and of one with 2008 in it.
CALM, CRISIS = ("2016-01", "2025-12"), ("2006-01", "2015-12")
RELIEF = months.index("2020-04"), months.index("2021-09"), months.index("2022-12")


@dataclass(frozen=True)
class Traits:
    #: Its response to unemployment as a multiple of the industry's, and the months by which it is late.
    response: float = 1.0
    delay: int = 0
    #: The part of the response that comes through late accounts' roll rates.
    through_rolls: float = 0.25
    frailty: float = 0.9
    #: The yearly probability that a sound account's limit rises by a quarter.
    line_increases: float = 0.1
    #: The spread, in log odds, of each year's intake around the last.
    underwriting: float = 0.05


class Issuer:
    #: For how long it opens accounts after its last file.
    MONTHS_OF_NEW_ACCOUNTS = 0

    def __init__(self, accounts, first, last, seed, traits=None):
        """About `accounts` are open at a time, from the month `first` to `last`."""
        self.rng = rng = np.random.default_rng(seed)
        self.traits, self.first, self.last = traits or Traits(), months.index(first), months.index(last)
        self.month = self.first - 96
        last_opening = self.last + self.MONTHS_OF_NEW_ACCOUNTS
        size = int(accounts * (last_opening - self.month) / 105)
        self.opens = rng.integers(self.month + 1, last_opening + 1, size)
        intake = rng.normal(0, self.traits.underwriting, 40).cumsum()[(self.opens - self.month) // 12]
        visible, hidden = rng.normal(size=(2, size))
        self.frailty = self.traits.frailty * (0.8 * visible + 0.6 * hidden) + intake - intake.mean()
        self.reading, self.noise = visible, rng.normal(size=size)
        self.limit = (np.exp(8.3 - 0.35 * visible + rng.normal(0, 0.6, size)) / 100).round().clip(3) * 100
        self.apr = (19 + 3 * visible).clip(10, 29).round(1)
        pays_in_full = rng.random(size) < expit(-0.8 - 0.8 * visible)
        self.repays = np.where(pays_in_full, 1.0, rng.choice([0.04, 0.07, 0.15], size))
        self.spends = rng.uniform(0.02, 0.17, size) * (rng.random(size) > 0.12)
        self.balance, self.payment, self.written_off, self.scar = np.zeros((4, size))
        self.missed, self.left = np.zeros(size, int), np.full(size, 10**6)
        self.closed = np.zeros(size, bool)
        self.unemployment = industry.unemployment().loc[: self.last]
        self._differ()
        while self.month < self.first - 1:
            self.advance()

    def _differ(self):
        """Where a subclass changes its accounts' traits."""

    def _spending(self, season):
        return SPENDING[season]

    @property
    def on_book(self):
        return (self.opens <= self.month) & (self.left > self.month)

    def _economy(self):
        """The shift in log odds, and the strength of the pandemic's relief, which cuts the link to unemployment."""
        rate, month = self.unemployment, self.month - self.traits.delay
        shift = 0.025 * (rate[month - 3] - 5) + 0.248 * (rate[month] - rate[month - 12])
        if RELIEF[0] <= self.month <= RELIEF[2]:
            relief = np.interp(self.month, RELIEF[1:], [1, 0])
            return -0.45 * relief, relief
        return self.traits.response * shift, 0.0

    def advance(self):
        """One month. Returns each account's payment of principal."""
        rng, live, before, size = self.rng, self.on_book, self.balance, len(self.limit)
        self.month += 1
        (shift, relief), season, rolls = self._economy(), (self.month - 1) % 12, self.traits.through_rolls
        used = np.minimum(before / self.limit, 1.1)
        risk = self.frailty + 1.5 * used + 1.2 * self.scar + (1 - rolls) * shift
        rolling = logit(ROLLS[np.minimum(self.missed, 5)]) + 0.15 * self.frailty + rolls * shift
        probability = expit(np.where(self.missed > 0, rolling, risk - 5.9 + LATENESS[season]))
        misses = live & (before > 20) & (rng.random(size) < probability)
        interest = (before * self.apr / 1200 * (misses | (self.repays < 1)) * live).round(2)
        due = before * np.minimum(self.repays * (1 + 0.3 * relief) + 0.02 * self.missed, 1)
        self.payment = (due * (live & ~misses)).round(2)
        self.missed = np.where(live, (self.missed + 1) * misses, self.missed)
        self.scar = np.maximum(0.93 * self.scar, np.minimum(self.missed / 3, 1))
        room = np.maximum(self.limit - before, 0) * (self.missed < 2)
        spent = self.spends * room * rng.uniform(0, 2, size) * self._spending(season) * (1 - 0.2 * relief)
        self.balance = ((before + interest - self.payment + spent) * live).round(2)

        bankrupt = rng.random(size) < 0.0005 * used * np.exp(0.7 * self.frailty + 0.8 * shift)
        lost = live & (bankrupt | (self.missed == 6))
        closes = live & ~lost & ~misses & (rng.random(size) < 0.007 - 0.004 * used)
        raised = live & (self.scar < 0.1) & (rng.random(size) < self.traits.line_increases / 12)
        self.limit = np.where(raised, (self.limit * 1.25).round(), self.limit)
        self.noise = 0.95 * self.noise + 0.31 * rng.normal(size=size)
        self.written_off = self.balance * lost
        self.payment = np.where(closes, self.payment + self.balance, self.payment)
        self.balance = self.balance * ~(lost | closes)
        self.left[lost | closes], self.closed = self.month, self.closed | closes
        return np.maximum(self.payment - interest, 0)

    def _report(self):
        """The month's file. An account that left is listed once more, with no balance."""
        shown, day = self.on_book | (self.left == self.month), np.datetime64(months.end(self.month))
        return pd.DataFrame({name: values[shown] for name, values in self._columns().items()}).assign(
            as_of=day
        )

    def _columns(self):
        day = np.datetime64(months.end(self.month))
        score = 700 - 55 * self.reading - 15 * self.noise - 90 * self.scar - 25 * self.balance / self.limit
        return {
            "account_id": np.arange(len(score)),
            "opened_on": (self.opens - months.index("1970-01")).astype("datetime64[M]"),
            "days_past_due": 30 * self.missed,
            "balance": self.balance,
            "credit_limit": self.limit,
            "score": score.clip(300, 850).round(),
            "payment": self.payment,
            "apr": self.apr,
            "charged_off": self.written_off > 0,
            "charge_off_amount": self.written_off,
            "closed_on": np.where(self.closed, day, np.datetime64("NaT")),
        }

    def history(self):
        files = []
        while self.month < self.last:
            self.advance()
            files.append(self._report())
        dates = dict.fromkeys(["opened_on", "closed_on", "as_of"], "date32[pyarrow]")
        return pd.concat(files, ignore_index=True).astype(dates)

    def scenario(self, name):
        """The rate in each month ahead. It starts from today's."""
        ahead = np.arange(1, 3 * len(SCENARIOS[name]) + 1)
        rises = np.interp(ahead, [0, *ahead[1::3]], [0, *SCENARIOS[name]])
        return pd.Series(self.unemployment[self.last] + rises, self.last + ahead)

    def write(self, folder):
        """Its files, and a config with no setting that bears on a figure."""
        self.history().to_parquet(folder / "tradelines.parquet")
        series = {"unemployment": self.unemployment.loc[self.first - 36 :]}
        for name, rates in (series | {name: self.scenario(name) for name in SCENARIOS}).items():
            table = pd.DataFrame({"date": rates.index.map(months.end), "unemployment": rates.round(3)})
            table.to_csv(folder / f"{name}.csv", index=False)
        return {
            "output": folder / "out",
            "tradelines": {"path": folder / "tradelines.parquet"},
            "macro": {"unemployment": folder / "unemployment.csv"},
            "stress": {"scenarios": {name: folder / f"{name}.csv" for name in SCENARIOS}},
            "storage": {"format": "parquet"},
            "registry": {"enabled": False},
        }

    def future(self, scenario, runs=12):
        """Today's accounts played out: nine quarters' charge-offs, the allowance, and the balance after two years.

        The allowance is the net loss on today's balance, first in, first out. As in CECL, the economy follows the
        scenario for two years, and goes back over the third to its mean in the issuer's files, pandemic aside.
        """
        totals = np.zeros(3)
        for run in range(runs):
            reverting, stressed = self._copy(_Reverting, scenario, run), self._copy(Issuer, scenario, run)
            unpaid = reverting.balance
            for _ in range(120):
                unpaid = np.maximum(unpaid - reverting.advance(), 0)
                totals[1] += (1 - RECOVERY) * np.minimum(unpaid, reverting.written_off).sum()
            for month in range(1, 28):
                stressed.advance()
                totals += [stressed.written_off.sum(), 0, stressed.balance.sum() * (month == 24)]
        return dict(zip(("charge_offs", "allowance", "balance"), totals / runs, strict=True))

    def _copy(self, kind, scenario, run, with_new=False):
        issuer, kept = kind.__new__(kind), self.on_book | (with_new & (self.opens > self.month))
        for name, value in vars(self).items():
            setattr(issuer, name, value[kept] if isinstance(value, np.ndarray) else deepcopy(value))
        issuer.rng = np.random.default_rng([run, self.last])
        issuer.unemployment = pd.concat([self.unemployment, self.scenario(scenario)])
        return issuer


class _Reverting(Issuer):
    def _economy(self):
        today, ahead = self.month, self.month - self.last
        if ahead == 1:
            past = [m for m in range(self.first, self.last + 1) if not RELIEF[0] <= m <= RELIEF[2]]
            self.usual = np.mean([self._shift_in(month) for month in past])
        forecast, self.month = self._shift_in(min(today, self.last + 24)), today
        return self.usual + np.clip(3 - ahead / 12, 0, 1) * (forecast - self.usual), 0.0

    def _shift_in(self, month):
        self.month = month
        return super()._economy()[0]


def misses(issuer, folder, step):
    """By scenario, how far each of cardrisk's figures is over that of the `future`, and the run's results."""
    config = issuer.write(folder) | {"panel": {"step_months": step}}
    for stage in ("losses", "allowance"):
        results = cardrisk.run(config, stage)
    quarters = results["quarterly_losses"].groupby("scenario")
    found = {
        "charge_offs": quarters["charge_offs"].sum(),
        "allowance": results["allowance"].set_index("scenario")["allowance"],
        "balance": quarters["balance"].agg(lambda opening: opening.iloc[8]),
    }
    actual = pd.DataFrame({name: issuer.future(name) for name in SCENARIOS}).T
    return pd.DataFrame(found).loc[actual.index] / actual - 1, results
