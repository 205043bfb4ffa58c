"""The sections on transitions and their model."""

from collections.abc import Iterator
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from cardrisk.report.blocks import Block, Chart, Text, by_date, lead, missing, table
from cardrisk.report.drawing import (
    WHOLE,
    chart,
    legend,
    month,
    over_months,
    panel,
    period_length,
)
from cardrisk.report.models.backtests import predicted_and_actual
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.words import in_band_order, name, percent, term_name, whole

#: The odds-ratio plot shows at most this many terms. The table has all.
MOST_TERMS = 40


def transitions(results: Results) -> Iterator[Block]:
    rates, flows, per = results["default_rates"], results["transition_rates"], period_length(results)
    low, high = percent(rates["default_rate"].min()), percent(rates["default_rate"].max())
    yield lead(
        (
            "A transition is one account's move from one status to the next. The data has "
            f"{whole(rates['observed'].sum())} of them since {rates['as_of'].min()[:7]}. The share of live "
            f"accounts that default per {per} has been "
        )
        + (f"{low}." if low == high else f"between {low} and {high}.")
    )
    yield default_rates(results)
    yield table(
        "Default rates, raw and corrected",
        rates,
        dict.fromkeys(["raw_default_rate", "default_rate"], percent),
        (
            "A censored account vanished from the data before the period ended, so its outcome is unknown. The "
            "corrected rate allows for such accounts."
        ),
        {"as_of": "Start of the period", "default_rate": "Corrected default rate"},
    )
    overall = flows[flows["segment"] == "all"]
    yield _heat_maps(overall[overall["from_status"] != "all"])
    yield from _flows(overall, flows[(flows["segment"] != "all") & (flows["to_state"] == "default")])


def _flows(overall: pd.DataFrame, banded: pd.DataFrame) -> Iterator[Block]:
    for what, share in (("accounts", "account_share"), ("balances", "balance_share")):
        if (rows := overall.dropna(subset=share)).empty:
            continue
        caption = (
            f"Of the {what} that start a period in each status, this shows the share that ends it in each status. "
            "An empty cell means that none did."
        )
        keys, cells = ["from_status", "to_state"], rows[share].map(percent)
        yield by_date(f"Where {what} go, by starting date", rows, keys, cells, caption)
    if len(banded):
        keys, cells = ["segment", "level", "from_status"], banded["account_share"].map(percent)
        yield by_date(
            "Default rates by band",
            banded,
            keys,
            cells,
            "Each cell is the share of accounts that default in the period. An empty cell means that none did.",
        )


def transition_model(results: Results) -> Iterator[Block]:
    fit, coefficients = results["transition_fit"], results["transition_coefficients"]
    yield lead(
        "The transition model gives each account's probability of ending a period in each status, including "
        "default. The projected losses and the allowance rest on it. It was fitted on "
        f"{whole(fit['rows'].sum())} transitions."
    )
    yield Text(
        "The model is a multinomial logit, with its own coefficients for each starting status. It is fitted "
        f"on every transition that the settings do not leave out. Its formula is: {fit['formula'].iloc[0]}"
    )
    if "transition_backtest" in results:
        yield predicted_and_actual(results["transition_backtest"], period_length(results), ["all"])
    caption = (
        "The null model has no terms, and gives all accounts the same probabilities. The further the log "
        "likelihood is above the null model's, the more the terms explain."
    )
    yield table("Fit", fit.drop(columns="formula"), caption=caption)
    shown = coefficients.query("to_state == 'default' and term != 'Intercept' and not penalised")
    if len(shown):
        yield _odds_ratios(shown)
    else:
        yield missing("No odds ratios are drawn", "The data estimates no term of the odds of default.")
    caption = (
        "Each coefficient moves the log odds of one ending status against the base outcome. A term is marked "
        "as penalised if the data was too thin to estimate it, so that a weak prior sets its value."
    )
    yield table("Coefficients and odds ratios", coefficients, caption=caption)
    if "transition_lateness" in results and len(factors := results["transition_lateness"]):
        caption = (
            "Accounts with the same status can be more or less late. For each bucket of days past due, the odds "
            "of each outcome are multiplied by this factor."
        )
        yield table("Lateness", factors, caption=caption)
    yield table("Outcomes, levels and terms that needed care", results["transition_adjustments"])


def default_rates(results: Results) -> Chart:
    rates = results["default_rates"]
    gap = (rates["raw_default_rate"] - rates["default_rate"]).abs().max()
    caption = "Each point is the share of live accounts that default within the period. " + (
        f"Allowing for accounts that vanish from the data moves it by at most {100 * gap:.3f} percentage points."
        if gap >= 5e-6
        else "The two lines coincide, so accounts that vanish from the data make no difference."
    )
    return chart(f"Default rate per {period_length(results)}", caption, _default_rates(rates))


