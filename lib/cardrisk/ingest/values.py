"""Fields to typed values. Nothing here throws: a value that cannot be read comes out null.

`present` turns blanks into nulls first, so a null from a present field means that it is unreadable.
Plain values take a cheap cast. Only the others go through the rules, which are those that Python uses.
"""

from datetime import date

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cardrisk.ingest import date_text, number_text
from cardrisk.ingest.date_formats import EPOCHS
from cardrisk.ingest.date_text import DateStyle
from cardrisk.ingest.number_text import SPACES, Rules
from cardrisk.ingest.reading import FALSE, NULLS, TRUE, Reading

_TEMPORAL = (T.DateType, T.TimestampType, T.TimestampNTZType)
_MISSING = {"string": NULLS, "code": {""}, "date": date_text.MISSING, "timestamp": date_text.MISSING}
_CLOCK = r"(?:^|[ t:])(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"


def trimmed(field: Column, source: T.DataType) -> Column:
    if not isinstance(source, T.StringType):
        return field
    thorough = F.regexp_replace(F.btrim(field, F.lit(SPACES)), '(?s)^="(.*)"$', "$1")
    return F.when(_is_bare(field), field).when(_is_bare(F.trim(field)), F.trim(field)).otherwise(thorough)


def _is_bare(text: Column) -> Column:
    """Empty, or with printable ASCII at both ends and no spreadsheet's = in front."""
    printable_ends = (text >= "!") & (text < "\x7f") & F.substring(text, -1, 1).between("!", "~")
    return (printable_ends & ~text.startswith("=")) | (text == "")


def present(field: Column, source: T.DataType, target: str) -> Column:
    """A trimmed field, null where it holds a marker for no value."""
    if isinstance(source, T.StringType):
        return F.when(~field.isin(sorted(_MISSING.get(target, number_text.MISSING))), field)
    return F.when(~F.isnan(field), field) if isinstance(source, T.FloatType | T.DoubleType) else field


def parse(field: Column, source: T.DataType, target: str, reading: Reading) -> Column:
    """A field of type `source` as one of the types in `schema.COLUMNS`, or as a `code`."""
    if target in ("date", "timestamp"):
        return (_date if target == "date" else _timestamp)(field, source, reading.dates)
    if target in ("double", "int"):
        return _number(field, source, reading)
    return _flag(field, source) if target == "boolean" else _text(field, source)


def as_text(field: Column, source: T.DataType, decimal: str | None) -> Column:
    """Text to be parsed later, null only where the field is."""
    text = F.coalesce(_text(field, source), field.cast("string"))
    if not isinstance(source, T.FractionalType):
        return text
    # A further zero keeps 1.234 from passing for a thousand and more.
    return F.translate(F.regexp_replace(text, r"(\.\d{3})$", "$10"), ".", decimal or ".")


def _text(field: Column, source: T.DataType) -> Column:
    """A whole number is spelt the same whatever its type. Floats too large to be exact are unreadable."""
    if not isinstance(source, T.FractionalType):
        return field.cast("string")
    whole = field.try_cast("decimal(38,0)")
    text = F.when(field == whole, whole.cast("string")).otherwise(field.cast("string"))
    if isinstance(source, T.DecimalType):
        return text
    return F.when(F.abs(field) < 2 ** (24 if isinstance(source, T.FloatType) else 53), text)


def _rewrite(text: Column, rules: Rules) -> Column:
    for find, put in rules:
        text = F.regexp_replace(text, find, put)
    return text


def _number(field: Column, source: T.DataType, reading: Reading) -> Column:
    if isinstance(source, T.NumericType):
        return field.cast("double")
    text = field.cast("string")
    spelt = _rewrite(F.translate(text, *number_text.BEFORE), number_text.rules(reading.decimal))
    number = F.translate(spelt, *number_text.AFTER).try_cast("double")
    if reading.plain:
        number = F.coalesce(F.when(_is_plain(text, reading.decimal), text.try_cast("double")), number)
    return F.when(text.isNotNull(), number)


