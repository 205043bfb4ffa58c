"""Red, amber and green. A light changes only for a miss that is both large and beyond chance."""

import numpy as np
import pandas as pd

from cardrisk.monitoring.measures import AUC, RATIO, STABILITY, UNSCORED
from cardrisk.monitoring.settings import MonitorSettings
from cardrisk.tidy import ALL

LIGHTS = GREEN, AMBER, RED = "green", "amber", "red"
#: Red takes evidence this many times as strong as amber's.
RED_EVIDENCE = 5


def with_lights(checks: pd.DataFrame, settings: MonitorSettings) -> pd.DataFrame:
    """Add each check's `light`, and whether it `decides` the run: those of the newest month and the pooled ones do.

    The whole book's checks share half of the false alarms, and the segments' the other half (Bonferroni).
    """
    dated = checks["as_of"].where(checks["as_of"] != ALL, "")
    decides = (checks["as_of"] == ALL) | (
        dated == dated.groupby([checks["model"], checks["measure"]]).transform("max")
    )
    tests = (decides & checks["p_value"].notna()).groupby(checks["segment"] == ALL).transform("sum")
    level = settings.false_alarms / 2 / tests.clip(lower=1)
    sizes = {
        # A default that the model calls impossible is as far off as can be.
        RATIO: (checks["value"] - 1).abs().fillna(np.inf),
        AUC: checks["expected"] - checks["value"],
        STABILITY: checks["value"],
        UNSCORED: checks["value"],
    }
    size = np.select([checks["measure"] == name for name in sizes], list(sizes.values()))
    amber, red = np.array([getattr(settings, name) for name in checks["measure"]]).T
    p = checks["p_value"]
    light = np.select(
        [(size > red) & (p < level / RED_EVIDENCE), (size > amber) & (p < level)], [RED, AMBER], GREEN
    )
    return checks.assign(light=light, decides=decides)


def verdicts(checks: pd.DataFrame) -> pd.DataFrame:
    """Each model's worst deciding check. Among equals, that of the whole book comes first."""
    deciding = checks[checks["decides"]]
    order = deciding.assign(rank=-deciding["light"].map(LIGHTS.index), part=deciding["segment"] != ALL)
    worst = order.sort_values(["rank", "part"], kind="stable").drop_duplicates("model")
    return checks.loc[worst.index].sort_index().drop(columns="decides").reset_index(drop=True)
