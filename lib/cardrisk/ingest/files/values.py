"""Arrow arrays of any type, read as text, numbers, flags, dates or times. What cannot be read comes out null.

Plain values take a cast. The others go, each distinct one once, through the rules in `numbers` and `dates`.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk.ingest.files.dates import DateStyle, read_date, read_time
from cardrisk.ingest.files.numbers import SPACES, read_number

TRUE = ("true", "t", "yes", "y", "1", "1.0", "1,0", "1.00", "1,00")
FALSE = ("false", "f", "no", "n", "0", "0.0", "0,0", "0.00", "0,00")
FLAGS = dict.fromkeys(TRUE, True) | dict.fromkeys(FALSE, False)
#: Markers for no value in text. `NA` is not one: it is North America, or Namibia.
NO_TEXT = frozenset({"", ".", "NULL", "null", "\\N", "#N/A"})
TIME = pa.timestamp("us", "UTC")
_BARE = bytes(range(ord("!"), ord("~") + 1)).replace(b"=", b"")
_ISO_TIME = r"^\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,6})?$"


def holds(condition: pa.Array) -> np.ndarray:
    """A mask, false where the condition is null."""
    return (condition.fill_null(False) if condition.null_count else condition).to_numpy(zero_copy_only=False)


def only(values: pa.Array, kept: np.ndarray) -> pa.Array:
    """Null where not `kept`."""
    return values if kept.all() else pc.if_else(kept, values, pa.scalar(None, values.type))


def each_distinct(values: pa.Array, read: Callable[[Any], Any], kind: pa.DataType) -> pa.Array:
    coded = values.dictionary_encode()
    return pa.array([read(value) for value in coded.dictionary.to_pylist()], kind).take(coded.indices)


def is_text(kind: pa.DataType) -> bool:
    stored = kind.value_type if pa.types.is_dictionary(kind) else kind
    return stored in (pa.string(), pa.large_string(), pa.string_view())


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def joined(texts: pa.Array) -> bytes:
    """The bytes of all the values, end to end. One look at them can spare a pass over each value."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32)
    return (
        data[int(bounds[texts.offset]) : int(bounds[texts.offset + len(texts)])].to_pybytes() if data else b""
    )


def trimmed(field: pa.Array) -> pa.Array:
    """Text comes without surrounding spaces, or the ="007" that keeps Excel from dropping zeros."""
    if pa.types.is_dictionary(field.type):
        field = field.dictionary_decode()
    if pa.types.is_binary(field.type) or pa.types.is_large_binary(field.type):
        field = each_distinct(field, lambda value: value.decode(errors="replace"), pa.string())
    if not is_text(field.type) and not pa.types.is_null(field.type):
        return field
    if not (odd := joined(text := field.cast(pa.string())).translate(None, _BARE)):
        return text
    if not odd.isascii():
        # An accent may be one character or two.
        text = each_distinct(text, partial(normalize, "NFC"), pa.string())
    text = pc.utf8_trim(text, SPACES)
    if pc.any(pc.starts_with(text, '="')).as_py():
        return pc.replace_substring_regex(text, '(?s)^="(.*)"$', r"\1")
    return text


def present(field: pa.Array, markers: Collection[str]) -> pa.Array:
    """A trimmed field, null where it holds a marker for no value."""
    if is_text(field.type):
        return only(field, ~holds(pc.is_in(field, pa.array(list(markers), pa.string()))))
    return only(field, ~holds(pc.is_nan(field))) if pa.types.is_floating(field.type) else field


def to_text(field: pa.Array) -> pa.Array:
    """A whole number is spelt the same whatever its type. Floats too large to be exact are unreadable."""
    if pa.types.is_floating(field.type):
        field = only(field, holds(pc.less(pc.abs(field), 2.0 ** (53 if field.type == pa.float64() else 24))))
        whole = pc.cast(field, pa.int64(), safe=False)
        if pc.all(is_whole := pc.equal(field, pc.floor(field)), min_count=0).as_py():
            return whole.cast(pa.string())
        return pc.if_else(is_whole, whole.cast(pa.string()), field.cast(pa.string()))
    if pa.types.is_decimal(field.type) and field.type.scale:
        return each_distinct(field, _decimal_text, pa.string())
    if pa.types.is_nested(field.type):
        return pa.array([None if value is None else str(value) for value in field.to_pylist()], pa.string())
    return field.cast(pa.string())


