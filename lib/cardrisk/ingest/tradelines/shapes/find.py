"""Which columns a table needs derived, from its header, its name and the settings."""

import logging
import re
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.files import values
from cardrisk.ingest.files.folders import partition_values
from cardrisk.ingest.files.numbers import MISSING
from cardrisk.ingest.files.readers.extract import Extract
from cardrisk.ingest.tradelines.aliases import DATE_PARTS, candidates
from cardrisk.ingest.tradelines.schema import COLUMNS, EVENTS, KEY, STATUS, snake_case
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.shapes import fr_y14m, labels
from cardrisk.ingest.tradelines.shapes.derived import Derived, Shape, counted_month, joined_date, joined_key
from cardrisk.ingest.tradelines.shapes.names import month_in

log = logging.getLogger(__name__)


def find_shape(extract: Extract, settings: TradelineSettings) -> Shape:
    shape, taken = Shape(extract), {*settings.mapped, *map(snake_case, settings.extra)}
    shape.assigned |= {name: extract.columns.index(name) for name in extract.named if name not in taken}
    for key, value in partition_values(Path(extract.name), Path()).items():
        if not shape.header.matches(key):
            shape.add(key, Derived(value))
    # A config that names the account's column has mapped the file itself.
    unmapped = "account_id" not in taken and not shape.header.matches("account_id")
    if settings.format == "fr_y14m" or (unmapped and fr_y14m.is_schedule(extract.columns)):
        fr_y14m.assign(shape, taken)
    for name, given in settings.columns.items():
        is_elsewhere = settings.accounts and name not in KEY and not shape.header.matches(given[0])
        if isinstance(given, list) and not is_elsewhere:
            _join(shape, name, [shape.header.require(part, f"columns.{name}") for part in given])
    if settings.per_account:
        # With these, an account's row passes for a tradeline, and meets the same rules.
        shape.assign("as_of", Derived("2000-01"))
        shape.assign("days_past_due", Derived("0"))
    elif not settings.wide:
        _find_month(shape, extract, settings)
        if settings.history and not _has_lateness(shape, settings):
            shape.assign("days_past_due", Derived("0"))
            shape.is_late_by_history = True
        if not settings.status_codes:
            _find_lateness(shape, settings)
    return shape


def _has_lateness(shape: Shape, settings: TradelineSettings) -> bool:
    is_coded = _position(shape, STATUS, settings) is not None and not settings.codes_are_endings
    return is_coded or _position(shape, "days_past_due", settings) is not None


def _position(shape: Shape, name: str, settings: TradelineSettings) -> int | None:
    given = settings.columns.get(name)
    if name in shape.assigned or not isinstance(given, str):
        return shape.assigned.get(name) if name in shape.assigned else shape.header.find(name)
    return shape.header.require(given, f"columns.{name}")


def _join(shape: Shape, name: str, parts: list[int]) -> None:
    if COLUMNS[name] == "string":
        shape.assign(name, Derived(joined_key, parts))
        return
    named = [re.search(r"q(uarte|t)r|^q$", shape.extract.columns[at], re.IGNORECASE) for at in parts]
    quarter = next((place for place, is_quarter in enumerate(named) if is_quarter), None)
    shape.assign(name, Derived(partial(joined_date, quarter), parts))


def _find_month(shape: Shape, file: Extract, settings: TradelineSettings) -> None:
    if (at := _position(shape, "as_of", settings)) is not None:
        if periods := settings.periods:
            shape.assign(
                "as_of", Derived(partial(counted_month, months.index(periods.origin), periods.months), [at])
            )
    elif parts := date_parts(shape):
        _join(shape, "as_of", parts)
    # A column that may hold the months outranks the date on which the file was made.
    elif not candidates(file.columns, ["as_of"]) and not settings.periods and (month := month_in(file.name)):
        log.info("Files that have no column as_of take the month in their name.")
        shape.assign("as_of", Derived(months.label(month)))


def date_parts(shape: Shape) -> list[int]:
    """The positions of a year and of a month or quarter, if the table has both and the month has no year in it."""
    year, part = (next((at for n in names for at in shape.header.matches(n)), None) for names in DATE_PARTS)
    if year is None or part is None or any(re.search(r"\d{4}", text) for text in shape.values_at(part)):
        return []
    return [year, part]


def _find_lateness(shape: Shape, settings: TradelineSettings) -> None:
    """Days past due, or else a status that is all labels, or else event flags."""
    at = _position(shape, "days_past_due", settings)
    status = _position(shape, STATUS, settings) if at is None or STATUS in settings.mapped else None
    if at is None and status is not None and is_labelled(shape, status):
        at = shape.assigned["days_past_due"] = status
    elif at is not None and status not in (None, at):
        _read_endings(shape, status, settings)
    if at is None and _position(shape, "defaulted", settings) is not None:
        shape.assigned |= {
            name: found for name in EVENTS if (found := _position(shape, name, settings)) is not None
        }
        shape.assign("days_past_due", Derived("0"))
    elif at is not None and (not shape.extract.types or values.is_text(shape.extract.types[at])):
        for flag in sorted({labels.ending_of(text) or "" for text in shape.values_at(at)} - {""}):
            own = (
                _position(shape, flag, settings)
                if flag in (*COLUMNS, *settings.columns, *shape.assigned)
                else None
            )
            shape.assign(flag, Derived(partial(_ends, flag), [at] if own is None else [at, own]))


def _read_endings(shape: Shape, status: int, settings: TradelineSettings) -> None:
    """Beside days past due, a status in plain words needs no codes."""
    if unknown := sorted(
        text for text in shape.values_at(status) - MISSING if labels.status_of(text) is None
    ):
        raise DataError(
            f"{shape.extract.name}: the status '{unknown[0][:40]}' needs tradelines.status_codes. Give each code "
            "charged_off, closed (and paid), or 0 for neither."
        )
    shape.assigned[STATUS] = status
    for meaning, flag in (("charged_off", "charged_off"), ("closed", "paid_off")):
        own = _position(shape, flag, settings) if flag in (*COLUMNS, *settings.columns) else None
        shape.assign(flag, Derived(partial(_means, meaning), [status] if own is None else [status, own]))


def _means(meaning: str, status: pa.Array, own: pa.Array | None = None) -> pa.Array:
    """A word that the sample did not show stays as it is, which no flag can be read from."""

    def flag(text: str) -> str | None:
        found = 0 if text in MISSING else labels.status_of(text)
        return f"status {text}" if found is None else "true" if found == meaning else None

    said = values.each_distinct(values.to_text(status), flag, pa.string())
    return said if own is None else pc.coalesce(said, values.to_text(own))


def is_labelled(shape: Shape, position: int) -> bool:
    texts = shape.values_at(position) - MISSING
    return bool(texts) and all(labels.days_of(text) is not None or labels.ending_of(text) for text in texts)


def _ends(flag: str, lateness: pa.Array, own: pa.Array | None = None) -> pa.Array:
    """True where the label says so, and elsewhere what the file's own column for the flag says."""
    said = values.each_distinct(
        values.to_text(lateness), lambda text: labels.ending_of(text) == flag, pa.bool_()
    )
    return pc.if_else(said.fill_null(False), "true", "false" if own is None else values.to_text(own))
