"""The paper's Figures 2 to 11, from an equilibrium's tables. Draw them inside `report.blocks.styled`."""

from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib.figure import Figure

from cardrisk.equilibrium.sweeps.charts import dollars_note
from cardrisk.equilibrium.units import Scale, as_dollars
from cardrisk.report.blocks import COLOURS, figure
from cardrisk.report.drawing import PERCENT, WHOLE

#: The households' table of one or two economies, by name. The last is the subject, and is drawn solid.
Economies = Mapping[str, pd.DataFrame]
Curve = Callable[[pd.DataFrame], pd.Series]

LUCK = {False: "no expense", True: "expense"}
ASSETS = "Assets in dollars (debt is negative)"


def policy(economies: Economies, scale: Scale) -> Figure:
    drawn = _by_type(
        economies, lambda rows: scale.dollars(rows["next_assets"]), "Next year's assets, dollars", 1, scale
    )
    for axes in drawn.axes:
        axes.yaxis.set_major_formatter(WHOLE)
        axes.axline((0, 0), slope=1, color=COLOURS[-1], linewidth=0.6, zorder=1)
    drawn.suptitle("Saving and borrowing with a clean record. A filer starts next year at zero")
    return drawn


def value(economies: Economies, scale: Scale) -> Figure:
    drawn = _by_type(
        economies, lambda rows: rows["value"], "Lifetime well-being (higher is better)", 2, scale
    )
    drawn.suptitle("Well-being with a clean record. It is flat where the household files")
    return drawn


def distribution(economies: Economies, scale: Scale) -> Figure:
    drawn = figure(3.6)
    whole, debt = drawn.subplots(1, 2)
    for name, dashes, households in _styled(economies):
        clean = households[~households["flagged"] & ~households["expense"]]
        for colour, (level, rows) in zip(COLOURS, clean.groupby("productivity"), strict=False):
            below = rows["mass"].cumsum().set_axis(scale.dollars(rows["assets"]))
            # It rises from nothing at the limit, where the constrained households are.
            below = pd.concat([below.iloc[:1] * 0, below])
            words = _words(f"{level} productivity", name, economies)
            whole.step(below.index, below, dashes, where="post", color=colour, label=words)
            owing = below[below.index < 0]
            debt.step(owing.index, owing, dashes, where="post", color=colour)
    for axes, title in ((whole, "All"), (debt, "In debt")):
        axes.set(title=title, xlabel=ASSETS, ylabel="Share of all households, cumulative")
        axes.yaxis.set_major_formatter(PERCENT)
    drawn.suptitle("Wealth of households with a clean record and no expense")
    _finish(drawn, scale)
    return drawn


def cash_flow(flows: pd.DataFrame, limit: float, scale: Scale) -> Figure:
    drawn, flows, limit = figure(3.6), scale.dollars(flows), scale.dollars(limit)
    near = flows[flows["credit_limit"] <= limit]
    for axes, rows, title in zip(
        drawn.subplots(1, 2), (flows, near), ("All", "Up to the going limit"), strict=True
    ):
        axes.plot(rows["credit_limit"], rows["cash_flow"], marker=".", markersize=3)
        axes.axhline(0, color=COLOURS[-1], linewidth=0.6)
        axes.axvline(limit, color=COLOURS[1], linestyle=":", label=f"going limit, {as_dollars(limit)}")
        axes.set(title=title, xlabel="Limit offered, dollars", ylabel="Dollars a year per household")
    drawn.suptitle("A lone bank's cash flow if it offered another limit at the going spread")
    _finish(drawn, scale)
    return drawn


HOUSEHOLD_FIGURES = {"policy": policy, "value": value, "distribution": distribution}


def _by_type(economies: Economies, curve: Curve, measure: str, reach: float, scale: Scale) -> Figure:
    """A panel for each productivity, out to `reach` times the widest limit, since the action is near zero."""
    drawn = figure(3.8)
    furthest = reach * max(-households["assets"].min() for households in economies.values())
    for axes, level in zip(drawn.subplots(1, 2), ("low", "high"), strict=True):
        for name, dashes, households in _styled(economies):
            shown = households[~households["flagged"] & (households["productivity"] == level)]
            for expense, rows in shown[shown["assets"] <= furthest].groupby("expense"):
                words = _words(LUCK[expense], name, economies)
                axes.plot(
                    scale.dollars(rows["assets"]),
                    curve(rows),
                    dashes,
                    color=COLOURS[int(expense)],
                    label=words,
                )
        axes.set(title=f"{level.capitalize()} productivity", xlabel=ASSETS, ylabel=measure)
    _finish(drawn, scale)
    return drawn


def _styled(economies: Economies) -> list[tuple[str, str, pd.DataFrame]]:
    subject = list(economies)[-1]
    return [(name, "-" if name == subject else "--", table) for name, table in economies.items()]


def _words(curve: str, name: str, economies: Economies) -> str:
    return f"{curve}, {name}" if len(economies) > 1 else curve


def _finish(drawn: Figure, scale: Scale) -> None:
    for axes in drawn.axes:
        axes.locator_params("x", nbins=4)
        axes.xaxis.set_major_formatter(WHOLE)
    keys = drawn.axes[0].get_legend_handles_labels()
    drawn.legend(*keys, loc="outside lower center", ncols=2, title=dollars_note(scale))
