from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.ingest.tradelines.duplicates import resolve_repeats
from cardrisk.panels.driver_columns import with_drivers
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import CENSORED, OBSERVED, build_snapshots
from cardrisk.transition import panel
from panels import plain_panel

FIRST = months.index("2005-01")
SCHEMA = (
    "account_id string, as_of date, days_past_due int, balance double, credit_limit double, "
    "charged_off boolean, closed_on date, score double"
)


def random_history(rng, span):
    """Gaps, cures, closures, reopenings and early ends, all far commoner than in life."""
    first, missing = rng.integers(0, span), rng.choice([0, 0.1, 0.6])
    closes, history = first + rng.integers(0, 3 * span), {}
    for month in range(first, min(span, first + rng.integers(1, 2 * span))):
        if rng.random() >= missing:
            history[FIRST + month] = {
                "dpd": int(rng.choice([0, 29, 30, 89, 90], p=[0.88, 0.03, 0.04, 0.03, 0.02])),
                "balance": float(rng.choice([-5, 0, 40, 80, 81, 130])),
                "limit": [None, 0.0, 100.0, 100.0][rng.integers(4)],
                "charged_off": bool(rng.random() < 0.005),
                "closed": bool(month >= closes),
                "score": float(rng.integers(400, 850)),
            }
    return history


def as_rows(histories):
    return [
        (name, months.end(m), r["dpd"], r["balance"], r["limit"], r["charged_off"],
         months.end(m) if r["closed"] else None, r["score"])
        for name, history in histories.items()
        for m, r in history.items()
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("step", "rule", "every"),
    [(6, "any_month", 1), (6, "step_end", 1), (6, "any_month", 6), (1, "any_month", 1), (4, "any_month", 1)],
)
@settings(max_examples=2, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 2**32), span=st.integers(38, 47))
def test_the_panel_equals_a_plain_version(spark, step, rule, every, seed, span):
    rng = np.random.default_rng(seed)
    histories = {f"{i:03}": random_history(rng, span) for i in range(300)}
    histories = {k: {m: r for m, r in h.items() if m % every == 0} for k, h in histories.items()}
    reported = {month for history in histories.values() for month in history}
    rows = as_rows(histories)
    repeated = spark.createDataFrame(rows + rows[::7], SCHEMA)
    tradelines = resolve_repeats(repeated).where(F.col("reason").isNull()).drop("reason", "raw")
    rules = PanelSettings(step_months=step, default_rule=rule)
    built = with_drivers(build_snapshots(tradelines, rules, reported), rules)

    found = {
        (
            r.account_id,
            months.index(r.as_of),
            r.state,
            r.to_state,
            r.end_balance,
            r.reperforming,
            r.lagged_score,
        )
        for r in built.where(F.col("follow_up").isin(OBSERVED, CENSORED)).collect()
    }
    expected = {
        (k, *t) for k, h in histories.items() for t in plain_panel.transitions(h, step, rule, reported)
    }
    assert found == expected
    assert {"default", "closed", "delinquent", None} <= {t[3] for t in expected}


@pytest.mark.jvm
def test_the_tradelines_are_shuffled_once(spark, capsys):
    rows = spark.createDataFrame(as_rows({"a": random_history(np.random.default_rng(0), 20)}), SCHEMA)
    with_drivers(build_snapshots(rows, PanelSettings(), range(FIRST, FIRST + 20)), PanelSettings()).explain()
    plan = capsys.readouterr().out
    assert (plan.count("Exchange"), plan.count("Sort ")) == (1, 1)


