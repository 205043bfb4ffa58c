"""The section on recoveries and loss given default."""

from collections.abc import Iterator

import pandas as pd

from cardrisk.report.blocks import COLOURS, Block, Chart, Text, missing, table
from cardrisk.report.drawing import chart, legend, month, over_months, panel
from cardrisk.results import Results
from cardrisk.results.products import Tested
from cardrisk.words import percent, whole

SHARES = {
    "estimated": "as estimated from the defaults that could be followed",
    "configured": "as models.lgd.charge_off_share says",
    "assumed": "because the share could not be estimated: cures are booked as losses",
}


def recovery(results: Results) -> Iterator[Block]:
    if "lgd" in results:
        yield from _lgd(results)
        yield from _backtest(results)
    if "recovery_fit" in results:
        yield from _model(results)
    else:
        yield missing("No recovery model was fitted", results.skipped("recovery"))


def _lgd(results: Results) -> Iterator[Block]:
    lgd = results["lgd"].iloc[0]
    source = (
        "the recovery data" if lgd["recovery_source"] == "fitted" else "the configured LGD, models.lgd.value"
    )
    yield Text(
        f"{percent(lgd['charge_off_share'])} of the amount that defaults is taken as charged off, "
        f"{SHARES[lgd['share_source']]}. "
        f"What is recovered on it comes from {source}."
    )
    known = pd.notna(lgd["downturn_start"])
    downturn = (
        f"Downturn, {lgd['downturn_start']} to {lgd['downturn_end']}"
        if known
        else "Downturn (none in the data)"
    )
    cases = [
        ("Long run", *lgd[["charge_off_share", "long_run_recovery", "long_run_lgd"]]),
        (downturn, *lgd[["downturn_share", "downturn_recovery", "downturn_lgd"]]),
    ]
    columns = ["charged_off", "recovered", "LGD"]
    yield table(
        "Loss given default (LGD)",
        pd.DataFrame(cases, columns=["case", *columns]),
        dict.fromkeys(columns, percent),
        "LGD = charged off x (1 - recovered). Neither part is better in the downturn than in the long run.",
    )
    if "lgd_cures" in results and len(results["lgd_cures"]):
        caption = (
            "The log odds that a default cures move by each coefficient times its term's distance from the mean. The "
            "terms are national unemployment in the month of default, and its change over a year."
        )
        yield table("Cures and the economy", results["lgd_cures"], caption=caption)
    if lgd["share_source"] == "estimated":
        yield table(
            "What became of the defaults",
            results["lgd_outcomes"],
            {"at_default": whole, "lost": whole},
            "What is lost can exceed the balance at default, as interest and fees accrue. "
            "An account last seen in default is lost at its last balance. One that vanished after curing fares as "
            "the cures that were followed for longer.",
            {"at_default": "Balance at default", "lost": "Lost before recoveries"},
        )


def _backtest(results: Results) -> Iterator[Block]:
    if "lgd_backtest" in results:
        yield table(
            "LGD out of time",
            results["lgd_backtest"],
            {"expected": percent, "actual": percent},
            "Each is expected from the months before those held out. The charge-off share is by month of default, "
            "and the recovery rate is the mean over issuers and quarters, weighted as in the fit.",
        )
    elif reason := results.skipped("lgd_backtest"):
        yield missing("LGD was not back-tested", reason)


def _model(results: Results) -> Iterator[Block]:
    fits = results["recovery_fit"]
    main = fits[fits["in_use"]].iloc[0]
    refused = "" if main["stationary"] else " It is not stationary, and cannot be projected."
    used = (
        f"Banerjee and Canals-Cerdá's specification {main['specification']} is in use, fitted on"
        if main["specification"]
        else "No regression could be used, so the pooled rate is held (specification 0). It rests on"
    )
    yield Text(
        f"A quarter's recovery rate is its recoveries over its charge-offs. {used} {main['rows']:,} rates in "
        f"{main['quarters']} quarters.{refused}{_pooling(results)}"
    )
    yield _history(results["recovery_rates"])
    yield table(
        "Average recovery rates",
        results["recovery_averages"],
        {"mean_rate": percent, "pooled_rate": percent},
        "The mean is of quarterly rates. The pooled rate is all recoveries over all charge-offs.",
    )
    yield _coefficients(results["recovery_coefficients"])
    yield table("Fit of each specification", fits)
    if "recovery_backtest" in results:
        errors = Tested.of(results, "recovery_backtest").backtests["recovery"]
        yield table(
            "The last year, forecast without it",
            results["recovery_backtest"],
            dict.fromkeys(["actual_rate", "expected_rate", "last_rate", "weight"], percent),
            f"With unemployment as it turned out. The weighted root mean squared error is {percent(errors['rmse'])}, "
            f"against {percent(errors['last_rate_rmse'])} for holding the last rate.",
        )
    elif reason := results.skipped("recovery_backtest"):
        yield missing("The recovery model was not back-tested", reason)


def _pooling(results: Results) -> str:
    if "recovery_issuers" not in results:
        return ""
    thin = results["recovery_issuers"].loc[lambda rows: rows["issuer"] != rows["fitted_as"]]
    if thin.empty:
        return ""
    return (
        f" {len(thin):,} thin issuers, with {percent(thin['share'].sum())} of the charge-offs, are summed as "
        f"'{thin['fitted_as'].iloc[0]}'."
    )


def _coefficients(rows: pd.DataFrame) -> Block:
    cells = [
        f"{row.coef:.4f}" + (f" ({row.t_value:.1f})" if pd.notna(row.t_value) else "")
        for row in rows.itertuples()
    ]
    wide = rows.assign(cell=cells).pivot(index="term", columns="specification", values="cell")
    order = sorted(rows["term"].unique(), key=lambda term: term.startswith("issuer["))
    caption = (
        "With t-values. Lags are of one quarter. The issuers are those of the recovery data. The intercept is their "
        "mean by charge-offs, and each one's effect is a distance from it."
    )
    return table(
        "Coefficients of the recovery rate, by specification",
        wide.loc[order].add_prefix("specification ").reset_index(),
        caption=caption,
    )


def _history(rates: pd.DataFrame) -> Chart:
    axes, lines = panel("", "Quarter", "Recoveries over charge-offs"), []
    largest = rates.groupby("issuer")["charge_offs"].sum().nlargest(len(COLOURS)).index
    for colour, issuer in zip(COLOURS, largest, strict=False):
        own = rates[rates["issuer"] == issuer]
        lines += axes.plot(month(own["quarter_end"]), own["rate"], color=colour, linewidth=1.2)
        axes.plot(month(own["quarter_end"]), own["fitted_rate"], ":", color=colour, linewidth=1)
    over_months(axes)
    legend(axes, lines, largest)
    caption = (
        "A lower line is a greater loss on each charge-off. Dotted lines are the fit, one quarter ahead. "
        f"Up to {len(COLOURS)} issuers, the largest first."
    )
    return chart("Recovery rates by issuer", caption, axes)
