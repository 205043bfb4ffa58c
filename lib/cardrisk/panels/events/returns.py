"""What it means when an account number is in use after its account seemed to end. Needs no Spark.

It is a new account, or the charge-off flag was an error, or the rows only show what is left of the old debt.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from typing import NamedTuple

#: How an account ended before its number went to another.
CHARGE_OFF, CLOSURE, DEFAULT, ABSENCE = "charge-off", "closure", "default", "payoff or absence"
REVERSED = "flag reversed"
#: The debt only falls after the flag is reset. If the account was never in default, the flag may be an error.
RECOVERING, DOUBTFUL = "recovering", "doubtful"
#: Amounts that differ by no more than this are the same, since some files round to whole units.
ROUNDING = 1.0
#: An account that vanishes in default and comes back after missing so many reports did not merely cure.
LONG_ABSENCE = 3
#: A live account's opening date that moves by no more months than this was corrected.
CORRECTION_MONTHS = 6


class Row(NamedTuple):
    month: int
    #: The month's place among those that have tradelines.
    report: int
    days: int | None
    #: Marked as charged off; charged off by that or by lateness; in default; closed and paid.
    flagged: bool
    lost: bool
    bad: bool
    closed: bool
    #: It owes money, or the data has no balances to tell by.
    owes: bool
    balance: float | None
    payment: float | None
    #: The amounts charged off and recovered, or zero.
    amount: float
    recovered: float
    limit: float | None
    #: The month of `opened_on`, and a hash of `consumer_id`.
    opened: int | None
    holder: int | None

    @property
    def is_open(self) -> bool:
        return not (self.bad or self.closed or self.amount > 0 or self.recovered > 0)

    @property
    def debt(self) -> float:
        return max(self.balance or 0.0, self.amount)


class Change(NamedTuple):
    """The months of an account whose number was reissued, or of a charge-off flag that was reset."""

    kind: str
    first: int
    last: int
    #: For a flag: the days past due before it.
    days: int | None = None


class Reading(NamedTuple):
    default_days: int
    charge_off_days: int
    has_lateness: bool = True


def changes(rows: Sequence[Row], reading: Reading) -> Iterator[Change]:
    """From all the rows of one number, in order of month."""
    # Where the account starts, where its standing flag does, and where the next account is due to.
    start, flag, due = 0, None, None
    ended: Row | None = None
    for at, (before, row) in enumerate(pairwise(rows), 1):
        if before.flagged and flag is None:
            flag = at - 1
        if (before.lost and not (ended and ended.lost)) or (before.closed and not ended):
            ended = before
        past = rows[start:at]
        if flag is not None and before.flagged and not row.flagged:
            reset = _Reset(rows[start:flag], rows[flag:at], _spell(past, rows[at:]), reading)
            if (kind := reset.verdict()) == CHARGE_OFF:
                due = at + (reset.fresh[0] if reset.fresh else reset.in_use[0][0])
            elif kind:
                yield Change(kind, rows[flag].month, before.month, rows[max(flag - 1, start)].days)
            if kind == REVERSED:
                flag = ended = None
        is_back = flag is None and row.is_open and row.owes
        if (
            at == due
            or _is_newly_opened(past, row, ended)
            or (is_back and (ended or before.bad) and _is_another(past, row, ended, reading))
        ):
            start = at - _idle_start(past, row)
            yield Change(_ending(ended, before), past[0].month, rows[start - 1].month)
            flag, ended, due = None, None, None
        elif is_back:
            ended = None


def _idle_start(past: Sequence[Row], row: Row) -> int:
    """How many of the last rows are the new account's, before it owed anything. A gap or a closure comes first."""
    for count, (later, earlier) in enumerate(pairwise([row, *reversed(past)])):
        if _missed(earlier, later) or earlier.closed:
            return count
        if earlier.owes or not earlier.is_open or _differ(earlier.opened, row.opened):
            break
    return 0


