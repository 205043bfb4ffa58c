import numpy as np
import pandas as pd
import pytest

from cardrisk import industry, months
from cardrisk.errors import DataError
from cardrisk.projection.calibration.anchor import LossHistory, is_american, quarterly_drivers, regress
from issuer import SCENARIOS

TODAY = months.index("2025-12")


def nine_quarters(slopes, scenario):
    """Under one of the Board's 2026 scenarios, whose rate stands for each month of its quarter."""
    ahead = pd.Series((4.5 + SCENARIOS[scenario]).repeat(3), TODAY + np.arange(1, 40))
    drivers = quarterly_drivers(pd.concat([industry.unemployment().loc[:TODAY], ahead]))
    return np.exp(drivers.loc[TODAY + np.arange(3, 28, 3)] @ slopes).sum()


@pytest.mark.parametrize(
    ("first", "last", "with_pandemic", "level", "change", "multiple"),
    [
        (2016, 2026, True, -0.087, 0.064, 0.90),
        (1985, 2026, True, 0.016, 0.113, 1.40),
        (2016, 2026, False, -0.043, 0.268, 1.77),
        (1985, 2007, True, -0.105, 0.243, 1.37),
        (1985, 2026, False, 0.025, 0.248, 2.08),
    ],
)
def test_the_shipped_data_gives_the_reference_regressions(
    first, last, with_pandemic, level, change, multiple
):
    """The reference values are from an earlier vintage of the series, so their second digit can move."""
    rates = industry.charge_off_rates().loc[12 * first + 1 : 12 * last + 12]
    if not with_pandemic:
        rates = rates.drop(range(months.index("2020-06"), months.index("2023-01"), 3))
    slopes = regress(rates, industry.unemployment())["slope"]
    print(slopes.round(3).tolist(), nine_quarters(slopes, "severe") / nine_quarters(slopes, "baseline"))
    np.testing.assert_allclose(slopes, [level, change], atol=0.01)
    assert nine_quarters(slopes, "severe") / nine_quarters(slopes, "baseline") == pytest.approx(
        multiple, abs=0.05
    )


def test_the_industrys_anchor_leaves_out_the_pandemic_and_has_the_reference_errors():
    anchor = LossHistory.of_industry().anchor(months.index("2026-06"))
    np.testing.assert_allclose([*anchor.slopes, *anchor.errors], [0.025, 0.248, 0.029, 0.025], atol=0.001)
    assert anchor.spread[1] == pytest.approx(np.hypot(0.025, 0.248 / 4), abs=0.001)


def test_an_earlier_anchor_knows_nothing_later_and_has_no_negative_level():
    history, until = LossHistory.of_industry(), months.index("2007-12")
    anchor = history.anchor(until)
    cut = LossHistory("cut", history.rates.loc[:until], history.unemployment.loc[:until]).anchor(TODAY)
    np.testing.assert_array_equal(anchor.slopes, cut.slopes)
    change = quarterly_drivers(history.unemployment).loc[anchor.quarters, "change"]
    np.testing.assert_allclose(
        anchor.slopes, [0, np.polyfit(change, np.log(history.rates.loc[:until]), 1)[0]]
    )


@pytest.mark.parametrize(
    ("spoilt", "message"),
    [
        (lambda rates: rates[-30:], "30 usable quarters.*needs 40"),
        (lambda rates: rates.mask(rates.index == months.index("1999-03"), 0), "not above zero in 1999-03"),
        (lambda rates: 1 / rates, "no clear rise"),
    ],
)
def test_a_series_that_cannot_anchor_is_refused(spoilt, message):
    with pytest.raises(DataError, match=message):
        LossHistory("own.csv", spoilt(industry.charge_off_rates()), industry.unemployment()).anchor(TODAY + 6)


def test_the_us_rate_is_known_in_its_usual_forms_and_no_other_is():
    rate = industry.unemployment().loc[months.index("2013-01") : TODAY]
    unadjusted = rate + 0.4 * np.cos(rate.index * np.pi / 6)
    quarterly = rate.groupby((rate.index - 1) // 3).transform("mean")
    assert all(map(is_american, (rate, unadjusted, quarterly, rate[-24:], rate + 0.05)))
    slid = rate.set_axis(rate.index - 60)
    assert not any(map(is_american, (rate + 0.5, rate / 100, slid, rate.clip(upper=5.2), rate[:6])))
