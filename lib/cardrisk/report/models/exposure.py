"""The section on exposure at default."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cardrisk.report.blocks import Block, Chart, Text, missing, table
from cardrisk.report.drawing import AMOUNT, chart, panel
from cardrisk.report.models.race import race
from cardrisk.results import Results
from cardrisk.words import name, percent, whole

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
    yield Text(
        f"Exposure at default (EAD) after Qi, fitted on {whole(model['defaults'])} first defaults "
        f"({model['definition']}), each beside the account {model['horizon_months']} months earlier. "
        "LEQ is (EAD - balance) / (limit - balance), CCF is EAD / balance, and EADF is EAD / limit. "
        f"Other sources use the name CCF for LEQ. A weighted ratio is a sum over a sum. "
        f"'More undrawn' means an unused limit of more than {model['min_undrawn']:,g}, in money."
    )
    yield from race(results, model["horizon_months"])
    yield from _in_use(results, model)
    yield from _backtest(results)
    yield from _segments(results["exposure_summary"])
    yield from _regressions(results, model["leq_model"])


def _in_use(results: Results, model: pd.Series) -> Iterator[Block]:
    downturn = (
        f"In a downturn ({model['downturn_months']}) EAD is multiplied by {model['downturn_factor']:.3f}."
        if pd.notna(model["downturn_months"]) and model["downturn_months"]
        else "No downturn could be measured."
    )
    caption = (
        f"'Little undrawn' is an unused limit of up to {model['min_undrawn']:,g}, and 'more undrawn' a larger one. "
        "LEQ is the share of the unused limit that is drawn before default, and EADF is EAD over the limit. "
        "A pooled factor is measured together with similar groups. "
        f"A line with room is never predicted above {percent(model['ceiling'])} of its limit. {downturn}"
    )
    yield table("The measure in use for each group", results["exposure_routes"], caption=caption)
    if "exposure_products" in results and len(by_product := results["exposure_products"]):
        caption = "Each product's accounts take these factors in place of their group's."
        yield table("The factors by product", by_product, caption=caption)
    compared = results["exposure_comparison"]
    yield _measures(compared)
    yield table("Every measure, in sample", compared[[*COMPARED, "formula"]], AMOUNTS)


def _measures(compared: pd.DataFrame) -> Chart:
    group = compared.loc[compared["actual"].idxmax(), "group"]
    rows = compared[compared["group"] == group].iloc[::-1]
    total, error = (
        panel("Predicted total", AMOUNT, "", 2.6),
        panel("Error per default (RMSE)", AMOUNT, "", 2.6),
    )
    for axes, column in ((total, "expected"), (error, "dollar_rmse")):
        bars = axes.barh(rows["measure"].map(name), rows[column], color=np.where(rows["used"], "C1", "C0"))
        axes.bar_label(bars, fmt=whole, padding=3, bbox={"color": "white", "pad": 0})
        axes.set(xticks=[])
        axes.margins(x=0.45)
        axes.grid(False)
    total.axvline(rows["actual"].iloc[0], color="black", linewidth=1, zorder=0.8)
    caption = (
        f"A good measure ends at the black line, the actual total of {whole(rows['actual'].iloc[0])}, and has a "
        "small error. Orange is in use. This is the group with the most exposure, in sample."
    )
    return chart(f"The measures compared: {group}", caption, total, error)


def _backtest(results: Results) -> Iterator[Block]:
    if "exposure_backtest" not in results:
        yield missing("The exposure model was not back-tested", results.skipped("exposure_backtest"))
        return
    rows = results["exposure_backtest"].query("sample == 'out of time'")
    first, last = rows.iloc[0][["held_out_from", "held_out_to"]]
    held_out = first[:7] if first == last else f"{first[:7]} to {last[:7]}"
    caption = f"Refitted without the defaults of {held_out}, and tested on them."
    chosen = rows[rows["used"]].merge(results["exposure_routes"], on="group", suffixes=("", "_in_use"))
    if len(other := chosen[chosen["measure"] != chosen["measure_in_use"]]):
        listed = "; ".join(f"{name(row.measure_in_use)} for '{row.group}'" for row in other.itertuples())
        caption += (
            " The refit chooses each group's measure again, so it tests the way of choosing too. "
            f"The model in use, on all the data, chose otherwise: {listed}."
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
        caption = "The refitted models as Qi has them, with no bounds. Outliers count in every error."
        yield table("Errors of the LEQ models", wide.reset_index(), caption=caption)


def _segments(summary: pd.DataFrame) -> Iterator[Block]:
    shown = ["segment", "status", "variable", "formula", "defaults", "mean", "p25", "median", "p75"]
    is_measure = summary["variable"].isin(MEASURES)
    yield table("LEQ, CCF and EADF by segment", summary.loc[is_measure, shown], caption="As fractions.")
    rest = summary.loc[~is_measure, shown].drop(columns="formula")
    caption = "Amounts are in the data's currency, and shares and utilisation are fractions."
    mixed = dict.fromkeys(
        shown[-4:], lambda value: whole(value) if abs(value) >= 100 or not value % 1 else f"{value:.3f}"
    )
    yield table("The accounts before they defaulted", rest, mixed, caption)


def _regressions(results: Results, chosen: str) -> Iterator[Block]:
    if not len(fits := results["exposure_fit"]):
        yield missing("No LEQ model was fitted", "No traced default had room to draw.")
        return
    yield table("The LEQ models", fits.drop(columns="left_out"), caption="Open accounts with more undrawn.")
    coefficients = results["exposure_coefficients"]
    own = coefficients[coefficients["model"] == chosen].drop(columns=["model", "t_value"])
    yield table(
        f"Coefficients of {name(chosen)}", own, None, "P-values take no account of stepwise selection."
    )
    if len(path := results["exposure_stepwise"]):
        yield table("The stepwise path", path)
    pairs = results["exposure_correlations"].query("first == 'leq'").drop(columns="first")
    if len(pairs):
        yield table("Correlations with LEQ", pairs.rename(columns={"second": "variable"}))
