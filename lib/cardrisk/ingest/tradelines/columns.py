"""Which of a source's columns holds each canonical one. Needs no Spark."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from cardrisk.errors import DataError, did_you_mean
from cardrisk.ingest.tradelines.aliases import candidates
from cardrisk.ingest.tradelines.schema import (
    AUDIT,
    COLUMNS,
    EVENTS,
    KEY,
    MONTHLY,
    STATUS,
    match_key,
    snake_case,
)
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.shapes.lateness import whole_number

log = logging.getLogger(__name__)

_SHOWN = 60


@dataclass(frozen=True)
class ColumnMap:
    """Positions in the source, by canonical name; `monthly` has them for each month of a wide file."""

    fixed: dict[str, int]
    monthly: dict[str, dict[str, int]]
    #: The columns of `schema.LENIENT` and `schema.EVENTS` that are read as such.
    lenient: Sequence[str]
    events: Sequence[str]

    @property
    def positions(self) -> dict[str, list[int]]:
        months = list(self.monthly.values())
        repeated = {name: [month[name] for month in months] for name in (months[0] if months else ())}
        return {name: [position] for name, position in self.fixed.items()} | repeated


def expected_names(settings: TradelineSettings) -> list[str]:
    return [*COLUMNS, STATUS, *settings.source_columns, *settings.extra]


def match_columns(
    file: str,
    columns: Sequence[str],
    settings: TradelineSettings,
    wanted: Collection[str] = (),
    assigned: Mapping[str, int] = {},
) -> ColumnMap:
    """`assigned` has the positions that are settled already."""
    header, within = Header(file, columns), "accounts." if settings.per_account else ""

    def is_here(name: str, given: str) -> bool:
        """Of two tables, either may have a column."""
        either = settings.accounts is not None and name not in (*KEY, *MONTHLY)
        own = settings.per_account and settings.accounts is not None and name in settings.accounts.columns
        return own or not either or bool(header.matches(given))

    single = {
        n: given
        for n, given in settings.columns.items()
        if isinstance(given, str) and n not in assigned and is_here(n, given)
    }
    fixed = {name: header.require(given, f"{within}columns.{name}") for name, given in single.items()} | dict(
        assigned
    )
    status = None if settings.status_codes else fixed.pop(STATUS, None)
    if status not in (None, fixed.get("days_past_due")) and STATUS not in assigned:
        raise DataError(
            f"{file}: a status column needs tradelines.status_codes, such as {{C: 0, '1': 30, CO: charged_off}}."
        )
    monthly = {
        month: {name: header.require(given, f"wide.{month}.{name}") for name, given in names.items()}
        for month, names in settings.wide.items()
    }
    for given in settings.extra:
        if snake_case(given) not in settings.mapped and is_here(snake_case(given), given):
            fixed[snake_case(given)] = header.require(given, "extra")
    for name, required in _unmapped(settings, wanted).items():
        position = assigned[name] if name in assigned else header.find(name)
        if position is not None:
            fixed[snake_case(name)] = position
        elif required:
            raise header.missing(name, f"Name the column that holds it in tradelines.{within}columns.{name}.")
    if settings.status_codes and not monthly:
        place_codes(fixed, header, settings, "days_past_due" in assigned)
    if "charged_off_on" not in (*fixed, *settings.mapped) and (
        dates := candidates(columns, ["charged_off_on"]).get("charged_off_on")
    ):
        log.info("%s is read as the date of the charge-off.", dates[0])
        fixed["charged_off_on"] = list(columns).index(dates[0])
    lenient = settings.lenient_columns(wanted)
    used = {position for names in [fixed, *monthly.values()] for position in names.values()}
    for name in lenient:
        # In a wide file, a column called Apr is a month.
        if (
            name not in (*settings.mapped, *assigned)
            and len(at := header.matches(name)) == 1
            and at[0] not in used
        ):
            fixed[name] = at[0]
    if settings.per_account:
        fixed = {name: at for name, at in fixed.items() if name in assigned or name not in MONTHLY}
    flags = {*assigned, *(settings.mapped - set(map(snake_case, settings.extra)))}
    return ColumnMap(fixed, monthly, lenient, [name for name in EVENTS if name in flags])


def place_codes(
    fixed: dict[str, int], header: "Header", settings: TradelineSettings, is_settled: bool = False
) -> None:
    """The codes are in a status column, in place of days past due or beside them, or else among the days."""
    days = fixed.get("days_past_due")
    days = header.find("days_past_due") if days is None else days
    # A number for an ending, such as 999, is one of the days unless the config names a status column.
    is_numeric = any(whole_number(code) is not None for code in settings.status_codes)
    is_mapped = "days_past_due" in settings.mapped
    if STATUS not in settings.mapped and days is not None:
        among_days = (is_mapped and not settings.codes_are_endings) or (
            is_numeric and settings.codes_are_endings and settings.numbers_are_lateness
        )
        if among_days:
            fixed.pop(STATUS, None)
    if is_settled:
        return
    if fixed.get(STATUS, days) == days:
        if days is None:
            raise header.missing(STATUS, f"Name the column that holds it in tradelines.columns.{STATUS}.")
        fixed[STATUS] = days
        fixed.pop("days_past_due", None)
    elif days is not None and settings.codes_are_endings:
        fixed["days_past_due"] = days
    else:
        fixed.pop("days_past_due", None)


def _unmapped(settings: TradelineSettings, wanted: Collection[str]) -> dict[str, bool]:
    """Columns to look for under their own names, and whether each is required."""
    delinquency, unused = (STATUS, "days_past_due") if settings.status_codes else ("days_past_due", STATUS)
    required = {*KEY, "days_past_due", *([STATUS] if settings.wide else [])}
    required |= {"product"} if settings.exclude_products and not settings.accounts else set()
    taken = {match_key(snake_case(name)) for name in [*COLUMNS, *AUDIT, delinquency, *settings.extra]}
    further = [name for name in sorted(wanted) if match_key(snake_case(name)) not in taken]
    settled = {*settings.mapped, unused, *(["as_of"] if settings.wide else [])}
    own = [name for name in [*COLUMNS, STATUS] if name not in settled]
    return {name: name in required for name in [*own, *further]}


@dataclass(frozen=True)
class Header:
    file: str
    columns: Sequence[str]

    def matches(self, name: str) -> list[int]:
        key = match_key(name)
        return [i for i, c in enumerate(self.columns) if key in (match_key(c), match_key(snake_case(c)))]

    def find(self, name: str) -> int | None:
        found = self.matches(name)
        if len(found) > 1:
            both = " and ".join(f"'{self.columns[i]}'" for i in found)
            raise DataError(
                f"{self.file} has columns {both}, and either could be {name}. "
                "Give the exact name in tradelines.columns, or rename one."
            )
        return found[0] if found else None

    def require(self, name: str, key: str) -> int:
        position = self.columns.index(name) if self.columns.count(name) == 1 else self.find(name)
        if position is None:
            raise self.missing(name, f"Correct tradelines.{key}.")
        return position

    def missing(self, name: str, fix: str) -> DataError:
        more = f" and {len(self.columns) - _SHOWN} more" if len(self.columns) > _SHOWN else ""
        listed = ", ".join(column[:80] for column in self.columns[:_SHOWN] if column) + more
        hint = did_you_mean(name, self.columns)
        return DataError(f"{self.file} has no column '{name}'. {fix}{hint} Its columns are: {listed}.")
