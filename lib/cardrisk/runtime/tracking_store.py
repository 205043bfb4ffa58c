"""A new embedded MLflow store. MLflow builds one by running all its migrations, so an empty one is cached."""

import os
import sqlite3
import tempfile
import time
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from shutil import copyfile


def create_store(path: Path, artifacts: Path) -> None:
    """Built aside and moved into place, because MLflow cannot open a store whose creation was cut short."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".mlflow") as scratch:
        draft = Path(scratch, path.name)
        try:
            copyfile(_template(), draft)
            _adopt(draft, f"{artifacts.as_uri()}/0")
        except (OSError, RuntimeError, sqlite3.Error):
            draft.unlink(missing_ok=True)
            _migrate(draft, artifacts)
            # With no home folder, or a read-only one, each store is built anew.
            with suppress(OSError, RuntimeError):
                _keep(draft)
        draft.rename(path)


def _template() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cardrisk"
    return cache / f"mlflow-{version('mlflow')}.db"


def _migrate(draft: Path, artifacts: Path) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    SqlAlchemyStore(f"sqlite:///{draft}", artifacts.as_uri()).engine.dispose()


def _adopt(store: Path, location: str) -> None:
    """All that an empty store holds of its place and time is in its default experiment."""
    now = int(time.time() * 1000)
    with closing(sqlite3.connect(store)) as connection, connection:
        connection.execute(
            "UPDATE experiments SET artifact_location = ?, creation_time = ?, last_update_time = ?",
            (location, now, now),
        )


def _keep(store: Path) -> None:
    template = _template()
    template.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=template.parent) as scratch:
        copyfile(store, copy := Path(scratch, store.name))
        copy.replace(template)
