"""The business plan from frames, with no output folder."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from bank import Bank
from cardrisk.errors import ConfigError, DataError

#: New accounts in each month of the plan. The second level must stay text.
VOLUMES = {"<b>branch</b>": 3.0, "007": 5.0}
MONTHS = pd.period_range("2019-07", periods=6, freq="M")


@pytest.fixture(scope="module")
def rows():
    rows = Bank(600, seed=0).history("2019-06")[0]
    return rows.assign(channel=np.take(list(VOLUMES), rows["account_id"].astype(int) % 2))


@pytest.fixture(scope="module")
def panel(spark, rows):
    return cardrisk.Panel(spark.createDataFrame(rows), step_months=3, segments=["channel"])


@pytest.fixture(scope="module")
def project(panel):
    model = cardrisk.fit_transition(panel, "utilization_band")
    return lambda **asked: cardrisk.project(panel, transition=model, horizon_months=len(MONTHS), **asked)


@pytest.fixture(scope="module")
def volumes():
    index = pd.MultiIndex.from_product([MONTHS, VOLUMES], names=["month", "channel"])
    return pd.DataFrame({"new_accounts": [*VOLUMES.values()] * len(MONTHS)}, index)


@pytest.fixture(scope="module")
def planned(project, volumes):
    overlay = {"amount": 1000, "reason": "A test", "owner": "Risk", "expires": "2030-01"}
    return project(plan=volumes, allowance={"overlays": [overlay], "min_defaults": 3})


def test_a_frame_of_volumes_gives_the_forecast_and_the_capital_plan_by_segment(planned, rows):
    forecast = planned["monthly_forecast"].query("segment == 'channel'")
    opened = forecast.groupby("level")["new_accounts"].sum()
    assert opened.to_dict() == pytest.approx({level: 6 * count for level, count in VOLUMES.items()})
    first = planned["capital_plan"].query("segment == 'channel'").groupby("level").first()
    today = rows[rows["as_of"] == rows["as_of"].max()].groupby("channel")["balance"].sum()
    assert first["opening_balance"].to_dict() == pytest.approx(today.to_dict())
    assert planned["allowance"]["overlays"].iloc[-1] == 1000


def test_the_report_shows_a_notebooks_plan_with_its_levels_as_text(planned):
    page = cardrisk.to_html(planned, "Business plan", "Capital plan", "Allowance", "Projected losses")
    assert "as planned: 8 a month" in page and "Weighted allowance, by channel" in page
    assert "<td>007</td>" in page and "<td>&lt;b&gt;branch&lt;/b&gt;</td>" in page


def test_nothing_is_planned_unasked(project, planned):
    plain = project()
    assert not {"monthly_forecast", "allowance", "ifrs9", "capital"} & set(plain.names)
    pd.testing.assert_frame_equal(plain["quarterly_losses"], planned["quarterly_losses"])
    assert "No monthly forecast was made" in cardrisk.to_html(plain, "Business plan")


def test_a_frame_gets_a_files_errors(project, volumes, rows):
    with pytest.raises(DataError, match="plans for the channel 'mail', which the book does not have"):
        project(plan={"new_accounts": volumes.rename(index={"007": "mail"})})
    with pytest.raises(DataError, match="new_accounts is negative, -1 in 2019-07"):
        project(plan=pd.Series(-1, MONTHS))
    with pytest.raises(ConfigError, match="segments"):
        cardrisk.Panel(rows, segment=["channel"])


def test_the_accounts_allowances_come_as_a_frame_that_adds_up(planned):
    accounts = planned.table("account_allowance").groupby("channel")["adjusted_allowance"].sum()
    levels = planned["segment_allowance"].query("scenario == 'weighted' and segment == 'channel'")
    assert accounts.to_dict() == pytest.approx(
        dict(zip(levels["level"], levels["adjusted_allowance"], strict=True)), abs=0.01
    )


def test_sensitivities_come_with_the_allowance_that_they_move(project):
    results = project(sensitivities={}, allowance={"min_defaults": 3})
    rows = results["sensitivities"].set_index(["assumption", "value"])["allowance"].sort_index()
    lifo = project(allowance={"min_defaults": 3, "paydown": "lifo"})
    assert rows["base", "as run"] == results["allowance"]["allowance"].iloc[-1]
    assert rows["paydown", "lifo"] == pytest.approx(lifo["allowance"]["allowance"].iloc[-1], rel=1e-9)
    assert "sensitivities" not in lifo and "tornado" in cardrisk.to_html(results, "Sensitivities")
