"""The config's section `challengers`."""

from pydantic import Field

from cardrisk.settings import Settings


class ChallengerSettings(Settings):
    enabled: bool = Field(True, description="Whether to set other methods' forecasts beside the run's own.")
