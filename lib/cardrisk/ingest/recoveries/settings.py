"""Where charge-offs and recoveries are, and what their columns mean."""

from pydantic import Field

from cardrisk.ingest.macro.settings import FileSettings
from cardrisk.settings import Settings


class RecoveryColumns(Settings):
    quarter: str | None = Field(None, description="The column of quarters, or of dates in them.")
    issuer: str | None = Field(None, description="The column of issuers. Without one, the issuer is `all`.")
    charge_offs: str | None = Field(None, description="The column of gross charge-offs.")
    recoveries: str | None = Field(None, description="The column of recoveries, in the same unit.")


class RecoverySettings(FileSettings):
    columns: RecoveryColumns = Field(
        RecoveryColumns(), description="Your file's names for the columns, where they differ from cardrisk's."
    )
    year_to_date: bool | None = Field(
        None,
        description="Whether the amounts are totals since January. If this is not set and they look so, the run stops.",
    )
