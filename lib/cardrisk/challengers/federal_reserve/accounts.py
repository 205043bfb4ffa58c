"""Accounts as the model reads them: which are left out, whether the rest suit it, and what fills their gaps."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.challengers.federal_reserve import samples
from cardrisk.challengers.federal_reserve.history import ACTIVE, LATE, signs
from cardrisk.challengers.federal_reserve.model import DEFAULTED, FLAGS
from cardrisk.challengers.federal_reserve.unemployment import Unemployment
from cardrisk.errors import DataError
from cardrisk.estimation.arrays import Sums
from cardrisk.macro import NATIONAL
from cardrisk.panels import rules
from cardrisk.panels.columns import month_indices, numbers
from cardrisk.panels.dialect import Rows

NEEDED = ("balance", "credit_limit", "score", "days_past_due")
#: Each flag's value where it is not given.
UNGIVEN = dict.fromkeys(FLAGS.values(), 0.0) | {"general_purpose": 1.0, ACTIVE: 1.0}
#: Every column that the model can read.
COLUMNS = (
    *NEEDED,
    *UNGIVEN,
    *("opened_on", "age_months", "region", "closed_on", "charged_off", "charge_off_amount"),
)
CYCLE_DAYS, LOST_DAYS = 30, 180
#: The widest FICO scale. A number just outside it belongs to another scale, and one further out is a code for no score.
FICO, ANY_SCALE = (250, 900), (100, 990)
#: A limit this high is a code for none.
NO_LIMIT = 999_999
#: Age stops counting at eight years. Without any ages, accounts are about as old as those in the Board's samples.
OLDEST, USUAL_AGE = 96, 60
#: With so many accounts, a book's typical score and limit tell its scale and its currency.
ENOUGH, OFF_SCALE, LOWEST_MEDIAN_SCORE, DOLLAR_LIMITS = 20, 0.02, 500, (100, 40_000)
#: By input, what is done with the accounts that a `Survey` counts under it.
GAPS = {
    "charged_off": f"Charged off, or {LOST_DAYS} or more days past due: left out, as the Board does.",
    "closed_on": "Closed but still owing: kept, and treated as open. The Board leaves closed accounts out.",
    "balance": "No balance: owes nothing.",
    "credit_limit": "No limit: the limit equals the balance, as the Board assumes.",
    "score": "No score: {score}, the 10th percentile of the others. The Board takes the industry's.",
    "opened_on": "No opening date: {age} months old, {whose}.",
    "region": "No unemployment rate of its own region: the national rate.",
    ACTIVE: "Nothing owed, and no history: active.",
    LATE: "No history: not 60 days late in the last three years.",
    "general_purpose": "A general-purpose card, and not a store card.",
    "co_brand": "Not co-branded.",
    "affinity": "Not an affinity card.",
    "securitized": "Not securitized.",
}


def check_columns(columns: Collection[str]) -> None:
    known = {*columns, *(name for own, name in samples.RENAMED.items() if own in columns)}
    if lacking := [name for name in NEEDED if name not in known]:
        raise DataError(
            f"The Federal Reserve's model needs {' and '.join(lacking)}, which the data does not have."
        )


def months_of(rows: pd.DataFrame, name: str) -> np.ndarray:
    """As `month_indices`, for a user's own frame, whose text may be a date in any other form."""
    if name in rows:
        for day in pd.unique(rows[name].dropna()):
            if isinstance(day, str) and not re.match(r"\d{4}-(0[1-9]|1[0-2])", day):
                raise DataError(f"{name} must be a date such as 2007-12-31, and not {day!r}.")
    return month_indices(rows, name)


