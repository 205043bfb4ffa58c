"""Red, amber and green. A light changes only for a miss that is both large and beyond chance."""

import numpy as np
import pandas as pd

from cardrisk.monitoring.measures import AUC, CHARGE_OFFS, RATIO, RECOVERIES, STABILITY, UNSCORED
from cardrisk.monitoring.settings import MonitorSettings
from cardrisk.tidy import ALL

LIGHTS = GREEN, AMBER, RED = "green", "amber", "red"
#: Red takes evidence this many times as strong as amber's.
RED_EVIDENCE = 5
#: These share the limits of `actual_over_expected`.
RATIOS = (RATIO, CHARGE_OFFS, RECOVERIES)


def with_lights(checks: pd.DataFrame, settings: MonitorSettings) -> pd.DataFrame:
    """Add each check's `light`, and whether it `decides` the run: those of the newest month and the pooled ones do.

    The whole book's checks share half of the false alarms, and the segments' the other half (Bonferroni).
    A check whose light is milder than the size of its miss has the `reason`.
    """
    dated = checks["as_of"].where(checks["as_of"] != ALL, "")
    decides = (checks["as_of"] == ALL) | (
        dated == dated.groupby([checks["model"], checks["measure"]]).transform("max")
    )
    tests = (decides & checks["p_value"].notna()).groupby(checks["segment"] == ALL).transform("sum")
    level = settings.false_alarms / 2 / tests.clip(lower=1)
    sizes = {
        # A default that the model calls impossible is as far off as can be.
        **dict.fromkeys(RATIOS, (checks["value"] - 1).abs().fillna(np.inf)),
        AUC: checks["expected"] - checks["value"],
        STABILITY: checks["value"],
        UNSCORED: checks["value"],
    }
    size = np.select([checks["measure"] == name for name in sizes], list(sizes.values()))
    amber, red = np.array(
        [getattr(settings, RATIO if name in RATIOS else name) for name in checks["measure"]]
    ).T
    p = checks["p_value"]
    light = np.select(
        [(size > red) & (p < level / RED_EVIDENCE), (size > amber) & (p < level)], [RED, AMBER], GREEN
    )
    by_size = np.select([size > red, size > amber], [RED, AMBER], GREEN)
    limit = np.where(by_size == RED, red, amber)
    reasons = [_reason(*own) for own in zip(checks["measure"], limit, p, level, light, by_size, strict=True)]
    return checks.assign(light=light, decides=decides, reason=reasons)


def _reason(measure: str, limit: float, p: float, level: float, light: str, by_size: str) -> str | None:
    if light == by_size:
        return None
    size = (
        f"{100 * limit:g}% off"
        if measure in RATIOS
        else f"{limit:g}" + " below the AUC that the PDs imply" * (measure == AUC)
    )
    past = f"That is past the limit for {by_size} ({size}), but the light is {light} because"
    if np.isnan(p):
        return f"{past} there are too few outcomes to tell the miss from chance."
    following, needed = (AMBER, level) if light == GREEN else (RED, level / RED_EVIDENCE)
    often = "more often than not" if p > 0.5 else f"about 1 time in {1 / p:,.0f}"
    return (
        f"{past} chance could explain it. A sound model would miss by as much {often}, and {following} takes a miss "
        f"rarer than 1 in {1 / needed:,.0f}."
    )


def verdicts(checks: pd.DataFrame) -> pd.DataFrame:
    """Each model's worst deciding check. Among equals, that of the whole book comes first."""
    deciding = checks[checks["decides"]]
    order = deciding.assign(rank=-deciding["light"].map(LIGHTS.index), part=deciding["segment"] != ALL)
    worst = order.sort_values(["rank", "part"], kind="stable").drop_duplicates("model")
    return checks.loc[worst.index].sort_index().drop(columns="decides").reset_index(drop=True)
