"""How one source's values are to be read, decided from its own sample alone. Needs no Spark."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from cardrisk.ingest.files.dates import YEAR, DateStyle
from cardrisk.ingest.files.delimited import GUESSED_ENCODING
from cardrisk.ingest.files.numbers import MISSING, read_number
from cardrisk.ingest.files.parsing import Columns, detect_dates, detect_decimal
from cardrisk.ingest.tradelines.columns import ColumnMap
from cardrisk.ingest.tradelines.dialect import KEY
from cardrisk.ingest.tradelines.schema import COLUMNS, STATUS
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.shapes import lateness

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reading:
    decimal: str | None
    dates: DateStyle
    #: The type of each further column; None where the sample has no value.
    extra: tuple[tuple[str, str | None], ...]
    #: Whether the numbers that give lateness count months.
    in_months: bool = False


def known_types(settings: TradelineSettings) -> dict[str, str]:
    return COLUMNS | ({STATUS: "code"} if settings.status_codes else {})


def decide(
    name: str, sample: Columns, found: ColumnMap, settings: TradelineSettings, typed: Sequence[str] = ()
) -> Reading:
    """`typed` has the type that the source declares for each column, if it declares any."""
    known = known_types(settings) | dict.fromkeys(found.events, "boolean")
    # Lenient columns have no say in how the others are read.
    positions = {column: at for column, at in found.positions.items() if column not in found.lenient}
    extra = {
        column: _extra_type(
            column, [v for i in at for v in sample[i]], typed[at[0]] if typed else None, settings
        )
        for column, at in positions.items()
        if column not in known
    }
    types = {**known, **extra}

    def columns(*targets: str) -> Columns:
        return [sample[i] for column, at in positions.items() if types[column] in targets for i in at]

    used = {i for at in positions.values() for i in at}
    others = [values for i, values in enumerate(sample) if i not in used]
    numbers = columns("double", "int")
    return Reading(
        detect_decimal(numbers, settings, KEY, name, others),
        date_style(columns("date", "timestamp"), settings, name, others),
        tuple(extra.items()),
    )


def date_style(columns: Columns, settings: TradelineSettings, name: str, others: Columns = ()) -> DateStyle:
    """A bare year is a date only where a column holds little else, so that a date cut short stays unreadable."""
    style = detect_dates(columns, settings, KEY, name, others)
    return replace(style, years=True) if any(map(holds_years, columns)) else style


def holds_years(column: Sequence[str]) -> bool:
    given = [text for text in column if text not in MISSING]
    return sum(re.fullmatch(YEAR, text) is not None for text in given) > 0.8 * len(given)


def is_in_months(column: str, sample: Callable[[], Sequence[str]], settings: TradelineSettings) -> bool:
    """By the setting, or else by the name of the column of lateness, unless its values are plainly days."""
    if settings.lateness_unit:
        return settings.lateness_unit == "months"
    return lateness.is_named_for_months(column) and not lateness.counts_days(lateness.tally(sample()))


def _extra_type(
    name: str, values: list[str], declared: str | None, settings: TradelineSettings
) -> str | None:
    if name in settings.extra_types:
        return "double" if settings.extra_types[name] == "number" else "string"
    given = {text for text in values if text not in MISSING}
    if declared or not given:
        return declared
    numbers = {text for text in given if any(read_number(text, mark) is not None for mark in ".,")}
    rows = [text in numbers for text in values if text in given]
    # Leading zeros mark codes, such as postcodes.
    padded = any(re.fullmatch(r"0\d+", text) for text in given)
    return "double" if 2 * sum(rows) > len(rows) and not padded else "string"


def report_encoding(
    name: str, encoding: str, sample: Columns, found: ColumnMap, settings: TradelineSettings
) -> None:
    if settings.encoding or encoding != GUESSED_ENCODING:
        return
    text = {
        n: at
        for n, at in found.positions.items()
        if COLUMNS.get(n, "string") == "string" and n not in found.lenient
    }
    touched = [n for n, at in text.items() if not all(value.isascii() for i in at for value in sample[i])]
    message = f"{name} is not UTF-8 and is read as Windows-1252"
    if touched:
        log.warning("%s, which affects %s. Set %s.encoding to be sure.", message, ", ".join(touched), KEY)
    else:
        log.info("%s. %s.encoding overrides that.", message, KEY)
