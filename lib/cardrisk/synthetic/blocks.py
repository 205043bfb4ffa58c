"""One block of the synthetic bureau: accounts that depend only on the seed and the block's number."""

import numpy as np
import pyarrow as pa

from cardrisk import months
from cardrisk.synthetic.cards import NEVER, Cards
from cardrisk.synthetic.economy import REGIONS, unemployment
from cardrisk.synthetic.eras import Era
from cardrisk.synthetic.households import Households
from cardrisk.synthetic.issuers import ISSUERS

BLOCK_ACCOUNTS = 10_000

SCHEMA = pa.schema(
    {
        "account_id": pa.string(),
        "consumer_id": pa.string(),
        "as_of": pa.date32(),
        "days_past_due": pa.int32(),
        "balance": pa.float64(),
        "credit_limit": pa.float64(),
        "opened_on": pa.date32(),
        "closed_on": pa.date32(),
        "charged_off": pa.bool_(),
        "charge_off_amount": pa.float64(),
        "score": pa.float64(),
        "region": pa.string(),
        "payment": pa.float64(),
        "past_due_amount": pa.float64(),
        "high_balance": pa.float64(),
        "issuer": pa.string(),
        "product": pa.string(),
        "income": pa.float64(),
        "inquiries": pa.int32(),
        "finance_charge": pa.float64(),
    }
)

_TERMS = ("serial", "opened", "issuer", "product", "income")
_STANDING = (
    "months_late",
    "balance",
    "closed",
    "charged_off",
    "payment",
    "past_due",
    "high_balance",
    "charges",
)

Rows = dict[str, np.ndarray]


def regional_history(era: Era) -> np.ndarray:
    """Unemployment by month and region, from a year before the simulation starts."""
    return unemployment(era).loc[months.label(era.start - 12) :, list(REGIONS)].to_numpy()


def simulate(
    era: Era, history: np.ndarray, seed: int, block: int, accounts: int, every: int = 1
) -> pa.RecordBatch:
    """The first `accounts` accounts of a block, in the months whose number divides by `every`."""
    reports = _run(era, history, np.random.default_rng([seed, block]), every)
    rows = {name: np.concatenate([report[name] for report in reports]) for name in reports[0]}
    number = _number_accounts(rows)[rows["serial"]]
    keep = np.flatnonzero(number < accounts)
    return _to_arrow({name: column[keep] for name, column in rows.items()}, number[keep], block, era)


def _run(era: Era, history: np.ndarray, rng: np.random.Generator, every: int) -> list[Rows]:
    wallets = 1 + rng.poisson(1.8, era.places)
    owner = np.repeat(np.arange(era.places), wallets)[: era.places]
    households = Households(rng, int(owner[-1]) + 1, era)
    cards = Cards(households, owner)
    reports = []
    for month, level, rise in zip(
        range(era.start, era.last + 1), history[12:], history[12:] - history[:-12], strict=True
    ):
        households.live(month, level, rise)
        cards.live(month, rise)
        # Drawn in every month, so that `every` cannot change the histories.
        unscored = rng.random(households.size) < 0.005
        if month >= era.first and month % every == 0:
            reports.append(_report(cards, month, unscored))
    return reports


def _report(cards: Cards, month: int, unscored: np.ndarray) -> Rows:
    """What the issuers tell the bureau this month."""
    at = np.flatnonzero(cards.reported)
    home, owner = cards.households, cards.owner[at]
    return {name: getattr(cards, name)[at] for name in (*_TERMS, *_STANDING)} | {
        "month": np.full(len(at), month, np.int32),
        "owner": owner,
        "limit": np.where(cards.limit_hidden, np.nan, cards.limit)[at],
        "score": np.where(unscored, np.nan, home.score)[owner],
        "region": home.region[owner],
        "inquiries": home.inquiries[owner],
    }


def _number_accounts(rows: Rows) -> np.ndarray:
    """Each serial's number in the block, household by household, so that a prefix holds whole wallets.

    Only accounts seen in a June or December count, so that every reporting interval has the same accounts.
    """
    owner = np.full(rows["serial"].max() + 1, NEVER)
    seen = rows["month"] % 6 == 0
    owner[rows["serial"][seen]] = rows["owner"][seen]
    if np.count_nonzero(owner != NEVER) < BLOCK_ACCOUNTS:
        raise RuntimeError("A synthetic block came out short of accounts.")
    return np.argsort(np.argsort(owner, kind="stable"))


def _to_arrow(rows: Rows, number: np.ndarray, block: int, era: Era) -> pa.RecordBatch:
    columns = {
        "account_id": _identifiers("A", block, number),
        "consumer_id": _identifiers("C", block, rows["owner"]),
        "as_of": _month_ends(rows["month"], era.last),
        "days_past_due": 30 * rows["months_late"],
        "balance": rows["balance"],
        "credit_limit": pa.array(rows["limit"], from_pandas=True),
        "opened_on": _month_ends(rows["opened"], era.last),
        "closed_on": _month_ends(rows["closed"], era.last),
        "charged_off": rows["charged_off"],
        "charge_off_amount": rows["balance"] * rows["charged_off"],
        "score": pa.array(rows["score"], from_pandas=True),
        "region": pa.array(list(REGIONS)).take(rows["region"]),
        "payment": rows["payment"],
        "past_due_amount": rows["past_due"],
        "high_balance": rows["high_balance"],
        "issuer": pa.array(list(ISSUERS)).take(rows["issuer"]),
        "product": pa.array(list(era.products)).take(rows["product"]),
        "income": rows["income"],
        "inquiries": rows["inquiries"],
        "finance_charge": rows["charges"],
    }
    return pa.RecordBatch.from_pydict(columns, schema=SCHEMA)


def _identifiers(prefix: str, block: int, number: np.ndarray) -> pa.Array:
    first = block * BLOCK_ACCOUNTS
    return pa.array([f"{prefix}{first + n:010d}" for n in range(number.max() + 1)]).take(number)


def _month_ends(month: np.ndarray, last: int) -> pa.Array:
    earliest = min(int(month.min()), last)
    ends = pa.array([months.end(m) for m in range(earliest, last + 1)], pa.date32())
    return ends.take(pa.array(month - earliest, mask=month == NEVER))
