"""Snapshots and transitions against DuckDB.

cardrisk runs its two steps as the pipeline does, and writes both Delta tables. DuckDB builds both panels from the
same Parquet files, and writes them as Parquet. Its transition counts and weights must equal ours.
"""

from pathlib import Path

import duckdb
import pandas as pd
from harness import Comparison, chosen_size, local_spark, report, synthetic_config, timed

import cardrisk
from cardrisk.runtime.state import State

ACCOUNTS = {"quick": 10_000, "full": 220_000}
REPEATS = {"quick": 1, "full": 3}
PANELS = Path(__file__).with_name("panels.sql")


def ours(conf: Path) -> cardrisk.Results:
    state = State.load(conf.parent / "state.json")
    for step in ("snapshots", "transitions"):
        state.steps.pop(step, None)
    state.save(conf.parent / "state.json")
    return cardrisk.run(conf, "transitions")


def with_duckdb(files: list[str], folder: Path) -> pd.DataFrame:
    with duckdb.connect(config={"memory_limit": "6GB", "temp_directory": str(folder / "spill")}) as db:
        db.read_parquet(files).create_view("tradelines")
        db.read_csv(str(folder / "data" / "unemployment.csv")).create_view("macro")
        snapshots, transitions = PANELS.read_text().split(";")[:2]
        for name, query in {"snapshots": snapshots, "transitions": transitions}.items():
            db.sql(query).write_parquet(str(folder / f"{name}.parquet"))
            db.read_parquet(str(folder / f"{name}.parquet")).create_view(name)
        sums = "as_of, from_state, to_state, count(*) AS accounts, sum(weight) AS weighted_accounts"
        return db.table("transitions").aggregate(sums).df()


def check(expected: pd.DataFrame, found: pd.DataFrame) -> None:
    keys = ["as_of", "from_state", "to_state"]
    tables = [t[list(found)].astype({"as_of": str}).set_index(keys).sort_index() for t in (expected, found)]
    pd.testing.assert_frame_equal(*tables, rtol=0, atol=1e-4)


def main() -> None:
    size = chosen_size(__doc__)
    with local_spark() as (spark, folder):
        conf = synthetic_config(spark, folder, ACCOUNTS[size])
        ours(conf)
        # The table has been written once, so every file in its folder belongs to it.
        files = [str(file) for file in (folder / "tables" / "tradelines").glob("*.parquet")]
        native = timed("cardrisk", lambda: ours(conf), REPEATS[size])
        duck = timed("DuckDB", lambda: with_duckdb(files, folder), REPEATS[size])
        check(native.result["transition_counts"], duck.result)
        rows = [Comparison("Against DuckDB", native.seconds, duck.seconds, 1, "the counts are equal")]
        count = spark.read.parquet(*files).count()
        report(f"Snapshots and transitions from {count:,} synthetic monthly tradelines", size, rows)


if __name__ == "__main__":
    main()
