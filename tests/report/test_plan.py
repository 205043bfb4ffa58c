"""The sections on the business plan, on a book whose rates are known."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import months
from cardrisk.plan.capital import capital_plan_summary
from cardrisk.report.blocks import styled
from cardrisk.report.drawing import label_ends, stacked
from cardrisk.report.plan.capital import capital_plan
from cardrisk.report.plan.forecast import business_plan, new_accounts, pooled_rate, timeline
from cardrisk.report.plan.loss_rate import main_chart
from cardrisk.runtime.files import text_columns, to_csv
from cardrisk.runtime.state import Record, State
from cardrisk.tidy import by_level, stack

TODAY = months.index("2025-12")
FIGURES = ["accounts", "new_accounts", "balance", "late_30", "charge_offs", "net_charge_offs"]
ODD = ["<script>$x$</script>", "_" + "long name " * 12, "007", *"abcde"]


def book(ahead, rate, levels=()):
    """Level k owes 1,200 k, of which 2% is late, and loses `rate` of it a year."""
    rows = pd.DataFrame({"as_of": [str(months.end(TODAY + month)) for month in ahead]})
    sizes = pd.DataFrame({"balance": 1200.0 * np.arange(1, max(len(levels), 1) + 1)})
    rows = rows.merge(sizes.assign(segment__product=levels) if levels else sizes, "cross")
    lost = rows["balance"] * rate * ahead.step / 12
    rows = rows.assign(accounts=10, new_accounts=0, late_30=0.02 * rows["balance"], charge_offs=lost)
    return by_level(rows.assign(net_charge_offs=0.9 * lost), ["as_of"], FIGURES)


def planned(volumes, **shifts):
    dates = [str(months.end(TODAY + 1 + month)) for month in range(len(volumes))]
    columns = {"segment": "all", "level": "all", "limit_multiple": 1.0, "score_shift": 0.0} | shifts
    return pd.DataFrame({"as_of": dates, "new_accounts": volumes, **columns})


def stored(folder, **tables):
    (folder / "results").mkdir()
    for name, table in tables.items():
        (folder / f"results/{name}.csv").write_text(to_csv(table))
    files = {f"results/{name}.csv": text_columns(table) for name, table in tables.items()}
    return cardrisk.Results(folder, State(steps={"monthly_forecast": Record(files=files)}))


def plan_results(folder, past, horizon, levels=()):
    ahead = range(1, horizon + 1)
    forecast = stack({"calm": book(ahead, 0.04, levels), "storm": book(ahead, 0.1, levels)}, "scenario")
    quarters = forecast[forecast["as_of"].str[5:7].astype(int) % 3 == 0].assign(
        quarter_end=lambda rows: rows["as_of"],
        opening_balance=lambda rows: rows["balance"],
        closing_balance=lambda rows: rows["balance"],
        net_charge_offs=lambda rows: 3 * rows["net_charge_offs"],
        provision=lambda rows: rows["net_charge_offs"],
        opening_allowance=50.0,
        allowance=50.0,
    )
    return stored(
        folder,
        monthly_forecast=forecast,
        planned_accounts=planned([0.0] * horizon),
        capital_plan=quarters,
        capital_plan_summary=capital_plan_summary(quarters, horizon),
        **({"monthly_actuals": book(past, 0.06, levels)} if past else {}),
    )


def blocks(section, results):
    with styled():
        return list(section(results))


@pytest.mark.parametrize("gap", [1, 3])
def test_rates_are_annual_however_far_apart_the_reports_are(tmp_path, gap):
    results = plan_results(tmp_path, range(-48, 1, gap), 15)
    finding, opened, chart, calm, *_ = blocks(business_plan, results)
    assert "4.00% a year, against an actual 6.00% over 2025-01 to 2025-12" in finding.text
    assert "up to 2027-03 are 54 in the calm scenario and 135 in the storm scenario" in finding.text
    assert opened.text.startswith("No new accounts") and len(chart.svgs) == 1
    assert calm.rows == [
        ["2025-01 to 2025-12", "actual", "0", "1,200", "2.00%", "72", "6.00%", "65"],
        ["2026-01 to 2026-12", "forecast", "0", "1,200", "2.00%", "48", "4.00%", "43"],
        ["2027-01 to 2027-03", "forecast", "0", "1,200", "2.00%", "12", "4.00%", "11"],
    ]


def test_the_six_largest_levels_are_drawn_and_all_are_in_the_tables(tmp_path):
    _, _, chart, calm, *_ = blocks(business_plan, plan_results(tmp_path, range(-5, 1), 3, ODD[::-1]))
    assert len(chart.svgs) == 7 and "largest 6 of 8" in chart.caption
    assert "product: &lt;script&gt;$x$&lt;/script&gt;" in chart.svgs[1]
    assert {row[0] for row in calm.rows} == {*ODD, "Whole book"}


def test_a_forecast_is_shown_without_its_past(tmp_path):
    finding = blocks(business_plan, plan_results(tmp_path, None, 3))[0]
    assert (
        "to 1,200 over 2026-01 to 2026-03. Charge-offs before recoveries run at 4.00% a year." in finding.text
    )


@pytest.mark.parametrize(
    ("horizon", "rate"), [(30, "is 8.10% in the calm scenario and 20.25% in the storm"), (6, "is no")]
)
def test_the_capital_plan_gives_the_nine_quarter_rate_or_says_why_not(tmp_path, horizon, rate):
    finding, said, _, calm, *_ = blocks(capital_plan, plan_results(tmp_path, None, horizon))
    assert rate in said.text and str(months.label(TODAY + min(horizon, 27))) in finding.text
    assert calm.header[1:5] == ["Opening balance", "Closing balance", "Net charge-offs", "Closing allowance"]
    assert len(calm.rows) == horizon // 3


def test_only_noisy_charge_offs_are_pooled():
    actuals, forecast = book(range(-47, 1), 0.06), book(range(1, 2), 0.06)
    assert pooled_rate(timeline(actuals, forecast)[:-1])[1] == 0
    actuals["charge_offs"] *= np.tile([3, 0, 0], 16)
    rate, pooled = pooled_rate(timeline(actuals, forecast)[:-1])
    assert pooled == 3
    np.testing.assert_allclose(rate[2:], 0.06)


def test_the_new_accounts_are_described():
    assert "at the last 12 months' pace: 1,250 a month" in new_accounts(planned([1250.2] * 3), "recent")
    plan = planned([100, 300], segment="product", limit_multiple=1.2, score_shift=[-10, 0])
    assert new_accounts(plan, {"path": "plan.csv"}) == (
        "New accounts are included as planned: 100 to 300 a month. They resemble those opened in the last 12 "
        "months in the same product, with limits multiplied by 1.2 and scores moved by -10 to +0."
    )


def test_the_labels_of_lines_that_end_together_do_not_overlap():
    lines = {f"scenario {k} " * (1 + k % 2): pd.Series([0.0, 1.0]) for k in range(9)}
    with styled():
        (axes,) = stacked("", 1, lines)
        label_ends(axes, lines)
        axes.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 9


def drawn_rates(results):
    """The caption of the first screen's chart, and its actual, calm and storm lines by months from today."""
    with styled():
        chart = main_chart(results)
    lines = chart.figures[0].axes[0].lines[:3]
    return chart, [pd.Series(line.get_ydata(), np.array(line.get_xdata()) - TODAY + 1) for line in lines]


