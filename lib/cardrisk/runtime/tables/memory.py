"""Tables that live in the Spark session and are stored nowhere."""

from pyspark.sql import DataFrame

from cardrisk.runtime.operations.materialise import kept
from cardrisk.runtime.tables.batches import Batches
from cardrisk.runtime.tables.store import Rows


class SessionTables:
    format = "cached"

    def __init__(self) -> None:
        self.frames: dict[str, DataFrame] = {}

    def location(self, name: str) -> str:
        return f"the panel's {name}"

    def version(self, name: str) -> int | None:
        return 0 if name in self.frames else None

    def identity(self, name: str) -> str | None:
        return None

    def read(self, name: str) -> DataFrame:
        return self.frames[name]

    def batches(self, name: str) -> Batches:
        return Batches.of_frame(self.frames[name])

    def write(self, name: str, frame: DataFrame, replacing: Rows | None = None) -> None:
        assert replacing is None, "A session's tables are only ever built whole."
        self.frames[name] = kept(frame)

    def free_old_versions(self, name: str) -> None:
        """A session keeps none."""
