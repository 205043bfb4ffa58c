import pytest

from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.ifrs9.staging import _staged

SOUND, RISEN = ("current_low", 0, 0.01), ("current_high", 0, 0.04)
LATE, DEFAULT, CURED = ("delinquent", 30, 0.02), ("default", 90, 1.0), ("cured", 0, 0.012)
#: Months 1 to 9 of each account, and its stage today, its stage in month 6, and the reason.
CASES = {
    "steady": ([SOUND] * 9, (1, 1, "no significant rise")),
    "risen": ([SOUND] * 8 + [RISEN], (2, 1, "rise in PD")),
    "risky from the start": ([RISEN] * 9, (1, 1, "no significant rise")),
    "tripled but tiny": (
        [("current_low", 0, 0.001)] * 8 + [("current_low", 0, 0.004)],
        (1, 1, "no significant rise"),
    ),
    "late": ([SOUND] * 8 + [LATE], (2, 1, "past due")),
    "late three months ago": ([SOUND] * 5 + [LATE] + [SOUND] * 3, (2, 2, "probation")),
    "late four months ago": ([SOUND] * 4 + [LATE] + [SOUND] * 4, (1, 2, "no significant rise")),
    "in default": ([SOUND] * 5 + [DEFAULT] * 4, (3, 3, "in default")),
    "just cured": ([SOUND] * 5 + [DEFAULT] * 3 + [CURED], (2, 3, "probation")),
    "first seen in default": ([DEFAULT] + [CURED] * 8, (2, 2, "rise in PD")),
    "new": ([None] * 7 + [SOUND] * 2, (1, 0, "no significant rise")),
}


@pytest.mark.both_engines
def test_stages_follow_the_rise_the_backstop_and_probation(spark):
    rows = [
        (name, month, 1 + history.count(None), *row)
        for name, (history, _) in CASES.items()
        for month, row in enumerate(history, 1)
        if row
    ]
    columns = "account_id string, _month int, _start int, state string, days_past_due int, pd double"
    # The first scenario halves each PD, and the second triples it.
    rated = spark.createDataFrame(rows, columns).selectExpr("*", "pd / 2 as _pd_0", "pd * 3.1 as _pd_1")
    staged = _staged(rated, 9, 6, Ifrs9Settings(), 2).collect()
    found = {row.account_id: (row.stage, row.previous_stage, row.reason) for row in staged}
    assert found == {name: expected for name, (_, expected) in CASES.items()}
    booked = {name: stage for name, (stage, _, _) in found.items()}
    mild, severe = ({row.account_id: row[column] for row in staged} for column in ("_stage_0", "_stage_1"))
    assert mild == booked | {"risen": 1}
    assert severe == dict.fromkeys(CASES, 2) | {"in default": 3}
