"""The month that a file's name, or its folder's, gives."""

import re
from datetime import date

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.files.dates import MONTH_NAME, MONTHS

_YEAR, _MONTH, _DAY = r"(?P<y>(?:19[5-9]|20[0-6])\d)", r"(?P<m>0[1-9]|1[0-2])", r"(?:[0-2]\d|3[01])"
_NAME, _GAP = rf"(?<![a-z])(?P<name>{MONTH_NAME})(?![a-z])", r"[-_./ :]"
_ANY_MONTH = r"(?P<m>0?[1-9]|1[0-2])"
#: From the most telling on. The first that a name has decides.
_FORMS = (
    (rf"{_YEAR}{_GAP}?{_NAME}",),
    (rf"\d{{0,2}}{_NAME}{_GAP}*(?:\d\d?(?:st|nd|rd|th)?,?{_GAP}+)?{_YEAR}",),
    (rf"{_YEAR}{_GAP}?q(?P<q>[1-4])", rf"q(?P<q>[1-4]){_GAP}?{_YEAR}"),
    (rf"{_DAY}{_GAP}?{_MONTH}{_GAP}?{_YEAR}", rf"{_MONTH}{_GAP}?{_DAY}{_GAP}?{_YEAR}"),
    (rf"{_YEAR}{_MONTH}(?:{_DAY}(?:\d{{4}}|\d{{6}})?)?", rf"{_YEAR}(?:{_GAP}m?|m){_ANY_MONTH}"),
    (rf"{_MONTH}{_YEAR}", rf"{_ANY_MONTH}{_GAP}{_YEAR}"),
    (rf"\d{{0,2}}{_NAME}{_GAP}?(?P<yy>[0-2]\d)",),
)


def month_in(name: str) -> int | None:
    """`name` is a path from the folder of all the files. The file's own name speaks first."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    parts = re.sub(r"(?<![^/])[a-z_]+=", "", spaced).split("/")
    for text in (parts[-1], "/".join(parts)):
        for forms in _FORMS:
            found = {_index(m) for form in forms for m in re.finditer(rf"(?<!\d){form}(?!\d)", text)}
            if len(found) > 1:
                both = " or ".join(map(months.label, sorted(found)))
                raise DataError(
                    f"{name} has no column as_of, and its name could mean {both}. "
                    "Rename it with one month, such as 2023-01."
                )
            if found and min(found) <= months.index(date.today()) + 12:
                return found.pop()
    return None


def _index(match: re.Match[str]) -> int:
    parts = match.groupdict()
    year = int(parts["y"]) if "y" in parts else 2000 + int(parts["yy"])
    month = (
        MONTHS.index(parts["name"][:3]) + 1 if "name" in parts else int(parts.get("m") or 3 * int(parts["q"]))
    )
    return months.index(date(year, month, 1))
