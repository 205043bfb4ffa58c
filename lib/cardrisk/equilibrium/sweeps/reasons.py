"""Why a result differs between two solved economies, where their numbers show it.

The reasons for the spread, the flagged share and welfare are the terms of identities, which hold in every equilibrium.
The limit has no such identity. Its reason is a known effect of one parameter, and is given only if that parameter alone
changed and the limit moved as the effect predicts.
"""

from math import inf

from numpy import sign

from cardrisk.equilibrium.columns import PARAMETER_COLUMNS, TYPE_WORDS
from cardrisk.equilibrium.units import Row, is_unset

#: Whether a higher value raises a low earner's threshold, and the reason for a rise and for a fall in that threshold.
EFFECTS = {
    "flag_exit_prob": (-1, "filing now brings more years of stigma and of life without credit",
                       "filing now brings fewer years of stigma and of life without credit"),
    "stigma": (1, "filing now carries more stigma", "filing now carries less stigma"),
    "means_test": (-1, "it must now give up more of its earnings to be allowed to file",
                   "it now gives up less of its earnings to be allowed to file"),
    "exemption": (-1, "it may now save less in the years after filing",
                  "it may now save more in the years after filing"),
    **dict.fromkeys(("fixed_cost", "loan_cost"), (-1, "a lower lending rate makes debt cheaper to carry",
                                                  "a higher lending rate makes debt dearer to carry")),
    **dict.fromkeys(("expense_size", "expense_prob"), (
        -1, "filing shelters it from future expenses, and that shelter is now worth less",
        "filing shelters it from future expenses, and that shelter is now worth more")),
    **{name: (push, "it now earns more for an hour's work", "it now earns less for an hour's work")
       for name, push in (("productivity_gap", -1), ("mean_productivity", 1))},
}  # fmt: skip
#: A part that is smaller than this share of a change is not worth a mention.
SLIGHT = 0.05
#: A move of the limit that is smaller than this share of it may come from wages and interest rates alone.
SMALL_MOVE = 0.01


def changed(old: Row, new: Row) -> list[str]:
    """The columns of the parameters that differ."""
    return [
        name
        for name in PARAMETER_COLUMNS.values()
        if old[name] != new[name] and not (is_unset(old[name]) and is_unset(new[name]))
    ]


def limit(old: Row, new: Row) -> str:
    if not (is_unset(old["fixed_limit"]) and is_unset(new["fixed_limit"])):
        return ""
    before, who = TYPE_WORDS[old["marginal_type"]], TYPE_WORDS[new["marginal_type"]]
    if before != who:
        return f"Banks lent the most that {before} would repay, and now lend the most that {who} would."
    rule = f"Banks lend the most that {who} would repay rather than file for bankruptcy."
    if len(names := changed(old, new)) > 1:
        return f"{rule} Several parameters changed at once, so these two economies cannot show what each one did."
    moved = sign(new["credit_limit"] - old["credit_limit"])
    small = abs(new["credit_limit"] / old["credit_limit"] - 1) < SMALL_MOVE
    if small or not names or _expected(names[0], old, new) != moved:
        return f"{rule} These results do not show why that amount moved."
    _, rise, fall = EFFECTS[names[0]]
    return f"{rule} That household will repay {f'more, because {rise}' if moved > 0 else f'less, because {fall}'}."


def _expected(name: str, old: Row, new: Row) -> float:
    """The way that this parameter's effect moves the limit, or zero if a step of that effect is not in the numbers."""
    if name not in EFFECTS or new["marginal_type"] != "low":
        return 0
    first, last = (inf if is_unset(row[name]) else row[name] for row in (old, new))
    way = EFFECTS[name][0] * sign(last - first)
    if name in ("fixed_cost", "loan_cost"):
        shown = sign(old["lending_rate"] - new["lending_rate"])
    elif name in ("productivity_gap", "mean_productivity"):
        shown = sign(_low_pay(new) - _low_pay(old))
    else:
        # A limit can also move with the interest on it, while the household will repay no more than before.
        shown = sign(_owed(new) - _owed(old))
    # Without stigma, the flag's shelter from expenses can make a longer exclusion a reward.
    return way if way == shown and (name != "flag_exit_prob" or new["stigma"] > 0) else 0


