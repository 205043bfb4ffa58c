"""Date formats as users write them, turned into shapes: regular expressions with <y>, <m> and <d>."""

import re

#: Formats that count days, each with its day zero.
EPOCHS = {"excel": "1899-12-30", "sas": "1960-01-01"}

_STRFTIME = {
    "%Y": "yyyy",
    "%y": "yy",
    "%m": "MM",
    "%d": "dd",
    "%b": "MMM",
    "%B": "MMMM",
    "%H": "HH",
    "%I": "hh",
    "%M": "mm",
    "%S": "ss",
    "%f": "SSSSSS",
    "%p": "a",
}
_FIELDS = {*_STRFTIME.values(), "M", "d", "H", "h", "m", "s", "SSS"}
_SHAPES = {"yyyy": "<yyyy>", "yy": "<yy>", "MMM": "<name>", "MMMM": "<name>", "a": "[ap]m"}
_EXAMPLE = "write it like %d/%m/%Y or dd/MM/yyyy"


def shape(date_format: str) -> str:
    """The shape of a format in strftime's style or Spark's. Raises ValueError for any other."""
    tokens = _from_strftime(date_format) if "%" in date_format else _from_spark(date_format)
    for token in tokens:
        if token not in _FIELDS and not re.fullmatch(r"'.+'|[-/.,:_ ]", token):
            raise ValueError(f"'{token}' in '{date_format}' is not understood: {_EXAMPLE}")
    parts = [token[0] for token in tokens if token[0] in "yMd"]
    if tokens != ["yyyy"] and (not {"y", "M"} <= set(parts) or len(set(parts)) < len(parts)):
        raise ValueError(f"'{date_format}' needs a year and a month (MM or %m), once each: {_EXAMPLE}")
    return "".join(_shape(tokens, i) for i in range(len(tokens)))


def _from_strftime(date_format: str) -> list[str]:
    tokens = re.findall(r"%.?|[A-Za-z]+|.", date_format.replace("%-", "%"))
    return [_STRFTIME.get(token, f"'{token}'" if token.isalpha() else token) for token in tokens]


def _from_spark(date_format: str) -> list[str]:
    return [match[0] for match in re.finditer(r"'[^']+'|([A-Za-z])\1*|.", date_format)]


def _shape(tokens: list[str], i: int) -> str:
    """Where separators mark a field off, accept 1/2/2007 as well as 01/02/2007."""
    token = tokens[i]
    if token not in _FIELDS:
        return re.escape(token.strip("'").lower())
    if token in _SHAPES:
        return _SHAPES[token]
    neighbours = tokens[max(i - 1, 0) : i] + tokens[i + 1 : i + 2]
    packed = any(other in _FIELDS and other not in ("MMM", "MMMM", "a") for other in neighbours)
    if token[0] in "Md":
        return f"<{token[0].lower() * (2 if packed else 1)}>"
    return r"\d+" if token[0] == "S" else r"\d\d" if packed else r"\d\d?"
