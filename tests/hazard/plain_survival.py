"""Untidy made-up tradelines, and the survival panel in plain Python."""

import numpy as np
import pandas as pd

from cardrisk import months

FIRST, LAST = months.index("2005-01"), months.index("2007-12")
SCHEMA = (
    "account_id string, as_of date, days_past_due int, charged_off boolean, balance double, "
    "credit_limit double, score double, income double, region string, opened_on date, closed_on date"
)


def tradelines(accounts, seed=0):
    """With late entry, gaps, cures, closures, moves, unknown values and rows from before opening."""
    rng, rows = np.random.default_rng(seed), []
    for number in range(accounts):
        opened = int(rng.integers(FIRST - 20, LAST - 3))
        start = max(FIRST, opened + int(rng.choice([-2, 0, 0, 1, 2, 3, 9])))
        closed = start + int(rng.integers(3, 90))
        risk, income, undated = rng.normal(), float(rng.integers(1, 9)) * 1e4, rng.random() < 0.03
        for month in range(start, min(LAST, start + int(rng.integers(5, 120))) + 1):
            if rng.random() < 0.03:
                continue
            bad = rng.random() < 0.02 * np.exp(0.7 * risk)
            owed = rng.choice(
                [0.0, -5.0, round(float(np.exp(rng.normal(6 + risk / 2))), 2)], p=[0.2, 0.1, 0.7]
            )
            charged_off = bool(bad and rng.random() < 0.3)
            rows.append(
                (
                    f"a{number}",
                    months.end(month),
                    90 if bad and not charged_off else int(rng.choice([0, 0, 0, 30, 60])),
                    charged_off,
                    0.0 if month > closed + 1 else float(owed),
                    [None, 0.0, float(rng.integers(5, 90)) * 100][rng.choice(3, p=[0.05, 0.02, 0.93])],
                    9999.0 if rng.random() < 0.05 else float(round(680 - 40 * risk + rng.normal(0, 30))),
                    income + month - start,
                    [None, "east", "west"][rng.choice(3, p=[0.1, 0.45, 0.45])],
                    None if undated else months.end(opened).replace(day=9),
                    months.end(closed) if month >= closed else None,
                )
            )
    return rows


def up_to_charge_off(rows):
    """In a pipeline, later rows would make the flag an error, or the number a reissued one."""
    ends = {row[0]: row[1] for row in reversed(rows) if row[3]}
    return [row for row in rows if row[1] <= ends.get(row[0], row[1])]


def as_pandas(rows):
    return pd.DataFrame(rows, columns=[field.split()[0] for field in SCHEMA.split(", ")])


def plain_panel(rows, lags):
    """Only the months at risk."""
    panel = []
    for account, history in as_pandas(rows).groupby("account_id"):
        seen = {months.index(row.as_of): row for row in history.itertuples()}
        first = seen[min(seen)]
        for month, row in sorted(seen.items()):
            defaulted, before = row.days_past_due >= 90 or row.charged_off, seen.get(month - 1)
            alive = before is not None and not (before.closed_on and before.balance <= 0)
            if alive and row.opened_on and month > months.index(row.opened_on):
                opened, year = months.index(row.opened_on), row.opened_on.year
                regions = [r.region for m, r in sorted(seen.items()) if m <= month - lags[0] and r.region]
                fresh = min(seen) - opened <= 2 and first.score <= 990
                line = {
                    "account_id": account,
                    "as_of": row.as_of,
                    "defaulted": int(defaulted),
                    "duration": month - opened,
                    "region": regions[-1] if regions else first.region,
                    "vintage": str(year) if year > 2005 else "2005 or earlier",
                    "income": first.income,
                    "application_score": first.score if fresh else np.nan,
                }
                for lag in lags:
                    then, suffix = seen.get(month - lag), "" if lag == lags[0] else f"__{lag}"
                    line[f"behaviour_missing{suffix}"] = int(then is None)
                    line[f"lagged_balance{suffix}"] = then.balance if then else np.nan
                    line[f"lagged_credit_limit{suffix}"] = (then.credit_limit or np.nan) if then else np.nan
                    line[f"lagged_days_past_due{suffix}"] = then.days_past_due if then else np.nan
                panel.append(line)
            if defaulted:
                break
    return pd.DataFrame(panel)


def in_order(frame):
    return frame.sort_values(["account_id", "as_of"], ignore_index=True)
