"""The rows that `predict` is given, read by the rules that read a panel's tradelines."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd
import pyarrow as pa

from cardrisk.errors import DataError
from cardrisk.ingest.files import values
from cardrisk.ingest.files.parsing import detect_decimal
from cardrisk.ingest.files.readers.framed import to_arrow
from cardrisk.ingest.tradelines import rules
from cardrisk.ingest.tradelines.cells import read_cells
from cardrisk.ingest.tradelines.columns import Header, place_codes
from cardrisk.ingest.tradelines.reading import Reading, date_style, is_in_months
from cardrisk.ingest.tradelines.schema import STATUS
from cardrisk.ingest.tradelines.settings import TradelineSettings

KEY, WHERE = "tradelines", "The frame to score"
#: The distinct values of a column that decide its decimal mark or the order of its dates.
SAMPLE = 10_000


@dataclass(frozen=True)
class Reader:
    settings: TradelineSettings
    #: By standard name, the type as in `schema.COLUMNS`, and the frame's own name for the column.
    kinds: Mapping[str, str]
    sources: Mapping[str, str]
    reading: Reading

    @classmethod
    def of(cls, sample: pd.DataFrame, kinds: Mapping[str, str], settings: TradelineSettings) -> Self:
        """A column that the panel built from several must come under its standard name."""
        header = Header(WHERE, [name for name in sample if isinstance(name, str)])
        sources: dict[str, str] = {}
        for name in kinds:
            for given in (settings.columns.get(name), name):
                if isinstance(given, str) and header.matches(given):
                    sources.setdefault(name, header.columns[header.require(given, f"columns.{name}")])
        if settings.status_codes and "days_past_due" in sources:
            places = {
                name: header.columns.index(sources[name])
                for name in (STATUS, "days_past_due")
                if name in sources
            }
            is_among_days = STATUS not in settings.mapped and (
                "days_past_due" in settings.mapped or settings.numbers_are_lateness
            )
            if STATUS in places or is_among_days:
                place_codes(places, header, settings)
                sources = {n: s for n, s in sources.items() if n not in (STATUS, "days_past_due")}
                sources |= {name: header.columns[at] for name, at in places.items()}
        numbers, dates = [], []
        for name, source in sources.items():
            field = values.trimmed(_stored(sample, source))
            if kinds[name] == "date" and (values.is_text(field.type) or values.is_number(field.type)):
                dates.append(_spellings(field))
            elif kinds[name] in ("double", "int") and values.is_text(field.type):
                numbers.append(_spellings(field))
        decimal, style = (
            detect_decimal(numbers, settings, KEY, WHERE),
            date_style(dates, settings, WHERE),
        )
        in_months = settings.lateness_unit == "months"
        if late := sources.get("days_past_due"):
            in_months = is_in_months(
                late, lambda: _spellings(values.trimmed(_stored(sample, late))), settings
            )
        return cls(settings, kinds, sources, Reading(decimal, style, (), in_months))

    def read(self, batch: pd.DataFrame) -> pd.DataFrame:
        """With the columns that it has under their standard names and types. No row is set aside."""
        cells = {
            name: read_cells(
                name, self.kinds[name], _stored(batch, source), self.reading, self.settings, False
            )
            for name, source in self.sources.items()
            if source in batch
        }
        for name, column in cells.items():
            if column.unreadable.any():
                written = column.written[int(column.unreadable.argmax())]
                raise DataError(f"{WHERE} has '{written}' in {self.sources[name]}, which cannot be read.")
        if "as_of" not in cells:
            raise DataError(f"The model needs the column {self.settings.columns.get('as_of', 'as_of')}.")
        settings = self.settings if STATUS in cells else self.settings.model_copy(update={"status_codes": {}})
        typed = rules.tradelines(cells, settings)
        return batch.assign(**{name: field.to_numpy(zero_copy_only=False) for name, field in typed.items()})


def _stored(frame: pd.DataFrame, name: str) -> pa.Array:
    field = to_arrow(frame[[name]]).column(0).combine_chunks()
    # A flag reads as well from 0 and 1, and a formula may take it as a number.
    return field.cast(pa.int8()) if pa.types.is_boolean(field.type) else field


def _spellings(field: pa.Array) -> list[str]:
    return values.to_text(field.unique()[:SAMPLE]).drop_null().to_pylist()
