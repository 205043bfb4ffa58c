"""The projected stocks and defaults of the accounts that have never defaulted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Flows:
    """Arrays start with segments and end with paths."""

    segments: pd.DataFrame
    #: By period: the accounts that are live at its start. The balance has one period more, for what is left at the end.
    accounts: np.ndarray
    balance: np.ndarray
    #: By period and by delinquency bucket at its start: the accounts that default, and their exposure at default.
    defaults_by_bucket: np.ndarray
    ead_by_bucket: np.ndarray
    #: Periods by paths, with no segments: what the economy multiplies the hazard of cured accounts by.
    redefault_multiplier: np.ndarray

    @property
    def defaults(self) -> np.ndarray:
        return self.defaults_by_bucket.sum(axis=2)

    @property
    def gross_loss(self) -> np.ndarray:
        return self.ead_by_bucket.sum(axis=2)

    def scaled(self, scale: np.ndarray) -> "Flows":
        """`scale` is by period, as the balance is, and by path."""
        return replace(
            self,
            accounts=self.accounts * scale[:-1],
            balance=self.balance * scale,
            defaults_by_bucket=self.defaults_by_bucket * scale[:-1, None],
            ead_by_bucket=self.ead_by_bucket * scale[:-1, None],
        )
