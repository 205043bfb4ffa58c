"""How numbers are written."""

import math
import re
from datetime import datetime, time
from functools import cache
from typing import Any

SPACES = " \x00\t\r\n\u00a0\u2007\u2009\u202f\u200b\u3000\ufeff"
_SPELT_OUT = ("na", "n/a", "n.a.", "nan", "nat", "null", "none", "nd", "#n/a", "<na>", "(null)")
#: Cells of number and date columns that stand for no value. `.A` to `.Z` are SAS's.
MISSING = frozenset(
    {"", ".", "..", "-", "--", "\u2013", "\u2014", "\\N", "NaN", "NaT"}
    | {spelling for word in _SPELT_OUT for spelling in (word, word.upper(), word.title())}
    | {f".{letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ_"}
)
_FULL_WIDTH = "".join(chr(ord(character) + 0xFEE0) for character in "0123456789.,-")
#: Characters to swap before the rules, and after them.
_BEFORE = str.maketrans("\u2212\u2013\u2019\u00a0\u2007\u2009\u202f" + _FULL_WIDTH, "--'    0123456789.,-")
_AFTER = str.maketrans("d", ".", ".,' ")

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|CAD|AUD|CHF|JPY|CNY|TWD|INR|MXN|BRL|kr\.?|zł)"
_SIGNS = (
    (rf"^{_CURRENCY} *-$|^- *{_CURRENCY}$", "0"),  # Excel's accounting format for zero.
    (rf"^([-+(]?) *{_CURRENCY} *| *{_CURRENCY} *([-)]?)$", "$1$2"),
    (r"^\( *([^()]*[0-9]) *\)$|^([0-9.,][0-9.,' ]*)-$", "-$1$2"),
)
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}$"

#: Excel keeps 15 digits.
EXACT = 1e15

Rules = tuple[tuple[str, str], ...]


def _grammar(mark: str) -> str:
    """Groups for the whole part, the fraction and the exponent."""
    group = "[,]" if mark == "." else "[.]"
    grouped = (
        rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[ ']\d{{3}})+)|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    )
    return rf"(?=[-+]?[{mark}]?\d)([-+]?(?:{grouped}|\d*))(?:[{mark}](\d*))?([eE][-+]?\d+)? *"


@cache
def rules(decimal: str | None) -> Rules:
    """Rewrites that leave `d` for the decimal mark. With no mark known, `1,234` and `1.234` are unreadable."""
    if decimal:
        return (*_SIGNS, (rf"(?s)^(?:{_grammar(decimal)}|.*)$", "$1d$2$3"))
    either = f"(?!{_AMBIGUOUS})(?:{_grammar('.')}|{_grammar(',')})"
    return (*_SIGNS, (rf"(?s)^(?:{either}|.*)$", "$1$4d$2$5$3$6"))


@cache
def _compiled(steps: Rules) -> list[tuple[re.Pattern[str], str]]:
    return [(re.compile(find, re.ASCII), re.sub(r"\$(\d+)", r"\\g<\1>", put)) for find, put in steps]


def rewrite(text: str, steps: Rules) -> str:
    for find, put in _compiled(steps):
        text = find.sub(put, text)
    return text


def clean(text: str) -> str:
    """Without surrounding spaces, or the ="007" that keeps Excel from dropping zeros."""
    text = text.strip(SPACES)
    return text[2:-1] if len(text) > 2 and text.startswith('="') and text.endswith('"') else text


def read_number(text: str, decimal: str | None) -> float | None:
    try:
        number = float(rewrite(text.translate(_BEFORE), rules(decimal)).translate(_AFTER))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def cell_text(value: Any, decimal: str) -> str:
    """A typed value, spelt so that it is not ambiguous."""
    if value is None or value != value:
        return ""
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isinf(value):
        return clean(str(value))
    if abs(value) >= EXACT:
        return f"{value:.16E}".replace(".", decimal)
    text = str(int(value)) if value == int(value) else repr(float(value))
    # A further zero keeps 1.234 from passing for a thousand and more.
    return (text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text).replace(".", decimal)
