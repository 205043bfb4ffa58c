import numpy as np
import pandas as pd
import pytest

from cardrisk.runtime.operations.quantiles import quantiles

pytestmark = pytest.mark.both_engines
SHARES = {"least": 0.0, "p20": 0.2, "median": 0.5, "p75": 0.75, "most": 1.0}


@pytest.mark.parametrize(("interpolate", "method"), [(True, "linear"), (False, "inverted_cdf")])
def test_quantiles_equal_numpy(spark, interpolate, method):
    rng = np.random.default_rng(0)
    groups = {
        -(2**62): rng.standard_cauchy(5000),
        0: rng.integers(-1, 2, 100).astype(float),
        1: 1 + rng.random(301) / 1e9,
        2: np.array([1e-300, -1e-300, 2e-300, 1e300, 2e300]),
        3: np.array([7.0]),
    }
    rows = [(key, float(value)) for key, values in groups.items() for value in values]
    frame = spark.createDataFrame([*rows, (0, None), (0, np.nan), (4, None)], "key long, value double")
    wanted = {
        key: np.quantile(values, list(SHARES.values()), method=method) for key, values in groups.items()
    }
    expected = pd.DataFrame(wanted, list(SHARES)).T.rename_axis("key")
    pd.testing.assert_frame_equal(
        quantiles(frame, SHARES, interpolate=interpolate), expected, rtol=1e-14, atol=0
    )


def test_no_values_give_no_rows(spark):
    assert quantiles(spark.createDataFrame([], "key long, value double"), SHARES, interpolate=True).empty
