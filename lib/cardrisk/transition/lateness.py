"""What lateness says beyond the state: 60 days past due is not 30.

Each 30-day bucket of a state multiplies the odds of each outcome. The factors are the logit's maximum-likelihood
ones with its other coefficients held, so the paper's model is left as it was fitted.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
import scipy
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.estimation.reduce import totals
from cardrisk.estimation.samples import typed_variable
from cardrisk.panels.spark_rows import days_late
from cardrisk.panels.states import DEFAULT, STATES
from cardrisk.transition.model import Factors

#: Each bucket gets this many accounts that do as the logit expects, which keeps a thin one's factors finite.
PRIOR_ACCOUNTS = 2.0
#: Accounts whose log odds of default are this near are solved for as one.
BIN_WIDTH = 0.05
EXPECTED = [f"expected {state}" for state in STATES]


def fit_lateness(
    transitions: DataFrame, variables: Sequence[str], predict: Callable[[pd.DataFrame], np.ndarray]
) -> Factors:
    """`predict` gives the logit's probability of each of `STATES` from `variables` and `from_state`."""
    rows = transitions.withColumn("_days", days_late(F.col("days_past_due")))
    seen = rows.select("from_state", "_days").distinct().toArrow().to_pandas()["from_state"].value_counts()
    if not (mixed := list(seen.index[seen > 1])):
        return {}
    drivers = [typed_variable(rows, name) for name in variables if name != "from_state"]
    outcomes = [
        F.sum(F.when(F.col("to_state") == s, F.col("weight")).otherwise(0.0)).alias(s) for s in STATES
    ]
    cells = (
        rows.where(F.col("from_state").isin(*mixed)).groupBy("from_state", "_days", *drivers).agg(*outcomes)
    )

    def binned(batch: pd.DataFrame) -> Iterator[pd.DataFrame]:
        probabilities, actual = predict(batch), batch[list(STATES)]
        place = np.floor(
            scipy.special.logit(probabilities[:, STATES.index(DEFAULT)].clip(1e-9, 1 - 1e-9)) / BIN_WIDTH
        )
        expected = pd.DataFrame(probabilities * actual.sum(axis=1).to_numpy()[:, None], batch.index, EXPECTED)
        keys = batch[["from_state", "_days"]].assign(place=place).astype(str)
        yield pd.concat([keys, actual, expected], axis=1)

    factors: Factors = {}
    sums = totals(cells, ["from_state", "_days", "place"], binned).round(6)
    for (state, days), own in sums.groupby(["from_state", "_days"]):
        found = _solve(own[list(STATES)].sum().to_numpy(), own[EXPECTED].to_numpy())
        factors.setdefault(state, {})[int(float(days))] = found.tolist()
    return factors


def _solve(actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Iterative scaling, until the bucket's expected outcomes are its actual ones. `expected` is bins by outcomes."""
    accounts, possible = expected.sum(axis=1, keepdims=True), expected.sum(axis=0) > 0
    wanted = (actual + PRIOR_ACCOUNTS * expected.sum(axis=0) / accounts.sum()) * possible
    wanted *= accounts.sum() / wanted.sum()
    factors = np.ones(len(actual))
    for _ in range(10_000):
        fitted = (accounts * expected * factors / (expected @ factors)[:, None]).sum(axis=0)
        change = np.divide(wanted, fitted, out=np.ones(len(actual)), where=possible)
        factors *= change
        if np.abs(change - 1).max() < 1e-10:
            break
    return factors / factors[possible][0]
