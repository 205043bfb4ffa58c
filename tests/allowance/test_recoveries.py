from dataclasses import replace

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.allowance.recoveries import recoveries_by_segment
from cardrisk.lgd.recovery.model import LAGGED, Issuer, RecoveryModel
from cardrisk.projection.prepare import prepare_book
from projection import toy_book as toy

#: 100 was charged off eleven months ago, 200 a month later, and so on to 1,200 in the book's month.
CHARGE_OFFS = pd.DataFrame(
    {
        "as_of": [months.end(toy.ORIGIN - 12 + month) for month in range(1, 13)],
        "charge_offs": [100.0 * month for month in range(1, 13)],
    }
)


def booked(basis, charge_offs=CHARGE_OFFS, collected=0.0):
    return recoveries_by_segment(basis, charge_offs, collected)["expected_recoveries"].iloc[-1]


@pytest.mark.parametrize(("lag", "expected"), [(0, 0), (1, 120), (6, 570), (120, 780)])
def test_a_tenth_of_the_charge_offs_within_the_lag_is_still_to_come(lag, expected):
    assert booked(replace(toy.basis(), recovery_lag_months=lag)) == pytest.approx(expected)


def test_they_are_what_the_projection_recovers_before_it_recovers_on_its_own_charge_offs():
    book = prepare_book(
        toy.all_cells(),
        toy.past(),
        toy.models(),
        toy.ORIGIN,
        CHARGE_OFFS,
        horizon_months=12,
        recovery_lag_months=6,
    )
    losses = book.run(toy.paths())
    projected = book.recoveries(losses, toy.paths()).sum()
    assert projected == pytest.approx(booked(toy.basis()) + 0.1 * losses.charge_offs[:, :6].sum(), abs=1e-4)


def test_a_recovery_model_gives_the_rates_until_they_revert():
    # From 40%, the rate halves its distance to 20% in each quarter: 30%, and then 25%.
    issuer = Issuer(intercept=0.1, weight=1, rates={toy.ORIGIN: 0.4})
    model = RecoveryModel(
        definition=toy.DEFINITION,
        specification=1,
        series="unemployment",
        slopes={LAGGED: 0.5},
        issuers={"A": issuer},
    )
    models = replace(toy.models(), lgd=toy.models().lgd.model_copy(update={"recovery": model}))
    assert booked(replace(toy.basis(), models=models)) == pytest.approx(0.3 * 2400 + 0.25 * 3300)
    short = toy.basis(forecast_months=3, reversion="immediate")
    assert booked(replace(short, models=models)) == pytest.approx(0.3 * 2400 + 0.1 * 3300)


@pytest.mark.parametrize(("collected", "expected"), [(7700, 100), (9000, 0)])
def test_they_never_exceed_what_is_written_off_and_not_yet_recovered(collected, expected):
    assert booked(toy.basis(), collected=collected) == expected


def test_there_are_none_without_charge_offs_or_with_the_setting_off():
    assert booked(toy.basis(), CHARGE_OFFS[:0]) == booked(toy.basis(expected_recoveries=False)) == 0
