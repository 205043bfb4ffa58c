"""A Delta table's log, read from a folder with no engine."""

import json
import re
import time
from collections.abc import Callable, Iterable, Iterator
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
VOID = re.compile(r'[tT]ype": "(void|null)"')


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


def lacks_files(table: Path) -> bool:
    """Whether a data file of the newest version is gone, or is not of the size that the log gives."""
    try:
        live, _ = _replayed(table)
    except ValueError:
        # The engine will say what is wrong with the log.
        return False
    # A clone's files are in another table's folder.
    own = {table / path: size for path, size in live.items() if ":/" not in path}
    return any(not file.is_file() or file.stat().st_size != size for file, size in own.items())


def plain_files(table: Path) -> tuple[list[Path], dict[str, Any]] | None:
    """The data files of the newest version, and its schema. None if it takes an engine to tell their rows.

    That is so if rows are deleted or columns are mapped outside the files, or if the log has a gap.
    """
    about, live = _metadata(table), _replayed(table)[0]
    settings = (about or {}).get("configuration") or {}
    checkpoints = [int(file.name[:20]) for file in (table / "_delta_log").glob("[0-9]*.checkpoint*")]
    if (
        about is None
        or about.get("partitionColumns")
        or settings.get("delta.enableDeletionVectors", "false").lower() != "false"
        or settings.get("delta.columnMapping.mode", "none") != "none"
        or min(checkpoints, default=-1) + 1 < int(commits(table)[0].stem)
        or any(":/" in path for path in live)
    ):
        return None
    return [table / path for path in sorted(live)], json.loads(about["schemaString"])


def _replayed(table: Path) -> tuple[dict[str, int], dict[str, float]]:
    """The newest version's files with their sizes, and when each of the others was removed."""
    live, removed = _checkpointed(table), {}
    for commit in commits(table):
        actions = list(_actions(commit))
        for path in (unquote(action["remove"]["path"]) for action in actions if "remove" in action):
            live.pop(path, None)
            removed[path] = commit.stat().st_mtime
        live |= _sizes(action.get("add") for action in actions)
    return live, removed


def _sizes(adds: Iterable[dict[str, Any] | None]) -> dict[str, int]:
    return {unquote(add["path"]): add["size"] for add in adds if add and add.get("path")}


def free_old_files(table: Path, days: float) -> int:
    """What VACUUM does, which the embedded engine lacks. Returns the bytes freed.

    A data file goes if no version of the last so many days holds it.
    """
    if not (found := commits(table)) or (int(found[0].stem) and not _checkpointed(table)):
        return 0
    live, removed = _replayed(table)
    # A file that the log does not name was removed before the log starts, or was never committed.
    start = found[0].stat().st_mtime
    held, freed = {path.rsplit("/", 1)[-1] for path in live}, 0
    for file in (file for file in table.glob("*.parquet") if file.name not in held):
        if removed.get(file.name, max(start, file.stat().st_mtime)) <= time.time() - days * 86_400:
            freed += file.stat().st_size
            file.unlink()
            file.with_name(f".{file.name}.crc").unlink(missing_ok=True)
    return freed


def _checkpointed(table: Path) -> dict[str, int]:
    """The files that any checkpoint holds."""
    import pyarrow.parquet as pq

    log = table / "_delta_log"
    adds = [action.get("add") for file in log.glob("*.checkpoint.*.json") for action in _actions(file)]
    for file in (*log.glob("*.checkpoint*.parquet"), *log.glob("_sidecars/*.parquet")):
        adds += [row.get("add") for row in pq.ParquetFile(file).read(["add.path", "add.size"]).to_pylist()]
    return _sizes(adds)


def without_voids(table: Path, new_folder: Callable[[], Path]) -> Path:
    """The table, or if it has columns of the type `void`, a folder of links that shows it without them.

    Such a column is in no data file. The embedded engine cannot read a log that names one.
    """
    try:
        about = _metadata(table)
    except ValueError:
        # The engine will say what is wrong with the log.
        return table
    schema = json.loads(about["schemaString"]) if about else {"fields": []}
    kept = [field for field in schema["fields"] if not VOID.search(json.dumps({"type": field["type"]}))]
    if about is None or len(kept) == len(schema["fields"]):
        return table
    log = (view := new_folder()) / "_delta_log"
    log.mkdir()
    for entry in (entry for entry in table.iterdir() if entry.name != log.name):
        (view / entry.name).symlink_to(entry)
    for entry in (entry for entry in (table / log.name).iterdir() if entry.suffix != ".crc"):
        (log / entry.name).symlink_to(entry)
    changed = {"metaData": about | {"schemaString": json.dumps(schema | {"fields": kept})}}
    (log / f"{int(commits(table)[-1].stem) + 1:020}.json").write_text(json.dumps(changed), encoding="utf-8")
    return view


def _metadata(table: Path) -> dict[str, Any] | None:
    """The newest, from a commit or else from a checkpoint."""
    import pyarrow.parquet as pq

    for commit in reversed(commits(table)):
        if found := [action["metaData"] for action in _actions(commit) if "metaData" in action]:
            return found[0]
    for file in sorted((table / "_delta_log").glob("*.checkpoint*.parquet"), reverse=True):
        for about in pq.read_table(file, columns=["metaData"])[0].drop_null().to_pylist():
            # Arrow gives a map as a list of pairs.
            stored = about["format"] | {"options": dict(about["format"]["options"] or ())}
            return dict(about, configuration=dict(about["configuration"] or ()), format=stored)
    return None
