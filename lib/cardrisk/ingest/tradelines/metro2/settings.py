"""Settings for Metro 2 files."""

import os

from pydantic import Field

from cardrisk.errors import ConfigError
from cardrisk.settings import Settings

CARDS = {
    "18": "credit card",
    "2A": "secured card",
    "8A": "business card",
    "0G": "flexible-spending card",
    "07": "charge account",
    "37": "combined credit plan",
}
_SHORTEST_KEY = 16


class Metro2Settings(Settings):
    account_types: list[str] = Field(
        list(CARDS),
        min_length=1,
        description="The account types to keep. The others are counted as excluded.",
    )
    history: bool = Field(
        False, description="Fill months that have no file from the 24-month payment history."
    )
    key_variable: str | None = Field(
        None,
        description="An environment variable that holds a secret. With one, a keyed hash of the Social Security "
        "number links a consumer's cards.",
    )

    def key(self) -> bytes | None:
        if self.key_variable is None:
            return None
        if len(secret := os.environ.get(self.key_variable, "")) < _SHORTEST_KEY:
            raise ConfigError(
                "tradelines.metro2.key_variable must name an environment variable that holds a secret of "
                f"{_SHORTEST_KEY} characters or more."
            )
        return secret.encode()
