"""What each release left behind, in `stored/`: a whole output folder, its names, and any frozen closes."""

import json
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

STORED = Path(__file__).parent / "stored"
RELEASES = FIRST, LATEST = "374ef10", "cfdddf9"
WRITTEN_AT = "/srv/cardrisk/release"
#: The columns of MLflow's store that hold paths.
PATHS = {
    "experiments": ["artifact_location"],
    "runs": ["artifact_uri"],
    "params": ["value"],
    "model_versions": ["source", "storage_location"],
}


def names(kind, release):
    """A release's names of one kind: `python`, `command`, `config` or `result`."""
    lines = (line.split(" ", 1) for line in (STORED / f"{release}.txt").read_text().splitlines())
    return [name for its_kind, name in lines if its_kind == kind]


def steps(release=FIRST):
    """What the release recorded of each step."""
    with tarfile.open(STORED / f"{release}.tar.xz") as archive:
        return json.load(archive.extractfile("./state.json"))["steps"]


def unpack(folder, release=FIRST):
    """The output folder, as if the release had written it in `folder`."""
    with tarfile.open(STORED / f"{release}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    for file in [folder / "demo.yaml", *folder.glob("mlruns/*/artifacts/config.yaml")]:
        file.write_text(file.read_text().replace(WRITTEN_AT, str(folder)))
    with closing(sqlite3.connect(folder / "mlflow.db")) as store, store:
        for table, columns in PATHS.items():
            for column in columns:
                statement = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
                store.execute(statement, (WRITTEN_AT, str(folder)))
    return folder


def unpack_closes(folder, release=LATEST):
    """The closes, byte for byte. The files that their configs name are nowhere, as on an auditor's machine."""
    with tarfile.open(STORED / f"{release}-closes.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def missing_columns(results, release, tables=None):
    """The released result columns that `results` lacks, of these tables or else of all."""
    wanted = [name.split(".", 1) for name in names("result", release)]
    held = {table: set(results[table]) for table in results.names}
    return [
        f"{table}.{column}"
        for table, column in wanted
        if (tables is None or table in tables) and column not in held.get(table, ())
    ]
