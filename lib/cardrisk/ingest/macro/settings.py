"""Where a macro series is, and how its files are laid out."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, NonNegativeInt, model_validator

from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.settings import Location

Locations = Annotated[list[Location], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])]


class FileSettings(DialectSettings):
    """Small files. A bare path, or a list of them, stands for `{path: ...}`."""

    path: Locations = Field(min_length=1, description="A file, folder or glob, or a list of them.")

    @model_validator(mode="before")
    @classmethod
    def _bare_path(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"path": value}


class SeriesSettings(FileSettings):
    column: str | None = Field(
        None, description="The column of values. By default the one named like the series, or the only one."
    )
    date_column: str | None = Field(None, description="The column of dates, if its name does not show it.")
    region_column: str | None = Field(
        None, description="The column of regions, if its name does not show it."
    )
    where: dict[str, str] = Field(
        {},
        description="Read only the rows that have the given label in each given column, such as `{s_adj: SA}`.",
    )
    column_per_region: bool = Field(False, description="Read every column of numbers as one region's series.")
    national: str | None = Field(
        None,
        description="The region that stands for the whole country. By default US, National and the like. "
        "A table of countries needs it.",
    )
    regions: dict[str, str] = Field(
        {},
        description="Each of the file's region labels with the tradelines' label for it, where they differ.",
    )
    follow_nation: bool = Field(
        True,
        description="Whether a region whose series ends before the nation's is extended by the nation's change.",
    )
    log: bool = Field(False, description="Take the change in logarithms, as for prices and earnings.")
    changes_only: bool | None = Field(
        None,
        description="Whether rows are the days on which the value changed, as for a policy rate. Default: detected.",
    )
    max_gap_months: NonNegativeInt = Field(
        3, description="A hole of up to this many months is filled by a straight line."
    )
    scenario_column: str | None = Field(
        None, description="The column that stands for this series in scenario tables, if named otherwise."
    )

    def model_post_init(self, context: Any) -> None:
        if self.column_per_region and (self.column or self.region_column):
            raise ValueError("column_per_region reads every column: remove it, or column and region_column")
