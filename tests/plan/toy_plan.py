"""The toy book as a plan, with two channels and new accounts whose first months are known."""

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.allowance.basis import Basis
from cardrisk.allowance.fit import Repayments
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.plan.forecast import Plan
from cardrisk.plan.new_accounts import AGE, LEVEL, NewAccounts
from cardrisk.projection.cells import SUMS
from cardrisk.scenarios.paths import Paths
from projection import toy_book as toy
from projection.test_lines import models, past

CHANNEL, HORIZON = "segment__channel", 27
SETTINGS = AllowanceSettings(paydown="fixed", monthly_rate=0.05, life_months=45)
REPAID = Repayments("fixed", None, toy.no_history().sums, pd.DataFrame())
#: 1,000 in each of the last twelve months.
CHARGE_OFFS = pd.DataFrame(
    {"as_of": [str(months.end(toy.ORIGIN - n)) for n in range(12)], CHANNEL: "web", "charge_offs": 1000.0}
)


def cells():
    rows = toy.all_cells()
    rows.loc[rows["from_state"] == "default", "days_past_due"] = 120
    return rows.assign(**{CHANNEL: np.where(np.arange(len(rows)) % 3, "web", "branch")})


def paths(rise):
    return Paths.of(toy.macro(rise).held(40), toy.REGIONS, toy.ORIGIN, toy.ORIGIN + 70)


def opening():
    """One new account: it has a limit of 1,000, and owes 200 from its second month."""
    first = cells().query("utilization == 0.2 and score == 660 and months_since_delinquent.isna()")[:1]
    ages = pd.DataFrame({AGE: range(6), "age_months": np.arange(6.0), "balance": [0, *[200.0] * 5]})
    rows = first.drop(columns=[*SUMS, "age_months"]).merge(ages, "cross")
    known = {"accounts": 1.0, "limited": 1.0, "limits": 1000.0, "early_defaults": 0.0, "early_exposure": 0.0}
    return rows.assign(**{LEVEL: "all", CHANNEL: "web", "score_shift": 0.0, **known})


def planned(volumes, limit_multiple=1.0):
    days = [months.end(toy.ORIGIN + 1 + n) for n in range(HORIZON + 12)]
    each = {"segment": "all", "level": "all", "limit_multiple": limit_multiple, "score_shift": 0.0}
    return pd.DataFrame({"as_of": days, "new_accounts": volumes, **each})


def plan(volumes=None, limit_multiple=1.0, first_months=None, experience=None):
    first_months = opening() if first_months is None else first_months
    new = (
        None
        if volumes is None
        else NewAccounts(planned(volumes, limit_multiple), first_months, toy.ORIGIN, 6)
    )
    scenarios = {"baseline": paths(0), "adverse": paths(0.1)}
    return Plan(cells(), experience or past(), models(), toy.ORIGIN, scenarios, HORIZON, new, CHARGE_OFFS, 6)


def basis(own):
    return Basis(own.cells, own.experience, own.models, own.origin, own.scenarios, SETTINGS, HORIZON, 6)
