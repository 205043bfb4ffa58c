"""How numbers, and the names that the result files use, are spelt wherever a person reads them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import pandas as pd

from cardrisk.errors import some_of
from cardrisk.macro_transforms import readings

Format = Callable[[float], str]

#: Levels that have an order, but no number to show it.
ORDER = [
    "all",
    "low",
    "medium",
    "high",
    "current_zero_balance",
    "current",
    "current_low",
    "current_high",
    "delinquent",
    "cured",
    "default",
    "closed",
]
#: Names that take more than spaces for their underscores. A driver's declaration adds its own.
NAMES = {
    "actual_over_expected": "actual / expected",
    "adjusted_r_squared": "adjusted R²",
    "as_of": "date",
    "brier": "Brier score",
    "charge_offs": "charge-offs",
    "charge_offs_over_expected": "actual / expected charge-off share",
    "recoveries_over_expected": "actual / expected recoveries",
    "charge_offs_and_run_off": "charge-offs and run-off",
    "coef": "coefficient",
    "correlated_binomial_p": "p-value, correlated",
    "dollar_eadf": "weighted EADF",
    "dollar_leq": "weighted LEQ",
    "dollar_rmse": "RMSE per default",
    "ecl_drawn": "ECL, drawn",
    "ecl_undrawn": "ECL, undrawn",
    "end_dollars": "ending balance",
    "errors": "standard errors",
    "f_value": "F",
    "from_state": "starting status",
    "gini": "Gini",
    "horizon_months": "horizon (months)",
    "average_life_months": "average life (months)",
    "jeffreys_p": "p-value, Jeffreys",
    "net_charge_off_rate": "net charge-off rate",
    "net_charge_offs": "net charge-offs",
    "p_value": "p-value",
    "predict": "each group's own",
    "r_squared": "R²",
    "residual_std": "residual std. deviation",
    "robust_std_err": "robust std. error",
    "start_dollars": "starting balance",
    "state": "status",
    "std": "std. deviation",
    "std_err": "std. error",
    "t_value": "t-value",
    "to_state": "ending status",
    "var": "value at risk",
}
#: The methods that are set side by side, in the order of every table, each as a sentence calls it.
CHALLENGERS = {
    "cardrisk": "cardrisk",
    "paper": "the paper's projection",
    "federal_reserve": "the Federal Reserve's model",
    "roll_rate": "the roll-rate projection",
    "vintage": "the vintage curve",
    "warm": "WARM",
}
#: What the usual functions in a formula do, in words.
TERMS = (
    (r"I\((.+?) ?\*\* ?2\)", "{}, squared"),
    (r"log(?:1p)?\(maximum\((\w+), 0\)\)", "log of {}"),
    (r"log(?:1p)?\((\w+)\)", "log of {}"),
    (r"I\((\w+) == 0\)", "{} is zero"),
    (r"I\((\w+) > 0\)", "{} is positive"),
    (r"I\((\w+) < 0\)", "{} is negative"),
    (r"I\((\w+) / (\d+)\)", "{}, per {}"),
)
ACRONYMS = {"auc", "ccf", "ead", "eadf", "ecl", "ks", "leq", "lgd", "pd", "rmse", "rwa"}


def percent(value: float) -> str:
    return f"{value:z.2%}"


def whole(value: float) -> str:
    return f"{value:z,.0f}"


def tenths(share: float) -> str:
    """A percentage for a sentence. A small one keeps a second decimal."""
    return f"{share:z.1%}" if abs(share) >= 0.01 else percent(share)


def rounded(amount: float) -> str:
    """An amount for a sentence, to three figures or more: 14.5 million, 1.53 billion or 220,000."""
    near = float(f"{amount:.3g}")
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(near) >= size:
            return f"{amount / size:,.{1 if abs(near) >= 10 * size else 2}f} {word}"
    return whole(near)


def counted(number: float, thing: str) -> str:
    return f"{whole(number)} {thing}{'' if number == 1 else 's'}"


def cents(value: float) -> str:
    return f"{value:z,.2f}"


def signed(value: float) -> str:
    return f"{value:+.1%}"


def p_value(value: float) -> str:
    return "< 0.0001" if value < 1e-4 else f"{value:.4f}"


def format_for(column: pd.Series) -> Format:
    """The same decimals all down a column, but for a value that is far larger or smaller than the rest."""
    if str(column.name).endswith(("p_value", "_p")):
        return p_value
    if str(column.name).endswith(("coef", "std_err")):
        return partial(_number, decimals=4)
    known = column.dropna().abs()
    if (known % 1 == 0).all():
        return whole
    typical = known[known > 0].median()
    decimals = 0 if typical >= 300 else 1 if typical >= 30 else 3 if typical >= 0.03 else 4
    return partial(_number, decimals=decimals)


def _number(value: float, decimals: int) -> str:
    if abs(value) >= 1000:
        return whole(value)
    if decimals > 1 and 0 < abs(value) < 10**-decimals:
        return f"{value:.1e}"
    return f"{value:z,.{decimals}f}"


def name(text: str) -> str:
    """A column, state or model term in words. Unusual formulas and users' levels stay as written."""
    if found := re.fullmatch(r"(?:C\()?(\w+)\)?\[(?:T\.)?([^\]]*)\]", text):
        return f"{name(found[1])}: {found[2]}"
    if not text.isidentifier():
        return next(
            (
                said.format(*map(name, found.groups()))
                for form, said in TERMS
                if (found := re.fullmatch(form, text))
            ),
            text,
        )
    if re.fullmatch(r"p\d\d", text):
        return f"{text[1:]}th percentile"
    if text in NAMES:
        return NAMES[text]
    if driver := next((one for one in readings(text) if one.series != text), None):
        return driver.transform.words.format(series=name(driver.series), **driver.arguments)
    return " ".join(word.upper() if word in ACRONYMS else word for word in text.split("_"))


def term_name(term: str) -> str:
    """An interaction's factors in words. A colon inside a level is the user's own."""
    return " by ".join(map(name, re.split(r":(?![^\[]*\])", term)))


def terms_named(terms: Iterable[str], most: int = 3) -> str:
    """For a message."""
    return some_of((f"'{term_name(term)}'" for term in dict.fromkeys(terms)), most)


def listed(parts: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def capitalised(text: str) -> str:
    return text if text.startswith(("p-", "t-")) else text[:1].upper() + text[1:]


def series_unit(series: str) -> str:
    return capitalised(name(series)) + (" (%)" if series == "unemployment" else " (as in the macro data)")


def in_band_order(levels: Iterable[str]) -> list[str]:
    """States in their order, and labels such as 'up to 560', '560 to 620' and 'over 620' lowest first."""

    def position(level: str) -> tuple[float, float, bool, str]:
        found = re.search(r"\d+(\.\d+)?", level)
        rank = ORDER.index(level) if level in ORDER else math.inf
        return rank, float(found[0]) if found else math.inf, not level.startswith(("up to", "under")), level

    return sorted(levels, key=position)


def in_order(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    def ranks(levels: pd.Series) -> pd.Series:
        texts = levels.astype(str)
        return texts.map(in_band_order(texts.unique()).index)

    return rows.sort_values(keys, key=ranks)
