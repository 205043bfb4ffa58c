"""Which points a sweep solves. Each is the base case with some parameters changed."""

from math import prod
from typing import Any

from pydantic import Field, ValidationError

from cardrisk.equilibrium.ranges import Changes, Columns, Ranges, reason
from cardrisk.equilibrium.settings import Parameters
from cardrisk.settings import Settings

BASE, CASES, GRID, SOBOL = "base", "cases", "grid", "sobol"
MOST_POINTS = 100_000


class SobolSettings(Settings):
    points: int = Field(
        ge=1,
        le=MOST_POINTS,
        description="The number of points. A larger sample includes those of a smaller one.",
    )
    ranges: Ranges = Field(min_length=1, description="[low, high] of each parameter that varies.")


class Design(Settings):
    base: Parameters = Field(Parameters(), description="The base case. Default: the paper's benchmark.")
    cases: dict[str, Changes] = Field({}, description="Named points, each with the parameters it changes.")
    lists: dict[str, Columns] = Field(
        {},
        description="Named series of points. The first point takes the first value of each list, and so on. A "
        "single value applies to all of them.",
    )
    grid: Columns = Field({}, description="Every combination of these values.")
    sobol: SobolSettings | None = Field(
        None,
        description="Points that are spread evenly over ranges of parameters, as a scrambled Sobol sample.",
    )
    seed: int = Field(0, ge=0, description="Scrambles the Sobol sample.")

    def model_post_init(self, context: Any) -> None:
        if not (self.cases or self.lists or self.grid or self.sobol):
            raise ValueError("there is nothing to sweep: add cases, lists, grid or sobol")
        if taken := ({BASE} & set(self.cases)) | ({BASE, CASES, GRID, SOBOL} & set(self.lists)):
            raise ValueError(f"the name '{min(taken)}' is taken: choose another")
        if (size := prod(map(len, self.grid.values()))) > MOST_POINTS:
            raise ValueError(f"grid has {size:,} points, and the most is {MOST_POINTS:,}: use sobol")
        for name, columns in self.lists.items():
            if not columns or len({len(values) for values in columns.values()} - {1}) > 1:
                raise ValueError(f"lists.{name} needs lists of one length. For all combinations, use grid")
        for name, changes in self.cases.items():
            try:
                Parameters(**self.base.model_dump() | changes)
            except ValidationError as error:
                raise ValueError(f"cases.{name}: {reason(error)}") from None
