"""Where the tradelines are, and what their columns mean."""

import re
from collections import Counter
from collections.abc import Collection
from datetime import date
from os import PathLike
from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from cardrisk.errors import did_you_mean
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.ingest.tradelines import formats
from cardrisk.ingest.tradelines.metro2.settings import Metro2Settings
from cardrisk.ingest.tradelines.schema import (
    AUDIT,
    COLUMNS,
    EVENTS,
    LENIENT,
    MONTHLY,
    STATUS,
    match_key,
    snake_case,
)
from cardrisk.ingest.tradelines.shapes.lateness import FIRST_CODE, whole_number
from cardrisk.settings import Location, Month, Settings

#: Under `real`, every value of a column.
ALL = "all"


def _cell_text(value: Any) -> Any:
    """YAML has by now made dates, flags and numbers of what the user wrote."""
    return str(value).strip() if isinstance(value, date | float | int | str) else value


CellText = Annotated[str, BeforeValidator(_cell_text)]
CellTexts = Annotated[list[CellText], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])]


def _no_booleans(codes: Any) -> Any:
    if isinstance(codes, dict) and any(isinstance(code, bool) for code in codes):
        raise ValueError("YAML reads codes such as NO and ON as true or false: put them in quotes")
    return codes


Codes = Annotated[dict[str, NonNegativeInt | Literal["charged_off", "closed"]], BeforeValidator(_no_booleans)]


class PeriodSettings(Settings):
    origin: Month = Field(description="The month of period 0. Negative periods lie before it.")
    months: int = Field(
        1,
        ge=-12,
        le=12,
        description="The months in a period. It is negative if higher numbers are earlier periods.",
    )

    def model_post_init(self, context: Any) -> None:
        if not self.months:
            raise ValueError("months cannot be 0")


class HistorySettings(Settings):
    column: str = Field(description="The column of payment-history strings.")
    width: int = Field(3, ge=1, le=10, description="The number of characters for each month.")
    newest_first: bool = Field(True, description="Whether a string starts with its latest month.")
    unit: Literal["days", "months"] | None = Field(
        None,
        description="What the string's numbers count. Default: `lateness_unit`. With a width of 1 they always count "
        "months.",
    )
    months_before: int = Field(
        0, ge=0, le=12, description="How many months the latest entry lies before the report's own."
    )
    codes: Codes = Field(
        {}, description="What the entries that are not plain numbers mean, as in `status_codes`."
    )


class TableSettings(DialectSettings):
    """Where a table is, and how it is laid out."""

    path: Location | None = Field(None, description="A file, folder or glob. Give this or `table`.")
    table: str | None = Field(None, description="A catalog table, such as catalog.schema.name.")
    format: str | None = Field(
        None,
        description="The format of `path`. By default it is told from the files. `csv` covers workbooks too.",
        json_schema_extra=lambda schema: schema.update(enum=list(formats.choices())),
    )
    header: list[str] = Field([], description="The columns' names, for text that has no header.")
    widths: list[PositiveInt] = Field(
        [], description="The width of each field in characters, for text with no delimiter."
    )

    @field_validator("columns", mode="before", check_fields=False)
    @classmethod
    def _none_is_empty(cls, given: object) -> object:
        """As in a draft whose columns are all still comments."""
        return {} if given is None else given

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: str | None) -> str | None:
        if value is not None and value not in (known := formats.choices()):
            raise ValueError(f"'{value}' is not a format: write one of {', '.join(known)}")
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.path is None) == (self.table is None):
            raise ValueError("give exactly one of path (a file, folder or glob) and table")
        if self.table and self.format:
            raise ValueError("format applies to path only: remove it")
        return self

    @model_validator(mode="after")
    def _possible_layout(self) -> Self:
        if self.widths and self.header and len(self.widths) != len(self.header):
            raise ValueError(
                f"header has {len(self.header)} names, but widths has {len(self.widths)} numbers"
            )
        if self.widths and self.delimiter:
            raise ValueError("widths and delimiter both say where fields end: remove one of them")
        return self


class AccountSettings(TableSettings):
    columns: dict[str, str | list[str]] = Field(
        {},
        description="Each of cardrisk's column names with this table's name for it, where that differs from "
        "`tradelines.columns`.",
    )

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str | PathLike) else given

    @model_validator(mode="after")
    def _facts_of_accounts(self) -> Self:
        if monthly := [name for name in self.columns if name in MONTHLY]:
            raise ValueError(f"{monthly[0]} changes by the month, so it must be in the monthly rows")
        return self


