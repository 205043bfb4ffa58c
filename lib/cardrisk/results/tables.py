"""The account tables of a run: where they are, and whether each is still as the run left it."""

from pyspark.sql import SparkSession

from cardrisk.errors import DataError, did_you_mean
from cardrisk.results import SUMMARY, Results
from cardrisk.results.products import Provenance
from cardrisk.runtime.files import MANIFEST
from cardrisk.runtime.scratch import private_folder
from cardrisk.runtime.settings import SparkSettings, StorageSettings
from cardrisk.runtime.spark import get_session
from cardrisk.runtime.tables.batches import Batches
from cardrisk.runtime.tables.store import Tables, TableStore
from cardrisk.runtime.tracking import without_secrets


def current_rows(results: Results, name: str, tables: Tables | None = None) -> Batches:
    """The table as the run wrote it. By default it is looked for where the run's own settings put it."""
    shown, steps = without_secrets(str(results.folder)), results._state.steps
    if (results.folder / MANIFEST).exists():
        raise DataError(
            f"{shown} is a frozen close, which holds no account rows. Read the table from the run that was frozen."
        )
    made_by = {table: step for step, record in steps.items() for table in record.tables}
    if name not in made_by:
        if reason := results.skipped(name):
            raise DataError(f"{shown} has no table '{name}', since its step was skipped. {reason}")
        if name in results:
            raise DataError(
                f"'{name}' is a result, and no account table. It is in {shown}/results/{name}.csv."
            )
        raise DataError(
            f"{shown} has no table '{name}'.{did_you_mean(name, made_by)} "
            f"Its tables are: {', '.join(sorted(made_by)) or 'none'}."
        )
    if not results.is_current(step := made_by[name]):
        raise DataError(
            f"The table {name} is out of date: a step has changed or failed since it was written. Run {step} again."
        )
    tables, record = tables or _stored(results, name), steps[step]
    # The first release kept only a table's version.
    if tables.version(name) != record.tables[name] or (
        name in record.identities and tables.identity(name) != record.identities[name]
    ):
        raise DataError(
            f"{tables.location(name)} is missing, or was changed after the run wrote it. Run again to restore it."
        )
    return tables.batches(name)


def _stored(results: Results, name: str) -> TableStore:
    if (config := Provenance.of(results, SUMMARY).config) is None:
        # An unfinished run, and the first release, kept no settings.
        is_delta = not (results.folder / "tables" / name / "_SUCCESS").exists()
        config = {"storage": {"format": "delta" if is_delta else "parquet"}}
    return TableStore.of(StorageSettings(**config.get("storage", {})), str(results.folder), _session)


def _session() -> SparkSession:
    log_file = private_folder() / "spark.log"
    return get_session(SparkSettings(), delta=True, log_file=log_file, jvm_only=["storage"])
