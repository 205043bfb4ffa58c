"""The logit core against Spark ML and statsmodels, on one synthetic Delta table.

Every time runs from the table to the coefficients, on a warm engine. cardrisk runs on the embedded engine and
Spark ML on the JVM, each in a process of its own. The baselines are told the levels, which cardrisk has to
find, and Spark ML's features are built in the JVM. Spark ML computes no standard errors.
BENCH_ONLY=banded or BENCH_ONLY=continuous runs one half.
"""

import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Comparison, Timed, chosen_size, report, timed
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from scipy.special import softmax
from statsmodels.discrete.discrete_model import MNLogit

from cardrisk.estimation.design import learn_design
from cardrisk.estimation.logit.fit import fit_logit
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.estimation.samples import make_sample
from cardrisk.runtime.settings import SparkSettings
from cardrisk.runtime.spark import get_session

ROWS = {"quick": 200_000, "full": 4_000_000}
STATES, DATES = 51, 9
WARM_UP_ROWS = 100_000
LEVELS = {"limit_band": 3, "utilization_band": 3, "vintage": 5, "age_band": 6, "score_band": 4}
DRIVERS = [f"x{k}" for k in range(12)]
BANDED = " + ".join([*LEVELS, "reperforming + fourth_quarter + score_band * (change + unemployment)"])
DURATION = "t + I(t ** 2) + log(t) + I(log(t) ** 2)"
CONTINUOUS = " + ".join(
    [DURATION, "limit_band + utilization_band + vintage + score_band", *DRIVERS, "change + unemployment"]
)


@dataclass(frozen=True)
class Case:
    formula: str
    label: str
    outcomes: str
    #: Where Spark ML is cut off. Its own default is 100.
    iterations: int
    target: float


CASES = {
    "banded": Case(BANDED, "state", "0123", 100, 40),
    "continuous": Case(CONTINUOUS, "defaulted", "01", 1000, 12),
}


