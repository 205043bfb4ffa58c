"""One JSON file for each point that is done, named by its parameters and the package's version."""

from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from threading import Lock

from pydantic import ValidationError

from cardrisk.equilibrium.sweeps.points import Outcome, Point
from cardrisk.runtime.files import write_text
from cardrisk.runtime.state import digest


@dataclass(frozen=True)
class Store:
    folder: Path
    release: str = field(default_factory=lambda: version("cardrisk"))
    _writing: Lock = field(default_factory=Lock)

    def path(self, point: Point) -> Path:
        return self.folder / f"{digest(self.release, point.values)}.json"

    def get(self, point: Point) -> Outcome | None:
        """A damaged file counts as none, and the point is solved again."""
        try:
            return Outcome.model_validate_json(self.path(point).read_bytes())
        except (FileNotFoundError, ValidationError):
            return None

    def put(self, point: Point, outcome: str) -> None:
        with self._writing:
            write_text(self.path(point), outcome)

    def pending(self, points: list[Point]) -> list[Point]:
        """Those still to solve. Of several with the same parameters, the first stands for all."""
        left: dict[Path, Point] = {}
        for point in points:
            if (outcome := self.get(point)) is None or not outcome.settles(point):
                left.setdefault(self.path(point), point)
        return list(left.values())
