"""Where the response to unemployment is borrowed from."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.settings import Location


class AnchorFile(DialectSettings):
    path: Location = Field(description="A table of quarters and a loss rate, over ten years or more.")
    column: str | None = Field(None, description="The column of loss rates, if the table has several.")
    date_column: str | None = Field(None, description="The column of dates, if its name does not show it.")


def _kind(value: Any) -> str:
    return "name" if isinstance(value, str) else "file"


AnchorChoice = Annotated[
    Annotated[Literal["auto", "industry", "none"], Tag("name")] | Annotated[AnchorFile, Tag("file")],
    Discriminator(_kind),
]
