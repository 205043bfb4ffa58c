import logging

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import industry, months
from cardrisk.challengers import yardsticks
from cardrisk.macro import NATIONAL
from cardrisk.projection.calibration.anchor import LossHistory
from cardrisk.scenarios.paths import HISTORY_MONTHS, Paths

TODAY = months.index("2025-12")


def reports(every=1, span=12, lost=1.0):
    """The balance grows by 10 a month from 1,000, a twentieth of it is late, and so much is lost each month."""
    ahead = np.arange(0, span + 1, every)
    rows = pd.DataFrame({"balance": 1000.0 + 10 * ahead, "net_charge_offs": lost * every}, TODAY + ahead)
    return rows.assign(late_30=rows["balance"] / 20)


def jump(points, known=HISTORY_MONTHS):
    """Unemployment stands at 4%, and is so much higher from the first month on."""
    ahead = np.arange(-HISTORY_MONTHS, 31)
    rate = np.where(ahead < -known, np.nan, 4.0 + points * (ahead > 0))
    return Paths(TODAY - HISTORY_MONTHS, (NATIONAL,), {"unemployment": rate[None, None]})


def compared(points, monthly_loss, multiple, span=27, **more):
    losses = {"baseline": monthly_loss, "worse": monthly_loss * multiple}
    quarters = {n: yardsticks.by_quarter(reports(1, span, own), TODAY).iloc[1:] for n, own in losses.items()}
    return yardsticks.rises(quarters, {"baseline": jump(0, **more), "worse": jump(points, **more)}, TODAY)


def test_the_worst_nine_quarters_are_the_published_ones():
    worst = yardsticks.benchmarks().iloc[0]
    assert (worst["scenario"], round(worst["nine_quarter_loss_rate"], 3)) == ("2009Q1 to 2011Q1", 0.206)
    assert months.label(industry.delinquency_rates().first_valid_index()) == "1991-03"


@pytest.mark.parametrize(("every", "length", "average"), [(1, 3, 1015), (3, 3, 1015), (6, 6, 1030)])
def test_rates_are_annualised_over_the_average_balance(every, length, average):
    first = yardsticks.by_quarter(reports(every), TODAY).iloc[1]
    assert first["months"] == length
    assert first["net_charge_off_rate"] == pytest.approx(12 / average)
    assert first["delinquency_rate"] == pytest.approx(0.05)


def test_what_the_data_does_not_show_has_no_rate():
    rows = reports().assign(late_30=0.0)
    rows.loc[TODAY + 2, "net_charge_offs"] = np.nan
    found = yardsticks.by_quarter(rows, TODAY)
    assert found["delinquency_rate"].isna().all()
    assert found["net_charge_off_rate"].isna().tolist() == [True, True, False, False, False]


def test_gross_charge_offs_are_netted_at_the_best_rate_known():
    past = pd.DataFrame(
        {"charge_offs": [np.nan, 100, 100, 100], "net_charge_offs": [np.nan, 70, np.nan, np.nan]},
        [TODAY - 3, TODAY - 2, TODAY - 1, TODAY + 1],
    )
    flows = pd.DataFrame({"quarter_end": "2025-12-31", "charge_offs": [30.0, 70], "recoveries": [15.0, 5]})
    net, estimated = yardsticks.with_recoveries(past, flows, 0.1)
    np.testing.assert_allclose(net["net_charge_offs"], [np.nan, 70, 80, 90])
    assert estimated == 2


@pytest.mark.parametrize("known", [HISTORY_MONTHS, 2])
def test_the_industrys_multiple_is_that_of_a_calculation_by_hand(known):
    level, change = 2 * LossHistory.of_industry().anchor(TODAY).slopes
    # The change is read in quarters 2 to 5, and the level from quarter 3 on.
    by_hand = (1 + np.exp(change) + 3 * np.exp(change + level) + 4 * np.exp(level)) / 9
    worse = compared(2, 4, 1.5, known=known).iloc[1]
    assert worse["industry_multiple"] == pytest.approx(by_hand)
    assert (worse["multiple"], worse["loss_rate"]) == pytest.approx((1.5, 27 * 6 / 1135))


@pytest.mark.parametrize(
    ("points", "monthly_loss", "multiple", "far_below"),
    [
        (4.5, 4, 1.1, True),
        (4.5, 4, 1.8, False),
        (1, 4, 1.0, False),
        (4.5, 13, 1.3, False),
        (4.5, 13, 1.1, True),
    ],
    ids=["no response", "a full one", "a mild scenario", "a risky book", "a risky book with no response"],
)
def test_only_a_small_rise_under_a_severe_scenario_is_far_below(points, monthly_loss, multiple, far_below):
    assert compared(points, monthly_loss, multiple)["far_below"].tolist() == [False, far_below]


def test_a_short_horizon_is_compared_over_its_own_months():
    short, whole = (compared(2, 4, 1.5, span).iloc[1] for span in (4, 36))
    assert (short["months"], short["industry_multiple"], whole["months"]) == (4, 1, 27)


def test_the_warning_names_a_foreign_book_and_repeats_none(caplog):
    table = compared(4.5, 4, 1.1)
    with caplog.at_level(logging.WARNING):
        yardsticks.warn_of_small_rises(table, ["worse"], "", True)
        assert not caplog.text
        yardsticks.warn_of_small_rises(table, [], "", False)
    assert "Under worse the loss rate is 1.10 times" in caplog.text and "is American" in caplog.text


@pytest.mark.deploy
def test_the_demo_is_on_the_capital_plans_definition_and_draws_no_warning(present_demo):
    found = present_demo["yardsticks"].set_index("scenario")
    plan = present_demo["capital_plan_summary"].query("segment == 'all'").set_index("scenario")
    np.testing.assert_allclose(found["loss_rate"], plan.loc[found.index, "nine_quarter_loss_rate"])
    assert not found["far_below"].any()
    assert "2009Q1 to 2011Q1, lost 20.6%" in cardrisk.to_html(present_demo, "Against the industry")
