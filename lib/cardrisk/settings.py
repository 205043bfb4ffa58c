"""What every group of settings shares. Each package declares its own in a `settings` module."""

import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import unquote

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from cardrisk import months


class Settings(BaseModel):
    """Immutable, and strict about unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


def on_disk(location: str) -> Path | None:
    """The folder or file that a path or `file:` URI names. None for any other URI."""
    if not is_uri(location):
        return Path(location)
    match = re.fullmatch(r"file:(?://(?:localhost)?)?(/(?!/).*)", location)
    return Path(unquote(match[1])) if match else None


def is_uri(location: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", location) is not None


def _anchor(location: str, info: ValidationInfo) -> str:
    if is_uri(location):
        return location
    folder = (info.context or {}).get("folder", Path.cwd())
    return str((folder / Path(location).expanduser()).resolve())


def _month_text(value: Any) -> str:
    text = value.isoformat() if isinstance(value, date) else str(value)
    if not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])(-\d\d)?", text):
        raise ValueError(f"'{text}' is not a month: write it like 2007-12")
    return text[:7]


#: A URI, or a path that starts at the config's folder.
Location = Annotated[
    str, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v), AfterValidator(_anchor)
]
#: A name that a formula can use.
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]*$")]
#: A month as YYYY-MM. A full date stands for its month.
Month = Annotated[str, BeforeValidator(_month_text)]


class Period(Settings):
    """A run of months, both ends included. An end that is left out is open."""

    start: Month | None = None
    end: Month | None = None

    def model_post_init(self, context: Any) -> None:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start {self.start} is after end {self.end}")

    @property
    def bounds(self) -> tuple[int, int]:
        return months.index(self.start or "0001-01"), months.index(self.end or "9999-12")


def touches(periods: Iterable[Period], outcome_month: int, span: int = 1) -> bool:
    """Whether any of the `span` months up to a month index is in one of the periods."""
    return any(first <= outcome_month < last + span for first, last in (p.bounds for p in periods))
