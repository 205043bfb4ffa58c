import numpy as np
import pandas as pd
import pytest

from cardrisk.report.blocks import by_date, table
from cardrisk.report.data.basics import data_quality
from cardrisk.report.drawing import as_months, month, panel
from cardrisk.report.page import SECTIONS
from cardrisk.stages.plan import STEPS
from cardrisk.words import term_name


def test_a_table_spells_out_our_names_and_leaves_the_users_alone():
    frame = pd.DataFrame(
        {
            "term": ["region[T.north_east]", "I(lagged_balance < 0)", "mean_leq"],
            "scenario": ["replay_2008", "pd", None],
            "coef": [-1.5, 2e-5, 2326.909],
            "p_value": [0.0, 0.25, np.nan],
            "penalised": [True, False, False],
        }
    )
    shown = table("", frame)
    assert shown.header == ["Term", "Scenario", "Coefficient", "p-value", "Penalised"]
    assert shown.rows == [
        ["region: north_east", "replay_2008", "-1.5000", "< 0.0001", "yes"],
        ["lagged balance is negative", "pd", "2.0e-05", "0.2500", "no"],
        ["mean LEQ", "", "2,327", "", "no"],
    ]


def test_many_dates_are_cut_into_parts_that_each_have_the_labels():
    dates = pd.date_range("2005-01-31", periods=30, freq="ME").astype(str)
    rows = pd.MultiIndex.from_product([["over 700", "up to 560"], dates], names=["level", "as_of"]).to_frame(
        False
    )
    shown = by_date("", rows, ["level"], rows["as_of"], "")
    assert [(part[0], len(part)) for part in shown.parts] == [(0, 13), (0, 13), (0, 7)]
    assert [shown.rows[0][i] for part in shown.parts for i in part[1:]] == list(dates)
    assert [row[0] for row in shown.rows] == ["up to 560", "over 700"]


@pytest.mark.parametrize("dates", [["2005-06-30"], ["2005-06-30", "2005-12-31", "2006-06-30"]])
def test_a_month_end_sits_on_the_tick_of_its_own_month(dates):
    axes, places = panel("", "", ""), month(pd.Series(dates))
    axes.plot(places, places)
    as_months(axes)
    ticks = {tick.get_position()[0]: tick.get_text() for tick in axes.get_xticklabels()}
    assert [ticks[place] for place in places] == [date[:7] for date in dates]
    assert len(ticks) < 10


def test_the_sections_name_real_steps_once_each():
    named = [step for section in SECTIONS for step in section.steps]
    assert len(set(named)) == len(named) and set(named) <= {step.name for step in STEPS}


def test_an_interaction_is_named_in_words_and_a_level_keeps_its_colon():
    assert term_name("unemployment_change:region[T.a:b]") == "unemployment change by region: a:b"


def test_a_count_of_accounts_is_not_added_to_the_rows_that_were_read():
    counts = [("input rows", 10, "total"), ("accepted", 7, "accepted"), ("repeated", 3, "duplicate")]
    rows = pd.DataFrame([*counts, ("accounts in bankruptcy", 2, "total")], columns=["rule", "rows", "action"])
    finding, fates, others = data_quality({"data_quality": rows})
    assert (
        finding.text.startswith("Of the 10 rows that were read, 7 were accepted.") and "(3)" in finding.text
    )
    assert (len(fates.rows), others.rows[0][0]) == (3, "accounts in bankruptcy")
