"""The page of `cardrisk monitor`: each approved model's light, and the trends behind it."""

from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.kinds import model_title
from cardrisk.report.blocks import LIGHTS, Block, Text, styled, table
from cardrisk.report.drawing import as_months, chart, legend, month, panel
from cardrisk.report.page import render_page
from cardrisk.tidy import ALL
from cardrisk.words import capitalised, in_band_order, name

SHOWN = ["measure", "as_of", "segment", "level", "rows", "value", "p_value", "light"]
FORMATS = {"value": "{:.3f}".format}
CHARGE_OFFS, RECOVERIES = LGD_PARTS = "charge_offs_over_expected", "recoveries_over_expected"
RATIOS = ("actual_over_expected", *LGD_PARTS)
#: What a check's month is, where it is not simply that of the outcomes.
WHEN = {CHARGE_OFFS: "for the defaults of", RECOVERIES: "in the quarter to"}
SPANS = {
    **dict.fromkeys(RATIOS, (0.7, 1.3)),
    "auc": (0.5, 1),
    "stability_index": (0, 0.1),
    "unscored_share": (0, 0.1),
}
HEADINGS = {"as_of": "Month"}


def finding(check: pd.Series) -> str:
    """One check in words."""
    when = (
        "over all the months"
        if check["as_of"] == ALL
        else f"{WHEN.get(check['measure'], 'in')} {check['as_of'][:7]}"
    )
    part = "" if check["segment"] == ALL else f" of {name(check['segment'])}"
    part = part if check["level"] == ALL else f" for {name(check['segment'])} {name(check['level'])}"
    return f"{capitalised(name(check['measure']))}{part} is {check['value']:.2f} {when}"


def explained(verdict: pd.Series, checks: pd.DataFrame) -> str:
    """A model's worst check in sentences, with any reason for its light. LGD's other part follows it."""
    rest = checks[
        checks["decides"] & (checks["model"] == verdict["model"]) & checks["measure"].isin(LGD_PARTS)
    ]
    rest = rest[rest["measure"] != verdict["measure"]]
    rest = rest.sort_values("light", key=lambda own: -own.map(list(LIGHTS).index), kind="stable")
    shown = [verdict, *(check for _, check in rest.head(1).iterrows())]
    return " ".join(
        f"{finding(own)}." + (f" {own['reason']}" if pd.notna(own.get("reason")) else "") for own in shown
    )


def monitor_page(
    checks: pd.DataFrame, verdicts: pd.DataFrame, notes: Sequence[tuple[str, str]], *, synthetic: bool
) -> str:
    lights = pd.DataFrame(
        {
            "approved": verdicts["model"].map(model_title),
            "light": verdicts["light"],
            "finding": verdicts.apply(explained, axis=1, checks=checks),
            "version": verdicts["version"],
        }
    )
    caption = (
        "A light turns amber or red only when a miss is both large and too big to be chance. Each model is "
        "judged on its newest month, and on the monitored months taken together."
    )
    opening: list[Block] = [
        table("Lights", lights, caption=caption),
        *(Text(text, level) for level, text in notes),
    ]
    with styled():
        models = {model_title(model): list(_model(own)) for model, own in checks.groupby("model", sort=False)}
    return render_page("Model monitoring", opening, models, synthetic=synthetic)


def _model(checks: pd.DataFrame) -> Iterator[Block]:
    dated = checks[checks["as_of"] != ALL]
    whole = dated[dated["level"] == ALL]
    caption = "Each point is coloured by its light. The dashed line is where an accurate model would be."
    yield chart(
        "Trends", caption, *(_trend(own, measure) for measure, own in whole.groupby("measure", sort=False))
    )
    parts = dated[(dated["level"] != ALL) & (dated["measure"] == "actual_over_expected")]
    if len(parts):
        caption = (
            "Each mark is the light for actual against expected defaults, in one month and one part of the book. "
            "Circles are green, triangles are amber and squares are red."
        )
        yield chart(
            "By segment", caption, *(_grid(own, by) for by, own in parts.groupby("segment", sort=False))
        )
    if len(spared := checks[checks["decides"] & checks["reason"].notna()]):
        told = {"check": spared.apply(finding, axis=1), "light": spared["light"], "reason": spared["reason"]}
        yield table("Misses past a limit that may be chance", pd.DataFrame(told))
    if len(off := checks[checks["light"] != "green"]):
        yield table("Amber and red checks", off[SHOWN], FORMATS, headings=HEADINGS)
    yield table("The checks that decide", checks.loc[checks["decides"], SHOWN], FORMATS, headings=HEADINGS)


def _marks(axes: Axes, rows: pd.DataFrame, heights: pd.Series) -> None:
    for (light, colour), marker in zip(LIGHTS.items(), "o^s", strict=True):
        own = rows["light"] == light
        axes.scatter(month(rows["as_of"])[own], heights[own], 22, colour, marker=marker, zorder=3)


def _trend(rows: pd.DataFrame, measure: str) -> Axes:
    axes = panel(
        capitalised(name(measure)), "Month of default" if measure == CHARGE_OFFS else "Month", "", 2.4
    )
    for segment, own in rows.groupby("segment", sort=False):
        axes.plot(
            month(own["as_of"]), own["value"], linewidth=1, label=None if segment == ALL else name(segment)
        )
    if measure == "auc":
        axes.plot(month(rows["as_of"]), rows["expected"], "k--", linewidth=0.8)
    else:
        axes.axhline(float(measure in RATIOS), color="black", linestyle="--", linewidth=0.8)
    _marks(axes, rows, rows["value"])
    # On an axis fitted to the points, noise would look like a trend.
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, SPANS[measure][0]), max(high, SPANS[measure][1]))
    as_months(axes)
    legend(axes)
    return axes


def _grid(rows: pd.DataFrame, segment: str) -> Axes:
    levels = in_band_order(rows["level"].unique())
    axes = panel(capitalised(name(segment)), "Month", "", 1.1 + 0.2 * len(levels))
    _marks(axes, rows, rows["level"].map(levels.index))
    axes.set_yticks(
        range(len(levels)), [name(level) if segment == "from_state" else level for level in levels]
    )
    axes.set_ylim(len(levels) - 0.5, -0.5)
    as_months(axes)
    return axes