@pytest.mark.parametrize(("gap", "span"), [(1, 3), (3, 3), (6, 6)])
def test_the_first_screens_rate_has_one_definition_on_both_sides_of_today(tmp_path, gap, span):
    chart, (actual, calm, storm) = drawn_rates(plan_results(tmp_path, range(-96, 1, gap), 24))
    assert chart.title.startswith("Net") and f"{span} months, after recoveries" in chart.caption
    assert actual.index.tolist() == list(range(span - 60, 1, span))
    assert calm.index.tolist() == list(range(0, 25, span))
    np.testing.assert_allclose(actual, 0.9 * 0.06)
    np.testing.assert_allclose(storm, [0.9 * 0.06] + [0.9 * 0.1] * (24 // span))
    assert "was 5.4% in the last 12 months, and is 3.6% in the next 12 months of the calm" in chart.caption


def test_without_past_recoveries_the_forecast_is_drawn_before_recoveries_too(tmp_path):
    actuals = book(range(-5, 1), 0.06).assign(net_charge_offs=np.nan)
    forecast = stack({"calm": book(range(1, 7), 0.04), "storm": book(range(1, 7), 0.1)}, "scenario")
    chart, (actual, calm, _) = drawn_rates(
        stored(tmp_path, monthly_actuals=actuals, monthly_forecast=forecast)
    )
    assert chart.title.startswith("Gross") and "before recoveries" in chart.caption
    np.testing.assert_allclose([*actual, *calm[1:]], [0.06] * 6 + [0.04] * 6)


@pytest.mark.parametrize("has_reports", [False, True])
def test_a_past_with_no_charge_offs_is_not_drawn_as_no_loss(tmp_path, has_reports):
    actuals = book(range(-5, 1), 0.06).assign(charge_offs=np.nan, net_charge_offs=np.nan)
    forecast = stack({"calm": book(range(1, 7), 0.04), "storm": book(range(1, 7), 0.1)}, "scenario")
    past = {"monthly_actuals": actuals} if has_reports else {}
    chart, (actual, calm, _) = drawn_rates(stored(tmp_path, monthly_forecast=forecast, **past))
    assert actual.empty and "no past charge-offs" in chart.caption
    np.testing.assert_allclose(calm, [0.9 * 0.04] * 6)
