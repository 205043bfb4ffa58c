"""The whole pipeline on an even book, and on the same rows with one huge consumer and one huge region.

The settings are those that group rows by consumer or by region.
"""

import shutil
from pathlib import Path

from cold_runs import alone, cold_run, print_runs, write_book
from harness import chosen_size, heading, local_spark, scratch
from pyspark.sql import functions as F

ACCOUNTS = {"quick": 6_000, "full": 30_000}
#: One consumer holds this share of the accounts.
HELD = 1 / 3
SETTINGS = [
    "panel.sample.newest_accounts=100000",
    "models.transition.preset=region_effects",
    "models.transition.errors=consumer",
    "models.hazard.errors=region_date",
]


def skew(even: Path, folder: Path, accounts: int) -> Path:
    shutil.copytree(even.parent, folder, dirs_exist_ok=True)
    with local_spark() as (spark, _):
        rows = spark.read.parquet(str(even.parent / "data" / "tradelines"))
        number, region = F.substr("account_id", F.lit(2)).cast("long"), rows.agg(F.min("region")).head()[0]
        skewed = {
            "consumer_id": F.when(number < HELD * accounts, "one consumer").otherwise(F.col("consumer_id")),
            "region": F.when(number % 2 == 0, region).otherwise(F.col("region")),
        }
        rows.withColumns(skewed).write.mode("overwrite").parquet(str(folder / "data" / "tradelines"))
    return folder / even.name


def main() -> None:
    size = chosen_size(__doc__)
    accounts = ACCOUNTS[size]
    with scratch() as folder:
        even = alone(write_book, folder / f"monthly-{accounts}", accounts)
        books = {"Even": even, "Skewed": alone(skew, even, folder / f"skewed-{accounts}", accounts)}
        runs = {name: cold_run(conf, overrides=SETTINGS) for name, conf in books.items()}
    heading(
        f"{accounts:,} synthetic accounts: one consumer with {HELD * accounts:,.0f}, one region with over half",
        size,
    )
    print_runs(runs)


if __name__ == "__main__":
    main()