@drawn
def _default_rates(rates: pd.DataFrame) -> Axes:
    axes, when = panel("", "Start of the period", "Share of live accounts", 2.4), month(rates["as_of"])
    axes.plot(when, rates["default_rate"], marker="o", markersize=4, label="Corrected for censoring")
    axes.plot(when, rates["raw_default_rate"], linestyle="--", label="Raw")
    return over_months(axes)


def _heat_maps(flows: pd.DataFrame) -> Block:
    panels = [_heat_map(flows, column) for column in ("accounts", "balance") if flows[column].sum() > 0]
    caption = (
        "Each row shows where those that start a period in one status end it, over all periods, and adds up "
        "to 100%. A darker cell is a larger share. 'Low' and 'high' say how much of the credit limit is used."
    )
    return chart("Where accounts go in one period", caption, *panels)


@drawn
def _heat_map(flows: pd.DataFrame, column: str) -> Axes:
    axes = panel(f"Share of {column}", "Status one period later", "Starting status")
    sums = flows.pivot_table(column, "from_status", "to_state", "sum", fill_value=0)
    sums = sums.loc[in_band_order(sums.index[sums.sum(axis=1) > 0]), in_band_order(sums)]
    shares = sums.div(sums.sum(axis=1), axis=0).to_numpy()
    axes.pcolormesh(np.sqrt(shares), cmap="Blues", vmin=0, vmax=1)
    for (row, place), share in np.ndenumerate(shares):
        text = "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
        axes.text(place + 0.5, row + 0.5, text, ha="center", va="center", color="w" if share > 0.4 else "k")
    for axis, states in ((axes.xaxis, sums.columns), (axes.yaxis, sums.index)):
        axis.set_ticks(np.arange(len(states)) + 0.5, [fill(name(state), 10) for state in states], fontsize=8)
    axes.invert_yaxis()
    axes.grid(False)
    return axes


def _odds_ratios(rows: pd.DataFrame) -> Block:
    every = list(dict.fromkeys(rows["term"]))
    drivers = [term.partition("[")[0] for term in every]
    terms = sorted(every, key=lambda term: drivers.index(term.partition("[")[0]))[:MOST_TERMS]
    bases = " or ".join(f"'{name(state)}'" for state in rows["base_outcome"].unique())
    caption = (
        "A point to the right of the line is a term that raises the odds of default. A band is compared with "
        "the band that is not listed, and a number is raised by one unit. The odds are those of default "
        f"against ending the period as {bases}, so a term also shows here if it only makes that ending rarer. "
        "Bars are 95% confidence intervals, where a term has a standard error. Terms that a weak prior sets "
        "are not drawn."
    )
    caption += f" These are the first {MOST_TERMS} of {len(every)} terms." * (len(every) > MOST_TERMS)
    return chart("Odds ratios for default", caption, _intervals(rows, terms))


@drawn
def _intervals(rows: pd.DataFrame, terms: list[str]) -> Axes:
    states = rows.groupby("from_state", sort=False)
    axes = panel("", "Odds ratio (log scale)", "", 0.9 + 0.25 * len(terms))
    for i, (state, own) in enumerate(states):
        found = own.set_index("term").reindex(terms)
        places = np.arange(len(terms)) + 0.25 * (i - (len(states) - 1) / 2)
        low, middle, high = (
            np.exp((found["coef"] + z * found["std_err"].fillna(0)).clip(-9, 9)) for z in (-1.96, 0, 1.96)
        )
        axes.hlines(places, low, high, color=f"C{i}", linewidth=1)
        axes.plot(middle, places, "os^D"[i % 4], color=f"C{i}", markersize=3, label=f"From {name(state)}")
    axes.axvline(1, color="black", linewidth=0.8)
    _term_axes(axes, terms)
    legend(axes)
    return axes


def _term_axes(axes: Axes, terms: list[str]) -> None:
    axes.set(xscale="log", ylim=(len(terms) - 0.5, -0.5))
    low, high = axes.get_xlim()
    if high / low < 50:
        axes.set_xticks([x for x in (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20) if low <= x <= high])
    axes.xaxis.set(major_formatter=WHOLE, minor_locator=NullLocator())
    labels = [fill(term_name(term), 28, max_lines=2, placeholder="…") for term in terms]
    axes.set_yticks(range(len(terms)), labels, fontsize=8)
    axes.grid(False, axis="y")
    for row in range(0, len(terms), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f3f5f7", zorder=0)
