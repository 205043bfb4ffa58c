"""The last commit that changed a Delta table's data, asked of JVM Spark."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError
from cardrisk.runtime.state import digest
from cardrisk.runtime.tables.delta_log import NO_CHANGE
from cardrisk.runtime.tracking import without_secrets

#: The ways in which Spark and Delta say that no Delta table is there.
NO_TABLE = (
    "TABLE_OR_VIEW_NOT_FOUND",
    "PATH_NOT_FOUND",
    "DELTA_PATH_DOES_NOT_EXIST",
    "DELTA_TABLE_NOT_FOUND",
    "DELTA_MISSING_DELTA_TABLE",
    "DELTA_ONLY_OPERATION",
    "DELTA_TABLE_ONLY_OPERATION",
)
#: How far back the last change is looked for. Past that, a table counts as changed.
HISTORY = 200


@dataclass(frozen=True)
class Commit:
    version: int
    #: Tells it from every other, also from one that brought another table to the same version.
    identity: str


def identifier(parts: Iterable[str]) -> str:
    """A table's name in SQL."""
    name = ".".join("`" + part.replace("`", "``") + "`" for part in parts)
    if "${" in name:
        raise ConfigError(f"Spark takes the ${{ in {without_secrets(name)} for a variable. Rename it.")
    return name


def name_parts(name: str) -> list[str]:
    """Of catalog.schema.table, where any part may be in backticks."""
    return [
        quoted.replace("``", "`") or bare for quoted, bare in re.findall(r"`((?:[^`]|``)+)`|([^.`\s]+)", name)
    ]


def last_commit(spark: SparkSession, table: str) -> Commit | None:
    """`table` is an `identifier`. None if it is no Delta table."""
    try:
        history = spark.sql(f"DESCRIBE HISTORY {table} LIMIT {HISTORY}")
        commits = history.select("version", F.unix_millis("timestamp"), "operation").collect()
    except AnalysisException as error:
        if error.getCondition() in NO_TABLE:
            return None
        raise
    if not commits:
        return None
    # A copy of a table keeps its id, but its later commits have times of their own.
    table_id = spark.sql(f"DESCRIBE DETAIL {table}").select("id").collect()[0].id
    commits.sort(reverse=True)
    last = next((commit for commit in commits if commit.operation not in NO_CHANGE), commits[-1])
    return Commit(last.version, digest(table_id, *last[:2]))