def _is_plain(text: Column, decimal: str | None) -> Column:
    """Spark's cast is too forgiving: it takes 12d, NaN and 0x1p3 for numbers."""
    plain = F.substring(text, -1, 1).between("0", "9") & ~text.contains("x") & ~text.contains("X")
    if decimal == ",":
        return plain & ~text.contains(".") & ~text.contains(",")
    return plain if decimal else plain & (F.substring(text, -4, 1) != ".")


def checked(value: Column, target: str) -> Column:
    """The last step for what `parse` gave. It is kept apart because it mentions the value more than once."""
    if target == "int":
        return F.when(value % 1 == 0, value.try_cast("int"))
    return F.when(F.abs(value) < float("inf"), value) if target == "double" else value


def _flag(field: Column, source: T.DataType) -> Column:
    if isinstance(source, T.BooleanType):
        return field
    text = F.lower(_text(field, source))
    return F.when(text.isin(*TRUE), True).when(text.isin(*FALSE), False)


def _date(field: Column, source: T.DataType, style: DateStyle) -> Column:
    if isinstance(source, T.TimestampType):
        # A cast would give the date in the session's time zone.
        return F.date_from_unix_date(F.floor(F.unix_seconds(field) / 86_400).cast("int"))
    if isinstance(source, _TEMPORAL):
        return field.cast("date")
    text = _text(field, source)
    spelt = _rewrite(F.translate(F.lower(text), "\u00a0\u202f", "  "), date_text.rules(style))
    for number, name in enumerate(date_text.MONTHS, 1):
        spelt = F.replace(spelt, F.lit(name), F.lit(str(number)))
    readings = [spelt.try_cast("date")]
    if style.epoch:
        days = F.when(
            text.rlike(date_text.SERIAL), F.regexp_extract(text, date_text.SERIAL, 1).try_cast("int")
        )
        readings.insert(0, F.date_add(F.lit(date.fromisoformat(EPOCHS[style.epoch])), days))
    if not (style.given or "").startswith("<yyyy>"):
        iso = (
            (F.octet_length(text) == 10) & (F.substring(text, 5, 1) == "-") & (F.substring(text, 8, 1) == "-")
        )
        readings.insert(0, F.when(iso, text.try_cast("date")))
    return F.coalesce(*readings)


def _timestamp(field: Column, source: T.DataType, style: DateStyle) -> Column:
    """Times without a zone are taken as UTC, so that their order does not depend on the session."""
    if isinstance(source, T.TimestampType):
        return field
    if isinstance(source, _TEMPORAL):
        return F.concat(field.cast("timestamp_ntz").cast("string"), F.lit("Z")).try_cast("timestamp")
    text = F.lower(_text(field, source))
    # In 31DEC2007:10:30:00 and 31DEC07:10:30 the first colon ends the date.
    timed = F.regexp_replace(F.translate(text, ",\u00a0\u202f", ".  "), r"^(\d+[a-z]{3}\d+):", "$1 ")
    clock, half, zone = (F.regexp_extract(timed, _CLOCK, group) for group in (1, 2, 3))
    written = F.concat(
        _date(field, source, style).cast("string"),
        F.lit(" "),
        F.when(clock == "", "0:00:00").otherwise(F.regexp_replace(clock, r"^(\d+:\d+)$", "$1:00")),
        F.when(zone == "", "Z").otherwise(F.upper(zone)),
    )
    noon = clock.startswith("12:")
    hours = F.when((half == "pm") & ~noon, 12).when((half == "am") & noon, -12).otherwise(0)
    fraction = F.regexp_extract(text, r"^[1-6]\d{4}[.,](\d+)$", 1) if style.epoch else F.lit("")
    day_part = F.concat(F.lit("0."), fraction).try_cast("double")
    shift = (hours * 3_600 + day_part * 86_400) * 1_000_000
    return F.timestamp_micros(F.unix_micros(written.try_cast("timestamp")) + shift.cast("long"))
