"""A run's output folder, opened for reading."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from cardrisk.errors import DataError, did_you_mean
from cardrisk.runtime.files import from_csv
from cardrisk.runtime.places import open_folder
from cardrisk.runtime.state import State
from cardrisk.runtime.tracking import without_secrets

if TYPE_CHECKING:
    from cardrisk.runtime.tables.store import Tables

log = logging.getLogger(__name__)

STATE_FILE = "state.json"
#: The entry there that holds the settings of the last whole run.
SUMMARY = "summary"


@dataclass(frozen=True)
class Results:
    """`results["scenario_losses"]` is that table as a DataFrame, and `"name" in results` tests for one.

    >>> results["scenario_summary"]["scenario"].tolist()
    ['baseline', 'adverse']
    """

    folder: Path
    _state: State = field(repr=False)
    #: Given if the account tables are in a notebook's session, and so not where the run's settings put them.
    _tables: "Tables | None" = field(default=None, repr=False, compare=False)

    @classmethod
    def open(cls, folder: str | Path) -> "Results":
        """Open the output folder of a run, or a frozen close.

        Args:
            folder: A path or a URI. For a remote one, `folder` and `report` are `upath.UPath`s.

        >>> "scenario_losses" in cardrisk.Results.open("demo")
        True
        """
        opened = open_folder(folder) if isinstance(folder, str) else folder
        if not (opened / STATE_FILE).exists():
            raise DataError(
                f"{without_secrets(str(folder))} is not the output folder of a run: it has no {STATE_FILE}."
            )
        return cls(opened, State.load(opened / STATE_FILE))

    @property
    def report(self) -> Path:
        """The path of report.html, within `folder`."""
        return self.folder / "report.html"

    @property
    def names(self) -> list[str]:
        """The names of the tables."""
        return sorted(Path(file).stem for file in self._files if file.startswith("results/"))

    def _repr_html_(self) -> str:
        losses = (
            self["scenario_summary"].set_index("scenario").T.to_html() if "scenario_summary" in self else ""
        )
        return f"{losses}<p>Tables: {', '.join(self.names)}.</p>"

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> pd.DataFrame:
        file = f"results/{name}.csv"
        if file not in self._files:
            shown = without_secrets(str(self.folder))
            raise DataError(f"{shown} has no result '{name}'.{did_you_mean(name, self.names)}")
        step, record = next(item for item in self._state.steps.items() if file in item[1].files)
        if record.needs and not self._state.is_coherent(step):
            log.warning(
                "%s is out of date: an earlier step has changed or failed since. Run %s again.", file, step
            )
        content = (self.folder / file).read_bytes()
        if not record.wrote(file, content):
            log.warning("%s was changed after the run wrote it. Run again to restore it.", file)
        return from_csv(content.decode(), self._files[file])

    def table(self, name: str, max_rows: int = 5_000_000) -> pd.DataFrame:
        """The current version of an account table. Only one in a catalog or a remote store needs Spark.

        Args:
            name: Such as `account_allowance`, `book_accounts`, `snapshots` or `scores`.
            max_rows: A longer table is refused, since it may not fit in memory. `export` writes one of any length.

        >>> booked = results["allowance"]["adjusted_allowance"].iloc[-1]
        >>> print(abs(results.table("account_allowance")["adjusted_allowance"].sum() - booked) < 0.01)
        True
        """
        # It loads PySpark, which the report does without.
        from cardrisk.results.tables import current_rows

        if (found := current_rows(self, name, self._tables)).rows > max_rows:
            raise DataError(
                f"The table {name} has {found.rows:,} rows, and max_rows is {max_rows:,}. Raise that, or write it "
                f"to a file with: cardrisk export CONF {name} --output FILE."
            )
        return pa.Table.from_batches(found, found.schema).to_pandas(date_as_object=False)

    def skipped(self, step: str) -> str | None:
        """Why a step was skipped, or None if it was not.

        Args:
            step: The step's name, as `run` takes it.

        >>> results.skipped("transition") is None
        True
        """
        record = self._state.steps.get(step)
        return record.skipped if record else None

    def is_current(self, step: str) -> bool:
        """Whether a step has run, on what the steps before it hold now. It is not public."""
        return self._state.is_coherent(step)

    def facts(self, step: str) -> dict[str, Any]:
        """What a step hands to later steps and the report. It is not public, and its keys can change."""
        return self._state.steps[step].facts

    @property
    def _files(self) -> dict[str, list[str]]:
        return {file: texts for record in self._state.steps.values() for file, texts in record.files.items()}
