import pandas as pd
import pytest
from pyspark.sql import functions as F

import released
from cardrisk.errors import ConfigError
from cardrisk.synthetic import frame, tradelines


def fingerprint(rows):
    row_hash = F.xxhash64(*rows.columns)
    return rows.agg(F.count_distinct("account_id"), F.count("*"), F.bit_xor(row_hash)).first()


def test_rows_depend_on_the_seed_and_not_on_partitions(spark):
    one, three, other = (
        fingerprint(tradelines(spark, 20_123, seed, every=6, partitions=partitions))
        for seed, partitions in [(0, 1), (0, 3), (1, 1)]
    )
    assert one == three
    assert one[0] == other[0] == 20_123
    assert one[2] != other[2]


def test_a_small_book_is_part_of_a_larger_one_with_true_nulls(spark):
    single, small = (tradelines(spark, accounts).toArrow() for accounts in (1, 500))
    assert single.to_pylist() == [row for row in small.to_pylist() if row["account_id"] == "A0000000000"]
    assert {name for name in small.column_names if small[name].null_count} == {
        "closed_on",
        "score",
        "credit_limit",
    }


def test_the_default_bureau_is_the_one_that_was_released(tmp_path):
    then = pd.read_parquet(released.unpack(tmp_path) / "data/tradelines/history.parquet")
    now = frame(800).query("as_of <= '2010-06-30'")[list(then)]
    dates = dict.fromkeys(["as_of", "opened_on", "closed_on"], "datetime64[ms]")
    pd.testing.assert_frame_equal(now.astype(dates), then.astype(now.dtypes).astype(dates))


@pytest.mark.parametrize(
    "wrong", [{"era": "future"}, {"accounts": 0}, {"seed": -1}, {"every": 5}, {"partitions": 0}]
)
def test_impossible_arguments_are_named(spark, wrong):
    with pytest.raises(ConfigError, match=next(iter(wrong))):
        tradelines(spark, **{"accounts": 10} | wrong)
