"""What a step hands on: a few typed facts, kept in `state.json`, and the results and tables that it wrote.

The products that the report reads are here. The others are declared beside their steps.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import pandas as pd
from pydantic import BaseModel

from cardrisk.errors import DataError
from cardrisk.results import Results
from cardrisk.runtime.files import from_csv
from cardrisk.runtime.state import Record, digest
from cardrisk.runtime.tracking import without_secrets

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


class Product(BaseModel):
    """A subclass lists its facts as fields. A field needs a default if a stored close can lack it."""

    _results: Results
    _record: Record
    _read_table: Callable[[str], "DataFrame"] | None

    @classmethod
    def of(cls, results: Results, step: str, read_table: Callable[[str], "DataFrame"] | None = None) -> Self:
        record = results._state.steps.get(step, Record())
        product = cls.model_validate(record.facts)
        product._results, product._record, product._read_table = results, record, read_table
        return product

    def __contains__(self, result: str) -> bool:
        return f"results/{result}.csv" in self._record.files

    def __getitem__(self, result: str) -> pd.DataFrame:
        if (table := self.get(result)) is None:
            raise LookupError(f"The step that made this {type(self).__name__} wrote no result '{result}'.")
        return table

    def get(self, result: str) -> pd.DataFrame | None:
        text = self.text(path := f"results/{result}.csv")
        return None if text is None else from_csv(text, self._record.files[path])

    def text(self, path: str) -> str | None:
        """One of the step's files, which must be as the step wrote it."""
        if path not in self._record.files:
            return None
        file = self._results.folder / path
        if not (file.is_file() and self._record.wrote(path, content := file.read_bytes())):
            raise DataError(
                f"{without_secrets(str(file))} was changed or removed after the run wrote it, so nothing is "
                "computed from it. Run that folder's config again to restore it."
            )
        return content.decode()

    def table(self, name: str) -> "DataFrame":
        if self._read_table is None or name not in self._record.tables:
            raise LookupError(f"The step that made this {type(self).__name__} wrote no table '{name}'.")
        return self._read_table(name)

    def facts(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)


def edited_files(results: Results) -> list[str]:
    """The results and models that are not as their steps wrote them."""
    return [
        path
        for record in results._state.steps.values()
        for path in record.files
        if path.startswith(("results/", "models/"))
        and not ((file := results.folder / path).is_file() and record.wrote(path, file.read_bytes()))
    ]


class RunIdentity(NamedTuple):
    """What tells one run from another. Each is None if the run did not keep what it takes."""

    #: When the first and the last of its steps ended. A step that was up to date keeps its earlier time.
    computed: tuple[str, str] | None
    #: Digests of its results and models, of its local tradeline files, and of its other inputs as they were read.
    outputs: str | None
    tradelines: str | None
    other_inputs: str | None

    @classmethod
    def of(cls, results: Results) -> Self:
        state = results._state
        records = [state.steps[name] for name in ("report", *state.steps["report"].needs)]
        times = sorted(record.finished for record in records if record.finished)
        sums = {path: own for record in records for path, own in record.checksums.items()}
        parts = (
            {path: own for path, own in sums.items() if path.startswith(("results/", "models/"))},
            sorted(state.hashes.values()),
            [sums[path] for path in ("results/macro.csv", "results/recoveries.csv") if path in sums],
        )
        return cls((times[0], times[-1]) if times else None, *(digest(own) if own else None for own in parts))


class Provenance(Product):
    """What it takes to work out a step's figures again, with no config file."""

    config: dict[str, Any] | None = None
    #: It rises when a default changes, so that a stored config is read with the defaults that it ran under.
    config_version: int = 1
    code: dict[str, str] = {}
    synthetic: bool = False


class Tested(Product):
    #: By model: the out-of-time figures that its verdict rests on.
    backtests: dict[str, dict[str, float]] = {}
    #: The registered version whose recorded figures stand in for the test.
    recorded_on: str | None = None


class HazardFit(Product):
    #: The unit of duration, and the event that it counts from.
    period: str = "month"
    start: str | None = None


class AnchorSpan(BaseModel):
    source: str
    #: The first and the last.
    quarters: list[str]


class CalibrationFit(Product):
    #: Today's odds of default over those of the book's whole history.
    level: float = 1.0
    anchor: AnchorSpan | None = None


class Yardsticks(Product):
    #: Whether the run's unemployment rate is the US one, if it has any.
    american: bool | None = None
    #: Whether the book's projected rates are the monthly forecast's, and not those of today's accounts alone.
    planned: bool = True


class BuiltScenarios(Product):
    #: The baseline comes first.
    names: list[str]
    origin: int
    #: The series that some model reads.
    used: list[str]


class MeasuredPaydown(Product):
    rule: str = ""
    principal_part: float | None = None
    #: The fields of the payment rule that it was measured by.
    by: dict[str, Any] = {}


class Capital(Product):
    segments: list[str]
    as_of: str


class Ifrs9Stages(Product):
    #: The month that moves between stages are counted from.
    since: str
    #: Of the method that staged the book, and so values it: see `ifrs9.estimate.VERSION`.
    version: int = 1
