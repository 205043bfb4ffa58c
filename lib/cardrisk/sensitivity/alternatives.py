"""The other ways in which the assumptions have the pay-down measured, and the tables that keep what they found."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from cardrisk.allowance.fit import Measurement, Repayments
from cardrisk.errors import UnavailableError
from cardrisk.sensitivity.assumptions import ASSUMPTIONS
from cardrisk.sensitivity.declaring import Measured, Scan, Trials

KEYS = ["assumption", "value"]
#: The result that lists the alternatives, and the one that holds each frame of their `Repayments`.
LISTED = "paydown_alternatives"
FRAMES = {name: f"paydown_alternative_{name}" for name in ("curves", "defaulted", "whole")}
RESULTS = [LISTED, *FRAMES.values()]
COLUMNS = [*KEYS, "in_use", "rule", "monthly_rate", "principal_part", "note"]


@dataclass(frozen=True)
class Alternatives:
    #: By assumption: its trials, or why it does not apply.
    asked: Mapping[str, Trials[Measurement] | str]

    @classmethod
    def of(cls, scan: Scan) -> "Alternatives":
        asked: dict[str, Trials[Measurement] | str] = {}
        for each in ASSUMPTIONS:
            if each.measures:
                try:
                    asked[each.name] = each.measures(scan)
                except UnavailableError as reason:
                    asked[each.name] = str(reason)
        return cls(asked)

    @property
    def ways(self) -> dict[tuple[str, str], Measurement]:
        """By assumption and value."""
        return {
            (name, value): way
            for name, trials in self.asked.items()
            if not isinstance(trials, str)
            for value, way in trials.values.items()
            if not isinstance(way, str)
        }

    def tables(self, found: Mapping[tuple[str, str], Repayments]) -> dict[str, pd.DataFrame]:
        """By the name of each result. A row with no `rule` has the reason for that as its `note`."""
        rows: list[tuple] = []
        for name, trials in self.asked.items():
            if isinstance(trials, str):
                rows.append((name, None, None, None, None, None, trials))
                continue
            for value, way in trials.values.items():
                if isinstance(way, str):
                    rows.append((name, value, trials.in_use, None, None, None, way))
                else:
                    rate = way.rule.monthly_rate if way.rule.name == "fixed" else None
                    part = found[name, value].principal_part
                    rows.append((name, value, trials.in_use, way.rule.name, rate, part, trials.note or None))
        tables = {LISTED: pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[4:6], float))}
        for field, result in FRAMES.items():
            if frames := {key: one for key, own in found.items() if (one := getattr(own, field)) is not None}:
                tables[result] = pd.concat(frames, names=KEYS).reset_index(KEYS)
        return tables


def stored(tables: Mapping[str, pd.DataFrame]) -> dict[str, Trials[Measured] | str]:
    """What `Alternatives.tables` holds, by assumption."""

    def part(field: str, row: pd.Series) -> pd.DataFrame | None:
        if (table := tables.get(FRAMES[field])) is None:
            return None
        return table[(table[KEYS] == row[KEYS]).all(axis=1)].drop(columns=KEYS).reset_index(drop=True)

    def measured(row: pd.Series) -> Measured | str:
        if row["rule"] is None:
            return str(row["note"])
        frames = {field: part(field, row) for field in FRAMES}
        return Measured(
            Repayments(row["rule"], row["principal_part"], lost=pd.DataFrame(), **frames), row["monthly_rate"]
        )

    found: dict[str, Trials[Measured] | str] = {}
    listed = tables[LISTED].astype(object).where(tables[LISTED].notna(), None)
    for name, rows in listed.groupby("assumption", sort=False):
        if (first := rows.iloc[0])["value"] is None:
            found[str(name)] = first["note"]
        else:
            note = next(iter(rows.dropna(subset=["rule", "note"])["note"]), "")
            values = {row["value"]: measured(row) for _, row in rows.iterrows()}
            found[str(name)] = Trials(first["in_use"], values, note)
    return found
