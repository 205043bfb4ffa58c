"""Households: jobs, a hidden financial cushion, spells of hardship, and the score a bureau gives them."""

import numpy as np

from cardrisk.synthetic.economy import REGIONS
from cardrisk.synthetic.eras import Era, relief

# The bureau's scale: raw merit on the left, the published score on the right.
_MERIT = (-6.0, -1.2, -0.56, 0.42, 2.0, 4.5)
_SCORE = (350, 560, 620, 700, 780, 850)
_REFUND_MONTHS = (2, 3, 4)
# What the pandemic's relief, at its height, takes off a household's bills.
_RELIEF = 0.18


class Households:
    """One array element per household. `cushion` is hidden, and is near zero for those who barely cope."""

    def __init__(self, rng: np.random.Generator, size: int, era: Era) -> None:
        self.rng, self.size, self.era = rng, size, era
        self.region = rng.choice(len(REGIONS), size, p=[region.share for region in REGIONS.values()])
        self.usual_cushion = rng.normal(era.cushion, 1.2, size)
        self.cushion = self.usual_cushion + rng.normal(0, 0.6, size)
        self.income = 42_000 * np.exp(0.15 * self.usual_cushion + rng.normal(0, 0.45, size))
        self.appetite = rng.normal(0, 0.3, size)
        self.jobless = rng.random(size) < 0.05
        self.hardship = np.zeros(size, bool)
        self.bankrupt = np.zeros(size, bool)
        self.applications = np.zeros((6, size), bool)
        self.blemish = np.zeros(size)
        self.misjudged = rng.normal(0, 0.25, size)
        self.merit = self.cushion - 0.4
        self.score = np.interp(self.merit, _MERIT, _SCORE).round()

    def live(self, month: int, unemployment: np.ndarray, rise: np.ndarray) -> None:
        """One month, given each region's unemployment and its rise over the past year."""
        self._work(unemployment, rise)
        aid = relief(month)
        # Relief makes up for lost wages, so that the pandemic's unemployment does no harm.
        unaided = self.jobless * (1 - aid)
        self.cushion += 0.025 * (self.usual_cushion - self.cushion) - 0.12 * unaided
        self.cushion += self.rng.normal(0, 0.13, self.size)
        squeeze = (1 - aid) * self._squeeze(unemployment, rise) - _RELIEF * aid
        self._cope(month % 12 in _REFUND_MONTHS, squeeze, unaided)
        self.applications[month % 6] = self._occurs(0.08 + 0.2 * (self.cushion < 0.3))

    def rescore(self, utilization: np.ndarray, months_late: np.ndarray) -> None:
        """Scores follow card use and arrears, and a blurred view of the cushion through other debts."""
        self.blemish = np.maximum(0.95 * self.blemish, 0.4 * np.minimum(months_late, 3) + 0.8 * self.bankrupt)
        seen = self.cushion + self.misjudged - 0.6 * utilization - 0.05 * self.inquiries
        self.merit += 0.4 * (seen - self.merit) + self.rng.uniform(-0.1, 0.1, self.size)
        self.score = np.interp(self.merit - self.blemish, _MERIT, _SCORE).round()

    @property
    def inquiries(self) -> np.ndarray:
        """Applications for credit of any kind in the last six months."""
        return self.applications.sum(axis=0)

    def _work(self, unemployment: np.ndarray, rise: np.ndarray) -> None:
        """Layoffs and hires at the rates that keep the jobless share near the region's."""
        hiring = 0.2 * np.sqrt(5 / unemployment)
        layoffs = (hiring * unemployment + rise / 12) / (100 - unemployment)
        self.jobless ^= self._occurs(np.where(self.jobless, hiring[self.region], layoffs[self.region]))

    def _squeeze(self, unemployment: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """Lost hours and scarce loans in a downturn, which also hurt those who keep their jobs."""
        by_level, by_rise = self.era.squeeze
        return (by_level * (unemployment - 5) + by_rise * rise)[self.region]

    def _cope(self, refund: bool, squeeze: np.ndarray, unaided: np.ndarray) -> None:
        """Hardship starts with a bill larger than the cushion, and ends in recovery or bankruptcy."""
        bill = self.rng.exponential(0.42, self.size) - 1.13 + 0.35 * unaided + squeeze
        overwhelmed = self._occurs(0.07 if refund else 0.095) & (bill > self.cushion)
        recovers = self._occurs(np.where(unaided > 0.5, 0.04, 0.18 if refund else 0.14) - 0.3 * squeeze)
        self.bankrupt = self._occurs(0.2 * (overwhelmed & ~self.hardship) + 0.02 * self.hardship)
        self.hardship = np.where(self.hardship, ~recovers, overwhelmed) & ~self.bankrupt

    def _occurs(self, probability: np.ndarray | float) -> np.ndarray:
        return self.rng.random(self.size) < probability
