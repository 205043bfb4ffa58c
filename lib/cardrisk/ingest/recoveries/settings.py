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
    columns: RecoveryColumns = Field(RecoveryColumns(), description="Source names, where they differ.")
    year_to_date: bool | None = Field(
        None, description="Whether amounts add up from January. If unset, data that looks so stops the run."
    )
