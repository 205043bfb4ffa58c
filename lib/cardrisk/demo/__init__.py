"""The demo: write a synthetic bureau of 2016 to 2025 as files, with a config, and run the pipeline on it."""

from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

import yaml
from pyspark.sql import SparkSession

from cardrisk import progress, synthetic
from cardrisk.config import Config
from cardrisk.errors import DeltaUnavailableError
from cardrisk.pipeline import run
from cardrisk.results import Results
from cardrisk.runtime.code import code_version
from cardrisk.runtime.files import locked, to_csv, write_text
from cardrisk.runtime.places import for_spark
from cardrisk.runtime.state import digest
from cardrisk.stages.workspace import Workspace

#: Enough for the back-tests to tell a sound model from chance.
ACCOUNTS = 50_000
ERA = "present"


def run_demo(output: Path, accounts: int | None = None, overrides: Iterable[str] = ()) -> Results:
    accounts, overrides = accounts or ACCOUNTS, list(overrides)
    with locked(output):
        conf = demo_config(output)
        config = Config.load(conf, overrides)
        try:
            spark = Workspace(config).start_spark()
        except DeltaUnavailableError as error:
            progress.warn(f"{error} The demo carries on in Parquet.")
            demo_config(output, "parquet")
            overrides.append("storage.format=parquet")
            spark = Workspace(Config.load(conf, overrides)).start_spark()
        with progress.working("Make a synthetic bureau"):
            write_bureau(spark, output / "data", accounts, config.seed, era=ERA)
        progress.record("Make a synthetic bureau", f"{accounts:,} accounts")
    return run(conf, overrides=overrides)


def write_demo(folder: str | Path, accounts: int = 10_000, overrides: Iterable[str] = ()) -> Path:
    """Write a synthetic bureau and its config. Returns the config's path.

    Args:
        folder: Where they go. It is also the config's `output`.
        accounts: The number of accounts.
        overrides: Settings to write into the config, each `key=value`, as with `--set`.

    >>> cardrisk.write_demo("small", 100, ["seed=1"]).as_posix()
    'small/demo.yaml'
    """
    output = Path(folder)
    with locked(output):
        config = Config.load(conf := demo_config(output), overrides)
        settings = config.model_dump(mode="json", exclude_unset=True)
        write_text(conf, yaml.safe_dump(settings, sort_keys=False))
        write_bureau(Workspace(config).start_spark(), output / "data", accounts, config.seed, era=ERA)
    return conf


def demo_config(output: Path, storage: str = "delta") -> Path:
    """Write the demo's config into its output folder."""
    text = files("cardrisk.demo").joinpath("demo.yaml").read_text(encoding="utf-8")
    write_text(output / "demo.yaml", text.replace("format: delta", f"format: {storage}"))
    return output / "demo.yaml"


def write_bureau(
    spark: SparkSession, folder: Path, accounts: int, seed: int, every: int = 1, era: str = "crisis"
) -> None:
    """Files that hold this very bureau already, as this code makes it, are left alone."""
    marker = folder / "README.txt"
    label = (
        f"Synthetic data: {accounts} accounts, seed {seed}, every {every} months, in the era '{era}'.\n"
        f"Made by the code {digest(code_version())}.\n"
    )
    if marker.exists() and marker.read_text() == label:
        return
    marker.unlink(missing_ok=True)
    location = for_spark(spark, str((folder / "tradelines").resolve()))
    synthetic.tradelines(spark, accounts, seed, every=every, era=era).write.mode("overwrite").parquet(
        location
    )
    write_text(folder / "unemployment.csv", to_csv(synthetic.macro(era=era)))
    write_text(folder / "interest_rate.csv", to_csv(synthetic.interest_rate(era=era)))
    write_text(folder / "recoveries.csv", to_csv(synthetic.recoveries(spark.read.parquet(location), seed)))
    write_text(marker, label)
