"""The section on exposure at default."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, Chart, Text, lead, missing, table
from cardrisk.report.drawing import AMOUNT, chart, panel
from cardrisk.report.models.race import race
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.words import name, percent, rounded, whole

MEASURES = ["leq", "ccf", "eadf"]
COMPARED = [
    "group",
    "measure",
    "used",
    "defaults",
    "actual",
    "expected",
    "actual_over_expected",
    "dollar_rmse",
]
AMOUNTS = dict.fromkeys(["actual", "expected", "dollar_rmse"], whole) | {
    "actual_over_expected": "{:.3f}".format
}


def exposure(results: Results) -> Iterator[Block]:
    if "exposure_model" not in results:
        yield missing("No exposure model was fitted", results.skipped("exposure"))
        return
    model = results["exposure_model"].iloc[0]
    yield lead(
        (
            "Exposure at default (EAD) is what an account owes when it defaults, and it is used for capital. The "
            f"model predicts it from the account as it was {model['horizon_months']} months earlier, and was "
            f"fitted on {whole(model['defaults'])} first defaults."
        )
        + _held_out(results)
    )
    yield Text(
        f"The method follows Qi, and default is defined as: {model['definition']}. There are three measures of "
        "exposure. The loan equivalent (LEQ) is the share of the unused limit that is drawn before default: "
        "(EAD - balance) / (limit - balance). The credit conversion factor (CCF) is EAD / balance, although "
        "other sources use that name for LEQ. The exposure at default factor (EADF) is EAD / limit. A "
        "weighted measure divides one total by another, where a plain one averages the accounts' own ratios. "
        f"'More undrawn' means an unused limit of more than {model['min_undrawn']:,g}, in the data's currency."
    )
    yield from race(results, model["horizon_months"])
    yield from _in_use(results, model)
    yield from _backtest(results)
    yield from _segments(results["exposure_summary"])
    yield from _regressions(results, model["leq_model"])


def _held_out(results: Results) -> str:
    if "exposure_backtest" not in results:
        return ""
    rows = results["exposure_backtest"].query("sample == 'out of time' and group == 'all' and used")
    return "".join(
        f" For defaults that were left out of the fit, it predicted {rounded(row.expected)} against an actual "
        f"{rounded(row.actual)}."
        for row in rows.itertuples()
    )


def _in_use(results: Results, model: pd.Series) -> Iterator[Block]:
    downturn = (
        f"In a downturn ({model['downturn_months']}) EAD is multiplied by {model['downturn_factor']:.3f}."
        if pd.notna(model["downturn_months"]) and model["downturn_months"]
        else "No downturn could be measured."
    )
    caption = (
        f"'Little undrawn' is an unused limit of up to {model['min_undrawn']:,g}, and 'more undrawn' a larger one. "
        "LEQ is the share of the unused limit that is drawn before default, and EADF is EAD over the limit. "
        "A group with too few defaults takes a pooled factor, which is measured together with similar groups. "
        f"An account with room to draw is never predicted above {percent(model['ceiling'])} of its limit. "
        f"{downturn}"
    )
    yield table("The measure in use for each group", results["exposure_routes"], caption=caption)
    if "exposure_products" in results and len(by_product := results["exposure_products"]):
        caption = "Where a product has a factor here, its accounts use it in place of their group's factor."
        yield table("The factors by product", by_product, caption=caption)
    compared = results["exposure_comparison"]
    yield _measures(compared)
    yield table("Every measure, in sample", compared[[*COMPARED, "formula"]], AMOUNTS)


def _measures(compared: pd.DataFrame) -> Chart:
    group = compared.loc[compared["actual"].idxmax(), "group"]
    rows = compared[compared["group"] == group].iloc[::-1]
    caption = (
        "Each bar is one way to predict exposure, and the orange one is in use. In the first panel, a good "
        f"measure ends at the black line, which is the actual total of {whole(rows['actual'].iloc[0])}. In the "
        "second, it has a short bar. The chart shows the group with the most exposure, on the defaults that "
        "the model was fitted on."
    )
    panels = (
        _bars(rows, "expected", "Predicted total"),
        _bars(rows, "dollar_rmse", "Error per default (RMSE)"),
    )
    return chart(f"The measures compared: {group}", caption, *panels)


@drawn
def _bars(rows: pd.DataFrame, column: str, title: str) -> Axes:
    axes = panel(title, AMOUNT, "", 2.6)
    bars = axes.barh(rows["measure"].map(name), rows[column], color=np.where(rows["used"], "C1", "C0"))
    axes.bar_label(bars, fmt=whole, padding=3, bbox={"color": "white", "pad": 0})
    axes.set(xticks=[])
    axes.margins(x=0.45)
    axes.grid(False)
    if column == "expected":
        axes.axvline(rows["actual"].iloc[0], color="black", linewidth=1, zorder=0.8)
    return axes


def _backtest(results: Results) -> Iterator[Block]:
    if "exposure_backtest" not in results:
        yield missing("The exposure model was not back-tested", results.skipped("exposure_backtest"))
        return
    rows = results["exposure_backtest"].query("sample == 'out of time'")
    first, last = rows.iloc[0][["held_out_from", "held_out_to"]]
    held_out = first[:7] if first == last else f"{first[:7]} to {last[:7]}"
    caption = f"The model was fitted again without the defaults of {held_out}, and then tested on them."
    chosen = rows[rows["used"]].merge(results["exposure_routes"], on="group", suffixes=("", "_in_use"))
    if len(other := chosen[chosen["measure"] != chosen["measure_in_use"]]):
        listed = "; ".join(f"{name(row.measure_in_use)} for '{row.group}'" for row in other.itertuples())
        caption += (
            " That fit chooses each group's measure afresh, so the way of choosing is tested too. The model in use "
            f"was fitted on all the data, and chose differently: {listed}."
        )
    yield table(
        "Predicted and actual exposure, out of time",
        rows.loc[rows["used"], COMPARED].drop(columns="used"),
        AMOUNTS,
        caption,
    )
    yield table("Every measure, out of time", rows[COMPARED], AMOUNTS)
    if len(leq := results["exposure_accuracy"]):
        keys = ["status", "model", "description"]
        wide = leq.set_index([*keys, "sample"])[["leq_rmse", "dollar_rmse"]].unstack()
        wide = wide.reindex(pd.MultiIndex.from_frame(leq[keys].drop_duplicates()))
        wide.columns = [f"{name(measure)}, {sample}" for measure, sample in wide.columns]
        caption = (
            "These are the errors of the refitted regressions as Qi defines them, with no bounds on their "
            "predictions. Outliers are counted in every error."
        )
        yield table("Errors of the LEQ models", wide.reset_index(), caption=caption)


def _segments(summary: pd.DataFrame) -> Iterator[Block]:
    shown = ["segment", "status", "variable", "formula", "defaults", "mean", "p25", "median", "p75"]
    is_measure = summary["variable"].isin(MEASURES)
    yield table(
        "LEQ, CCF and EADF by segment",
        summary.loc[is_measure, shown],
        caption="Each figure is a fraction, so 0.5 is 50%.",
    )
    rest = summary.loc[~is_measure, shown].drop(columns="formula")
    caption = "Amounts are in the data's currency, and shares and utilisation are fractions."
    mixed = dict.fromkeys(
        shown[-4:], lambda value: whole(value) if abs(value) >= 100 or not value % 1 else f"{value:.3f}"
    )
    yield table("The accounts before they defaulted", rest, mixed, caption)


def _regressions(results: Results, chosen: str) -> Iterator[Block]:
    if not len(fits := results["exposure_fit"]):
        yield missing(
            "No LEQ model was fitted", "No account that defaulted had enough unused limit beforehand."
        )
        return
    caption = "These regressions are fitted on the open accounts that have 'more undrawn'."
    yield table("The LEQ models", fits.drop(columns="left_out"), caption=caption)
    coefficients = results["exposure_coefficients"]
    own = coefficients[coefficients["model"] == chosen].drop(columns=["model", "t_value"])
    yield table(
        f"Coefficients of {name(chosen)}",
        own,
        None,
        "Where the terms were chosen stepwise, the p-values do not allow for that, and so are too small.",
    )
    if len(path := results["exposure_stepwise"]):
        yield table("The stepwise path", path)
    pairs = results["exposure_correlations"].query("first == 'leq'").drop(columns="first")
    if len(pairs):
        yield table("Correlations with LEQ", pairs.rename(columns={"second": "variable"}))
