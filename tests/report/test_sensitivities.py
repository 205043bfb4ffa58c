"""The sensitivities of the shared runs, and their section of the report."""

import re

import numpy as np
import pandas as pd
import pytest

from cardrisk.report.blocks import styled
from cardrisk.report.validation.sensitivities import _room, sensitivities
from cardrisk.sensitivity.assumptions import ASSUMPTIONS


def section(results):
    with styled():
        return list(sensitivities(results))


def made_up(allowances):
    rows = pd.DataFrame(
        [("base", "as run", 100.0), *allowances], columns=["assumption", "value", "allowance"]
    ).assign(
        nine_quarter_loss_rate=np.nan,
        severe_nine_quarter_loss_rate=np.nan,
        scenario="b",
        severe_scenario=None,
    )
    note = rows["allowance"].isna().map({True: "No reason to.", False: None})
    return {"sensitivities": rows.assign(title="The " + rows["assumption"], in_use="this", note=note)}


def test_the_lead_and_the_bars_go_by_the_largest_single_move():
    lead, chart, figures, untried = section(
        made_up(
            [
                ("small", "<b>$x$</b>", 101.0),
                ("one-sided", "a", 115.0),
                ("one-sided", "b", 112.0),
                ("two-sided", "down", 90.0),
                ("two-sided", "up", 110.0),
                ("large", "lifo", 300.0),
                ("absent", "does not apply", np.nan),
            ]
        )
    )
    assert lead.text == (
        "The three assumptions that matter most to the modelled allowance are the large, the one-sided and the "
        "two-sided. The run's figure of 100 changes by +200% with the large at 'LIFO', by +15% with the one-sided "
        "at 'a' and by +10% with the two-sided at 'up'."
    )
    (svg,) = chart.svgs
    assert re.findall(r">(Large|Two-sided|One-sided|Small|Absent)<", svg) == [
        "Large",
        "One-sided",
        "Two-sided",
        "Small",
    ]
    assert "&lt;b&gt;$x$&lt;/b&gt;" in svg
    assert len(figures.rows) == 7 and untried.rows == [["Absent", "does not apply", "No reason to."]]


def test_a_value_under_which_the_stress_loses_less_than_the_baseline_is_explained():
    rows = made_up([("pandemic", "kept", 90.0), ("anchor", "none", 101.0)])["sensitivities"]
    rows = rows.assign(nine_quarter_loss_rate=[0.09, 0.087, 0.1], severe_scenario="adverse")

    def said(severe):
        blocks = section({"sensitivities": rows.assign(severe_nine_quarter_loss_rate=severe)})
        return [block.text for block in blocks if block.kind == "text"]

    (text,) = said([0.17, 0.084, 0.12])
    assert "adverse loses less than b: 8.40% against 8.70%. The models then learn from months" in text
    # A scenario that is milder in the run itself is no stress.
    assert not said([0.08, 0.084, 0.09])


def test_a_run_where_nothing_moves_has_no_chart():
    assert [block.kind for block in section(made_up([("still", "a", 100.0)]))] == ["lead", "table"]


def test_a_label_goes_inside_a_long_bar_and_gets_room_beside_a_short_one():
    low, high, inside = _room(np.array([1.0, -0.02]), np.array([0.5, 0.5]))
    assert inside.tolist() == [True, False] and low < -0.15 and high < 1.05


def check_ties(results):
    rows = results["sensitivities"]
    assert rows["assumption"].unique().tolist() == ["base", *(each.name for each in ASSUMPTIONS)]
    assert (rows["allowance"].notna() | rows["note"].notna()).all()
    for column in ("allowance", "adjusted_allowance"):
        assert rows[column].iloc[0] == results["allowance"][column].iloc[-1]
    np.testing.assert_equal(
        *(own["nine_quarter_loss_rate"].iloc[0] for own in (rows, results["scenario_summary"]))
    )
    assert "tornado" in results.report.read_text()
    return rows.set_index(["assumption", "value"]).sort_index()


def test_the_demo_moves_every_assumption_the_way_that_it_should(present_demo):
    rows = check_ties(present_demo)
    change = rows["change_in_allowance"]
    assert change.notna().all()
    for lower, higher in (
        (("interest_rate", "5 points lower"), ("interest_rate", "5 points higher")),
        (("recoveries", "25% more"), ("recoveries", "25% less")),
        (("unemployment", "1 point lower"), ("unemployment", "1 point higher")),
    ):
        assert change[lower] < 0 < change[higher]
    assert change["paydown", "lifo"] == change.max()
    assert rows.loc[("pandemic", "kept"), "change_in_severe_nine_quarter_loss_rate"] < 0
    assert "are the pay-down rule, " in section(present_demo)[0].text


@pytest.mark.parametrize("assumption", ["anchor", "pandemic", "unemployment", "scenario_weights"])
def test_a_short_book_with_no_economy_says_what_does_not_apply(taiwan, assumption):
    assert check_ties(taiwan).loc[assumption].index.tolist() == ["does not apply"]
