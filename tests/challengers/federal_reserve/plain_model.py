"""The Board's model for one account at a time, written from its description with no code of the package."""

import csv
import math
from importlib.resources import files

import pandas as pd

PUBLISHED = files("cardrisk.challengers.federal_reserve") / "published"
PATHS = pd.read_csv(PUBLISHED / "unemployment_paths.csv", index_col="projection_quarter")
with (PUBLISHED / "coefficients.csv").open() as file:
    PRINTED = {(row["equation"], row["term"]): float(row["coefficient"]) for row in csv.DictReader(file)}
AGES = {f"{year} Year{'s' * (year > 1)}": 12 * year for year in range(1, 8)}
LIMITS = {"$300": 300, "$500": 500, "$1k": 1000, "$2k": 2000, "$5k": 5000, "$7k": 7000, "$10k": 10_000}
SCORES = {str(score): score for score in (580, 620, 660, 720)}
USES = {"10%": 0.1, "25%": 0.25, "50%": 0.5}


def portfolio(risk):
    return pd.read_csv(PUBLISHED / f"cards-{risk}-risk-2022.csv")


def clip(value, low, high):
    return min(max(value, low), high)


def spline(name, value, knots, times=1):
    return {f"{name}: Knot at {label}": max(value - knot, 0) * times for label, knot in knots.items()}


def total(equation, terms, coefficients):
    return sum(coefficients.get((equation, name), 0) * value for name, value in terms.items())


def losses(account, rate, today="2020-12", cap=12_000, pandemic=False, coefficients=PRINTED):
    """Thirteen quarters' losses. `account` has every standard column, and `rate` is indexed by quarter."""
    today, days, balance = pd.Period(today, "M"), account["days_past_due"], max(account["balance"], 0)
    if days >= 120:
        return [0.9 * balance / 4 if 2 <= quarter <= 5 else 0 for quarter in range(1, 14)]
    limit, age, late = account["credit_limit"], account["age_months"], days >= 30
    cycle = {1: 1 <= days < 30, 2: 30 <= days < 60, 3: 60 <= days < 90}
    status = (
        "delinquent" if late else "current_active" if account["active_in_12_months"] else "current_inactive"
    )
    both = {
        "Intercept": 1,
        "Affinity Card": account["affinity"],
        "General Purpose Card": account["general_purpose"],
        "Securitized": account["securitized"],
        **spline("Utilization Rate", clip(balance / limit, 0.1, 0.9), USES),
    }
    found, alive = [], 1
    for quarter in range(1, 14):
        level, change = rate[quarter - 1], rate[quarter - 1] - rate[quarter - 5]
        middle, score = today + 3 * quarter - 1, clip(account["score"], 580, 800)
        covid = pandemic and "2020-04" <= str(middle) <= "2021-12"
        terms = {
            **both,
            **spline("Account Age", clip(age + 3 * quarter, 12, 96), AGES),
            **spline("Credit Limit", clip(limit, 500, 12_000), LIMITS),
            **spline("Credit Score", score, SCORES),
            "1 Cycle Past Due": cycle[1],
            "2 Cycles Past Due": cycle[2],
            "3 Cycles Past Due": cycle[3],
            "Co-Branded Card": account["co_brand"],
            "History of Delinquency": account["late_60_in_36_months"],
            "No Utilization": balance == 0,
            f"Horizon: Q{quarter}": 1,
            f"Calendar Quarter: Q{middle.quarter}": 1,
            f"Projection Quarter: Q{(today - 1).quarter}": 1,
            "Unemployment Rate": level,
            "Unemployment Rate Change": change,
            "Pandemic Indicator": covid,
            "Unemployment Rate x Pandemic": level * covid,
            "Unemployment Rate Change x Pandemic": change * covid,
        }
        terms["General Purpose"] = account["general_purpose"]
        for other in (
            *("1 Cycle Past Due", "2 Cycles Past Due", "Co-Branded Card", "General Purpose", "Securitized"),
            *("Unemployment Rate", "Unemployment Rate Change"),
        ):
            terms |= spline(f"Credit Score x {other}", score, SCORES, terms[other])
        term = "short" if quarter == 1 else "medium" if quarter <= 3 else "long"
        hazard = 1 / (1 + math.exp(-total(f"pd_{status}_{term}", terms, coefficients)))
        terms = {
            **both,
            **spline("Credit Limit", clip(limit, 300, cap), LIMITS),
            **spline("Credit Score", clip(account["score"], 580, 720), SCORES),
            "Account Age: Flag at 3 Years": (today + 3 * min(quarter, 8)).year - (today - int(age)).year >= 3,
            "Account Balance": min(balance, 12_000),
            "Severely Delinquent": days >= 90,
            f"Horizon: Q{quarter}": 1,
        }
        term = "short" if quarter <= 2 else "medium" if quarter <= 4 else "long"
        lleq = total(f"lleq_{'delinquent' if late else 'current'}_{term}", terms, coefficients)
        found.append(alive * hazard * 0.94 * max(balance + lleq * limit, 0) * 0.9)
        alive *= 1 - hazard
    return found
