"""Each account's loss by quarter: the probability of default, times the exposure at default, times the loss given it.

Page numbers are those of the Board's documentation.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.challengers.federal_reserve.equations import Equation, Variables
from cardrisk.challengers.federal_reserve.unemployment import QUARTERS, Unemployment

#: Page 449, and page 462, which takes out the interest and fees that are reversed at default.
LGD, PRINCIPAL_SHARE = 0.90, 0.94
#: From so many cycles past due an account is delinquent, and in default.
DELINQUENT, DEFAULTED = 2, 5
#: The quarters over which the accounts that are already in default are lost (page 479).
SPREAD = range(2, 6)
#: The last quarter of each equation.
PD_TERMS = {"short": 1, "medium": 3, "long": QUARTERS}
LLEQ_TERMS = {"short": 2, "medium": 4, "long": QUARTERS}
#: LLEQ stays as it is after this quarter (page 457).
LAST_DRAW = 8
PANDEMIC = range(months.index("2020-04"), months.index("2021-12") + 1)
#: The limit at which LLEQ levels out: as the Board prints it, and in our repair of its rounding.
PRINTED_CAP, REPAIRED_CAP = 12_000, 5_000
ECONOMY = ("Unemployment Rate", "Unemployment Rate Change")
TIME = ("Account Age", "Account Age: Flag at 3 Years", "Horizon", "Calendar Quarter", "Pandemic Indicator")
#: The accounts' yes-or-no columns, by the names that the Board prints.
FLAGS = {
    "General Purpose Card": "general_purpose",
    "Co-Branded Card": "co_brand",
    "Affinity Card": "affinity",
    "Securitized": "securitized",
    "History of Delinquency": "late_60_in_36_months",
}


@dataclass(frozen=True)
class Model:
    equations: Mapping[str, Equation]
    #: The book's.
    month: int
    unemployment: Unemployment

    def losses(
        self, accounts: pd.DataFrame, caps: tuple[float, ...] = (PRINTED_CAP,), quarters: int = QUARTERS
    ) -> np.ndarray:
        """The sum over `accounts.filled`, each times its `count`: caps by scenarios by quarters by coefficients."""
        sets = next(iter(self.equations.values())).coefficients.shape[1]
        total = np.zeros((len(caps), len(self.unemployment.rates), quarters, sets))
        cycles, active = accounts["cycles"], accounts["active_in_12_months"] > 0
        for status, among in {
            "current_active": (cycles < DELINQUENT) & active,
            "current_inactive": (cycles < DELINQUENT) & ~active,
            "delinquent": (cycles >= DELINQUENT) & (cycles < DEFAULTED),
        }.items():
            if not among.any():
                continue
            own = accounts[among]
            count = own["count"].to_numpy()
            exposures = [self._exposures(own, status.partition("_")[0], cap) for cap in caps]
            for quarter, defaults in zip(range(quarters), self._defaults(own, status), strict=False):
                for place, exposure in enumerate(exposures):
                    total[place, :, quarter] += count @ (defaults * next(exposure))
        in_default = (accounts["balance"] * accounts["count"])[cycles >= DEFAULTED].sum()
        total[:, :, SPREAD.start - 1 : SPREAD.stop - 1] += in_default / len(SPREAD)
        return LGD * total

    def _defaults(self, accounts: pd.DataFrame, status: str) -> Iterator[np.ndarray]:
        """For each quarter, the probability of defaulting in it: scenarios by accounts by coefficients."""
        rows, age, places = len(accounts), accounts["age_months"].to_numpy(), accounts["place"].to_numpy()
        x = _variables(accounts, (500, PRINTED_CAP), top_score=800)
        x["Projection Quarter"] = _calendar_quarter(self.month)
        surviving = np.ones(1)
        for term, quarters in _spans(PD_TERMS):
            of_economy, rest = self.equations[f"pd_{status}_{term}"].split(ECONOMY)
            of_time, rest = rest.split(TIME)
            fixed = rest.total(x, rows)
            for quarter in quarters:
                end = self.month + 3 * quarter
                x["Horizon"], x["Calendar Quarter"] = quarter, _calendar_quarter(end)
                x["Account Age"] = (age + 3 * quarter).clip(12, 96)
                x["Pandemic Indicator"] = self.unemployment.actual and end - 1 in PANDEMIC
                economies = zip(*self.unemployment.level_and_change(quarter, places), strict=True)
                shifts = [
                    of_economy.total(x | dict(zip(ECONOMY, one, strict=True)), rows) for one in economies
                ]
                defaults = surviving * scipy.special.expit(fixed + of_time.total(x, rows) + np.stack(shifts))
                surviving = surviving - defaults
                yield defaults

    def _exposures(self, accounts: pd.DataFrame, status: str, cap: float) -> Iterator[np.ndarray]:
        """For each quarter, what is owed on a default in it: accounts by coefficients."""
        balance, limit = accounts["balance"].to_numpy(), accounts["credit_limit"].to_numpy()
        opened = _year(self.month - accounts["age_months"].to_numpy())
        x = _variables(accounts, (300, cap), top_score=720)
        x["Account Balance"] = balance.clip(max=PRINTED_CAP)
        x["Severely Delinquent"] = accounts["cycles"].to_numpy() == DEFAULTED - 1
        for term, quarters in _spans(LLEQ_TERMS):
            of_time, rest = self.equations[f"lleq_{status}_{term}"].split(TIME)
            fixed = rest.total(x, len(accounts))
            for quarter in quarters:
                if quarter <= LAST_DRAW:
                    x["Horizon"] = quarter
                    x["Account Age: Flag at 3 Years"] = _year(self.month + 3 * quarter) - opened >= 3
                    lleq = fixed + of_time.total(x, len(accounts))
                    exposure = PRINCIPAL_SHARE * np.maximum(balance[:, None] + lleq * limit[:, None], 0)
                yield exposure


def utilization(accounts: pd.DataFrame) -> np.ndarray:
    balance, limit = accounts["balance"].to_numpy(), accounts["credit_limit"].to_numpy()
    return np.divide(balance, limit, out=np.zeros(len(limit)), where=limit > 0)


def _variables(
    accounts: pd.DataFrame, limits: tuple[float, float], top_score: float
) -> dict[str, np.ndarray | float]:
    """Those that stay as they are today. The two kinds of equation clip them differently."""
    cycles = accounts["cycles"].to_numpy()
    own: Variables = {printed: accounts[name].to_numpy() for printed, name in FLAGS.items()}
    return {
        **own,
        "Intercept": 1.0,
        "1 Cycle Past Due": cycles == 1,
        "2 Cycles Past Due": cycles == 2,
        "3 Cycles Past Due": cycles == 3,
        "Credit Limit": accounts["credit_limit"].to_numpy().clip(*limits),
        "Credit Score": accounts["score"].to_numpy().clip(580, top_score),
        "Utilization Rate": utilization(accounts).clip(0.1, 0.9),
        "No Utilization": accounts["balance"].to_numpy() == 0,
    }


def _spans(lasts: Mapping[str, int]) -> Iterator[tuple[str, range]]:
    for before, (term, last) in zip([0, *lasts.values()], lasts.items(), strict=False):
        yield term, range(before + 1, last + 1)


def _calendar_quarter(end: int) -> int:
    """Of the middle one of the three months up to `end`, which need not be a quarter's last."""
    return (end - 2) % 12 // 3 + 1


def _year(month: np.ndarray | int) -> np.ndarray | int:
    return (month - 1) // 12