def test_drivers_at_the_edges_of_their_bands(spark):
    cases = [
        # balance, limit, score, opened -> state, utilisation, limit, score, age, vintage
        (80.8, 101.0, 560.0, date(2007, 1, 1), "current_low|medium|up to 1500|up to 560|under 1 year|2007"),
        (1201.0, 1500.0, 561.0, date(2006, 12, 31), "current_high|high|up to 1500|560 to 620|1 to 2 years|2006"),
        (2625.0, 7500.0, 700.0, date(2003, 1, 5),
         "current_low|medium|1500 to 7500|620 to 700|4 to 5 years|2005 or earlier"),
        (-9.0, 90000.0, 701.0, date(2002, 12, 5),
         "current_low|low|over 7500|over 700|5 years and over|2005 or earlier"),
        (50.0, 0.0, 9999.0, None, "current_low|unknown|missing|missing|missing|missing"),
    ]  # fmt: skip
    rows = spark.createDataFrame(
        [(str(i), date(2007, 12, 31), 0, *case[:4]) for i, case in enumerate(cases)],
        "account_id string, as_of date, days_past_due int, balance double, credit_limit double, "
        "score double, opened_on date",
    )
    rules = PanelSettings(first_vintage=2005)
    built = with_drivers(build_snapshots(rows, rules, [months.index("2007-12")]), rules).orderBy("account_id")
    shown = F.concat_ws("|", "state", "utilization_band", "limit_band", "score_band", "age_band", "vintage")
    assert [tuple(r) for r in built.select(shown, "fourth_quarter").collect()] == [(c[4], 1) for c in cases]


def test_sample_rules(spark):
    rows = spark.createDataFrame(
        [
            (f"{c}-{a}", str(c), day, 0, float(a), date(2000 + a, 1, 1))
            for c in range(400)
            for a in range(4)
            for day in (date(2007, 6, 30), date(2007, 12, 31))
        ],
        "account_id string, consumer_id string, as_of date, days_past_due int, balance double, opened_on date",
    )
    rules = PanelSettings(sample={"drop_inactive": True, "newest_accounts": 2, "consumer_share": 0.5})
    built = build_snapshots(rows, rules, [months.index("2007-06"), months.index("2007-12")]).toPandas()
    june = built[built["as_of"] == date(2007, 6, 30)].sort_values("account_id")
    fates = june.groupby("consumer_id")["follow_up"].agg(tuple).value_counts()
    sampled = ("inactive account", "not among the newest accounts", "observed", "observed")
    assert set(fates.index) == {sampled, ("consumer not sampled",) * 4}
    assert 170 < fates[sampled] < 230


def test_weights_undo_the_inflation_from_vanishing_survivors(spark):
    rng, n, hazard = np.random.default_rng(1), 30_000, 0.02
    default, lost = rng.geometric(hazard, n), rng.geometric(0.1, n)
    account, month = np.nonzero(np.arange(7) < np.minimum(lost, default + 1)[:, None])
    start = months.index("2007-06")
    rows = pd.DataFrame(
        {"account_id": account.astype(str), "days_past_due": 90 * (month == default[account])}
    )
    rows["as_of"] = np.array([months.end(start + m) for m in range(7)])[month]
    tallied = panel.tally(
        build_snapshots(spark.createDataFrame(rows), PanelSettings(), range(start, start + 7))
    )
    counts = panel.transition_counts(tallied, panel.censoring_weights(tallied, 6))
    rates, truth = panel.default_rates(tallied, counts).iloc[0], 1 - (1 - hazard) ** 6

    assert rates["raw_default_rate"] > 1.25 * truth
    assert rates["default_rate"] == pytest.approx(truth, abs=0.007)  # three standard errors
    assert counts["weighted_accounts"].sum() == pytest.approx(n)


def test_a_credit_balance_adds_nothing_to_the_counted_balances(spark):
    start = months.index("2007-06")
    rows = [
        (str(owed), months.end(month), 0, owed) for owed in (100.0, -40.0) for month in (start, start + 6)
    ]
    frame = spark.createDataFrame(rows, ["account_id", "as_of", "days_past_due", "balance"])
    tallied = panel.tally(build_snapshots(frame, PanelSettings(), [start, start + 6]))
    counts = panel.transition_counts(tallied, panel.censoring_weights(tallied, 6))
    assert counts[["accounts", "balance", "weighted_balance"]].to_numpy().tolist() == [[2, 100, 100]]