def _decimal_text(value: Decimal) -> str:
    return str(int(value)) if value == int(value) else f"{value:f}"


def to_number(field: pa.Array, decimal: str | None) -> pa.Array:
    if pa.types.is_decimal(field.type):
        # By way of text, a decimal gives the nearest double.
        field = field.cast(pa.string()).cast(pa.float64())
    number = (
        pc.cast(field, pa.float64(), safe=False) if is_number(field.type) else _spelt(to_text(field), decimal)
    )
    return only(number, holds(pc.is_finite(number)))


def _spelt(text: pa.Array, decimal: str | None) -> pa.Array:
    if not joined(text).translate(None, b"-0123456789." if decimal == "." else b"-0123456789"):
        with suppress(pa.ArrowInvalid):
            return text.cast(pa.float64())
    number = pa.nulls(len(text), pa.float64())
    for pattern, swaps in _plain_numbers(decimal):
        if (fits := holds(pc.match_substring_regex(text, pattern))).any():
            plain = only(text, fits)
            for old, new in swaps:
                plain = pc.replace_substring(plain, old, new)
            number, text = pc.coalesce(number, plain.cast(pa.float64())), only(text, ~fits)
        if text.null_count == len(text):
            return number
    return pc.coalesce(number, each_distinct(text, lambda value: read_number(value, decimal), pa.float64()))


@cache
def _plain_numbers(decimal: str | None) -> list[tuple[str, list[tuple[str, str]]]]:
    """Common spellings, each with the swaps after which a cast reads it."""
    if decimal is None:
        return [(r"^-?\d+(\.(\d\d?|\d{4,}))?$", [])]
    group, mark = (",", []) if decimal == "." else (".", [(",", ".")])
    grouped = rf"^-?\$?(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{decimal}]\d+)?$"
    return [(rf"^-?\d+([{decimal}]\d+)?$", mark), (grouped, [("$", ""), (group, ""), *mark])]


def to_whole(field: pa.Array, decimal: str | None) -> pa.Array:
    number = to_number(field, decimal)
    fits = holds(pc.equal(number, pc.floor(number))) & holds(pc.less(pc.abs(number), 2**31))
    return only(number, fits).cast(pa.int32())


def to_flag(field: pa.Array) -> pa.Array:
    if pa.types.is_boolean(field.type):
        return field
    return each_distinct(to_text(field), lambda text: FLAGS.get(text.lower()), pa.bool_())


def to_date(field: pa.Array, style: DateStyle) -> pa.Array:
    """An instant's date is that in UTC."""
    if pa.types.is_timestamp(field.type):
        return field.cast(pa.timestamp(field.type.unit)).cast(pa.date32())
    if pa.types.is_date(field.type):
        return pc.cast(field, pa.date32(), safe=False)
    return each_distinct(to_text(field), lambda text: read_date(text, style), pa.date32())


def to_time(field: pa.Array, style: DateStyle) -> pa.Array:
    """Times without a zone are taken as UTC, so that their order does not depend on the session."""
    if pa.types.is_timestamp(field.type) or pa.types.is_date(field.type):
        return pc.cast(field, pa.timestamp("us"), safe=False).cast(TIME)
    text = to_text(field)
    if style.given is None and pc.all(pc.match_substring_regex(text, _ISO_TIME)).as_py():
        with suppress(pa.ArrowInvalid):
            return text.cast(pa.timestamp("us")).cast(TIME)
    return each_distinct(text, lambda value: read_time(value, style), pa.int64()).cast(TIME)
