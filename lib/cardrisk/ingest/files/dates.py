"""How dates are written. One regular expression finds the parts of all."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, lru_cache

from cardrisk import months
from cardrisk.ingest.files import numbers
from cardrisk.ingest.files.date_formats import EPOCHS, shape
from cardrisk.ingest.files.numbers import Rules, rewrite

MISSING = numbers.MISSING | {"0000-00-00", "00000000", "00/00/0000", "00.00.0000"}
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
#: A count of days. Shorter and longer numbers are more likely placeholders, such as 0 and 99999.
SERIAL = r"^([1-6]\d{4}|[1-9]\d{2,3})(?:[.,]\d+)?$"
YEAR = r"(?:19|20)\d\d(?:[.,]0+)?"
DAY_FIRST, MONTH_FIRST = "day", "month"

_ENDINGS = "uary|ruary|ch|il|e|y|ust|tember|t|ober|ember"
MONTH_NAME = rf"(?:{'|'.join(MONTHS)})(?:{_ENDINGS})?"
#: MMYYYY, which may have lost its leading zero.
MONTH_THEN_YEAR = "<m><recent>"
_TIME = (
    r"(?:(?:,? +|[t:])\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?))?)?"
)
_CLOCK = re.compile(
    r"(?:^|[ t:])(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([+-])(\d\d):?(\d\d)?)?$"
)
#: The part of a date that each placeholder holds, and its text.
_PLACEHOLDERS = {
    "yyyy": ("y", r"(\d{4})"),
    "yy": ("y", r"(\d\d)"),
    "year": ("y", r"(\d{4}|\d\d)"),
    "recent": ("y", r"((?:19|20|21)\d\d)"),
    "m": ("m", r"(\d\d?)"),
    "mm": ("m", r"(\d\d)"),
    "name": ("m", rf"({'|'.join(MONTHS)})(?:{_ENDINGS})?\.?"),
    "d": ("d", r"(\d\d?)"),
    "dd": ("d", r"(\d\d)"),
}
_UNAMBIGUOUS = (
    "<yyyy>[-/.]<m>(?:[-/.]<d>)?",
    r"<recent><mm><dd>?(?:\.0)?",
    "<yyyy>m<m>",
    "<m>[-/.]<yyyy>",
    "<d>(?:st|nd|rd|th)?[-/. ]*<name>[-/, ]*<year>",
    "<name>[-/ ]*<d>(?:st|nd|rd|th)?[-/, ]+<year>",
    "<name>[-/, ]*<year>",
    "<yyyy>[-/ ]?<name>(?:[-/ ]?<d>)?",
)
_DAY_FIRST = "(?:<d>[-/.]<m>[-/.]<year>|<dd><mm><recent>)"
_MONTH_FIRST = "(?:<m>[-/.]<d>[-/.]<year>|<mm><dd><recent>)"
_OVER_12 = r"(?:1[3-9]|[23]\d)"
_SAME = "|".join(rf"0?{n}\D0?{n}\D|{n:02}{n:02}" for n in range(1, 13))
_ORDERS = {
    DAY_FIRST: (_DAY_FIRST,),
    MONTH_FIRST: (_MONTH_FIRST,),
    None: (f"(?={_OVER_12}|{_SAME}){_DAY_FIRST}", rf"(?=(?:\d\d?\D|\d\d){_OVER_12}){_MONTH_FIRST}"),
}
# Two-digit years run from 1940 to 2039, and a month alone stands for its first day.
_COMPLETE = ((r"^(?=[0-3]\d-)", "20"), (r"^(?=\d\d-)", "19"), ("-$", "-1"))


@dataclass(frozen=True)
class DateStyle:
    """With no `order`, only dates that show their own are read. With no `epoch`, no count of days is."""

    given: str | None = None
    order: str | None = None
    epoch: str | None = None
    #: Whether a bare year is read, as its December.
    years: bool = False


def declared_style(date_format: str | None) -> DateStyle:
    if date_format is None or date_format in EPOCHS:
        return DateStyle(epoch=date_format)
    if (given := shape(date_format)) == "<yyyy>":
        return DateStyle(years=True)
    given = MONTH_THEN_YEAR if given == "<mm><yyyy>" else given
    parts = "".join(_PLACEHOLDERS[name][0] for name in re.findall(r"<(\w+)>", given))
    order = None if "<name>" in given else {"dmy": DAY_FIRST, "mdy": MONTH_FIRST}.get(parts)
    return DateStyle(given, order)


@cache
def rules(style: DateStyle) -> Rules:
    """Rewrites from lower-case text to year-month-day. Groups outside the shape that matched are empty."""
    shapes = "|".join([*filter(None, [style.given]), *_ORDERS[style.order], *_UNAMBIGUOUS])
    parts = [_PLACEHOLDERS[name][0] for name in re.findall(r"<(\w+)>", shapes)]
    find = re.sub(r"<(\w+)>", lambda match: _PLACEHOLDERS[match[1]][1], shapes)
    put = "-".join("".join(f"${i}" for i, part in enumerate(parts, 1) if part == want) for want in "ymd")
    return ((rf"(?s)^(?:(?:{find}){_TIME}|.*)$", put), *_COMPLETE)


@lru_cache(maxsize=1 << 16)
def read_date(text: str, style: DateStyle) -> date | None:
    """A month stands for its first day, and a quarter for its last."""
    if style.years and re.fullmatch(YEAR, text):
        return date(int(text[:4]), 12, 31)
    is_month = style.given == MONTH_THEN_YEAR and re.fullmatch(r"[1-9](19[5-9]|20[0-4])\d", text)
    if style.epoch and not is_month and (serial := re.match(SERIAL, text, re.ASCII)):
        return date.fromisoformat(EPOCHS[style.epoch]) + timedelta(int(serial[1]))
    if quarter := re.fullmatch(
        r"(?=.*([12]\d{3}))(?:\1\W*q([1-4])|(?:q([1-4])|([1-4])q)\W*\1)", text.lower()
    ):
        return months.end(12 * int(quarter[1]) + 3 * int(quarter[2] or quarter[3] or quarter[4]))
    year, month, day = rewrite(re.sub("[\u00a0\u202f]", " ", text.lower()), rules(style)).split("-")
    try:
        return date(int(year), MONTHS.index(month) + 1 if month in MONTHS else int(month), int(day))
    except ValueError:
        return None


def read_time(text: str, style: DateStyle) -> int | None:
    """Microseconds from 1970. A time without a zone is taken as UTC, and a day without a time as its start."""
    if (day := read_date(text, style)) is None:
        return None
    start = (day - date(1970, 1, 1)).days * 86_400 * 10**6
    if style.epoch and (part := re.fullmatch(r"[1-6]\d{4}[.,](\d+)", text)):
        return start + int(float(f"0.{part[1]}") * 86_400 * 10**6)
    spelt = re.sub("[\u00a0\u202f]", " ", text.lower().replace(",", "."))
    # In 31DEC2007:10:30:00 and 31DEC07:10:30 the first colon ends the date.
    if (clock := _CLOCK.search(re.sub(r"^(\d+[a-z]{3}\d+):", r"\1 ", spelt))) is None:
        return start
    hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups("0")
    if int(hour) > 23 or int(minute) > 59 or float(second) >= 60:
        return None
    hours = int(hour) % 12 + 12 * (half == "pm" or int(hour) > 12) if half != "0" else int(hour)
    east = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    return start + (60 * hours + int(minute) - east) * 60 * 10**6 + round(float(second) * 10**6)
