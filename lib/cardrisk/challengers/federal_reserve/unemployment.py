"""Unemployment by quarter and region, from a year before the book to the last quarter that the model reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError, some_of
from cardrisk.macro import NATIONAL, folded
from cardrisk.scenarios.paths import Paths

#: Nine quarters, and the four more that the ninth's allowance covers.
QUARTERS = 13
#: Quarter 0 ends with the book's month. A quarter's losses read the one before it, and that one's change over a year.
READ = range(-4, QUARTERS)
#: A rate outside these bounds is not a level in percent.
LOWEST, HIGHEST = 0.5, 50


@dataclass(frozen=True)
class Unemployment:
    #: In percent, as scenarios by regions by the quarters `READ`.
    rates: np.ndarray
    #: The nation is `NATIONAL`, and stands in for any region that is not here.
    regions: tuple[str, ...]
    #: Whether this is what happened, so that the Board's terms for the pandemic apply to its months.
    actual: bool = False

    def __post_init__(self) -> None:
        if self.rates.max() < 1:
            raise DataError(
                "Unemployment stays under 1, like a fraction. Give it in percent: 5.2, not 0.052."
            )
        if len(odd := self.rates[(self.rates < LOWEST) | (self.rates > HIGHEST)]):
            raise DataError(f"Unemployment has the value {odd[0]:g}. Give its level in percent, such as 5.2.")

    @classmethod
    def of(
        cls, paths: Sequence[Paths], name: str, month: int, quarters: int = QUARTERS, *, actual: bool = False
    ) -> "Unemployment":
        """The means of three months at a time, for the book of a month. Only so many `quarters` of losses are right."""
        wanted = np.arange(month + 3 * READ[0] - 2, month + 3 * (quarters - 1) + 1)
        together = Paths.side_by_side(paths)
        monthly = together.series[name][..., wanted - together.first_month]
        if (lacking := np.isnan(monthly).any(axis=(0, 1))).any():
            raise DataError(
                f"Unemployment has no value for {months.spans(wanted[lacking])}. For the book of "
                f"{months.label(month)}, the model reads {months.spans(wanted)}."
            )
        rates = monthly.reshape(*monthly.shape[:2], -1, 3).mean(axis=-1)
        rates, regions = np.pad(rates, [(0, 0), (0, 0), (0, QUARTERS - quarters)], "edge"), together.regions
        # Paths give the nation's rate to each region that has none of its own.
        is_copy = (rates == rates[:, -1:]).all(axis=(0, 2)) & (regions[-1] == NATIONAL)
        own = [*np.flatnonzero(~is_copy[:-1]), len(regions) - 1]
        return cls(rates[:, own], tuple(regions[place] for place in own), actual)

    def places(self, regions: pd.Series) -> np.ndarray:
        """Each account's position in `regions`, or -1 if it has no path of its own."""
        own = {folded(region): place for place, region in enumerate(self.regions) if region != NATIONAL}
        codes, names = pd.factorize(regions)
        places = np.array([*(own.get(folded(str(name)), -1) for name in names), -1])[codes]
        if NATIONAL not in self.regions and (places < 0).any():
            region = regions[places < 0].iloc[0]
            whom = "accounts without a region" if pd.isna(region) else f"the region '{region}'"
            raise DataError(
                f"Unemployment has paths for {some_of(self.regions)}, but none for {whom} and none called "
                "'national'. If these are scenarios, give one at a time."
            )
        return places

    def level_and_change(self, quarter: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a quarter's losses read, each as scenarios by accounts. The nation is the last region."""
        level, year_before = (self.rates[..., READ.index(quarter - back)] for back in (1, 5))
        return level[:, places], (level - year_before)[:, places]
