"""What the rows after an account's end are taken for."""

import pytest

from cardrisk.panels.events.returns import (
    ABSENCE,
    CHARGE_OFF,
    CLOSURE,
    DEFAULT,
    DOUBTFUL,
    RECOVERING,
    REVERSED,
    Reading,
    Row,
    changes,
)

START = 24_000


def row(balance, days=0, payment=None, *, flag=False, closed=False, opened=None, **more):
    """`opened` counts months from the first row. Without a `flag` in the data, it is None."""
    by_days = flag is None and (days or 0) >= 180
    fields = {"amount": 0.0, "recovered": 0.0, "limit": 2000.0, "holder": None} | more
    bad = bool(flag) or (days or 0) >= 90
    opened = None if opened is None else START + opened
    standing = {"flagged": bool(flag), "lost": bool(flag) or by_days, "bad": bad, "closed": closed}
    return Row(
        0, 0, days, owes=balance > 0, balance=balance, payment=payment, opened=opened, **standing, **fields
    )


def dated(rows, opened):
    return [own and own._replace(opened=START + opened) for own in rows]


LATE = [row(900, 120), row(950, 150)]
LOST, WIPED = [*LATE, row(1000, 180, flag=True)], [*LATE, row(0, 180, flag=True, amount=1000)]
BY_DAYS = [*LATE, row(1000, 180, flag=None)]
CLOSED = [row(500), row(400, 0, 100), row(0, 0, 400, closed=True)]
USED = [row(700, 0, 0), row(800, 0, 50), row(760, 0, 90)]
REPAID = [row(950, 0, 50), row(900, 0, 50), row(850, 0, 50)]
NEW = (CHARGE_OFF, 0, 2)

CASES = {
    "later opening": ([*dated(LOST, -40), *dated(USED[:1], 3)], [NEW]),
    "later opening after a gap": ([*dated(LOST, -40), None, None, *dated([row(0)], 4)], [NEW]),
    "later opening, before the charge-off": ([*dated(LOST, -40), *dated(USED, -10)], [NEW]),
    "in use, no dates": ([*LOST, *USED], [NEW]),
    "in use, same date": (dated([*WIPED, *USED], -40), [NEW]),
    "in use after frozen months": ([*LOST, row(1000), row(1000), *USED], [(CHARGE_OFF, 0, 4)]),
    "in use after months at zero": ([*WIPED, row(0), row(0), *USED[:1]], [(CHARGE_OFF, 0, 4)]),
    "steady and paying": ([*LOST, *[row(700, 0, 50)] * 3], [NEW]),
    "paying off another balance": ([*LOST, row(300, 0, 50), row(250, 0, 50)], [NEW]),
    "back after a gap": ([*LOST, None, row(1000, 0, 50), row(1000, 0, 50)], [NEW]),
    "flag kept and then lifted": ([*LOST, LOST[-1], *REPAID], [(CHARGE_OFF, 0, 3)]),
    "twice": ([*LOST, *USED, *LOST, *USED], [NEW, (CHARGE_OFF, 3, 8)]),
    "by days, later opening": ([*dated(BY_DAYS, -40), *dated(USED, 3)], [NEW]),
    "by days, gap": ([*BY_DAYS, None, *USED], [NEW]),
    "by days, other limit": ([*BY_DAYS, row(100, limit=500)], [NEW]),
    "by days, cured": ([*BY_DAYS, row(800, 0, 220), *USED], []),
    "closed, later opening": ([*dated(CLOSED, -40), *dated(USED, 3)], [(CLOSURE, 0, 2)]),
    "closed, no dates": ([*CLOSED, *USED], [(CLOSURE, 0, 2)]),
    "closed, then new and idle": ([*CLOSED, row(0), row(0), *USED], [(CLOSURE, 0, 2)]),
    "charged off, gap, then new and idle": ([*WIPED, row(0), None, row(0), *USED], [(CHARGE_OFF, 0, 3)]),
    "closed and reopened": (dated([*CLOSED, *USED], -40), []),
    "closed for one month, then idle": ([*CLOSED, row(0), row(0)], []),
    "paid off, later opening": ([*dated([row(5), row(0)], -40), *dated(USED, 2)], [(ABSENCE, 0, 1)]),
    "vanished, later opening": ([*dated(USED, -40), None, *dated(USED, 4)], [(ABSENCE, 0, 2)]),
    "default, later opening": ([*dated(LATE, -40), *dated(USED, 2)], [(DEFAULT, 0, 1)]),
    "default, long absence": ([*LATE, None, None, None, *USED], [(DEFAULT, 0, 1)]),
    "default, other holder": ([row(900, 120, holder=1), row(50, holder=2)], [(DEFAULT, 0, 0)]),
    "cure after a missing month": ([*LATE, None, *USED], []),
    "flag in error": ([row(500), row(520, flag=True), *USED], [(REVERSED, 1, 1)]),
    "status in error": ([row(500), row(520, None, flag=True), *USED], [(REVERSED, 1, 1)]),
    "flag in error while late": ([row(500, 60), row(520, 90, flag=True), *USED], [(REVERSED, 1, 1)]),
    "flag in error while idle": ([row(0), row(0, flag=True), row(0)], [(REVERSED, 1, 1)]),
    "flag in error, then true": ([row(500), row(520, flag=True), *USED, *LOST], [(REVERSED, 1, 1)]),
    "flag on a steady payer": ([row(500), row(500, flag=True), row(500, 0, 50)], [(DOUBTFUL, 1, 1)]),
    "recoveries": ([*LOST, *REPAID], [(RECOVERING, 2, 2)]),
    "recoveries on a wiped balance": ([*WIPED, *REPAID], [(RECOVERING, 2, 2)]),
    "recoveries with no payments": ([*LOST, row(400), row(300)], [(RECOVERING, 2, 2)]),
    "recoveries on a frozen balance": ([*LOST, *[row(1000, 0, 50)] * 3], [(RECOVERING, 2, 2)]),
    "recoveries while flagged": ([*LOST, *(own._replace(flagged=True, bad=True) for own in REPAID)], []),
    "recoveries while late": ([*LOST, row(950, 180, 50), row(970, 180, 0)], []),
    "frozen": ([*LOST, row(1000), row(1000)], []),
    "zero": ([*WIPED, row(0), row(0, 0, 30)], []),
    "interest after charge-off": ([*LOST, row(1010), row(1020)], []),
    "debt buyer's date": ([*dated(LOST, -40), *dated([LOST[-1], row(1000, 180)], 3)], []),
    "corrected date": ([*dated(USED, -40), *dated(USED, -20)], []),
    "date reset by a new system": ([*dated(USED, -40), *dated(USED, 3)], []),
    "date corrected on a new account": ([*dated([row(0)], 0), *dated(USED, 1)], []),
}


@pytest.mark.parametrize(("rows", "expected"), CASES.values(), ids=CASES)
def test_a_number_in_use_after_an_end(rows, expected):
    placed = [own._replace(month=START + at, report=at) for at, own in enumerate(rows) if own]
    found = changes(placed, Reading(90, 180))
    assert [(kind, first - START, last - START) for kind, first, last, _ in found] == expected
