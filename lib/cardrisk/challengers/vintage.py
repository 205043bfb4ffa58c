"""The vintage method: each month's new accounts go on along the loss curve that older ones have traced."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.challengers.ledger import YEAR, Ledger, Life, Span
from cardrisk.errors import UnavailableError


@dataclass(frozen=True)
class VintageCurve:
    ledger: Ledger
    #: By months on book: a month's charge-offs per unit of what was opened.
    curve: np.ndarray
    #: By the month of opening: what was opened, times the ratio of its vintage's recent charge-offs to the curve.
    weights: pd.Series
    #: A month's charge-offs of the accounts whose opening was not seen, and the month that this stands for.
    seasoned: float
    seasoned_at: float

    @classmethod
    def estimate(cls, ledger: Ledger, opened: pd.DataFrame, lost: pd.DataFrame, size: str) -> "VintageCurve":
        """The tables are from `opening_sums` and `charge_off_sums`. `size` is the column that measures an opening."""
        year = ledger.latest(YEAR)
        ledger.charge_offs(year)
        lost = lost.assign(end=_indices(lost["as_of"]), opened=_indices(lost["opened"]))
        sizes = opened.set_index(_indices(opened["opened"]))[size].loc[lambda own: own.index <= ledger.month]
        cells = _by_month(sizes[sizes > 0], lost, ledger.spans)
        by_age = cells.groupby("age")[["lost", "size"]].sum()
        if len(by_age) < YEAR or not by_age["lost"].sum() > 0:
            raise UnavailableError(
                f"A loss curve needs new accounts that were followed for {YEAR} months up to "
                f"{months.label(ledger.month)}, and some charge-offs among them."
            )
        curve = np.interp(np.arange(by_age.index[-1] + 1), by_age.index, by_age["lost"] / by_age["size"])
        # Few vintages have reached the oldest third of the ages, so those share one rate.
        oldest = by_age.iloc[-(len(by_age) // 3) :]
        curve[oldest.index[0] :] = oldest["lost"].sum() / oldest["size"].sum()
        recent = cells[cells["month"] > year[0][0]]
        levels = _levels(
            recent.assign(expected=recent["size"] * curve[recent["age"]]), sizes.index, year[0][0]
        )
        seen = [month for start, end in year for month in range(start + 1, end + 1)]
        older = lost.loc[lost["opened"].isna() & lost["end"].isin(seen), "charge_offs"].sum()
        return cls(ledger, curve, sizes * levels, older / len(seen), float(np.mean(seen)))

    def charge_offs(self, count: int) -> np.ndarray:
        """Those of the book's accounts in each month ahead. Where no curve is known, they fall as balances do."""
        ahead, oldest = self.ledger.month + np.arange(1, count + 1), len(self.curve) - 1
        ages = ahead[:, None] - self.weights.index.to_numpy(int)
        rates = self.curve[np.minimum(ages, oldest)] * self.ledger.retained(np.maximum(ages - oldest, 0))
        return rates @ self.weights.to_numpy() + self.seasoned * self.ledger.retained(
            ahead - self.seasoned_at
        )

    def lifetime_charge_offs(self, life: Life) -> float:
        """Those of today's balance alone, which bears its share of each month's as it is repaid at a steady rate."""
        unpaid, owed = life.unpaid(), self.ledger.retained(np.arange(life.longest))
        return float(self.charge_offs(life.longest) @ (np.minimum(unpaid, owed) / owed))


def _indices(dates: pd.Series) -> pd.Series:
    return dates.map(months.index, na_action="ignore").astype(float)


def _by_month(sizes: pd.Series, lost: pd.DataFrame, spans: Sequence[Span]) -> pd.DataFrame:
    """A row for each month of opening and each later month. A report's charge-offs are spread over its months."""
    seen = pd.DataFrame(
        [(m, end) for start, end in spans for m in range(start + 1, end + 1)], columns=["month", "end"]
    )
    cells = pd.DataFrame({"opened": sizes.index, "size": sizes.to_numpy(float)}).merge(seen, "cross")
    cells = cells[cells["month"] >= cells["opened"]].astype({"end": float})
    cells = cells.merge(lost[["opened", "end", "charge_offs"]], "left", ["opened", "end"])
    shared_by = cells.groupby(["opened", "end"])["month"].transform("size")
    return cells.assign(
        age=(cells["month"] - cells["opened"]).astype(int),
        lost=cells["charge_offs"].astype(float).fillna(0.0) / shared_by,
    )


def _levels(recent: pd.DataFrame, opened: pd.Index, start: int) -> np.ndarray:
    """For each month of opening, its vintage's charge-offs since `start` over the curve's.

    A vintage that was still being opened has shown too little, and takes the ratio of all vintages.
    """
    sums = recent.groupby((recent["opened"] - 1) // YEAR).agg(
        {"lost": "sum", "expected": "sum", "opened": "max"}
    )
    overall = sums["lost"].sum() / sums["expected"].sum() if sums["expected"].sum() > 0 else 1.0
    own = (sums["lost"] / sums["expected"])[(sums["opened"] <= start) & (sums["expected"] > 0)]
    return own.reindex((opened - 1) // YEAR).fillna(overall).to_numpy()
