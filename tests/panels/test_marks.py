"""Event flags, materiality and rows from payment histories, on accounts small enough to follow by eye."""

import json

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.balance_ratio.panel import usable
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.errors import ConfigError, DataError
from cardrisk.exposure.panel import first_defaults, trace
from cardrisk.lgd.panel import collect_cohorts
from cardrisk.lgd.settings import LgdSettings
from cardrisk.modelling.saved import DefaultDefinition, SavedModel, require_same_definition
from cardrisk.panels.marks import Signals, count_marks, marked
from cardrisk.panels.raw_accounts import with_state_and_drivers
from cardrisk.panels.settings import Materiality, PanelSettings
from cardrisk.panels.snapshots import build_snapshots
from cardrisk.panels.standings import narrowed, with_standing
from cardrisk.projection.cells import Grid, migration_cells

START = months.index("2019-12")
PANEL = PanelSettings(step_months=3, first_vintage=2019)
MATERIAL = PANEL.model_copy(update={"materiality": Materiality(absolute=100, relative=0.01)})
FLAGS = "days_past_due int, balance double, defaulted boolean, paid_off boolean"


def frame(spark, schema, accounts):
    rows = [
        (name, months.end(START + i), *row) for name, own in accounts.items() for i, row in enumerate(own)
    ]
    return spark.createDataFrame(rows, f"account_id string, as_of date, {schema}")


def with_marks(rows, panel=PANEL):
    return marked(rows, Signals.of(rows), panel.materiality)


def standings(rows, panel=PANEL):
    found = with_standing(narrowed(with_marks(rows, panel)), panel, 180).toPandas()
    return found.sort_values("as_of").groupby("account_id")["state"].agg(list).to_dict()


def steps(rows):
    found = build_snapshots(with_marks(rows), PANEL, range(START, START + 7))
    return found.where("follow_up = 'observed'")


@pytest.mark.parametrize("later", ["no rows", "still set", "reset"])
def test_an_event_counts_once_whatever_rows_follow_it(spark, later):
    def account(defaulted, paid_off):
        after = {
            "no rows": [],
            "still set": [(0, 50.0, defaulted, paid_off)],
            "reset": [(0, 50.0, False, None)],
        }
        return [(0, 50.0, None, False), (0, 50.0, defaulted, paid_off), *after[later] * 5]

    rows = frame(spark, FLAGS, {"bad": account(True, False), "gone": account(False, True)})
    assert sorted(map(tuple, steps(rows).select("account_id", "to_state").collect())) == [
        ("bad", "default"),
        ("gone", "closed"),
    ]
    found = standings(rows)
    assert set(found["gone"][1:]) == {"closed"}
    assert found["bad"][-1] == ("cured" if later == "reset" else "default")
    assert collect_cohorts(with_marks(rows), PANEL, LgdSettings()) is None, "no share of zero is estimated"


def test_a_late_account_that_is_paid_off_defaults_and_leaves_and_another_reopens(spark):
    now = (0, 50.0, False, False)
    accounts = {"late": [now, (120, 0.0, False, True)], "back": [now, (0, 0.0, False, True), now]}
    rows = frame(spark, FLAGS, accounts)
    assert steps(rows).where("account_id = 'late'").first()["to_state"] == "default"
    assert standings(rows) == {
        "late": ["current_low", "closed"],
        "back": ["current_low", "closed", "current_low"],
    }


def test_a_flag_between_snapshots_counts_under_the_rule_step_end(spark):
    rows = with_marks(frame(spark, FLAGS, {"a": [(0, 5.0, False, False), (0, 5.0, True, False)]}))
    panel = PANEL.model_copy(update={"default_rule": "step_end"})
    assert build_snapshots(rows, panel, range(START, START + 4)).first()["to_state"] == "default"
    assert first_defaults(rows, 180, 3).first()["_default_month"] == START + 1


def test_a_column_of_another_type_is_no_event(spark):
    rows = frame(spark, "days_past_due int, defaulted double, paid_off string", {"a": [(0, 1.0, "true")]})
    assert standings(rows) == {"a": ["current_low"]}


