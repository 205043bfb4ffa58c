"""The population stability index, which both data checks and model validation use."""

import numpy as np
import scipy


def population_stability(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The index between two sets of counts by bin, and its p-value if both came from one distribution.

    A bin that is empty on one side counts half a row there, which keeps the index finite.
    """
    used = (before > 0) | (after > 0)
    p, q = (np.where(side[used] > 0, side[used], 0.5) / side.sum() for side in (before, after))
    index = float((q - p) @ np.log(q / p))
    if used.sum() < 2:
        return index, 1.0
    return index, float(scipy.special.chdtrc(used.sum() - 1, index / (1 / before.sum() + 1 / after.sum())))
