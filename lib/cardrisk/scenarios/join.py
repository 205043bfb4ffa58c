"""Join one series of a dated scenario to a book's history, without a jump that nobody meant."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.macro import NATIONAL, UNEMPLOYMENT, folded
from cardrisk.scenarios.regions import PAST, Spread, Today
from cardrisk.scenarios.settings import ScenarioSettings

log = logging.getLogger(__name__)


def differ(one: float, other: float, logged: bool) -> bool:
    """By more than a revision, or a quarter's mean against its last month, would explain."""
    return abs(one - other) > max(0.0 if logged else 0.5, 0.05 * abs(other))


@dataclass(frozen=True)
class Join:
    """`table` is the scenario's own history and future, as months on its own calendar by regions."""

    today: Today
    name: str
    table: pd.DataFrame
    #: The month of `table` that stands for the book's origin.
    base: int
    settings: ScenarioSettings
    key: str
    #: Whether a model reads the series. If none does, a doubt about it is no doubt about the losses.
    used: bool
    #: The months of history that the first period's drivers can read.
    reach: int

    @property
    def spread(self) -> Spread:
        return self.today.spreads[self.name]

    @property
    def logged(self) -> bool:
        return self.name in self.today.logged

    def build(self) -> tuple[np.ndarray, str]:
        """Regions by months, and what was done in words."""
        values, own, words = self._rows()
        if self.settings.join == "rebased":
            values, how = self._rebased(values, own)
        elif self._continues_the_book(values[-1]):
            values, how = self._on_the_calendar(values, own)
        else:
            values, how = self._on_its_own_history(values, own)
        self._check_jump(*values[-1, PAST - 1 : PAST + 1])
        return values, " ".join([f"The series {self.name} {how}", *words])

    def _warn(self, message: str, *values: object) -> None:
        log.log(logging.WARNING if self.used else logging.INFO, message, *values)

    def _check_jump(self, last: float, first: float) -> None:
        if abs(first - last) > max(0 if self.logged else 3, 0.5 * abs(last)):
            self._warn(
                "%s: %s jumps from %.4g to %.4g in the first month. If its units or base differ from the book's, give "
                "its own history and set join: rebased.",
                self.key,
                self.name,
                last,
                first,
            )

    def _rows(self) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The table as the book's regions by months, and which regions have a row of their own."""
        span = range(self.base - PAST + 1, self.base + self.today.months + 1)
        table = self.table.loc[:, self.table.loc[self.base + 1 :].notna().any()]
        columns = [folded(region) for region in self.today.regions]
        values = table.rename(columns=folded).reindex(index=span, columns=columns).to_numpy(float).T.copy()
        own = np.isin(columns, table.columns.map(folded))
        words = self._hold_the_end(values, own) + self._on_regions(own, table.columns)
        if not own[-1]:
            values[-1] = self._nation_from_regions(values[:-1])
            words.append("The nation, which the table lacks, moves with the plain mean of the regions.")
        if self.spread.in_logs and (values <= 0).any():
            raise DataError(
                f"{self.key} has {np.nanmin(values):g} for {self.name}, which must be above zero."
            )
        own[-1] = True
        return values, own, words

    def _hold_the_end(self, values: np.ndarray, own: np.ndarray) -> list[str]:
        ends = []
        for row in np.flatnonzero(own):
            future, region = values[row, PAST:], self.today.regions[row]
            end = self.table.rename(columns=folded)[folded(region)].last_valid_index() - self.base
            if len(holes := np.flatnonzero(np.isnan(future[:end]))):
                raise DataError(
                    f"{self.key} has no {self.name}{f' in {region}' if region else ''} for "
                    f"{months.spans(self.base + 1 + holes)}. Fill those months in."
                )
            future[end:] = future[:end][-1]
            ends.append(end)
        # Lags keep every model from reading the last quarter of a path.
        needed, end = self.today.months - 3, min(ends, default=self.today.months)
        if end >= needed:
            return []
        short = f"{self.name} ends after {end} of the projection's {needed} months"
        if self.settings.after_end == "error":
            raise DataError(f"{self.key}: {short}. Extend it, shorten the horizon, or set after_end: hold.")
        self._warn("%s: %s, and is held at its last value from there.", self.key, short)
        return [f"The path of {short}, and is then held."]

    def _on_regions(self, own: np.ndarray, given: pd.Index) -> list[str]:
        count, regions = int(own[:-1].sum()), len(own) - 1
        if not own[-1] and (count < regions or not regions):
            lacking = self.today.regions[np.argmin(own)] or "accounts without a region"
            raise DataError(
                f"{self.key} has no national {self.name}, and none for {lacking}. Add national rows."
            )
        if regions and not count and (unused := [label for label in given if label != NATIONAL]):
            self._warn(
                "%s: no region of %s, such as '%s', is one of the book's.", self.key, self.name, unused[0]
            )
        if count in (0, regions):
            return ["Each region has its own path." if count else "Regions follow the nation."] * bool(
                regions
            )
        return [f"Own paths cover {count} of {regions} regions, and the rest follow the nation."]

    def _nation_from_regions(self, regional: np.ndarray) -> np.ndarray:
        mean, mean_today = regional.mean(axis=0), self.spread.past[:-1, -1].mean()
        if self.spread.in_logs:
            return self.spread.today * mean / mean_today
        return self.spread.today + mean - mean_today

    def _continues_the_book(self, national: np.ndarray) -> bool:
        if self.base != self.today.origin:
            return False
        if disagrees := differ(national[PAST - 1], self.spread.today, self.logged):
            self._warn(
                "%s has %s at %.4g in %s, where the book's series has %.4g. Check that they are one measure, or set "
                "join: rebased.",
                self.key,
                self.name,
                national[PAST - 1],
                months.label(self.base),
                self.spread.today,
            )
        return not disagrees

    def _on_the_calendar(self, values: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, str]:
        found = self.spread.continued(values[-1:, PAST:])[0]
        found[own, PAST:] = values[own, PAST:]
        return found, "is at its published levels, and follows the book's history by calendar."

    def _on_its_own_history(self, values: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, str]:
        national, words = self._filled_back(values[-1], self.reach)
        found = self.spread.regional(national)
        found[own] = self._regions_filled_back(values, national)[own]
        return found, (
            f"is at its published levels, with {months.label(self.base + 1)} as the projection's first month. Lags "
            f"come from its own history, which ends at {national[PAST - 1]:.4g}, and not from the "
            "book's, which ends at "
            f"{self.spread.today:.4g}.{words}"
        )

    def _rebased(self, values: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, str]:
        national, words = self._filled_back(values[-1], 1)
        values, today = self._regions_filled_back(values, national), self.spread.past[:, -1:]
        base, future = values[:, PAST - 1 : PAST], values[:, PAST:]
        moved = today * future / base if self.logged else today + future - base
        kept = moved.clip(*self.spread.bounds)
        if (kept != moved)[own].any() and np.isfinite(moved[own]).all():
            limit = kept[own][(kept != moved)[own]][0]
            self._warn(
                "%s: once rebased to the book's level, %s would pass %g, and is stopped there.",
                self.key,
                self.name,
                limit,
            )
            words += f" It is stopped at {limit:g}."
        found = self.spread.continued(kept[-1:])[0]
        found[own, PAST:] = kept[own]
        return found, (
            f"is rebased: its {'ratios to' if self.logged else 'changes from'} {national[PAST - 1]:.4g} "
            f"({months.label(self.base)}) are applied to the book's {self.spread.today:.4g}.{words}"
        )

    def _filled_back(self, national: np.ndarray, needed: int) -> tuple[np.ndarray, str]:
        """Months before the scenario's own history stand at its first value."""
        first = np.flatnonzero(np.isnan(national)).max(initial=-1) + 1
        filled = np.where(np.arange(len(national)) < first, national[first], national)
        if PAST - first >= needed:
            return filled, ""
        lacking = months.spans(range(self.base - needed + 1, self.base - PAST + first + 1))
        done = f"has no history for {lacking}, so it is taken to have stood at {national[first]:.4g}"
        source = (
            f"a longer macro.{self.name}" if self.settings.replay else f"those months in {self.key}.history"
        )
        hidden = "rise" if self.name in UNEMPLOYMENT else "move"
        self._warn(
            "%s: %s %s, which hides any %s up to then. Give %s.", self.key, self.name, done, hidden, source
        )
        return filled, f" It {done}."

    def _regions_filled_back(self, values: np.ndarray, national: np.ndarray) -> np.ndarray:
        """A region whose own history is short follows the nation backwards from its first value."""
        filled = np.vstack([values[:-1], national])
        for row in np.flatnonzero(np.isnan(filled).any(axis=1) & np.isfinite(filled[:, -1])):
            first = np.flatnonzero(np.isnan(filled[row])).max() + 1
            filled[row, :first] = self.spread.regional(national[:first], filled[:, first])[row]
        return filled
