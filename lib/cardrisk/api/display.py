"""A model's terms in words: as text, as a table and as a chart."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cardrisk import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = ["coef", "std_err", "p_value"]
#: The two-sided 95% point of the normal distribution.
Z = 1.959964
UNITS = {
    "transition": "Change in the log odds",
    "hazard": "Change in the log odds of default",
    "balance_ratio": "Change in the log of the balance ratio",
    "exposure": "Change in LEQ",
    "lgd": "Share",
}


class Summary(str):
    """Text that a notebook shows as a table."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def formula(model: Any) -> str | None:
    return (
        model.models[model.main].fit.design.formula
        if model.kind == "hazard"
        else getattr(model, "formula", None)
    )


def title(model: Any) -> str:
    found, name = terms(model), words.capitalised(words.name(model.kind))
    if model.kind == "lgd":
        return (
            f"{name} model: {model.long_run_lgd:.1%} in the long run, {model.downturn_lgd:.1%} in a downturn"
        )
    brief = f" on {model.formula}" if len(getattr(model, "formula", "." * 100)) < 100 else ""
    return f"{name} model{brief}: {len(found)} coefficients"


def terms(model: Any) -> pd.DataFrame:
    """`part` and `term` in words, `FIGURES`, and whether the part is `of_default`. Only the fits in use."""
    rows = model.tidy()
    if model.kind in ("transition", "balance_ratio"):
        if "horizon_months" in rows:
            rows = rows[
                (rows["horizon_months"] == model.panel.step_months) & (rows["from_state"] != "current")
            ]
        part = rows["from_state"].map(words.name) + " to " + rows["to_state"].map(words.name)
        rows = rows.assign(part=part, of_default=rows["to_state"] == "default")
    elif model.kind == "hazard":
        rows = rows[rows["model"] == model.main].assign(
            part=f"default in a {model.layout.period}", of_default=True
        )
    elif model.kind == "exposure":
        rows = rows[rows["model"] == model.leq_model]
        rows = rows.assign(part="LEQ of " + rows["status"].astype(str) + " accounts", of_default=True)
    else:
        rows = rows.assign(part=rows["part"].map(words.name), of_default=rows["part"] == "lgd")
    rows = rows.assign(term=rows["term"].map(words.term_name))
    return rows.reindex(columns=["part", "term", *FIGURES, "of_default"]).reset_index(drop=True)


def summary(model: Any) -> Summary:
    rows = (
        terms(model).set_index(["part", "term"]).rename_axis([None, None])[FIGURES].dropna(axis=1, how="all")
    )
    shown = pd.DataFrame(
        {words.name(name): rows[name].map(words.format_for(rows[name]), "ignore").fillna("") for name in rows}
    )
    lines = [title(model), f"Default is {model.definition}."]
    found = Summary("\n".join([*lines, "", shown.to_string()]))
    found.html = f"<p><b>{escape(lines[0])}</b><br>{escape(lines[1])}</p>{shown.to_html()}"
    return found


def side_by_side(models: Mapping[str, Any]) -> pd.DataFrame:
    def cells(rows: pd.DataFrame) -> pd.Series:
        errors = rows["std_err"].map(" ({:.4f})".format, "ignore").fillna("")
        return (rows["coef"].map("{:z.4f}".format) + errors).set_axis(
            pd.MultiIndex.from_frame(rows[["part", "term"]])
        )

    table = pd.concat({name: cells(terms(model)) for name, model in models.items()}, axis=1).fillna("")
    order = pd.factorize(table.index.get_level_values("part"))[0]
    return table.iloc[np.argsort(order, kind="stable")]


def plot(model: Any) -> "Figure":
    from matplotlib import pyplot

    from cardrisk.report.blocks import styled

    rows = terms(model).query("of_default")
    rows = rows if (rows["term"] == "Intercept").all() else rows[rows["term"] != "Intercept"]
    labels, parts = list(rows["term"].unique()), list(rows.groupby("part", sort=False))
    with styled():
        size = 3 + 2.6 * max(len(parts), 2), 1.4 + 0.25 * len(labels)
        figure, panels = pyplot.subplots(
            1, len(parts) or 1, sharey=True, squeeze=False, figsize=size, layout="constrained"
        )
        for axes, (part, own) in zip(panels[0], parts, strict=False):
            axes.errorbar(
                own["coef"], own["term"].map(labels.index), xerr=Z * own["std_err"], fmt="o", markersize=4
            )
            axes.axvline(0, color="black", linewidth=0.8)
            axes.set_title(words.capitalised(str(part)))
        panels[0, 0].set_yticks(range(len(labels)), labels)
        panels[0, 0].invert_yaxis()
        figure.supxlabel(
            UNITS[model.kind] + ", with 95% intervals" * bool(rows["std_err"].notna().any()), fontsize=9
        )
    # A notebook would otherwise show it twice: as an open figure, and as the cell's value.
    pyplot.close(figure)
    return figure
