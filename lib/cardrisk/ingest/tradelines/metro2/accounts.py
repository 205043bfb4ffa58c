"""Base segments as tradelines. No name, address, birth date or Social Security number leaves this module."""

import hmac
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk.ingest.files import values
from cardrisk.ingest.files.values import each_distinct, holds, only
from cardrisk.ingest.tradelines.events import codes
from cardrisk.ingest.tradelines.metro2.records import CO_DEBTORS, OTHERS_ECOA, OTHERS_INDICATOR, TRADED
from cardrisk.ingest.tradelines.metro2.settings import CARDS
from cardrisk.ingest.tradelines.shapes.derived import joined_key

#: Each field's first and last place, counted from 1.
_AMOUNTS = {
    "balance": (155, 163),
    "credit_limit": (84, 92),
    "high_balance": (93, 101),
    "payment": (115, 123),
    "past_due_amount": (164, 172),
    "charge_off_amount": (173, 181),
}
_DATES = {"as_of": (182, 189), "opened_on": (76, 83), "closed_on": (198, 205)}
#: Places that hold digits, or else are all blank. A record that is cut or shifted fails here.
_NUMERIC = (
    *_AMOUNTS.values(),
    *_DATES.values(),
    (6, 19),
    (106, 114),
    (190, 197),
    (206, 213),
    (298, 306),
    (307, 314),
)

SEVERE = 180
#: Days past due by status. Collections, repossessions and their kin count as the latest bucket.
_DAYS = {"11": 0, "13": 0, "05": 0, "71": 30, "78": 60, "80": 90, "82": 120, "83": 150, "84": SEVERE}
_DAYS |= dict.fromkeys(("93", "97", "61", "62", "63", "64", "65", "88", "89", "94", "95", "96"), SEVERE)
#: By the code of a payment rating, or of a month in the payment history.
RATINGS = {str(n): 30 * n for n in range(7)} | {"E": 0} | dict.fromkeys("GHJKL", SEVERE)
DELETIONS = ("DA", "DF")
STATUSES = (*_DAYS, *DELETIONS)
_CHARGED_OFF, _ENDED = ("97", "64"), ("13", "05", "61", "62", "63", "64", "65")
#: Special comments and compliance codes.
_CLOSED_BY_LENDER, _CLOSED_BY_CONSUMER = ("M", "CI"), ("XA", "XD", "XE", "XJ")
_SOLD, _SETTLED, _LOST_CARD = "AH", "AU", "BL"
#: To another company, to the deposit insurer, or to recovery.
_TRANSFERRED = ("O", "AN", "BA")
#: By consumer information indicator. I to P, W to Y and Z are obsolete, and T, U and 2A bear on no card's debt.
_BANKRUPTCIES: dict[str, str | None] = {
    **dict.fromkeys([*"ABCDZ", "1A"], codes.FILED),
    **dict.fromkeys("EFGH", codes.DISCHARGED),
    **dict.fromkeys("IJKLMNOPQ", codes.DISMISSED),
    **dict.fromkeys("VWXY", codes.RESCINDED),
    **{"R": codes.REAFFIRMED, "S": codes.UNAFFIRMED},
    **dict.fromkeys(["", "T", "U", "2A"]),
}
#: The ECOA codes of a consumer who does not owe the debt: an authorised user, and one taken off the account.
_NOT_LIABLE = "3TZ"


@dataclass(frozen=True)
class Bases:
    """Base segments, a row of bytes each."""

    rows: np.ndarray

    def places(self, first: int, last: int) -> np.ndarray:
        # As one item a row, which is copied several times faster than its bytes are.
        field = self.rows[:, first - 1 : last].view(f"V{last - first + 1}")
        return field.copy().view(np.uint8)

    def text(self, first: int, last: int) -> pa.Array:
        places = self.places(first, last)
        offsets = np.arange(len(places) + 1, dtype=np.int32) * places.shape[1]
        unprintable = places - np.uint8(32) >= 95
        content = np.where(unprintable, np.uint8(ord("?")), places) if unprintable.any() else places
        return pc.ascii_trim(
            pa.StringArray.from_buffers(len(places), *map(pa.py_buffer, (offsets, content))), " "
        )

    def number(self, first: int, last: int) -> np.ndarray:
        """NaN where it is blank."""
        digits = self.places(first, last) - np.uint8(ord("0"))
        return np.where(digits[:, 0] > 9, np.nan, digits @ 10.0 ** np.arange(last - first, -1, -1))

    def date(self, first: int, last: int) -> pa.Array:
        """MMDDYYYY as YYYY-MM-DD, which is then read and checked like any date. Noughts are no date."""

        def spelt(number: int) -> str | None:
            return (
                f"{number % 10_000:04}-{number // 10**6:02}-{number // 10_000 % 100:02}" if number else None
            )

        return each_distinct(
            pa.array(np.nan_to_num(self.number(first, last)).astype(int)), spelt, pa.string()
        )

    def is_in(self, first: int, last: int, codes: Collection[str]) -> np.ndarray:
        return holds(pc.is_in(self.text(first, last), pa.array(list(codes), pa.string())))

    def is_sound(self) -> np.ndarray:
        # The keys, in printable ASCII.
        sound = (self.places(21, 72) - np.uint8(32) < 95).all(axis=1)
        for first, last in _NUMERIC:
            places = np.ascontiguousarray(self.places(first, last).T)
            sound &= (places - np.uint8(ord("0")) <= 9).all(axis=0) | (places == ord(" ")).all(axis=0)
        return sound

    @cached_property
    def status(self) -> pa.Array:
        return self.text(124, 125)

    @cached_property
    def comment(self) -> pa.Array:
        return self.text(151, 152)

    @cached_property
    def is_sold(self) -> np.ndarray:
        """An account that is transferred and keeps its balance has only changed its servicer."""
        moved = holds(pc.is_in(self.comment, pa.array(_TRANSFERRED))) | self.is_in(*TRADED, "2")
        is_over = (self.number(*_AMOUNTS["balance"]) == 0) | self.is_in(124, 125, _ENDED)
        return holds(pc.equal(self.comment, _SOLD)) | (moved & is_over)

    @property
    def is_correction(self) -> np.ndarray:
        return self.rows[:, 19] == ord("1")


