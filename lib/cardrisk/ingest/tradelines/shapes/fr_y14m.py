"""FR Y-14M, Schedule D.1: the Federal Reserve's monthly collection of credit-card accounts.

The items' numbers, names and codes are from the Board's instructions for the form.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk.errors import DataError
from cardrisk.ingest.files import values
from cardrisk.ingest.files.numbers import MISSING
from cardrisk.ingest.tradelines.events import codes
from cardrisk.ingest.tradelines.shapes.derived import Derived, Shape, joined_key

#: By number: the technical name, the MDRM code and the plain name.
ITEMS = {
    1: ("ReferenceNumber", "M046"),
    2: ("CustomerId", "M047"),
    3: ("BankId", "9001"),
    4: ("PeriodId", "9999"),
    5: ("AccountState", "M048", "State"),
    7: ("CreditCardType", "M050"),
    15: ("CycleEndingBalance", "M058"),
    26: ("AccountOriginationDate", "M069"),
    40: ("RefreshedCreditScorePrimaryBorrower", "M083", "Refreshed Credit Bureau Score"),
    44: ("CurrentCreditLimit", "M087"),
    51: ("ActualPaymentAmount", "M094"),
    52: ("TotalPastDue", "M095"),
    53: ("DaysPastDue", "M096"),
    56: ("CycleEndingRetailAPR", "M099", "APR at Cycle End"),
    59: ("MonthEndClosedRevokedFlag", "M102", "Month-end Account Status - Closed"),
    61: ("ChargeOffReasonCode", "M104", "Charge-off Reason"),
    62: ("GrossChargeOffInCurrentMonthAmount", "M105", "Gross Charge-off Amount - Current Month"),
    63: ("RecoveryAmount", "M106", "Recovery Amount - Current Month"),
    68: ("AccountSoldFlag", "M111"),
    69: ("BankruptcyFlag", "M112"),
    88: ("FinanceCharge", "N131"),
    89: ("FeeNetLateAmount", "N132", "Fees Incurred - Late"),
    90: ("FeeNetOverLimitAmount", "N133", "Fees Incurred - Over Limit"),
    91: ("FeeNetNSFAmount", "N134", "Fees Incurred - NSF"),
    92: ("FeeNetCashAdvanceAmount", "N135", "Fees Incurred - Cash Advance"),
    93: ("FeeNetMonthlyAnnualAmount", "N136", "Fees Incurred - Monthly/Annual"),
    94: ("FeeNetDebtSuspensionAmount", "N137", "Fees Incurred - Debt Suspension"),
    95: ("FeeNetBalanceTransferAmount", "N138", "Fees Incurred - Balance Transfer"),
    96: ("FeeNetOtherAmount", "N139", "Fees Incurred - Other"),
    100: ("CycleEndClosedRevokedFlag", "N143", "Cycle-end Account Status - Closed"),
    105: ("SettlementPortionForgivenAmount", "N148", "Settlement Portion Forgiven"),
    107: ("PrincipalChargeOffInCurrentMonthAmount", "N150", "Principal Charge-off Amount - Current Month"),
    122: ("MonthEndingBalance", "JA25"),
}
NAMES = [prefix + name for names in ITEMS.values() for name in names for prefix in ("", "CCRS")]
_PLAIN = {
    **{"as_of": 4, "issuer": 3, "region": 5, "product": 7, "opened_on": 26, "score": 40, "credit_limit": 44},
    **{"payment": 51, "past_due_amount": 52, "days_past_due": 53, "apr": 56},
    "recovery_amount": 63,
}
#: What was written off in the month: in all, of principal, and in a settlement. The first above zero counts.
_WRITTEN_OFF = (62, 107, 105)
#: Items that tell of a charge-off, and those that are read beside them.
_SIGNS, _CONTEXT = (59, 61, 100, *_WRITTEN_OFF), (15, 53, 68, 122)
#: Codes of the status and of the reason.
_OPEN, _CHARGED_OFF, _FRAUD = 0, 4, 6
_REQUIRED = (1, 4, 53)
#: The schedule has had this many items over the years.
_WIDTHS = range(114, 125)


def header_for(row: Sequence[str], declared: bool) -> list[str] | None:
    """Names for the fields of a file as it is submitted, with no header, if `row` is one of its records."""
    fits = len(row) >= max(_REQUIRED) if declared else len(row) in _WIDTHS
    if not fits or not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", row[3]):
        return None
    return [ITEMS.get(number, (f"item {number}",))[0] for number in range(1, len(row) + 1)]


def items_in(columns: Sequence[str]) -> dict[int, int]:
    """The position of each item that is there, by its number."""
    keys = {_key(column): at for at, column in enumerate(columns)}
    return {
        n: keys[_key(name)] for n, names in ITEMS.items() for name in reversed(names) if _key(name) in keys
    }


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower().removeprefix("ccrs")


def is_schedule(columns: Sequence[str]) -> bool:
    return items_in(columns).keys() >= set(_REQUIRED)


def assign(shape: Shape, taken: set[str]) -> None:
    """Every tradeline column that the schedule gives, but for those `taken` by the config."""
    at = items_in(shape.extract.columns)
    if lacking := [" or ".join(ITEMS[n]) for n in _REQUIRED if n not in at]:
        raise DataError(f"{shape.extract.name} is not FR Y-14M Schedule D.1: it has no column {lacking[0]}.")
    shape.assigned |= {
        name: at[number] for name, number in _PLAIN.items() if number in at and name not in taken
    }

    def derive(
        name: str, make: Callable[..., pa.Array], numbers: Sequence[int], is_text: bool = True
    ) -> None:
        if (inputs := [at[number] for number in numbers if number in at]) and name not in taken:
            shape.assign(name, Derived(make, inputs), is_text)

    # A reference number is unique within its bank.
    derive("account_id", joined_key, [3, 1])
    derive("consumer_id", joined_key, [3, 2] if 2 in at else [])
    # Days past due are those of the cycle's end, so its balance goes first.
    derive("balance", _first_given, [15, 122])
    derive("closed_on", _closed_on, [59, 4] if 59 in at else [])
    derive("finance_charge", _total, range(88, 97) if 88 in at else [], is_text=False)
    derive("charge_off_amount", _first_above_zero, _WRITTEN_OFF)
    derive("paid_off", _is_sold, [68], is_text=False)
    signs = [number for number in _SIGNS if number in at and "charged_off" not in taken]
    read = [number for number in (*signs, *_CONTEXT) if number in at]
    if signs:
        derive("charged_off", partial(_charged_off, read), read, is_text=False)
    if signs or 68 in at or 69 in at:
        disposal = Derived(partial(_disposal, read), [at[number] for number in read])
        shape.carried[codes.DISPOSAL] = shape.add("", disposal, is_text=False)
    if 69 in at:
        shape.carried[codes.BANKRUPTCY] = shape.add("", Derived(_bankruptcy, [at[69]]), is_text=False)


def _numbers(field: pa.Array) -> pa.Array:
    return values.to_number(values.present(field, MISSING), ".")


def _first_given(*fields: pa.Array) -> pa.Array:
    return pc.coalesce(*(values.present(values.to_text(field), MISSING) for field in fields))


def _closed_on(flag: pa.Array, period: pa.Array) -> pa.Array:
    """The schedule says that an account is closed, and not since when."""
    return values.only(values.to_text(period), values.holds(pc.greater(_numbers(flag), 0)))


def _total(interest: pa.Array, *fees: pa.Array) -> pa.Array:
    """Unknown only if all are blank."""
    amounts = [_numbers(field) for field in (interest, *fees)]
    total = reduce(pc.add, (amount.fill_null(0.0) for amount in amounts))
    return values.only(total, values.holds(pc.coalesce(*amounts).is_valid()))


def _first_above_zero(*fields: pa.Array) -> pa.Array:
    """Or else the first field as it is written."""
    above = (values.only(field, values.holds(pc.greater(_numbers(field), 0))) for field in fields)
    return _first_given(*above, fields[0]) if len(fields) > 1 else fields[0]


def _is_sold(flag: pa.Array) -> pa.Array:
    """Null where it is not, so that a book with no sale has no such column."""
    return values.only(pa.repeat(True, len(flag)), values.holds(values.to_flag(flag)))


def _bankruptcy(flag: pa.Array) -> pa.Array:
    return values.only(pa.repeat(codes.FLAGGED, len(flag)), values.holds(values.to_flag(flag)))


class _WriteOffs:
    """What each row says by itself. `events.losses` judges the others by the account's earlier rows."""

    def __init__(self, numbers: Sequence[int], fields: Sequence[pa.Array]) -> None:
        given = dict(zip(numbers, fields, strict=True))
        blank = pa.nulls(len(fields[0]), pa.float64())
        item = {n: _numbers(given.get(n, blank)).to_numpy(zero_copy_only=False) for n in (*_SIGNS, *_CONTEXT)}
        status, days = np.where(np.isnan(item[59]), item[100], item[59]), item[53]
        is_late, is_cleared = (
            days >= codes.SERIOUSLY_LATE,
            np.where(np.isnan(item[122]), item[15], item[122]) <= 0,
        )
        has_amount = np.any([item[number] > 0 for number in _WRITTEN_OFF], axis=0)
        self.is_sold = values.holds(values.to_flag(given.get(68, blank)))
        self.is_fraud = item[61] == _FRAUD
        self.is_settled = (item[105] > 0) & is_cleared
        # The reason may stay on an open account after a part was written off.
        self.is_any = has_amount | ((item[61] > 0) & ((status != _OPEN) | ~(days < codes.SERIOUSLY_LATE)))
        ends_it = has_amount & is_cleared & (is_late | ((status > _OPEN) & ~self.is_fraud))
        # A row with no days past due is kept only as a charge-off.
        self.is_whole = (
            (status == _CHARGED_OFF) | (ends_it & ~self.is_settled) | (self.is_any & np.isnan(days))
        )


def _charged_off(numbers: Sequence[int], *fields: pa.Array) -> pa.Array:
    return pa.array(_WriteOffs(numbers, fields).is_whole)


def _disposal(numbers: Sequence[int], *fields: pa.Array) -> pa.Array:
    found = _WriteOffs(numbers, fields)
    in_doubt = found.is_any & ~found.is_whole
    tests = {
        codes.SOLD: found.is_sold,
        codes.SETTLED: found.is_settled,
        codes.FRAUD: in_doubt & found.is_fraud,
        codes.WRITTEN_OFF: in_doubt,
    }
    return pa.array([*tests, None]).take(np.select(list(tests.values()), range(len(tests)), len(tests)))
