"""A model's terms in words: as text, as a table and as a chart."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cardrisk import words
from cardrisk.kinds import KINDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = ["coef", "std_err", "p_value"]
#: The two-sided 95% point of the normal distribution.
Z = 1.959964


class Summary(str):
    """Text that a notebook shows as a table."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def title(model: Any) -> str:
    name = f"{words.capitalised(words.name(model.kind))} model"
    if figures := model.headline():
        return f"{name}: {figures}"
    brief = f" on {formula}" if (formula := getattr(model, "formula", None)) and len(formula) < 100 else ""
    return f"{name}{brief}: {len(terms(model))} coefficients"


def terms(model: Any) -> pd.DataFrame:
    """`part` and `term` in words, `FIGURES`, and whether the part is `of_default`. Only the fits in use."""
    rows = model.terms_in_use()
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
            KINDS[model.kind].unit + ", with 95% intervals" * bool(rows["std_err"].notna().any()), fontsize=9
        )
    # A notebook would otherwise show it twice: as an open figure, and as the cell's value.
    pyplot.close(figure)
    return figure
