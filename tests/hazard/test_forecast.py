"""The check that guards every forecast from the survival model."""

from types import SimpleNamespace

import pytest

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.hazard.forecast import check_inputs
from cardrisk.hazard.layout import Layout
from cardrisk.panels.settings import PanelSettings

LAYOUT = Layout(panel=PanelSettings(first_vintage=2005), lags=[12], behavioural=["payment"])
MODEL = SimpleNamespace(layout=LAYOUT, macro_variables=["unemployment_change"])
GIVEN = {"opened_on", "payment", "unemployment_change"}
REPORTED = list(range(months.index("2010-01"), months.index("2010-12") + 1))
NEXT_YEAR = [month + 12 for month in REPORTED]


@pytest.mark.parametrize("lacking", sorted(GIVEN))
def test_a_book_without_one_of_the_models_inputs_gets_no_forecast(lacking):
    check_inputs(MODEL, GIVEN, REPORTED, NEXT_YEAR)
    with pytest.raises(DataError, match=f"needs {lacking}"):
        check_inputs(MODEL, GIVEN - {lacking}, REPORTED, NEXT_YEAR)


def test_a_missing_month_matters_only_to_a_forecast_that_reads_it():
    check_inputs(MODEL, GIVEN, REPORTED[1:], NEXT_YEAR[-1:])
    with pytest.raises(DataError, match="behaviour in 2010-01"):
        check_inputs(MODEL, GIVEN, REPORTED[1:], NEXT_YEAR)
