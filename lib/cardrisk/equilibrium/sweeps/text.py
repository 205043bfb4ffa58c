"""An equilibrium and a sweep, laid out for a terminal."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cardrisk.equilibrium.columns import COLUMNS, WELFARE, WELFARE_DOLLARS
from cardrisk.equilibrium.units import MONEY, RATE, SHARE, Scale, is_unset

if TYPE_CHECKING:
    import pandas as pd

SECTIONS = {
    "Credit": (
        "credit_limit",
        "deposit_rate",
        "spread",
        "lending_rate",
        "debt_to_output",
        "in_debt_share",
        "constrained_share",
    ),
    "Bankruptcy": ("default_rate", "filing_share", "flagged_share", "debt_discharged", "default_debt"),
    "Economy": (
        "average_earnings",
        "wage",
        "labour",
        "hours",
        "output",
        "capital",
        "earnings_gini",
        "welfare",
    ),
    "Checks": ("limit_case", "limit_proposition", "marginal_type", "survives_price_competition"),
}
#: A short heading for each column, and its unit.
SWEEP_COLUMNS = {
    "credit_limit": ("limit", "dollars"),
    "credit_limit_years": ("limit", "years"),
    "deposit_rate": ("deposit", "a year"),
    "spread": ("spread", "a year"),
    "default_rate": ("default", "a year"),
    "debt_to_output": ("debt", "/output"),
    "debt_discharged": ("wiped out", "a filing"),
    WELFARE: ("welfare", "change"),
    WELFARE_DOLLARS: ("welfare", "a year"),
}
#: A longer sweep is only counted.
MOST_ROWS = 30


def equilibrium(summary: Mapping[str, Any], income: float) -> str:
    scale = Scale.of([summary], income)
    rows: list[tuple[str, str, str]] = []
    for title, names in SECTIONS.items():
        rows += [("", "", ""), (title, "", "")]
        rows += [
            (
                f"  {COLUMNS[name].heading}",
                COLUMNS[name].show(summary[name], scale),
                _unit(name, summary[name], scale),
            )
            for name in names
        ]
    residual = max(abs(size) for name, size in summary.items() if name.startswith("residual_"))
    rows.append(("  Largest residual", f"{residual:.1e}", ""))
    figures = _aligned([row[:2] for row in rows])
    lines = [f"{line}  {row[2]}".rstrip() for line, row in zip(figures, rows, strict=True)]
    calibration = _calibration(summary["calibration"]) if "calibration" in summary else []
    return "\n".join([f"Equilibrium: {summary['case']}", _income(income), *lines, *calibration])


def _income(income: float) -> str:
    return f"Dollars assume average earnings of ${income:,.10g} a year. Change that with --set income=AMOUNT."


def _unit(name: str, value: Any, scale: Scale) -> str:
    unit = COLUMNS[name].unit
    if unit is MONEY and not is_unset(value):
        years = f"{value / scale.earnings:.2f} years of average earnings, or " * (name != "average_earnings")
        return f"{years}{value:.4f} model units"
    return "a year" if unit is RATE else "" if unit is SHARE else unit.shown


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


def sweep(table: "pd.DataFrame", income: float) -> str:
    counts = ", ".join(
        f"{n} {status.replace('_', ' ')}" for status, n in table["status"].value_counts().items()
    )
    failed, doubted = table[table["status"] != "solved"], (table["warnings"] != "").sum()
    lines = []
    if len(table) <= MOST_ROWS:
        points = table.to_dict("records")
        scale = Scale.of(points, income)
        rows = [
            (row["case"], *(COLUMNS[name].show(row.get(name), scale) for name in SWEEP_COLUMNS))
            for row in points
        ]
        lines += [
            *_aligned([*zip(("case", ""), *SWEEP_COLUMNS.values(), strict=True), *rows]),
            "",
            _income(income),
            "The second limit is in years of those earnings. Welfare is against the base, as a change in consumption.",
        ]
        lines += [f"{row.case}: {row.reason}" for row in failed.itertuples()]
    warned = f" {doubted} with a warning in the table." if doubted else ""
    return "\n".join([*lines, f"{len(table)} points: {counts}.{warned}"])


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip() for row in rows]
