"""Write one of a run's account tables as a single file. The command `export` calls this."""

from collections.abc import Iterable
from contextlib import closing
from os import PathLike
from pathlib import Path

from cardrisk.api.closing import local_path, warn_of_other_settings
from cardrisk.errors import ConfigError, DataError
from cardrisk.pipeline import Source, open_workspace
from cardrisk.results import STATE_FILE
from cardrisk.results.tables import current_rows
from cardrisk.runtime.files import MANIFEST, replacing, require_outside, writing
from cardrisk.runtime.tables.batches import WRITERS
from cardrisk.runtime.tracking import without_secrets
from cardrisk.settings import on_disk
from cardrisk.stages.workspace import Workspace


def export(config: Source, table: str, output: str | Path, overrides: Iterable[str] = ()) -> int:
    """Write the current version of an account table as one file. Returns the number of rows.

    It runs no step, and takes a table of any size. The file holds account identifiers, so only its owner can read it.

    Args:
        config: A YAML file, a mapping or a `Config`.
        table: A table of that config's run, such as `account_allowance`, `book_accounts` or `snapshots`.
        output: A `.csv` or `.parquet` file, in a folder that exists. A file of that name is replaced.
        overrides: Settings to change, each `key=value`, as with `--set`.

    >>> cardrisk.export(config, "account_allowance", "allowance.csv") == len(results.table("book_accounts"))
    True
    """
    # A close's config names the output folder of the run, which may have moved on since.
    if isinstance(config, str | PathLike) and any(
        (folder / MANIFEST).is_file() for folder in (Path(config), Path(config).parent)
    ):
        raise DataError(
            f"{config} belongs to a frozen close, which holds no account rows. Give the config of the run itself."
        )
    with closing(open_workspace(config, overrides)) as work:
        file = _checked(local_path(output), work)
        if not (work.output / STATE_FILE).exists():
            raise DataError(
                f"There is no run in {without_secrets(work.config.output)}. Run this config first."
            )
        rows = current_rows(work.results, table, work.tables)
        warn_of_other_settings(work, "and the table is that run's. To apply these, run again first.")
        with writing(str(file)), replacing(file, 0o600) as opened:
            WRITERS[file.suffix.lower()](rows, opened)
    return rows.rows


def _checked(file: Path, work: Workspace) -> Path:
    if file.suffix.lower() not in WRITERS:
        raise ConfigError(f"{file} must end in {' or '.join(WRITERS)}, which says how to write it.")
    if not file.parent.is_dir():
        raise ConfigError(f"There is no folder {file.parent}. Create it, or write {file.name} elsewhere.")
    require_outside(file.parent)
    tables = on_disk(path) if (path := work.config.storage.path) else work.local / "tables"
    for own in (work.local / "results", tables):
        if own and file.resolve().is_relative_to(own.resolve()):
            raise ConfigError(f"{own} is for what the run writes. Write {file.name} elsewhere.")
    return file
