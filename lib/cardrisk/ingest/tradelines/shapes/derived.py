"""A table with further columns, each computed from those before it."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from cardrisk import months
from cardrisk.ingest.files import values
from cardrisk.ingest.files.numbers import read_number
from cardrisk.ingest.files.readers.extract import Extract
from cardrisk.ingest.tradelines.columns import Header


@dataclass(frozen=True)
class Derived:
    #: A constant, or a function of the trimmed fields at `inputs`.
    make: str | Callable[..., pa.Array]
    inputs: Sequence[int] = ()

    def of(self, fields: Sequence[pa.Array], size: int) -> pa.Array:
        if isinstance(self.make, str):
            return pa.repeat(self.make, size)
        return self.make(*(values.trimmed(fields[at]) for at in self.inputs))


@dataclass
class Shape:
    extract: Extract
    derived: list[Derived] = field(default_factory=list)
    #: The positions of the tradeline columns that are settled.
    assigned: dict[str, int] = field(default_factory=dict)
    #: The positions of text columns that go into the table of rows as they are.
    carried: dict[str, int] = field(default_factory=dict)
    #: Whether nothing but the payment history says how late an account is at its report.
    is_late_by_history: bool = False

    @property
    def header(self) -> Header:
        return Header(self.extract.name, self.extract.columns)

    def add(self, column: str, derived: Derived, is_text: bool = True) -> int:
        """Returns its position. Only text is sampled, to find how it is spelt."""
        base, position = self.extract, len(self.extract.columns)

        def sample(positions: Collection[int]) -> list[list[str]]:
            wanted = is_text and position in positions
            found = base.sample({*positions, *(derived.inputs if wanted else ())} - {position})
            size = min((len(found[at]) for at in derived.inputs), default=1)
            made = (
                derived.of([pa.array(c[:size], pa.string()) for c in found], size).to_pylist()
                if wanted
                else []
            )
            shown = [texts if at in positions else [] for at, texts in enumerate(found)]
            return [*shown, [text or "" for text in made]]

        types = [*base.types, pa.string() if is_text else pa.float64()] if base.types else ()
        self.extract = replace(base, columns=[*base.columns, column], sample=sample, types=types)
        self.derived.append(derived)
        return position

    def assign(self, name: str, derived: Derived, is_text: bool = True) -> None:
        self.assigned[name] = self.add("", derived, is_text)

    def values_at(self, position: int) -> set[str]:
        return set(self.extract.sample([position])[position])


def joined_key(*parts: pa.Array) -> pa.Array:
    """bank|number, or null if a part is blank. A | inside a part is escaped, so that no two keys meet."""
    return pc.binary_join_element_wise(*map(_key_part, parts), "|")


def _key_part(part: pa.Array) -> pa.Array:
    """A program that took a number for a float writes 7 as 7.0."""
    text = values.present(values.to_text(part), values.NO_TEXT)
    content = values.joined(text)
    if b".0" in content:
        text = pc.replace_substring_regex(text, r"^(\d+)\.0+$", r"\1")
    return (
        pc.replace_substring_regex(text, r"([|\\])", r"\\\1") if b"|" in content or b"\\" in content else text
    )


def joined_date(quarter: int | None, *parts: pa.Array) -> pa.Array:
    """2023-1 or 2023-Jan-31, or null if all parts are blank. The part at `quarter` counts quarters."""
    texts = [
        values.each_distinct(
            values.to_text(part), lambda text: re.sub(r"[.,]0+$", "", text), pa.string()
        ).fill_null("")
        for part in parts
    ]
    if quarter is not None:
        texts[quarter] = pc.replace_substring_regex(texts[quarter], r"^0?(\d)$", r"Q\1")
    return pc.replace_substring_regex(pc.binary_join_element_wise(*texts, "-"), "^-+$", "")


def counted_month(origin: int, length: int, counts: pa.Array) -> pa.Array:
    """The month that is so many periods of `length` months from the month `origin`."""

    def month(text: str) -> str:
        number = read_number(text, ".")
        if number is None or not number.is_integer() or abs(number) * length > 12_000:
            return text and f"period {text}"
        return months.label(origin + int(number) * length)

    return values.each_distinct(values.to_text(counts), month, pa.string())
