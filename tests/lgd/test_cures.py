import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from cardrisk.lgd.cure_fit import fit_cures

MONTHS = np.arange(24_000, 24_072)
UNEMPLOYMENT = pd.Series(6 + 2 * np.sin(np.arange(84) / 9), range(23_988, 24_072), name="unemployment")


def cohorts(slope, unemployment=UNEMPLOYMENT):
    cured = np.random.default_rng(0).binomial(4000, expit(-1 + slope * (unemployment[MONTHS] - 6)))
    sides = {True: (cured, 0.2), False: (4000 - cured, 1.1)}
    return pd.concat(
        pd.DataFrame(
            {"default_month": MONTHS, "ever_cured": side, "accounts": n, "at_default": n, "lost": n * lost}
        )
        for side, (n, lost) in sides.items()
    )


def test_the_true_slope_is_found():
    found = fit_cures(rows := cohorts(-0.2), rows, UNEMPLOYMENT)
    assert found.slopes["unemployment"] == pytest.approx(-0.2, abs=0.01) == sum(found.slopes.values())
    assert found.saving == pytest.approx(0.9)
    assert found.monthly(np.full(30, 11.0), 0, 20, 1) == pytest.approx(expit(-2), rel=0.05)


def test_the_wrong_sign_is_no_effect():
    rising = pd.Series(np.linspace(4, 6, 84) ** 1.5 / 2, UNEMPLOYMENT.index, name="unemployment")
    assert fit_cures(rows := cohorts(0.2, rising), rows, rising) is None


def test_a_calm_history_says_little():
    calm = 6 + (UNEMPLOYMENT - 6) / 1000
    found = fit_cures(rows := cohorts(-20, calm), rows, calm)
    assert -0.1 < sum(found.slopes.values()) < 0
