"""Listed codes, blanks, filler dates and time zones, row by row."""

from datetime import UTC, date, datetime

import pandas as pd
import pytest
from pydantic import ValidationError

from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.tradelines.schema import NOTES
from cardrisk.ingest.tradelines.settings import TradelineSettings
from reading import read_remote
from reading import with_notes as read

FEBRUARY, MARCH = date(2021, 2, 28), date(2021, 3, 31)


def test_codes_blanks_and_fillers_in_text(spark, tmp_path):
    fillers = ["1900-01-01", "12/31/9999", "0001-01-01", "01JAN1970", "18991230", "99991231", "2099-12-31"]
    fillers += ["0", "99999999", "9999-99-99"]
    cases = {
        **{f"2021-03,0,-5,,{text}": (0, 5, None, None, "filler date: closed_on") for text in fillers},
        "2021-03,0,5,,1960-01-01": (0, -5, date(1960, 1, 1), None, ""),
        "2021-03,0,0,,01JAN1980": (0, 0, None, None, "code for unknown: closed_on"),
        "2021-03,0,0,,soon": (0, 0, None, "unreadable closed_on", ""),
        "2021-03,,-1.00,,": (0, None, None, None, "blank: days_past_due;code for unknown: balance"),
        "2021-03,999,0,Y,": (None, 0, None, None, "code for unknown: days_past_due"),
        **{
            f"2021-03,{code},0,N,": (
                None,
                0,
                None,
                "days_past_due coded as unknown",
                "code for unknown: days_past_due",
            )
            for code in ("999.0", "NA", "XX")
        },
        "1970-01-01,0,0,,": (0, 0, None, "implausible as_of", ""),
    }
    lines = ["account_id,as_of,days_past_due,balance,charged_off,closed_on", *(f"a,{line}" for line in cases)]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    rows = read(
        spark,
        path=tmp_path,
        missing={"days_past_due": [999, "NA", "XX"], "balance": -1, "closed_on": [date(1980, 1, 1)]},
        blank_is={"days_past_due": 0},
        real={"closed_on": [date(1960, 1, 1)]},
        owed_is_negative=True,
    )
    found = rows.select("days_past_due", "balance", "closed_on", "reason", NOTES).collect()
    assert dict(zip(cases, map(tuple, found), strict=True)) == cases


def test_codes_and_fillers_in_a_table(spark):
    spark.sql(
        "select 'a' account_id, date'2021-03-31' as_of, cast(null as string) status, 0 opened_on, "
        "date'9999-12-31' closed_on, timestamp'1970-01-01 00:00:00Z' reported_at, 9999999.99 credit_limit"
    ).createOrReplaceTempView("coded")
    given = {"table": "coded", "status_codes": {"C": 0}}
    rows = read(spark, blank_is={"status": "C"}, missing={"credit_limit": [9999999.99]}, **given)
    names = "days_past_due", "opened_on", "closed_on", "reported_at", "credit_limit", "reason"
    assert rows.select(*names).first() == (0, None, None, None, None, None)
    with pytest.raises(ConfigError, match=r"tradelines\.missing: 'days_past_due'.*Write 'status'"):
        read(spark, missing={"days_past_due": [9]}, **given)
    with pytest.raises(ConfigError, match=r"tradelines\.blank_is\.credit_limit: 'none'"):
        read(spark, blank_is={"credit_limit": "none"}, **given)


def midnight(zone, unit="us"):
    times = pd.to_datetime(["2021-03-01"]).tz_localize(zone).as_unit(unit)
    return pd.DataFrame({"account_id": "a", "as_of": times, "days_past_due": 0, "region": "x"})


def test_a_stored_zone_holds_wherever_the_file_is(spark, tmp_path):
    berlin = midnight("Europe/Berlin")
    berlin.to_parquet(tmp_path / "plain.parquet")
    berlin.to_parquet(tmp_path / "int96.parquet", use_deprecated_int96_timestamps=True)
    berlin.to_parquet(tmp_path / "hive", partition_cols=["region"])
    midnight("Asia/Tokyo", "ns").to_parquet(tmp_path / "nanos.parquet")
    midnight("Asia/Tokyo", "ns").to_parquet(tmp_path / "nanos", partition_cols=["region"])
    rows = read(spark, path=tmp_path, timezone="America/Chicago").select("as_of").collect()
    assert rows == [(MARCH,)] * 5
    for name in ("plain.parquet", "nanos"):
        assert read(spark, path=(tmp_path / name).as_uri(), format="parquet").first().as_of == MARCH
    midnight("Asia/Tokyo").to_parquet(tmp_path / "hive", partition_cols=["region"])
    with pytest.raises(DataError, match=r"Asia/Tokyo and Europe/Berlin\. Set tradelines\.timezone"):
        read(spark, path=tmp_path / "hive")


@pytest.mark.jvm
def test_a_stored_zone_holds_behind_a_uri(spark, tmp_path):
    midnight("Europe/Berlin").assign(region="007").to_parquet(tmp_path, partition_cols=["region"])
    assert read_remote(spark, tmp_path, "parquet").select("as_of", "region").collect() == [(MARCH, "007")]


def test_a_table_takes_its_zone_from_the_setting(spark):
    row = ("a", datetime(2021, 2, 28, 23, tzinfo=UTC), 0)
    frame = spark.createDataFrame([row], "account_id string, as_of timestamp, days_past_due int")
    frame.createOrReplaceTempView("instants")
    assert read(spark, table="instants", timezone="Europe/Berlin").select("as_of", NOTES).first() == (
        MARCH,
        "",
    )
    as_of, note = read(spark, table="instants").select("as_of", NOTES).first()
    assert (as_of, note) == (FEBRUARY, "time with no zone at a month's end: as_of")
    with pytest.raises(ValidationError, match="not a zone"):
        TradelineSettings(table="instants", timezone="Berlin")
