from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.allowance.booked import booked_cells, segment_allowance
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import Repayments
from cardrisk.allowance.recoveries import recoveries_by_segment
from projection import toy_book as toy

REPAID = Repayments("fixed", None, toy.no_history().sums, pd.DataFrame())
PLAIN = toy.basis(
    paydown="fixed", monthly_rate=0.05, life_months=36, weights={"baseline": 0.6, "adverse": 0.4}
)
PRODUCT = np.where(np.arange(len(PLAIN.cells)) % 3, "store", "travel")
SPLIT = replace(
    PLAIN, cells=PLAIN.cells.assign(segment__product=PRODUCT, segment__region=PLAIN.cells["region"])
)
#: Nothing is left of the product `sold`, and its first charge-off is too old to yield any more.
CHARGE_OFFS = pd.DataFrame(
    {
        "as_of": [months.end(toy.ORIGIN - back) for back in (9, 2, 0)],
        "segment__product": ["sold", "sold", "store"],
        "segment__region": "east",
        "charge_offs": [5000.0, 300.0, 700.0],
    }
)
OVERLAYS = pd.DataFrame(
    {"segment__product": "travel", "segment__region": ["east", "west"], "amount": [5.0, 6]}
)


@pytest.mark.slow
def test_segments_change_no_released_figure():
    plain, split = (estimate_allowance(basis, REPAID) for basis in (PLAIN, SPLIT))
    pd.testing.assert_frame_equal(split.scenarios, plain.scenarios, rtol=1e-12)
    pd.testing.assert_frame_equal(split.segments, plain.segments, rtol=1e-12)


def test_each_level_has_its_own_losses_overlays_and_recoveries():
    found = estimate_allowance(SPLIT, REPAID)
    table = segment_allowance(booked_cells(found.cells, OVERLAYS, recoveries_by_segment(SPLIT, CHARGE_OFFS)))
    booked = table.query("scenario == 'weighted'").set_index("level")
    assert list(booked.index) == ["all", "sold", "store", "travel", "east", "west"]
    assert booked["overlays"].tolist() == [11, 0, 0, 11, 5, 6]
    assert booked["expected_recoveries"].tolist() == pytest.approx([100, 30, 70, 0, 100, 0])
    assert booked.loc["sold", "adjusted_allowance"] == pytest.approx(-30)
    # With every other balance at zero, the whole book's allowance is that of the one product.
    alone = replace(PLAIN, cells=PLAIN.cells.assign(balance=PLAIN.cells["balance"] * (PRODUCT == "store")))
    own = estimate_allowance(alone, REPAID).scenarios["allowance"].iloc[-1]
    assert booked.loc["store", "adjusted_allowance"] == pytest.approx(own - 70)
    sums = table.groupby(["segment", "scenario"], sort=False)["adjusted_allowance"].sum().unstack()
    assert sums.to_numpy() == pytest.approx(np.tile(found.scenarios["allowance"] + 11 - 100, (3, 1)))


def test_the_limit_on_expected_recoveries_falls_on_every_level_alike():
    found = recoveries_by_segment(SPLIT, CHARGE_OFFS, collected=5950).query("scenario == 'weighted'")
    assert found["expected_recoveries"].tolist() == pytest.approx([15, 35])


@pytest.mark.parametrize("basis", [PLAIN, SPLIT])
def test_there_is_a_total_without_overlays_or_charge_offs(basis):
    found, lost = estimate_allowance(basis, REPAID), CHARGE_OFFS[:0]
    lost = lost if basis is SPLIT else lost[["as_of", "charge_offs"]]
    table = segment_allowance(booked_cells(found.cells, OVERLAYS[:0], recoveries_by_segment(basis, lost)))
    total = table.query("segment == 'all' and level == 'all'")
    assert total["adjusted_allowance"].tolist() == pytest.approx(found.scenarios["allowance"].tolist())
