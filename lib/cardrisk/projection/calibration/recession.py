"""Turn a response of charge-offs into a shift in log odds, by projecting the book through a standard recession."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from cardrisk.macro import Macro
from cardrisk.projection.book import Book
from cardrisk.projection.calibration.anchor import relative_losses
from cardrisk.projection.calibration.model import SHIFT, Response
from cardrisk.projection.methods import CalibratedProjection
from cardrisk.projection.prepare import path_end
from cardrisk.scenarios.paths import HISTORY_MONTHS, Paths
from cardrisk.scenarios.regions import Today, unemployment_name
from cardrisk.scenarios.shocks import CLIMB_MONTHS, HALF_LIFE_MONTHS

#: The standard recession's rise in unemployment, and the months over which its losses are counted.
RISE, MONTHS = 5.5, 27
#: The log odds per point of the log of charge-offs are looked for between these.
SCALES = 0.2, 4.0
#: The series, of paths by states by outcomes, that `_Bumped` adds to the log odds. No macro series has this name.
BUMPS = ""


def _with(book: Book, **changes: Any) -> Book:
    assert book.live.calibration
    return replace(
        book, live=replace(book.live, calibration=book.live.calibration.model_copy(update=changes))
    )


@dataclass(frozen=True)
class Recession:
    book: Book
    #: An economy that has stood at today's level for two years, and goes on so or into the recession.
    held: Paths
    stressed: Paths

    @classmethod
    def of(cls, book: Book, macro: Macro) -> "Recession":
        live = book.live
        last = path_end(live.origin, MONTHS, live.period_months)
        held = Today.of(live.models.macro_used(macro), live.regions, live.origin, last).paths({})
        if (series := unemployment_name(held)) is None:
            return cls(book, held, held)
        ahead = np.arange(-HISTORY_MONTHS, last - live.origin + 1)
        decay = 0.5 ** (np.maximum(ahead - CLIMB_MONTHS, 0) / HALF_LIFE_MONTHS)
        rise = RISE * np.clip(ahead / CLIMB_MONTHS, 0, 1) * decay
        today = held.series[series][..., [HISTORY_MONTHS]]
        return cls(book, *(replace(held, series=held.series | {series: today + k * rise}) for k in (0, 1)))

    def multiple(self, response: Response) -> float:
        """The book's loss rate in the recession over that without it. Like the anchor's, it is net of recoveries."""
        book, paths = _with(self.book, response=response), Paths.side_by_side([self.held, self.stressed])
        losses = book.losses(book.live.run(paths), severity := book.severity(paths))
        net = losses.charge_offs[0] * (1 - severity.recovery).repeat(book.live.period_months, axis=0)
        calm, stressed = net[:MONTHS].sum(axis=0) / losses.balance[0, :MONTHS].sum(axis=0)
        return float(stressed / calm) if calm > 0 else 1.0

    def implied_multiple(self, slopes: np.ndarray) -> float:
        """The same multiple, by a regression of the log loss rate with these slopes."""
        series, quarters = str(unemployment_name(self.held)), HISTORY_MONTHS + np.arange(3, MONTHS + 1, 3)
        calm, stressed = (
            relative_losses(pd.Series(paths.national(series)[0]), slopes, quarters)
            for paths in (self.held, self.stressed)
        )
        return float(stressed / calm)

    def shift_per_point(self, flat: Response, slopes: np.ndarray) -> float:
        """The scale that turns these slopes into log odds under which the book's multiple is the implied one."""

        def error(scale: float) -> float:
            found = self.multiple(flat.with_slopes(np.multiply.outer(scale * slopes, SHIFT), slopes, 1.0))
            return float(np.log(found / self.implied_multiple(slopes)))

        # The error is close to a straight line in the scale, so the secant method needs few projections.
        tried = [(scale, error(scale)) for scale in (0.7, 1.0)]
        while len(tried) < 10 and abs(tried[-1][1]) > 1e-4 and tried[-1][1] != tried[-2][1]:
            (a, at_a), (b, at_b) = tried[-2:]
            scale = float(np.clip(b - at_b * (b - a) / (at_b - at_a), *SCALES))
            tried.append((scale, error(scale)))
        return tried[-1][0]


class _Bumped(CalibratedProjection):
    """Each path can have log odds of its own, so that many are tried in one run."""

    def economy(self, paths: Paths, period_ends: np.ndarray) -> np.ndarray:
        table = super().economy(paths, period_ends)
        if BUMPS not in paths.series:
            return table
        return table * np.exp(np.moveaxis(paths.series[BUMPS], 0, -1))[self._class_states]


def default_weights(book: Book, paths: Paths) -> np.ndarray:
    """States by outcomes: how much each transition's log odds count toward losses. One point of `SHIFT` counts 1."""
    states, outcomes = np.nonzero(SHIFT)
    weights, bumps = np.zeros(SHIFT.shape), np.zeros((1 + len(states), *SHIFT.shape))
    bumps[1 + np.arange(len(states)), states, outcomes] = 0.01
    live = _Bumped(**{own.name: getattr(book.live, own.name) for own in fields(book.live)})
    each = replace(paths, series=paths.take([0] * len(bumps)).series | {BUMPS: bumps})
    before, *after = live.run(each).gross_loss.sum(axis=(0, 1))
    weights[states, outcomes] = np.array(after) - before
    weights = np.where(weights > 1e-9 * before, weights, 0.0)
    return weights / (weights * SHIFT).sum() if weights.any() else weights
