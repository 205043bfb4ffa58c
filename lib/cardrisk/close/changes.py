"""What else differs between two closes: headline figures, coefficients and settings."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from cardrisk.kinds import fitted
from cardrisk.report.headlines import figures
from cardrisk.results import Results
from cardrisk.tidy import stack

#: Where a run writes to is no part of its figures.
PLACES = ("output", "storage")


def _beside(old: pd.Series, new: pd.Series) -> pd.DataFrame:
    keys = new.index.append(old.index).unique()
    both = pd.DataFrame({"old": old.reindex(keys), "new": new.reindex(keys)}, dtype=float)
    return both.assign(change=both["new"] - both["old"]).reset_index()


def figure_changes(old: Results, new: Results) -> pd.DataFrame:
    return _beside(*(figures(results).set_index(["figure", "unit"])["value"] for results in (old, new)))


def coefficient_changes(old: Results, new: Results) -> pd.DataFrame:
    """By `model`, `part` and `term`, with the change in the new fit's standard errors."""
    before, after = _coefficients(old), _coefficients(new)
    table = _beside(before["coef"], after["coef"]).join(after["std_err"], on=list(after.index.names))
    error = table.pop("std_err")
    return table.assign(in_standard_errors=table["change"] / error.where(error > 0))


def _coefficients(results: Results) -> pd.DataFrame:
    tables = {}
    for model in (name for name in fitted() if f"{name}_coefficients" in results):
        if (own := results[f"{model}_coefficients"]).empty:
            continue
        keys = own.iloc[:, : own.columns.get_loc("term")].drop(columns="base_outcome", errors="ignore")
        tables[model] = own.reindex(columns=["term", "coef", "std_err"]).assign(
            part=[", ".join(map(str, row)) for row in keys.to_numpy()]
        )
    return stack(tables, "model", ["part", "term", "coef", "std_err"]).set_index(["model", "part", "term"])


def setting_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> pd.DataFrame:
    before, after = (dict(_flat({k: v for k, v in each.items() if k not in PLACES})) for each in (old, new))
    rows = [
        (key, before.get(key), after.get(key)) for key in before | after if before.get(key) != after.get(key)
    ]
    return pd.DataFrame(rows, columns=["setting", "old", "new"])


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value not in (None, []):
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