def test_materiality_gives_the_same_states_in_spark_and_in_scoring(spark):
    cases = {
        "cents": ((90, 5000.0, 0.03, False, False), "delinquent"),
        "cents for long": ((210, 0.03, None, False, False), "delinquent"),
        "on the absolute": ((90, 500.0, 100.0, False, False), "delinquent"),
        "on the relative": ((90, 10_007.0, 100.07, False, False), "delinquent"),
        "over both": ((90, 10_007.0, 100.08, False, False), "default"),
        "by its balance": ((90, 100.01, None, False, False), "default"),
        "no balance": ((90, None, 101.0, False, False), "default"),
        "no amounts": ((90, None, None, False, False), "default"),
        "flagged": ((90, 1.0, 1.0, True, False), "default"),
        "charged off": ((90, 1.0, 1.0, False, True), "charged_off"),
    }
    schema = (
        "days_past_due int, balance double, past_due_amount double, defaulted boolean, charged_off boolean"
    )
    rows = frame(spark, schema, {name: [row] for name, (row, _) in cases.items()})
    assert standings(rows, MATERIAL) == {name: [state] for name, (_, state) in cases.items()}
    assert standings(rows.drop("charged_off"), MATERIAL)["cents for long"] == ["delinquent"]
    scored = with_state_and_drivers(rows.toPandas(), MATERIAL, ["defaulted"]).set_index("account_id")
    wanted = {name: state.replace("charged_off", "default") for name, (_, state) in cases.items()}
    assert scored["from_state"].to_dict() == wanted
    counts = count_marks(rows, Signals.of(rows), MATERIAL)
    assert [count for rule, count, _ in counts if rule.startswith("materiality")] == [4, 1, 1]
    with pytest.raises(ConfigError, match="past_due_amount or balance"):
        with_marks(rows.drop("balance", "past_due_amount"), MATERIAL)
    with pytest.raises(DataError, match="past_due_amount or balance"):
        with_state_and_drivers(pd.DataFrame({"as_of": ["2020-01-31"], "days_past_due": 90}), MATERIAL)


def test_materiality_is_part_of_the_definition_only_where_it_is_set():
    plain, strict = (SavedModel(definition=DefaultDefinition.of(panel)) for panel in (PANEL, MATERIAL))
    assert json.loads(plain.to_json())["definition"] == {"days": 90, "rule": "any_month"}
    assert str(plain.definition) == "90 days past due or charged off, in any month"
    assert SavedModel.from_json(strict.to_json()) == strict
    with pytest.raises(DataError, match="over 100 and over 1% of the balance"):
        require_same_definition(plain, strict)


FILLED = "days_past_due int, balance double, credit_limit double, closed_on date, from_history boolean"


def filed(days, balance):
    return (days, balance, 1000.0, None, False)


def filled(days, closed_on=None):
    return (days, None, None, closed_on, True)


def test_a_filled_row_is_neither_a_payoff_nor_a_zero_balance(spark):
    accounts = {
        "closing": [filed(0, 10.0), filled(0, months.end(START))],
        "bad": [filed(60, 700.0), filled(60), filled(90), filed(120, 800.0)],
        "traced": [filled(30), filed(60, 300.0), filed(90, 310.0)],
    }
    rows = frame(spark, FILLED, accounts)
    assert standings(rows)["closing"] == ["current_low", "current_low"]
    assert steps(rows).where("account_id = 'bad'").first()["end_balance"] == 700
    traced = trace(with_marks(rows), first_defaults(with_marks(rows), 90), {1, 2})
    assert [
        row.balance for row in traced.where("account_id = 'traced' and horizon_months > 0").collect()
    ] == [300]


def test_hidden_ending_balances_leave_the_share_of_defaults_as_it_is(spark):
    start = [filed(0, 100.0)] * 3
    ends = {"a": filed(0, 100.0), "b": filled(0), "c": filled(0), "d": filed(90, 100.0)}
    rows = steps(frame(spark, FILLED, {name: [*start, end] for name, end in ends.items()}))
    rows = rows.selectExpr("*", "state as from_state", "cast(1 as double) as weight", "3 as horizon_months")
    weights = usable(rows, BalanceRatioSettings()).toPandas().groupby("to_state")["weight"].sum()
    assert weights["default"] / weights.sum() == pytest.approx(1 / 4)
    moves = migration_cells(rows, Grid([], PANEL))
    assert moves["end_balance"].sum() / moves["accounts"].sum() == 100


def test_every_panel_takes_a_wiped_charge_off_at_the_last_reported_balance(spark):
    """One account goes straight from its last report to a charge-off, and one through a month of payment history."""
    good, wiped = (0, 500.0, 1000.0, False, False), (0, 0.0, 1000.0, True, False)
    accounts = {
        "plain": [good, good, (0, 700.0, 1000.0, False, False), wiped],
        "filled": [good, (0, 800.0, 1000.0, False, False), (30, None, None, False, True), wiped],
    }
    schema = (
        "days_past_due int, balance double, credit_limit double, charged_off boolean, from_history boolean"
    )
    rows, expected = frame(spark, schema, accounts), {"plain": 700.0, "filled": 800.0}
    marks = with_marks(rows)
    assert dict(steps(rows).select("account_id", "end_balance").collect()) == expected
    traced = trace(marks, first_defaults(marks, 90), [3]).where("horizon_months = 3")
    assert dict(traced.select("account_id", "ead").collect()) == expected
    assert collect_cohorts(marks, PANEL, LgdSettings())[["at_default", "at_end"]].sum().tolist() == [
        1500,
        1500,
    ]
