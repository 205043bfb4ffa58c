"""Frames, as people hold them, give what the file gives."""

import pandas as pd
import pytest

import cardrisk
from bank import Bank
from cardrisk.errors import DataError

KEYS = ["as_of", "from_state", "to_state"]


@pytest.fixture(scope="module")
def rows():
    return Bank(400, seed=0).history("2019-06")[0]


@pytest.fixture(scope="module")
def expected(spark, rows, tmp_path_factory):
    rows.to_csv(file := tmp_path_factory.mktemp("panel") / "rows.csv", index=False)
    return counts(cardrisk.Panel(file, step_months=3))


def counts(panel):
    return panel.transitions.groupBy(*KEYS).count().toPandas().sort_values(KEYS, ignore_index=True)


def test_pandas_types_and_a_named_index(rows, expected):
    first_of_month = (
        pd.to_datetime(rows["as_of"]).dt.to_period("M").dt.start_time.dt.tz_localize("Europe/Berlin")
    )
    frame = rows.assign(as_of=first_of_month, state="OH", note=None).astype({"account_id": "category"})
    frame = (
        frame.astype({"days_past_due": "UInt16"}).rename(columns={"balance": "Owed"}).set_index("account_id")
    )
    panel = cardrisk.Panel(frame, step_months=3, columns={"balance": "Owed"})
    pd.testing.assert_frame_equal(counts(panel), expected)
    assert repr(panel) == f"<Panel: {expected['count'].sum():,} transitions of 3 months, 2018-01 to 2019-06>"


def test_the_pipeline_takes_a_frame_and_notices_another(spark, rows, expected, tmp_path):
    config = {"output": tmp_path, "panel": {"step_months": 3}, "storage": {"format": "parquet"}}
    found = cardrisk.run(config, "transitions", tradelines=spark.createDataFrame(rows))["transition_counts"]
    assert found.sort_values(KEYS)["accounts"].tolist() == expected["count"].tolist()
    fewer = cardrisk.run(config, "tradelines", tradelines=rows[5:])["data_quality"]
    assert fewer.set_index("rule").loc["input rows", "rows"] == len(rows) - 5
    assert not spark.catalog.tableExists("tradelines_frame")


def test_a_frame_gets_a_files_errors(spark, rows):
    with pytest.raises(DataError, match="has no column 'days_past_due'"):
        cardrisk.Panel(rows.drop(columns="days_past_due"))
    with pytest.raises(DataError, match=r"(?s)rows are bad.*unreadable balance.*lots"):
        cardrisk.Panel(rows.assign(balance=rows["balance"].astype(object).mask(rows.index % 10 == 0, "lots")))
