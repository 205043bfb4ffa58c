"""How the values of a file are written."""

import codecs
from typing import Literal

from pydantic import Field, field_validator

from cardrisk.ingest.files.date_formats import EPOCHS, shape
from cardrisk.settings import Settings


class DialectSettings(Settings):
    """How a file is written. Each is detected where it is left out."""

    delimiter: str | None = Field(
        None,
        description="The character between fields, or `tab`. Comma, semicolon, tab and pipe are detected.",
    )
    encoding: str | None = Field(
        None, description="The encoding of text without a byte-order mark, such as cp1250 or big5."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, for a file in which `1,234` could be read in two ways."
    )
    date_format: str | None = Field(
        None,
        description="How dates are written, such as %d/%m/%Y or dd/MM/yyyy. For dates that are counts of days, "
        "write excel or sas.",
    )
    sheet: str | None = Field(None, description="The name of the sheet, in a workbook with several tables.")

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = "\t" if value in ("tab", "\\t") else value
        if value is not None and (len(value) != 1 or value.isalnum() or value in '"\r\n\\'):
            raise ValueError("give one character, such as ';', or tab")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            "a".encode(value)
        except LookupError:
            raise ValueError(f"'{value}' is not an encoding: write it like utf-8, cp1252 or big5") from None
        name = codecs.lookup(value).name
        return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(name, name)

    @field_validator("date_format")
    @classmethod
    def _usable_date_format(cls, value: str | None) -> str | None:
        if value is not None and value not in EPOCHS:
            shape(value)
        return value