def read(rows: pd.DataFrame, month: int, unemployment: Unemployment) -> pd.DataFrame:
    """The model's inputs, with NaN where they are unknown. Accounts that are closed and paid are dropped."""
    rows = samples.in_standard_columns(rows) if samples.is_sample(rows.columns) else rows
    x = Rows(rows)
    days, limit, score = x["days_past_due"], x["credit_limit"], x["score"]
    lost = rules.is_flagged(x) | (days >= LOST_DAYS)
    closed = (months_of(rows, "closed_on") <= month) | x.flag("closed")
    kept = lost | ~closed | (x["balance"] > 0)
    if not (lost | ~kept | (days >= 0)).all():
        raise DataError("Every account that is not charged off needs days_past_due, of zero or more.")
    age = x["age_months"] if "age_months" in rows else month - months_of(rows, "opened_on")
    flags = {name: _flag(rows, name) for name in UNGIVEN}
    regions = rows["region"] if "region" in rows else pd.Series(np.nan, rows.index)
    inputs = {
        "lost": lost,
        "closed": closed,
        "balance": x["balance"].clip(min=0),
        "credit_limit": np.where((limit > 0) & (limit < NO_LIMIT), limit, np.nan),
        "score": np.where((score >= FICO[0]) & (score <= FICO[1]), score, np.nan),
        "on_a_scale": (score >= ANY_SCALE[0]) & (score <= ANY_SCALE[1]),
        "cycles": np.where(days > 0, np.minimum(days // CYCLE_DAYS + 1, DEFAULTED), 0),
        "age_months": np.where(age >= 0, age, np.nan),
        # Today's row is part of the history, whatever a flag says.
        **flags | {name: np.where(sign, 1.0, flags[name]) for name, sign in signs(x).items()},
    }
    places = np.full(len(rows), -1)
    places[kept & ~lost] = unemployment.places(regions[kept & ~lost])
    return pd.DataFrame({**inputs, "place": places})[kept]


def _flag(rows: pd.DataFrame, name: str) -> np.ndarray:
    values = numbers(rows, name)
    if len(odd := values[(values != 0) & (values != 1) & ~np.isnan(values)]):
        raise DataError(f"{name} must be true or false, or 1 or 0, and not {odd[0]:g}.")
    return values


def survey_sums(inputs: pd.DataFrame) -> Sums:
    """What a `Survey` is made of, for some accounts that were `read`."""
    lost, own = inputs["lost"], inputs[~inputs["lost"]]
    groups = {
        "closed_on": own["closed"],
        "opened_on": own["age_months"].isna(),
        "region": own["place"] < 0,
        "off_scale": own["on_a_scale"] & own["score"].isna(),
        "small": own["credit_limit"] < DOLLAR_LIMITS[0],
        "large": own["credit_limit"] > DOLLAR_LIMITS[1],
    }
    balances = {
        name: own["balance"][groups[name] if name in groups else own[name].isna()] for name in COUNTED
    }
    figures = [own["balance"], inputs["balance"][lost], *balances.values()]
    return (
        np.array([(len(balance), balance.sum()) for balance in figures], float),
        np.bincount(own["score"].dropna().round().astype(int), minlength=FICO[1] + 1),
        np.bincount(own["age_months"].dropna().clip(upper=OLDEST).astype(int), minlength=OLDEST + 1),
    )


#: The groups that `survey_sums` counts, after all the accounts that are kept and those that are left out.
COUNTED = [*list(GAPS)[1:], "off_scale", "small", "large"]


@dataclass(frozen=True)
class Survey:
    """What a first pass over a book finds."""

    #: The `accounts` and `balance` of the group "all", and of each in `GAPS` and `COUNTED`.
    groups: pd.DataFrame
    #: How many accounts have each score, and each age in months.
    scores: np.ndarray
    ages: np.ndarray

    @classmethod
    def of(cls, sums: Sums) -> "Survey":
        groups = pd.DataFrame(sums[0], ["all", "charged_off", *COUNTED], ["accounts", "balance"])
        return cls(groups.astype({"accounts": int}), *sums[1:])

    @property
    def balance(self) -> float:
        return float(self.groups["balance"]["all"])

    def check(self) -> None:
        """Refuse a book on which the model's figures would mean nothing."""
        count = self.groups["accounts"]
        if not self.balance > 0:
            raise DataError("No account that the Federal Reserve's model covers has a balance.")
        scored = self.scores.sum()
        is_low = scored >= ENOUGH and _percentile(self.scores, 0.5) < LOWEST_MEDIAN_SCORE
        if is_low or count["off_scale"] > OFF_SCALE * scored or 2 * scored < count["all"]:
            why = (
                f"Half of these are {_percentile(self.scores, 0.5)} or less"
                if is_low
                else f"{count['score']:,} of the {count['all']:,} accounts have none between {FICO[0]} and {FICO[1]}"
            )
            raise DataError(f"The Federal Reserve's model needs scores on the FICO scale, 300 to 850. {why}.")
        if 2 * self.groups["balance"]["credit_limit"] > self.balance:
            raise DataError(
                "The Federal Reserve's model needs credit limits in US dollars, and most of the balance has none "
                f"between 0 and {NO_LIMIT:,}."
            )
        limited = count["all"] - count["credit_limit"]
        for group, bound in {
            "small": f"under {DOLLAR_LIMITS[0]}",
            "large": f"over {DOLLAR_LIMITS[1]:,}",
        }.items():
            if count["all"] >= ENOUGH and 2 * count[group] > limited:
                raise DataError(
                    f"The Federal Reserve's model is in US dollars. Most limits here are {bound}, so they seem to be "
                    "in another currency or unit."
                )

    def fills(self) -> dict[str, float]:
        age = _percentile(self.ages, 0.1) if self._has_ages else USUAL_AGE
        return {"balance": 0.0, "score": _percentile(self.scores, 0.1), "age_months": age, **UNGIVEN}

    @property
    def _has_ages(self) -> bool:
        return 2 * self.ages.sum() >= self.groups["accounts"]["all"]

    def assumptions(self, unemployment: Unemployment) -> pd.DataFrame:
        """Each `input` that was `assumed` for some accounts, with their number and balance."""
        fills = self.fills()
        whose = (
            "the 10th percentile of the others" if self._has_ages else "near the mean of the Board's samples"
        )
        words = {"score": fills["score"], "age": fills["age_months"], "whose": whose}
        table = self.groups.loc[list(GAPS)].rename_axis("input")
        table.insert(0, "assumed", [text.format(**words) for text in GAPS.values()])
        if unemployment.regions == (NATIONAL,):
            table.loc["region", "assumed"] = "The national unemployment rate. The Board takes the state's."
        return table[table["accounts"] > 0].reset_index()


def filled(inputs: pd.DataFrame, fills: dict[str, float]) -> pd.DataFrame:
    """The accounts that were `read` and are not left out, with no input unknown."""
    own = inputs[~inputs["lost"]].fillna(fills)
    return own.assign(credit_limit=own["credit_limit"].fillna(own["balance"]), count=1.0)


def _percentile(counts: np.ndarray, share: float) -> int:
    return int(np.searchsorted(counts.cumsum(), share * counts.sum()))
