"""Settings of the business plan."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.settings import Location, Settings

#: A plan runs as far as `stress.horizon_months`, and at most this far.
MOST_MONTHS = 60
MOST_LIMIT_MULTIPLE, MOST_SCORE_SHIFT = 10, 300


class PlanFile(DialectSettings):
    path: Location = Field(description="A table of new accounts by month, and by the levels of one segment.")


def _spelt_out(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        raise ValueError("write recent, none, a number of accounts a month, or the path of a file")
    is_path = isinstance(value, Path) or (isinstance(value, str) and value not in ("recent", "none"))
    return {"path": value} if is_path else value


def _kind(value: Any) -> str:
    return "name" if isinstance(value, str) else "file" if isinstance(value, dict | PlanFile) else "number"


NewAccountChoice = Annotated[
    Annotated[Literal["recent", "none"], Tag("name")]
    | Annotated[float, Field(ge=0, le=1e9), Tag("number")]
    | Annotated[PlanFile, Tag("file")],
    Discriminator(_kind),
    BeforeValidator(_spelt_out),
]


class PlanSettings(Settings):
    enabled: bool = Field(True, description="Whether to make the monthly forecast and the capital plan.")
    new_accounts: NewAccountChoice = Field(
        "recent",
        description="The accounts to open. `recent` keeps the pace and mix of the last 12 months, and `none` opens "
        "none. A number opens so many a month at that mix. A file gives them by month and level.",
    )
    limit_multiple: float = Field(
        1.0,
        gt=0,
        le=MOST_LIMIT_MULTIPLE,
        description="New accounts' limits, as a multiple of those of last year's new accounts. A column of this "
        "name in the file overrides it.",
    )
    score_shift: float = Field(
        0.0,
        ge=-MOST_SCORE_SHIFT,
        le=MOST_SCORE_SHIFT,
        description="New accounts' scores, as points above those of last year's new accounts. A column of this name "
        "in the file overrides it.",
    )
    allowance: Literal["cecl", "four_quarters"] = Field(
        "cecl",
        description="The capital plan's allowance: `cecl` values each quarter's book over its life, and "
        "`four_quarters` is the Federal Reserve's rule of the next four quarters' net charge-offs.",
    )

    @property
    def files(self) -> list[Path]:
        return [Path(self.new_accounts.path)] if isinstance(self.new_accounts, PlanFile) else []