class TradelineSettings(TableSettings):
    #: Whether these are the settings by which `accounts` is read.
    per_account: ClassVar[bool] = False

    columns: dict[str, str | list[str]] = Field(
        {},
        description="Each of cardrisk's column names with your file's name for it, where they differ. `status` is a "
        "column of codes. For a key or a date that is spread over several columns, give a list.",
    )
    periods: PeriodSettings | None = Field(
        None, description="How to date the rows, if `as_of` holds the numbers of periods and not dates."
    )
    status_codes: Codes = Field(
        {},
        description="What each code means, in the status column or among the days past due. A meaning is a number "
        "of days past due, `charged_off`, or `closed` for closed and paid.",
    )
    lateness_unit: Literal["days", "months"] | None = Field(
        None,
        description="What the numbers in `days_past_due` or `history` count. A month is 30 days. By default days, "
        "unless the column is named for months or cycles.",
    )
    history: HistorySettings | None = Field(
        None, description="A column of payment-history strings, to unroll into a row for each month."
    )
    accounts: AccountSettings | None = Field(
        None,
        description="A second table, with one row for each account, to join to the monthly rows. You can give its "
        "path alone.",
    )
    wide: dict[Month, dict[str, str]] = Field(
        {},
        description="For files with one row for each account: the months, each with a map of its columns like that "
        "in `columns`.",
    )
    extra: list[str] = Field(
        [],
        description="Further columns of your own to keep. Their names become snake_case, so `Annual Income` is "
        "`annual_income`.",
    )
    extra_types: dict[str, Literal["number", "text"]] = Field(
        {}, description="The type of a further column, by its snake_case name. By default its values decide."
    )
    exclude_products: list[str] = Field(
        [], description="Values of `product` to leave out, in any letter case."
    )
    missing: dict[str, CellTexts] = Field(
        {},
        description="For each column, the codes that mean unknown. A row with one is counted, but is not a bad row.",
    )
    blank_is: dict[str, CellText] = Field({}, description="What an empty cell means, by column.")
    real: dict[str, CellTexts] = Field(
        {},
        description="For each column, the values that are true although they look like codes or filler dates. `all` "
        "trusts the whole column.",
    )
    owed_is_negative: bool = Field(
        False, description="Whether a debt is written as a negative balance, as in a ledger."
    )
    timezone: str | None = Field(
        None,
        description="The time zone, such as Europe/Berlin, in which to read timestamps whose files record none. "
        "Default: UTC.",
    )
    metro2: Metro2Settings = Metro2Settings()
    max_bad_share: float = Field(
        0.01, ge=0, le=1, description="The run stops if more than this share of the rows go to quarantine."
    )

    @property
    def status_gives_days(self) -> bool:
        """Beside a mapped `days_past_due`, a status only says how an account ended."""
        days = self.columns.get("days_past_due")
        is_same_column = days is not None and self.columns.get(STATUS, days) == days
        return bool(self.status_codes) and ("days_past_due" not in self.mapped or is_same_column)

    @property
    def codes_are_endings(self) -> bool:
        """Whether no status code stands for lateness."""
        return set(self.status_codes.values()) <= {0, "charged_off", "closed"}

    @property
    def numbers_are_lateness(self) -> bool:
        """Whether a number that `status_codes` lacks stands for itself. Beside `"1": 30`, a 4 is not four days."""
        listed = ((whole_number(code.strip()), meaning) for code, meaning in self.status_codes.items())
        return self.lateness_unit is not None or all(
            number is None or number == meaning or number >= FIRST_CODE for number, meaning in listed
        )

    def of_accounts(self) -> "TradelineSettings":
        """The settings by which `accounts` is read. It is spelt as the monthly rows are, unless it says otherwise."""
        assert self.accounts
        shared = (
            "decimal",
            "date_format",
            "encoding",
            "extra",
            "extra_types",
            "exclude_products",
            "timezone",
        )
        given = {key: getattr(self, key) for key in shared}
        for key in ("columns", "missing", "blank_is", "real"):
            given[key] = {name: value for name, value in getattr(self, key).items() if name not in MONTHLY}
        own = self.accounts.model_dump(exclude_none=True)
        columns = given["columns"] | self.accounts.columns
        return _AccountReading(**(given | own | {"columns": columns, "accounts": self.accounts}))

    @property
    def mapped(self) -> set[str]:
        """The names that `columns` or `wide` give a source column for."""
        return set(self.columns).union(*self.wide.values())

    @property
    def source_columns(self) -> list[str]:
        """All that `columns` and `wide` name."""
        fixed = [
            name for given in self.columns.values() for name in ([given] if isinstance(given, str) else given)
        ]
        history = [self.history.column] if self.history else []
        return [*fixed, *history, *(name for columns in self.wide.values() for name in columns.values())]

    def lenient_columns(self, wanted: Collection[str]) -> list[str]:
        """Those of `LENIENT` that are not further columns, by `extra` or by a formula's `wanted` names."""
        further = {match_key(snake_case(name)) for name in [*self.extra, *(set(wanted) - self.mapped)]}
        return [name for name in LENIENT if match_key(name) not in further]

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"[+-](0\d|1[0-4]):[0-5]\d", value):
            try:
                ZoneInfo(value)
            except (KeyError, ValueError, OSError):
                raise ValueError(
                    f"'{value}' is not a zone: write it like Europe/Berlin or '+01:00'"
                ) from None
        return value

    @field_validator("wide", mode="wrap")
    @classmethod
    def _months_agree(cls, value: Any, handler: Any) -> dict[str, dict[str, str]]:
        wide: dict[str, dict[str, str]] = handler(value)
        if len(wide) < len(value):
            raise ValueError("a month is given twice")
        names = set().union(*wide.values())
        for month, columns in wide.items():
            if missing := names - set(columns):
                raise ValueError(
                    f"{month} has no column for {', '.join(sorted(missing))}, as other months do"
                )
        return wide

    @model_validator(mode="after")
    def _known_names(self) -> Self:
        extra = [snake_case(name) for name in self.extra]
        taken = Counter(match_key(name) for name in [*COLUMNS, *AUDIT, *extra])
        if clash := [name for name in extra if taken[match_key(name)] > 1]:
            raise ValueError(f"extra: the name '{clash[0]}' is already in use: remove it")
        known = [*COLUMNS, *LENIENT, *EVENTS, STATUS, *extra]
        if unknown := sorted(self.mapped.union(self.accounts.columns if self.accounts else ()) - set(known)):
            hint = did_you_mean(unknown[0], known) or " Write canonical: source, or list it under extra."
            raise ValueError(f"'{unknown[0]}' is not a tradeline column.{hint}")
        monthly = set().union(*self.wide.values())
        if self.wide and "as_of" in self.mapped:
            raise ValueError("wide takes as_of from its months: remove the as_of column")
        if both := sorted(monthly & set(self.columns)):
            raise ValueError(f"{both[0]} is under both columns and wide: keep one")
        return self

    @model_validator(mode="after")
    def _possible_shape(self) -> Self:
        if self.history and self.wide:
            raise ValueError("wide and history both give a row's months: remove one of them")
        if self.periods and self.wide:
            raise ValueError("wide takes as_of from its months: remove periods")
        for name, given in self.columns.items():
            if isinstance(given, list) and (not given or COLUMNS.get(name) not in ("string", "date")):
                raise ValueError(f"columns.{name} takes one column. Only a key, text or a date takes a list")
        return self

    @model_validator(mode="after")
    def _one_measure_of_delinquency(self) -> Self:
        if "closed" in self.status_codes.values() and "paid_off" in map(snake_case, self.extra):
            raise ValueError("a status that means closed sets paid_off: take that out of extra")
        if any(STATUS in columns for columns in self.wide.values()) and not self.status_codes:
            raise ValueError("a status column needs status_codes, such as {C: 0, '1': 30, CO: charged_off}")
        if self.status_codes and not self.status_gives_days:
            if STATUS not in self.mapped:
                raise ValueError("status_codes replace days_past_due: map the column of codes as status")
            if not self.codes_are_endings:
                raise ValueError(
                    "beside days_past_due, a status code means charged_off, closed, or 0 for neither"
                )
        if len({code.strip() for code in self.status_codes}) < len(self.status_codes):
            raise ValueError("status_codes has two codes that differ only in spaces")
        return self


class _AccountReading(TradelineSettings):
    per_account: ClassVar[bool] = True
