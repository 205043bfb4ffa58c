"""Hold a table that a close keeps against the same table computed again."""

import numpy as np
import pandas as pd

#: Sums of doubles differ in their last digits between machines.
TOLERANCE = 1e-7


def differences(kept: pd.DataFrame, found: pd.DataFrame) -> list[str]:
    """How `kept` differs, in words. Columns that only `found` has are not compared. Both are as read from CSV."""
    if len(kept) != len(found):
        return [f"it has {len(kept)} rows, not {len(found)}"]
    return [
        f"{name} differs" if name in found else f"{name} is not computed"
        for name in kept
        if name not in found or not _is_same(kept[name], found[name])
    ]


def _is_same(kept: pd.Series, found: pd.Series) -> bool:
    if not (kept.isna() == found.isna()).all():
        return False
    kept, found = kept.dropna(), found.dropna()
    if found.dtype.kind in "iuf":
        return bool(np.allclose(pd.to_numeric(kept, errors="coerce"), found, TOLERANCE, TOLERANCE))
    return bool((kept.astype(str) == found.astype(str)).all())
