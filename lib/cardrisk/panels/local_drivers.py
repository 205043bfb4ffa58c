"""The drivers of `cardrisk.panels.drivers`, for pandas rows. A test holds the two together."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.panels import bands
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import DELINQUENT


def fourth_quarter(start: int, step: int, codes: Collection[str]) -> float:
    """The dummy of a step that may start between snapshots. As one of the `codes`, it must be 0 or 1."""
    share = months.december_share(start, step)
    return float(share > 0.5) if "fourth_quarter" in codes else share


def with_bands(rows: pd.DataFrame, settings: PanelSettings) -> pd.DataFrame:
    """Add each banded driver whose number the rows have. Scores need `from_state` and `lagged_score` too."""

    def number(name: str) -> np.ndarray:
        return rows[name].to_numpy(dtype=float, na_value=np.nan)

    added: dict[str, np.ndarray] = {}
    if "utilization" in rows:
        added["utilization_band"] = bands.utilization_bands(settings).of(number("utilization"))
    if "age_months" in rows:
        added["age_band"] = bands.age_bands(settings).of(number("age_months"))
    if "months_since_delinquent" in rows:
        since = number("months_since_delinquent")
        added["reperforming"] = 1.0 * ((since >= 1) & (since <= settings.reperforming_months))
    if "score" in rows:
        now, before = (
            bands.up_to(settings.score_edges).of(number(name)) for name in ("score", "lagged_score")
        )
        telling = np.where(rows["from_state"] == DELINQUENT, before, now)
        added |= {"score_band": telling, "current_score_band": now, "lagged_score_band": before}
    return rows.assign(**added)
