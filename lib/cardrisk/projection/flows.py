"""The projected stocks and defaults of the accounts that have never defaulted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cardrisk.panels.standings import LATE

STOCKS = ["accounts", "balance", *LATE]


def stocks_of(cells: pd.DataFrame) -> np.ndarray:
    """Cells by `STOCKS`."""
    is_late = cells[["days_past_due"]].to_numpy(float) >= np.array([*LATE.values()])
    return np.c_[cells[STOCKS[:2]].to_numpy(float), is_late * cells[["balance"]].to_numpy(float)]


@dataclass(frozen=True)
class Valuation:
    """Follow the balance of a later date, and not the accounts. Each array has a value for each path.

    From the start of its period, a path counts each dollar that is owed then in its state as one account. It leaves out
    all else, and accounts that are opened later. It has no balances and no exposure from then on.
    """

    period: np.ndarray
    #: A position in `LIVE`.
    state: np.ndarray


@dataclass(frozen=True)
class Flows:
    """Arrays start with segments and end with paths."""

    segments: pd.DataFrame
    #: By period: the accounts that are live at its start. The balance has one period more, for what is left at the end.
    accounts: np.ndarray
    balance: np.ndarray
    #: As the balance, and then by `LATE`: its part that is so many days late or more.
    late: np.ndarray
    #: By period and by delinquency bucket at its start: the accounts that default, and their exposure at default.
    defaults_by_bucket: np.ndarray
    ead_by_bucket: np.ndarray
    #: Periods by paths, with no segments: what the economy multiplies the hazard of cured accounts by.
    redefault_multiplier: np.ndarray
    #: By period, and then by `STOCKS`: what the new accounts bring that join the book at its end. It has no paths.
    entered: np.ndarray
    #: As the defaults: their charge-off share over the book's, which goes by their mix of products.
    relative_share: np.ndarray | float = 1.0

    def charged_off(self, share: np.ndarray) -> np.ndarray:
        """What the defaults ever lose, by bucket, at the book's `share` by period and path."""
        return self.ead_by_bucket * self.relative_share * share[:, None]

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
            late=self.late * scale[:, None],
            defaults_by_bucket=self.defaults_by_bucket * scale[:-1, None],
            ead_by_bucket=self.ead_by_bucket * scale[:-1, None],
        )
