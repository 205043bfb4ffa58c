"""Simple shocks: a national series moves in a straight line to a target, and then holds or fades."""

import logging
from collections.abc import Sequence

import numpy as np

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.macro import UNEMPLOYMENT, Macro
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import Spread, Today, unemployment_name
from cardrisk.scenarios.settings import ShockSettings

log = logging.getLogger(__name__)

#: The standard recession, close to the Federal Reserve's severely adverse scenario of 2026.
CLIMB_MONTHS, HALF_LIFE_MONTHS = 18, 30


def recession(*, rise: float | None = None, peak: float | None = None) -> ShockSettings:
    return ShockSettings(rise=rise, peak=peak, months=CLIMB_MONTHS, half_life_months=HALF_LIFE_MONTHS)


def peak_path(macro: Macro, regions: Sequence[str], origin: int, last_month: int, peak: float) -> Paths:
    """National unemployment goes from today's level to `peak` in the standard recession. The rest is held."""
    name = unemployment_name(macro)
    if name is None:
        raise DataError("An unemployment peak needs the series macro.unemployment, which was not given.")
    today = Today.of(macro, regions, origin, last_month)
    target = _target(today, name, recession(peak=peak), "The unemployment peak")
    return today.paths({name: _path(today.spreads[name], target, recession(peak=peak), today.months)})


def shocked(today: Today, name: str, shock: ShockSettings, key: str) -> tuple[np.ndarray, str]:
    """One whole series, and what was done in words."""
    spread, target = today.spreads[name], _target(today, name, shock, key)
    if shock.peak is not None and name in UNEMPLOYMENT and target < spread.today:
        log.warning(
            "%s.peak is %g, under today's %.4g, so unemployment falls. Raise it, or give a rise.",
            key,
            target,
            spread.today,
        )
    if shock.months > today.months:
        log.warning(
            "%s takes %d months, so the projection ends before it is complete. Shorten it, or raise "
            "stress.horizon_months.",
            key,
            shock.months,
        )
    text = f"The series {name} moves from {spread.today:.4g} to {target:.4g} over {shock.months} months"
    if shock.hold_months:
        text += f", stays for {shock.hold_months}"
    fading = f"fades with a half-life of {shock.half_life_months or 0:g} months"
    text += f", then {fading if shock.half_life_months else 'holds'}."
    return _path(spread, target, shock, today.months), text


def _path(spread: Spread, target: float, shock: ShockSettings, length: int) -> np.ndarray:
    ahead = np.arange(1, length + 1)
    fading = np.maximum(ahead - shock.months - shock.hold_months, 0) / (shock.half_life_months or np.inf)
    share = np.minimum(ahead / shock.months, 1) * 0.5**fading
    return spread.continued((spread.today + share * (target - spread.today))[None])


def _target(today: Today, name: str, shock: ShockSettings, key: str) -> float:
    spread = today.spreads[name]
    if np.isnan(spread.today):
        raise DataError(f"{key}: macro.{name} has no value up to {months.label(today.origin)} to start from.")
    target = spread.today * (shock.factor or 1) + (shock.rise or 0) if shock.peak is None else shock.peak
    if (spread.in_logs and target <= 0) or (name in UNEMPLOYMENT and not 0 < target < 100):
        raise ConfigError(f"{key} takes {name} from {spread.today:.4g} to {target:.4g}, which it cannot be.")
    if shock.peak is None and (kept := float(np.clip(target, *spread.bounds))) != target:
        log.warning(
            "%s would take %s to %.4g. It stops at %g; set peak to go further.", key, name, target, kept
        )
        return kept
    return target