def _owed(row: Row) -> float:
    return row["credit_limit"] * (1 + row["lending_rate"])


def _low_pay(row: Row) -> float:
    return row["wage"] * (row["mean_productivity"] - row["productivity_gap"] / 2)


def spread_parts(old: Row, new: Row) -> dict[str, float]:
    """The change in the spread, split exactly.

    Banks break even, so spread = loan_cost + (1 + deposit_rate) m / (1 - m), where m = default_rate + fixed_cost.
    """
    first, last = (row["default_rate"] + row["fixed_cost"] for row in (old, new))
    per_margin = (1 + (old["deposit_rate"] + new["deposit_rate"]) / 2) / ((1 - first) * (1 - last))
    weights = {
        "default_rate": per_margin,
        "fixed_cost": per_margin,
        "loan_cost": 1,
        "deposit_rate": (first / (1 - first) + last / (1 - last)) / 2,
    }
    return {name: weight * (new[name] - old[name]) for name, weight in weights.items()}


def spread(old: Row, new: Row) -> str:
    parts, total = spread_parts(old, new), new["spread"] - old["spread"]
    names = {
        "default_rate": "losses",
        "fixed_cost": "fixed costs",
        "loan_cost": "costs per loan",
        "deposit_rate": "funding costs",
    }
    ranked = sorted(parts, key=lambda name: -parts[name] / total)
    main, against = (
        f"{'higher' if parts[name] > 0 else 'lower'} {names[name]}" for name in (ranked[0], ranked[-1])
    )
    outweighed = f", which outweigh their {against}" * (
        parts[ranked[-1]] / total < -SLIGHT and parts[ranked[0]] / total > -parts[ranked[-1]] / total
    )
    return f"Competition makes banks just break even, and the largest cause of the change is their {main}{outweighed}."


def flagged(old: Row, new: Row) -> str:
    """The flagged share is the filing share times the average years of exclusion."""
    longer = sign(old["flag_exit_prob"] - new["flag_exit_prob"])
    if longer != sign(new["flagged_share"] - old["flagged_share"]):
        return ""
    if longer == sign(new["filing_share"] - old["filing_share"]):
        return ""
    return f"That is because each household that files stays shut out for {'longer' if longer > 0 else 'less time'}."


def stigma_share(old: Row, new: Row) -> float:
    """The part of the change in welfare that is stigma, for two economies with the same tastes.

    In a settled economy, welfare is a year's average well-being over (1 - discount). That well-being comes from
    consumption and leisure, less the stigma of those who file or are flagged.
    """
    first, last = (row["stigma"] * _stigmatised(row) / (1 - row["discount"]) for row in (old, new))
    return (first - last) / (new["welfare"] - old["welfare"])


def _stigmatised(row: Row) -> float:
    return row["filing_share"] + row["flagged_share"]


def welfare(old: Row, new: Row) -> str:
    share, fell = stigma_share(old, new), new["welfare"] < old["welfare"]
    change, rest = "fall" if fell else "rise", "what households consume and how much they work"
    if abs(share) < SLIGHT:
        return f"The {change} comes from {rest}. The stigma of bankruptcy plays little or no part."
    heavier = fell == (share > 0)
    way = 1 if heavier else -1
    causes = {
        f"{'more' if heavier else 'fewer'} households live with it": _stigmatised(new) - _stigmatised(old),
        f"it weighs {'more' if heavier else 'less'} on each bankrupt household": new["stigma"]
        - old["stigma"],
    }
    because = " and ".join(words for words, size in causes.items() if sign(size) == way)
    stigma = f"The total stigma of bankruptcy {'grows' if heavier else 'shrinks'}, because {because}"
    if share < 0:
        return f"The {change} comes from {rest}. {stigma}, but that is not enough to offset it."
    if share < 1 - SLIGHT:
        return f"{stigma}. That accounts for {share:.0%} of the {change} in welfare, and the rest comes from {rest}."
    if share < 1 + SLIGHT:
        return f"{stigma}. That accounts for about all of the {change} in welfare."
    return (
        f"{stigma}. That accounts for all of the {change} in welfare. "
        f"Leaving stigma aside, households would be {'better' if fell else 'worse'} off."
    )
