"""The past dates, the scores, and the sentence that says where the run's own method loses."""

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.challengers.backtest import scored
from cardrisk.challengers.dates import past_dates
from cardrisk.report.validation.challengers import where_it_loses
from cardrisk.settings import Period

PANDEMIC = [Period(start="2020-03", end="2022-12")]


@pytest.mark.parametrize(
    ("first", "last", "period", "horizon", "start", "expected"),
    [
        ("2016-06", "2025-12", 6, 27, None, {"2023-12": 24, "2024-12": 12}),
        ("2016-06", "2022-12", 6, 27, None, {"2018-06": 18, "2019-06": 6}),
        ("2005-06", "2010-12", 6, 27, None, {"2008-06": 24, "2009-06": 18}),
        ("2005-03", "2010-12", 3, 27, None, {"2008-09": 27, "2009-09": 15}),
        ("2005-06", "2010-12", 6, 12, None, {"2009-12": 12}),
        ("2016-06", "2025-12", 6, 27, "2017-06", {"2017-06": 24, "2018-06": 18}),
        ("2005-04", "2005-09", 1, 27, None, {"2005-07": 2}),
        ("2005-06", "2005-12", 6, 27, None, {}),
    ],
)
def test_past_dates(first, last, period, horizon, start, expected):
    starts = list(range(months.index(first), months.index(last), period))
    found = past_dates(starts, period, horizon, start, PANDEMIC)
    assert {months.label(month): count for month, count in found.items()} == expected


def test_each_challenger_is_judged_against_ours_in_the_same_economy():
    forecasts = pd.DataFrame(
        [
            ("2023-12-31", "cardrisk", "held", 90),
            ("2023-12-31", "cardrisk", "actual", 104),
            ("2023-12-31", "paper", "held", 80),
            ("2023-12-31", "paper", "actual", 101),
            ("2023-12-31", "federal_reserve", "actual", 97),
            ("2023-12-31", "roll_rate", "held", 105),
            ("2023-12-31", "warm", "held", 92),
            ("2024-12-31", "cardrisk", "held", 55),
            ("2024-12-31", "cardrisk", "actual", 51),
            ("2024-12-31", "paper", "held", 54.98),
            ("2024-12-31", "federal_reserve", "actual", 53),
        ],
        columns=["as_of", "method", "economy", "predicted"],
    )
    outcomes = pd.DataFrame(
        {"as_of": ["2023-12-31", "2024-12-31"], "months": [24, 12], "balance": 1000, "actual": [100, 50]}
    )
    table = scored(forecasts, outcomes)
    assert list(table.loc[table["beats_cardrisk"], "predicted"]) == [101, 97, 105, 92]
    assert where_it_loses(table) == (
        "From 2023-12, cardrisk missed 24 months' net charge-offs by -10.0% with the economy held still, and "
        "by +4.0% with the economy as it turned out. Given the same information, the paper's projection, the "
        "Federal Reserve's model, the roll-rate projection and WARM came closer. From 2024-12, cardrisk "
        "missed 12 months' net charge-offs by +10.0% with the economy held still, and by +2.0% with the "
        "economy as it turned out. No challenger came closer."
    )
    assert where_it_loses(scored(forecasts, outcomes.assign(actual=0))).startswith("No past book has both")
