import numpy as np
import pandas as pd
import pytest

from cardrisk.runtime.operations.grouping import sums_by


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    groups = pd.DataFrame({f"x{k}": rng.normal(size=700) for k in range(9)})
    groups["x0"] = groups["x0"].round().where(rng.random(700) > 0.2) + 0.0
    groups["band"] = rng.choice(np.array(["b", "a", "é", None], object), 700)
    return groups.sample(5000, replace=True, random_state=0).assign(
        amount=np.where(rng.random(5000) < 0.1, np.nan, rng.random(5000)), flag=rng.random(5000) < 0.5
    )


@pytest.mark.parametrize("keys", [["band", "x0"], ["band", *(f"x{k}" for k in range(9))]])
def test_sums_equal_pandas_even_when_they_are_merged_on_the_way(spark, rows, keys):
    expected = rows.groupby(keys, dropna=False, as_index=False)[["amount", "flag"]].sum()
    frame = spark.createDataFrame(rows).repartition(7)
    found = sums_by(frame, keys, ["amount", "flag"], len(expected))
    assert found["band"].astype(object).fillna("").tolist() == expected["band"].fillna("").tolist()
    np.testing.assert_allclose(found.iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-12)
    assert sums_by(frame, keys, ["amount"], len(expected) - 1) is None


def test_no_keys_and_no_rows(spark, rows):
    frame = spark.createDataFrame(rows)
    assert sums_by(frame, [], ["flag"], 1)["flag"].tolist() == [rows["flag"].sum()]
    assert sums_by(frame.where("amount > 2"), ["band"], ["flag"], 1).empty
