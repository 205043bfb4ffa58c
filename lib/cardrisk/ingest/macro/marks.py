"""Flags and footnote marks beside a value, and the marks that stand for no value."""

import logging
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from cardrisk.errors import some_of
from cardrisk.ingest.files.cells import is_number
from cardrisk.ingest.files.numbers import MISSING
from cardrisk.ingest.files.tables import Table

log = logging.getLogger(__name__)

_WORDS = r"(?i:prov(?:isional)?|prel(?:im|iminary)?|rev(?:ised)?|est(?:imated?)?|forecast)\.?"
_NOTE = (
    rf"[*#†‡¹²³⁴⁵]{{1,3}}|\[(?:(?i:note) )?\w{{1,3}}\]|[(\[]{_WORDS}[)\]]"
    r"|\((?:\d\d?|[a-z]{1,3}|[A-Z])(?:, ?\w)*\)"
)
# Break, confidential, estimated, provisional and so on. Letters that may be units or slips (k, m, l, o) are not.
_LETTERS = rf"{_WORDS}|(?!bn)[abcdefinprsuz]{{1,3}}|[ACDEFPRSU]"
_NOTED = re.compile(rf"(.*?\S)((?: ?(?:{_NOTE})){{1,3}})")
_FLAGGED = (
    re.compile(rf"(?P<value>.*?[\d%])(?P<flag>(?:\s?(?:{_NOTE}|{_LETTERS})|\s\d/){{1,3}})"),
    re.compile(r"(?P<flag>[*epr]|[(\[][eprEPR][)\]])\s?(?P<value>[-+]?\d.*)"),
)
_NO_VALUE = re.compile(
    rf"(?:[-:.\u2026\u2013\u2014/]+|[xXF]|(?i:n\.? ?[ad]\.?|[(\[]n[./]?a\.?[)\]])|(?!\(\d)(?:{_NOTE}))"
    rf"(?:\s?(?:{_NOTE}|{_LETTERS})){{0,3}}"
)


def without_notes(label: str) -> str:
    """A name or a period, without the marks that point to its footnotes."""
    return noted[1] if (noted := _NOTED.fullmatch(label)) else label


def unflagged(cell: str) -> tuple[str, str]:
    """A cell without its flag, and the flag. A mark for no value is all flag."""
    if cell in MISSING or (cell[-1].isdigit() and cell[0].isdigit() and cell.isascii()) or is_number(cell):
        return cell, ""
    if _NO_VALUE.fullmatch(cell):
        return "", cell
    found = next(filter(None, (form.fullmatch(cell) for form in _FLAGGED)), None)
    return (found["value"], found["flag"].strip()) if found else (cell, "")


def is_value(cell: str) -> bool:
    return is_number(unflagged(cell)[0])


def has_values(table: Table, column: str) -> bool:
    """One number is enough, so that typing errors in a column of values are reported."""
    place = table.header.index(column)
    return any(map(is_value, dict.fromkeys(row[place] for row in table.rows)))


def values(table: Table, column: str) -> np.ndarray:
    """The column's numbers, flagged or not. NaN where there is none."""
    cells = table.text(column)
    marked = {cell: (bare, flag) for cell in set(cells) for bare, flag in [unflagged(cell)] if flag}
    marked = {cell: found for cell, found in marked.items() if not found[0] or is_number(found[0])}
    if not marked:
        return table.numbers(column)
    for has_value, words in ((True, "values are used without their flags"), (False, "cells mark no value")):
        flags = Counter(marked[c][1] for c in cells if c in marked and bool(marked[c][0]) == has_value)
        if flags:
            shown = some_of(map(repr, flags))
            log.info("%s, column '%s': %d %s (%s).", table.name, column, flags.total(), words, shown)
    place = table.header.index(column)
    rows = [
        [*row[:place], marked[cell][0], *row[place + 1 :]] if cell in marked else row
        for row, cell in zip(table.rows, cells, strict=True)
    ]
    return replace(table, rows=rows).numbers(column)