def synthetic_rows(n: int) -> pd.DataFrame:
    """Independent drivers, with macro values for each state and date. Outcomes follow the two logits."""
    rng = np.random.default_rng(0)
    codes = {name: rng.integers(0, levels, n) for name, levels in LEVELS.items()}
    places = STATES * DATES
    place, t = rng.integers(0, places, n), rng.integers(1, 97, n)
    rows = pd.DataFrame(
        {name: np.array(list("abcdef"), object)[code] for name, code in codes.items()}
    ).assign(
        reperforming=(rng.random(n) < 0.1).astype(int),
        fourth_quarter=place % DATES % 2,
        change=rng.normal(1, 1.5, places)[place],
        unemployment=rng.uniform(4, 11, places)[place],
        t=t,
        **{name: rng.normal(size=n) for name in DRIVERS},
    )
    risk = sum(rng.normal(0, 0.2, 6)[code] for code in codes.values()) - 0.7 * codes["score_band"]
    risk = (
        risk + 0.6 * rows["reperforming"] + 0.06 * rows["change"] + 0.03 * rows["unemployment"]
    ).to_numpy()
    probabilities = softmax(np.outer(risk, [0, 0.2, 0.7, 1]) + np.array([0, -2, -3, -2.8]), axis=1)
    duration = -0.03 * t + 1e-4 * t**2 + 1.2 * np.log(t) - 0.1 * np.log(t) ** 2
    hazard = (
        -6 + duration + rows[DRIVERS].to_numpy() @ rng.normal(0, 0.2, len(DRIVERS)) + 0.05 * rows["change"]
    )
    return rows.assign(
        state=(rng.random((n, 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1),
        defaulted=(rng.logistic(size=n) < hazard).astype(int),
    )


def ours(table: DataFrame, case: Case) -> LogitFit:
    sample = make_sample(table, case.formula, F.col(case.label).cast("string"), case.outcomes)
    design = learn_design(case.formula, sample.profile.levels, sample.profile.incomplete, {}, {})
    return fit_logit(sample, design, case.outcomes)[0]


def spark_column(term: str) -> Column:
    t = F.col("t").cast("double")
    durations = {"I(t ** 2)": t * t, "log(t)": F.log(t), "I(log(t) ** 2)": F.log(t) * F.log(t)}
    if term in durations:
        return durations[term]
    if ":" in term:
        left, right = term.split(":")
        return spark_column(left) * spark_column(right)
    name, _, level = term.rstrip("]").partition("[T.")
    return (F.col(name) == level if level else F.col(name)).cast("double")


def spark_ml(
    table: DataFrame, fit: LogitFit, label: str, iterations: int, counted: bool = False
) -> tuple[np.ndarray, int]:
    """With `counted`, equal rows are first merged into one with a weight."""
    rows = table.groupBy(label, *fit.design.variables).count() if counted else table
    features = {f"f{j}": spark_column(term) for j, term in enumerate(fit.terms[1:])}
    assembler = VectorAssembler(inputCols=list(features), outputCol="features")
    weight = {"weightCol": "count"} if counted else {}
    estimator = LogisticRegression(labelCol=label, maxIter=iterations, tol=1e-12, **weight)
    model = estimator.fit(
        assembler.transform(rows.withColumns(features)).select(label, "features", *weight.values())
    )
    own = np.c_[model.interceptVector.toArray(), model.coefficientMatrix.toArray()]
    return own if len(own) == 1 else own[1:] - own[0], model.summary.totalIterations


def mnlogit(table: DataFrame, fit: LogitFit) -> np.ndarray:
    rows = table.select("state", *fit.design.variables).toArrow().to_pandas(strings_to_categorical=True)
    x = np.ascontiguousarray(fit.matrix(rows))
    return MNLogit(rows["state"].to_numpy(), x, check_rank=False).fit(disp=False).params.T


def session(engine: str, folder: Path) -> SparkSession:
    return get_session(SparkSettings(engine=engine, memory="6g"), delta=True, log_file=folder / "spark.log")


def stored(engine: str, folder: Path) -> DataFrame:
    return session(engine, folder).read.format("delta").load(str(folder / "table"))


def write_table(folder: Path, rows: int) -> None:
    synthetic_rows(rows).to_parquet(folder / "rows.parquet", row_group_size=rows // 8)
    parquet = session("embedded", folder).read.parquet(str(folder / "rows.parquet"))
    parquet.write.format("delta").save(str(folder / "table"))


def time_ours(folder: Path, name: str) -> Timed[LogitFit]:
    fit = partial(ours, stored("embedded", folder), CASES[name])
    fit()
    return timed(name, fit, repeats=3)


def time_spark_ml(folder: Path, name: str, fit: LogitFit, counted: bool) -> Timed[tuple[np.ndarray, int]]:
    table, case = stored("jvm", folder), CASES[name]
    few = table.sample(fraction=min(1.0, WARM_UP_ROWS / table.count()), seed=0)
    spark_ml(few, fit, case.label, 10, counted)
    return timed("Spark ML", partial(spark_ml, table, fit, case.label, case.iterations, counted))


def time_mnlogit(folder: Path, fit: LogitFit) -> Timed[np.ndarray]:
    return timed("MNLogit", partial(mnlogit, stored("embedded", folder), fit))


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, since pyspark cannot use both engines in one."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def gap(beta: np.ndarray, fit: LogitFit) -> str:
    return f"largest coefficient gap {np.abs(beta - fit.beta).max():.0e}"


def compare(folder: Path, name: str) -> list[Comparison]:
    case, native, rows = CASES[name], apart(time_ours, folder, name), []
    fit, seconds = native.result, native.seconds
    title = f"{name.capitalize()}, {len(fit.terms)} terms, by {fit.method}, against"
    for counted in (False, True) if name == "banded" else (False,):
        other = apart(time_spark_ml, folder, name, fit, counted)
        beta, iterations = other.result
        note = f"{iterations} iterations{', cut off' * (iterations >= case.iterations)}; {gap(beta, fit)}"
        peer, target = ("Spark ML on counted rows", None) if counted else ("Spark ML", case.target)
        rows.append(Comparison(f"{title} {peer}", seconds, other.seconds, target, note))
    if name == "banded":
        plain = apart(time_mnlogit, folder, fit)
        rows.append(Comparison(f"{title} MNLogit", seconds, plain.seconds, 15, gap(plain.result, fit)))
    return rows


def main() -> None:
    size, only = chosen_size(__doc__), os.environ.get("BENCH_ONLY")
    with tempfile.TemporaryDirectory(prefix="cardrisk-bench-") as folder:
        apart(write_table, Path(folder), ROWS[size])
        rows = [row for name in CASES if only in (None, name) for row in compare(Path(folder), name)]
    report(f"Logits on {ROWS[size]:,} synthetic rows", size, rows)


if __name__ == "__main__":
    main()
