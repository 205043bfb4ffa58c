"""An equilibrium and a sweep, laid out for a terminal."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

RATE, LEVEL = "{:.3%}", "{:.4f}"
SECTIONS = {
    "Credit": {
        "credit_limit": ("Credit limit", LEVEL),
        "deposit_rate": ("Deposit rate", RATE),
        "spread": ("Spread", RATE),
        "lending_rate": ("Lending rate", RATE),
        "debt_to_output": ("Debt to output", RATE),
        "in_debt_share": ("Households in debt", RATE),
        "constrained_share": ("Households at the limit", RATE),
    },
    "Bankruptcy": {
        "default_rate": ("Default rate on debt", RATE),
        "filing_share": ("Households filing in a year", RATE),
        "flagged_share": ("Households flagged", RATE),
        "debt_discharged": ("Debt discharged per filer", LEVEL),
        "default_debt": ("Debt at which unlucky low earners file", LEVEL),
    },
    "Economy": {
        "wage": ("Wage", LEVEL),
        "capital": ("Capital", LEVEL),
        "labour": ("Labour", LEVEL),
        "hours": ("Hours", LEVEL),
        "earnings_gini": ("Gini of earnings", LEVEL),
        "welfare": ("Welfare", LEVEL),
    },
    "Checks": {
        "limit_case": ("Case of the limit", "{}"),
        "limit_proposition": ("Verified by proposition", "{}"),
        "marginal_type": ("Type that sets the limit", "{}"),
        "survives_price_competition": ("Survives price competition", "{}"),
        "residual": ("Largest residual", "{:.1e}"),
    },
}
SWEEP_COLUMNS = {
    "credit_limit": ("limit", "{:.3f}"),
    "deposit_rate": ("deposit", "{:.2%}"),
    "spread": ("spread", "{:.2%}"),
    "default_rate": ("default", "{:.2%}"),
    "debt_to_output": ("debt/output", "{:.4f}"),
    "debt_discharged": ("discharged", "{:.3f}"),
    "welfare_change_percent": ("welfare", "{:+.2f}%"),
}
#: A longer sweep is only counted.
MOST_ROWS = 30


def equilibrium(summary: Mapping[str, Any]) -> str:
    residuals = [abs(size) for name, size in summary.items() if name.startswith("residual_")]
    values = {**summary, "residual": max(residuals)}
    rows: list[Sequence[str]] = []
    for title, lines in SECTIONS.items():
        rows += [("", ""), (title, "")]
        rows += [(f"  {words}", _show(values[name], form)) for name, (words, form) in lines.items()]
    calibration = _calibration(summary["calibration"]) if "calibration" in summary else []
    return "\n".join([f"Equilibrium: {summary['case']}", *_aligned(rows), *calibration])


def _calibration(found: Mapping[str, Any]) -> list[str]:
    rows = [
        (
            f"  {row['moment']}",
            f"{row['target']:.5g}",
            f"{row['value']:.5g}",
            "met" if row["met"] else "MISSED",
        )
        for row in found["targets"]
    ]
    sources = [f"  {row['moment']}: {row['source']}" for row in found["targets"] if row["source"] != "given"]
    return ["", *_aligned([("Calibration", "target", "model", ""), *rows]), *sources]


def sweep(table: "pd.DataFrame") -> str:
    counts = ", ".join(
        f"{n} {status.replace('_', ' ')}" for status, n in table["status"].value_counts().items()
    )
    failed, doubted = table[table["status"] != "solved"], (table["warnings"] != "").sum()
    lines = []
    if len(table) <= MOST_ROWS:
        rows = [
            (row["case"], *(_show(row.get(name), form) for name, (_, form) in SWEEP_COLUMNS.items()))
            for row in table.to_dict("records")
        ]
        lines += [*_aligned([("case", *(words for words, _ in SWEEP_COLUMNS.values())), *rows]), ""]
        lines += [f"{row.case}: {row.reason}" for row in failed.itertuples()]
    warned = f" {doubted} with a warning in the table." if doubted else ""
    return "\n".join([*lines, f"{len(table)} points: {counts}.{warned}"])


def _show(value: Any, form: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None or value != value else form.format(value)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip() for row in rows]
