"""The config's section `sensitivities`."""

from pydantic import Field

from cardrisk.settings import Settings


class SensitivitySettings(Settings):
    enabled: bool = Field(
        True, description="Whether to show how the allowance and the loss rates move with each assumption."
    )
