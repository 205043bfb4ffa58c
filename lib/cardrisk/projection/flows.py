"""What becomes of the accounts that have never defaulted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Flows:
    """Arrays start with segments and end with paths."""

    segments: pd.DataFrame
    #: By period: those live at its start. Dollars have one period more, for what is left at the end.
    accounts: np.ndarray
    dollars: np.ndarray
    #: By period and by bucket of lateness at its start: the accounts and the dollars that default.
    failing: np.ndarray
    defaulting: np.ndarray
    #: Periods by paths, with no segments: what the economy multiplies the hazard of cured accounts by.
    relapse: np.ndarray

    @property
    def defaults(self) -> np.ndarray:
        return self.failing.sum(axis=2)

    @property
    def gross_loss(self) -> np.ndarray:
        return self.defaulting.sum(axis=2)

    def scaled(self, scale: np.ndarray) -> "Flows":
        """`scale` is by period, as the dollars are, and by path."""
        return replace(
            self,
            accounts=self.accounts * scale[:-1],
            dollars=self.dollars * scale,
            failing=self.failing * scale[:-1, None],
            defaulting=self.defaulting * scale[:-1, None],
        )
