"""The hold-out rule, on months that can be counted by eye."""

import pytest

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.modelling.holdout import hold_out, hold_out_periods, last_fitted
from cardrisk.modelling.settings import FitSettings
from cardrisk.settings import Period

STARTS = list(range(months.index("2016-12"), months.index("2022-12") + 1, 6))


def labels(indices):
    return [months.label(index) for index in indices]


@pytest.mark.parametrize(
    ("outcomes", "holdout_months", "held_out"),
    [
        (range(1, 37), 12, range(25, 37)),
        (range(3, 37, 3), 7, [30, 33, 36]),
        (range(1, 8), 12, [5, 6, 7]),
        ([9, 1, 9], 12, [9]),
        ([*range(1, 25), 59, 60], 12, [59, 60]),
    ],
    ids=["a year", "part of a quarter", "at most half", "unsorted", "after a gap"],
)
def test_the_last_months_are_held_out_but_at_most_half(outcomes, holdout_months, held_out):
    split = hold_out(outcomes, holdout_months, "a month")
    assert split.held_out == list(held_out)
    assert split.fitted == sorted(set(outcomes) - set(held_out))
    assert split.fitted[-1] <= split.cut < split.held_out[0]


@pytest.mark.parametrize(("count", "cut"), [(60, 48), (20, 14), (2, 2)])
def test_the_share_that_is_held_out_can_be_smaller(count, cut):
    assert last_fitted(range(1, count + 1), 12, at_most_one_in=3) == cut


@pytest.mark.parametrize("outcomes", [[], [5], [5, 5]])
def test_one_month_is_too_few(outcomes):
    with pytest.raises(UnavailableError, match="needs a quarter to fit on and a later one"):
        hold_out(outcomes, 12, "a quarter")


@pytest.mark.parametrize(
    ("end", "held_out", "last"),
    [
        ("2021-09", ["2022-06", "2022-12"], "2021-12"),
        ("2022-12", ["2022-12"], "2019-06"),
        (None, ["2018-12", "2019-06"], "2018-06"),
    ],
    ids=["long past", "within the last year", "to the end"],
)
def test_an_excluded_period_is_neither_fitted_on_nor_tested_on(end, held_out, last):
    inherited = FitSettings.model_construct(set(), exclude=[Period(start="2020-03", end=end)])
    split = hold_out_periods(STARTS, 6, 12, inherited)
    assert labels(split.held_out) == held_out
    assert labels([split.fitted[-1], split.cut]) == [last, held_out[0]]


def test_a_models_own_window_limits_the_fit_and_not_the_test():
    split = hold_out_periods(STARTS, 6, 12, FitSettings(fit_window=Period(end="2017-12")))
    assert (labels(split.fitted), labels(split.held_out)) == (["2016-12", "2017-06"], ["2022-06", "2022-12"])
    with pytest.raises(UnavailableError, match="to fit on and a later one"):
        hold_out_periods(STARTS, 6, 12, FitSettings(fit_window=Period(start="2022-07")))
