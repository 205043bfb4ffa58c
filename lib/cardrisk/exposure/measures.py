"""The ways to turn an account into dollars at default, and the groups of accounts that each is defined for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.exposure.drivers import CLOSED, FULL, LITTLE, MORE, NO_BALANCE, NO_LIMIT, OVER
from cardrisk.panels.columns import numbers

LEQ_MODEL, DOLLAR_LEQ, DOLLAR_EADF = "leq_model", "dollar_leq", "dollar_eadf"
UNBOUNDED = "leq_model_unbounded"
BALANCE_RATIO, MEAN_EAD, BALANCE = "balance_ratio", "mean_ead", "balance"
FORMULAS = {
    LEQ_MODEL: "balance + regression's LEQ x undrawn, within bounds",
    UNBOUNDED: "balance + regression's LEQ x undrawn",
    DOLLAR_LEQ: "balance + sum(EAD - balance) / sum(undrawn) x undrawn",
    DOLLAR_EADF: "sum(EAD) / sum(limit) x limit",
    BALANCE_RATIO: "sum(EAD) / sum(balance) x balance",
    "mean_leq": "balance + mean((EAD - balance) / undrawn) x undrawn",
    "mean_ccf": "mean(EAD / balance) x balance",
    "mean_eadf": "mean(EAD / limit) x limit",
    MEAN_EAD: "mean(EAD)",
    BALANCE: "today's balance",
}


@dataclass(frozen=True)
class Group:
    """Accounts for which the same measures are defined."""

    #: The measures that may be used, the safest first.
    usable: tuple[str, ...]
    #: Those that are only compared.
    compared: tuple[str, ...]
    #: The groups to borrow from when this one is thin, the nearest first.
    pools: tuple[tuple[str, ...], ...]


def _unused(name: str) -> str:
    return f"{name}, no balance"


CURRENT, DELINQUENT = f"{MORE}, current", f"{MORE}, delinquent"
WITH_ROOM = (CURRENT, _unused(CURRENT), DELINQUENT, _unused(DELINQUENT))
_SPENT = (CLOSED, OVER, FULL, LITTLE)
_UNUSED = tuple(map(_unused, (CURRENT, DELINQUENT, LITTLE, NO_LIMIT)))
_EVERY = (*WITH_ROOM, *_SPENT, NO_LIMIT, NO_BALANCE, *map(_unused, (LITTLE, NO_LIMIT, CLOSED)))
_BY_LINE = (DOLLAR_LEQ, DOLLAR_EADF, LEQ_MODEL)
# A balance ratio would give a card with 5 drawn and 20,000 free next to no exposure, and a share of the limit
# would do the same to a card whose limit was cut. There they are compared, and never used.
GROUPS = {
    **dict.fromkeys(
        (CURRENT, DELINQUENT),
        Group(_BY_LINE, (BALANCE_RATIO, "mean_leq", "mean_ccf", "mean_eadf"), (WITH_ROOM, _EVERY)),
    ),
    **dict.fromkeys(_UNUSED[:2], Group(_BY_LINE, ("mean_leq", "mean_eadf"), (WITH_ROOM, _EVERY))),
    **dict.fromkeys(
        (LITTLE, FULL, OVER), Group((BALANCE_RATIO,), (DOLLAR_EADF, "mean_ccf", "mean_eadf"), (_SPENT,))
    ),
    CLOSED: Group((BALANCE_RATIO,), ("mean_ccf",), (_SPENT,)),
    NO_LIMIT: Group((BALANCE_RATIO,), ("mean_ccf",), (_EVERY,)),
    _unused(LITTLE): Group((DOLLAR_EADF,), ("mean_eadf",), (_EVERY,)),
    NO_BALANCE: Group((DOLLAR_EADF, MEAN_EAD), ("mean_eadf",), (_EVERY,)),
    _unused(NO_LIMIT): Group((MEAN_EAD,), (), (_UNUSED, _EVERY)),
    _unused(CLOSED): Group((), (), ()),
}


def groups_of(rows: pd.DataFrame) -> pd.Categorical:
    """The group of each described row."""
    segment, late = pd.Categorical(rows["segment"]), (rows["status"] == "delinquent").to_numpy()
    drawn, names = numbers(rows, "balance") > 0, list(GROUPS)
    codes = np.zeros(len(rows), dtype=int)
    for name in segment.categories:
        parts = {CURRENT: ~late, DELINQUENT: late} if name == MORE else {name: np.True_}
        for group, within in parts.items():
            empty = _unused(group) if _unused(group) in GROUPS else group
            chosen = (segment == name) & within
            codes[chosen] = np.where(drawn[chosen], names.index(group), names.index(empty))
    return pd.Categorical.from_codes(codes, pd.Index(names))


def dollars(measure: str, factor: float | np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    balance = numbers(rows, "balance")
    if measure in (LEQ_MODEL, UNBOUNDED, DOLLAR_LEQ, "mean_leq"):
        return balance + factor * numbers(rows, "undrawn")
    if measure in (DOLLAR_EADF, "mean_eadf"):
        return factor * numbers(rows, "credit_limit")
    return factor * (np.ones(len(rows)) if measure == MEAN_EAD else balance)


def fractions(rows: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """What each default adds above and below the line of each factor. A NaN in either leaves it out."""
    ead, balance, limit = (numbers(rows, name) for name in ("ead", "balance", "credit_limit"))
    one, room = np.ones(len(rows)), np.where(rows["segment"] == MORE, 1.0, np.nan)
    limit = np.where(limit > 0, limit, np.nan)
    line = np.where(rows["segment"] == CLOSED, np.nan, np.maximum(limit, balance))
    return {
        DOLLAR_LEQ: (ead - balance, room * numbers(rows, "undrawn")),
        DOLLAR_EADF: (ead, limit),
        BALANCE_RATIO: (ead, np.where(balance > 0, balance, np.nan)),
        "mean_leq": (numbers(rows, "leq"), room),
        "mean_ccf": (numbers(rows, "ccf"), one),
        "mean_eadf": (numbers(rows, "eadf"), one),
        MEAN_EAD: (ead, one),
        "any_line": (ead, line),
        "full_line": (ead, np.where(numbers(rows, "utilization_over_95") == 1, line, np.nan)),
    }


def errors(actual: np.ndarray, expected: np.ndarray, **keys: object) -> pd.DataFrame:
    """A table for `totals`, from which `accuracy` follows."""
    sums = {"defaults": 1, "actual": actual, "expected": expected, "squares": (actual - expected) ** 2}
    return pd.DataFrame({**keys, **sums})


def accuracy(sums: pd.DataFrame) -> pd.DataFrame:
    return sums.assign(
        actual_over_expected=sums["actual"] / sums["expected"].where(sums["expected"] > 0),
        dollar_rmse=np.sqrt(sums["squares"] / sums["defaults"]),
    ).drop(columns="squares")
