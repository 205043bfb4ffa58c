"""A Delta table's log, read from a folder with no engine."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

#: Operations that leave a table's rows and columns as they were. Databricks runs the first three by itself.
NO_CHANGE = (
    "VACUUM START",
    "VACUUM END",
    "OPTIMIZE",
    "REORG",
    "COMPUTE STATS",
    "CLUSTER BY",
    "UPGRADE PROTOCOL",
    "SET TBLPROPERTIES",
    "UNSET TBLPROPERTIES",
    "ADD CONSTRAINT",
    "DROP CONSTRAINT",
)


def commits(table: Path) -> list[Path]:
    return sorted(file for file in (table / "_delta_log").glob("*.json") if file.stem.isdigit())


def last_change(table: Path) -> Path | None:
    """The last commit that changed the data, or the oldest that is left. None if there is no table."""
    found = commits(table)
    return next(filter(_changes_data, reversed(found)), found[0]) if found else None


def _changes_data(commit: Path) -> bool:
    try:
        for action in _actions(commit):
            if action.get("commitInfo", {}).get("operation") in NO_CHANGE:
                return False
            if "metaData" in action or any(
                action.get(kind, {}).get("dataChange") for kind in ("add", "remove")
            ):
                return True
    except ValueError:
        # The engine will say what is wrong with it.
        return True
    return False


def _actions(commit: Path) -> Iterator[dict[str, Any]]:
    with commit.open(encoding="utf-8") as lines:
        yield from (json.loads(line) for line in lines if line.strip())


def free_old_files(table: Path, days: float) -> int:
    """What VACUUM does, which the embedded engine lacks. Returns the bytes freed.

    A data file goes if no version of the last so many days holds it.
    """
    found, live = commits(table), _checkpointed(table)
    if not found or (int(found[0].stem) and not live):
        return 0
    removed: dict[str, float] = {}
    for commit in found:
        actions = list(_actions(commit))
        dropped = {unquote(action["remove"]["path"]) for action in actions if "remove" in action}
        live = (live - dropped) | {unquote(action["add"]["path"]) for action in actions if "add" in action}
        removed |= dict.fromkeys(dropped, commit.stat().st_mtime)
    # A file that the log does not name was removed before the log starts, or was never committed.
    start = found[0].stat().st_mtime
    held, freed = {path.rsplit("/", 1)[-1] for path in live}, 0
    for file in (file for file in table.glob("*.parquet") if file.name not in held):
        if removed.get(file.name, max(start, file.stat().st_mtime)) <= time.time() - days * 86_400:
            freed += file.stat().st_size
            file.unlink()
            file.with_name(f".{file.name}.crc").unlink(missing_ok=True)
    return freed


def _checkpointed(table: Path) -> set[str]:
    """The files that any checkpoint holds."""
    import pyarrow.parquet as pq

    log = table / "_delta_log"
    adds = [action.get("add") for file in log.glob("*.checkpoint.*.json") for action in _actions(file)]
    for file in (*log.glob("*.checkpoint*.parquet"), *log.glob("_sidecars/*.parquet")):
        adds += [row.get("add") for row in pq.ParquetFile(file).read(["add.path"]).to_pylist()]
    return {unquote(add["path"]) for add in adds if add and add.get("path")}