def _ending(ended: Row | None, last: Row) -> str:
    if ended:
        return CHARGE_OFF if ended.lost else CLOSURE
    return DEFAULT if last.bad else ABSENCE


def _opened(past: Sequence[Row]) -> int | None:
    return next((row.opened for row in reversed(past) if row.opened is not None), None)


def _missed(before: Row, row: Row) -> int:
    return row.report - before.report - 1


def _differ(one: float | None, other: float | None) -> bool | None:
    """None where either is unknown."""
    return one != other if one and other else None


def _is_newly_opened(past: Sequence[Row], row: Row, ended: Row | None) -> bool:
    """Whether `opened_on` moved to after the account that the number stood for. Any other move is a correction."""
    before, was = past[-1], _opened(past)
    if row.opened is None or row.opened > row.month or row.opened <= (was or past[0].month):
        return False
    # The buyer of a bad debt reports the day of its purchase.
    if row.lost or row.closed or (row.bad and not _missed(before, row)):
        return False
    if ended:
        return row.opened >= ended.month
    if before.bad:
        return row.opened >= before.month
    is_paid_off = not before.owes and row.opened - (was or 0) > CORRECTION_MONTHS
    return row.opened > before.month and bool(_missed(before, row) or is_paid_off)


def _is_another(past: Sequence[Row], row: Row, ended: Row | None, reading: Reading) -> bool:
    """Whether an open row is a new account, after a closure, a default, or lateness that counts as a charge-off."""
    before, was = past[-1], _opened(past)
    if _differ(was, row.opened) is False:
        return False
    if _differ(before.holder, row.holder):
        return True
    if not ended:
        return not (was and row.opened) and _missed(before, row) >= LONG_ABSENCE
    if was and row.opened:
        return not ended.lost or not _is_leftover(_last_debt(past), row)
    if not ended.lost:
        # Without lateness, a flag that is reset on a frozen balance cannot be told from an account in use.
        return bool(_missed(before, row)) or (reading.has_lateness and not _is_leftover(before.debt, row))
    if _is_leftover(_last_debt(past), row):
        return False
    is_unexplained = row.limit is None and (row.balance or 0) + (row.payment or 0) < before.debt / 2
    is_wiped = before.balance is not None and not before.owes
    return bool(_missed(before, row) or _differ(before.limit, row.limit) or is_wiped or is_unexplained)


def _last_debt(past: Sequence[Row]) -> float:
    return next((row.debt for row in reversed(past) if row.debt > 0), 0.0)


def _is_leftover(debt: float, row: Row) -> bool:
    """Whether a row shows that debt frozen, or less its payment."""
    if row.balance is None:
        return False
    return min(abs(row.balance - debt), abs(row.balance + (row.payment or 0) - debt)) <= ROUNDING


def _spell(past: Sequence[Row], later: Sequence[Row]) -> list[Row]:
    """The rows up to the next flag, or the next account that was opened after this one's last row."""
    was, last = _opened(past), past[-1].month
    return list(
        takewhile(
            lambda row: not row.flagged and not (_differ(was, row.opened) and (row.opened or 0) >= last),
            later,
        )
    )