def tradelines(bases: Bases, key: bytes | None) -> dict[str, pa.Array]:
    """Days past due are null for a status that is not known."""
    furnisher, rating = bases.text(21, 40), bases.text(126, 126)
    dates = {name: bases.date(*places) for name, places in _DATES.items()}
    amounts = {name: pa.array(bases.number(*places), from_pandas=True) for name, places in _AMOUNTS.items()}
    days = each_distinct(bases.status, _DAYS.get, pa.int32())
    # A transferred or sold account's lateness is in its rating.
    days = pc.if_else(
        holds(pc.equal(bases.status, "05")) | (bases.is_sold & holds(pc.equal(bases.status, "13"))),
        each_distinct(rating, RATINGS.get, pa.int32()).fill_null(0),
        days,
    )
    ended = bases.is_in(124, 125, _ENDED) | bases.is_sold
    closed = ended | bases.is_in(151, 152, _CLOSED_BY_LENDER) | bases.is_in(153, 154, _CLOSED_BY_CONSUMER)
    return {
        "account_id": account_key(furnisher, bases.text(43, 72)),
        **dates,
        **amounts,
        "days_past_due": days,
        "closed_on": pc.coalesce(dates["closed_on"], only(dates["as_of"], closed)),
        "charged_off": pa.array(bases.is_in(124, 125, _CHARGED_OFF) | (ended & holds(pc.equal(rating, "L")))),
        "paid_off": pa.array(ended),
        "region": each_distinct(bases.text(414, 415), _state, pa.string()),
        "reported_at": _time_stamp(bases),
        "issuer": furnisher,
        "product": each_distinct(
            bases.text(74, 75), lambda code: CARDS.get(code, f"type {code}"), pa.string()
        ),
        **({"consumer_id": _consumers(bases, key)} if key else {}),
    }


def events(bases: Bases, has_new_key: np.ndarray) -> dict[str, pa.Array]:
    """The columns of `events.codes`. An account that goes on under a new number has not been sold."""
    own, others = (
        each_distinct(bases.text(*places), lambda code: _BANKRUPTCIES.get(code, codes.UNKNOWN), pa.string())
        for places in ((326, 327), OTHERS_INDICATOR)
    )
    is_liable, has_co_debtor = ~bases.is_in(325, 325, _NOT_LIABLE), bases.is_in(*OTHERS_ECOA, CO_DEBTORS)
    is_transferred = holds(pc.equal(bases.status, "05")) & ~holds(pc.equal(bases.comment, _LOST_CARD))
    sold = only(pa.repeat(codes.SOLD, len(own)), (bases.is_sold | is_transferred) & ~has_new_key)
    return {
        codes.BANKRUPTCY: only(own, is_liable),
        codes.OTHERS_BANKRUPTCY: pc.coalesce(others, only(own, ~is_liable)),
        codes.HAS_CO_DEBTOR: pa.array(has_co_debtor),
        codes.DISPOSAL: pc.if_else(pc.equal(bases.comment, _SETTLED), codes.SETTLED, sold),
    }


def account_key(furnisher: pa.Array, number: pa.Array) -> pa.Array:
    """A number is unique within its furnisher."""
    return pc.if_else(pc.equal(furnisher, ""), number, joined_key(furnisher, number))


def new_keys(bases: Bases, key_changes: Mapping[int, bytes]) -> pa.Array:
    """The key that an L1 segment gives an account from now on. An unused one is blank."""
    changes = np.full((len(bases.rows), 54 if key_changes else 0), ord(" "), np.uint8)
    if not key_changes:
        return pa.nulls(len(changes), pa.string())
    changes[list(key_changes)] = np.frombuffer(b"".join(key_changes.values()), np.uint8).reshape(-1, 54)
    segments = Bases(changes)
    renumbered, moved = segments.is_in(3, 3, "13"), segments.is_in(3, 3, "23")
    number = pc.if_else(renumbered, segments.text(4, 33), bases.text(43, 72))
    furnisher = pc.if_else(moved, segments.text(34, 53), bases.text(21, 40))
    return only(account_key(furnisher, number), (renumbered | moved) & holds(pc.not_equal(number, "")))


def _state(text: str) -> str | None:
    return text if re.fullmatch("[A-Z]{2}", text) else None


def _time_stamp(bases: Bases) -> pa.Array:
    """Null where it is no time. It only orders a month's reports, so no row is lost over it."""
    day = values.to_date(bases.date(6, 13), values.DateStyle()).cast(pa.timestamp("s"))
    clock = np.nan_to_num(bases.number(14, 19)).astype(np.int64)
    return pc.add(
        day, pa.array(clock // 10_000 * 3_600 + clock // 100 % 100 * 60 + clock % 100, pa.duration("s"))
    )


def _consumers(bases: Bases, key: bytes) -> pa.Array:
    """There are only a billion numbers, so a hash without a secret key would hide none."""

    def hashed(number: str) -> str | None:
        return hmac.digest(key, number.encode(), "sha256").hex()[:32] if len(set(number)) > 1 else None

    is_deleted = bases.is_in(325, 325, "Z")
    return each_distinct(only(bases.text(298, 306), ~is_deleted), hashed, pa.string())