@dataclass(frozen=True)
class _Reset:
    """An account's rows before a charge-off flag, from it to its last flagged row, and unflagged after that."""

    earlier: Sequence[Row]
    flagged: Sequence[Row]
    later: Sequence[Row]
    reading: Reading

    def verdict(self) -> str | None:
        """A reversal takes a loss out of the history, so in doubt an account in use is a new one."""
        if not self.later:
            return None
        back = self.later[0]
        was_sound = self.may_be_error and self.days_late < self.reading.default_days
        if was_sound and self.is_idle and not back.bad:
            return REVERSED
        was_sound &= self.is_kept
        if was_sound and (self.rises(since=0) or (back.payment or 0) >= self.debt > 0):
            return REVERSED
        if self.in_use and self.is_alive:
            return REVERSED if self.may_be_error else CHARGE_OFF
        return (DOUBTFUL if was_sound else RECOVERING) if self.pays else None

    @cached_property
    def debt(self) -> float:
        return _last_debt([*self.earlier, *self.flagged])

    @cached_property
    def in_use(self) -> list[tuple[int, float, Row]]:
        """The later rows that are open and owe, each with its place and the balance before it."""
        before = [self.debt, *(row.balance or 0.0 for row in self.later)]
        return [(at, before[at], row) for at, row in enumerate(self.later) if row.is_open and row.owes]

    @cached_property
    def fresh(self) -> list[int]:
        """The places of those that show more than what is left of the debt."""
        return [
            at
            for at, was, row in self.in_use
            if not _is_leftover(was, row) and not _is_leftover(self.debt, row)
        ]

    @property
    def first_used(self) -> Row:
        return self.in_use[0][2] if self.in_use else self.later[0]

    @property
    def is_redated(self) -> bool | None:
        return _differ(_opened([*self.earlier, *self.flagged]), self.first_used.opened)

    @property
    def looks_other(self) -> bool:
        """Whether it comes back after an absence, or with another opening date, holder or, failing a date, limit."""
        last, row = self.flagged[-1], self.first_used
        has_other_terms = _differ(last.limit, row.limit) if self.is_redated is None else self.is_redated
        return bool(_missed(last, self.later[0]) or has_other_terms or _differ(last.holder, row.holder))

    @property
    def is_near_debt(self) -> bool:
        row = self.first_used
        return abs((row.balance or 0) + (row.payment or 0) - self.debt) <= self.debt / 2

    @property
    def is_kept(self) -> bool:
        """Whether the balance stayed, and most of it was not written off."""
        return all(row.owes and 2 * row.amount <= (row.balance or 0) for row in self.flagged)

    @property
    def is_idle(self) -> bool:
        """Whether there was nothing to charge off."""
        rows = [*self.earlier[-1:], *self.flagged]
        return bool(self.earlier) and all(row.balance is not None and not row.debt for row in rows)

    @property
    def days_late(self) -> int:
        """While it was flagged. A status code of charge-off hides that, and the row before tells."""
        last, most = self.flagged[-1], self.reading.charge_off_days
        if last.days is not None and last.days < most:
            return last.days
        if not self.earlier or (before := self.earlier[-1]).days is None:
            return most
        return before.days + 30 * (last.month - before.month)

    @property
    def may_be_error(self) -> bool:
        is_same = not self.looks_other and all(row.flagged for row in self.flagged)
        goes_on = self.is_kept or self.is_idle or (self.is_redated is False and self.is_near_debt)
        return is_same and goes_on and self.days_late < self.reading.charge_off_days

    def rises(self, since: int = 1) -> bool:
        return any((row.balance or 0) > was + ROUNDING for at, was, row in self.in_use if at >= since)

    @property
    def pays(self) -> bool:
        return any(row.payment or (row.balance or was) < was - ROUNDING for _, was, row in self.in_use)

    @property
    def is_alive(self) -> bool:
        """Whether the later rows show more than recoveries, or a frozen balance, would."""
        last, row = self.flagged[-1], self.first_used
        # A file that keeps the flag on an account, and then takes it off, does not flag just the month of charge-off.
        is_lifted = len(self.flagged) > 1 and self.flagged[-2].flagged
        # A balance that is frozen while recoveries come in stays at the debt, and in the file.
        revolves = any(
            own.payment
            and (own.balance or 0) >= was - ROUNDING
            and (self.looks_other or (at > 0 and abs(was - self.debt) > self.debt / 10))
            for at, was, own in self.in_use
        )
        if self.pays and (self.rises() or is_lifted or revolves):
            return True
        is_apart = not self.is_near_debt and (row.payment is not None or (row.balance or 0) > self.debt > 0)
        return bool(self.fresh) and (self.looks_other or is_apart or (self.rises() and not last.owes))
