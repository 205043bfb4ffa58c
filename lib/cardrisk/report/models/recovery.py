"""The section on recoveries and loss given default."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import COLOURS, Block, Chart, Text, lead, missing, table
from cardrisk.report.drawing import chart, legend, month, over_months, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.results.products import Tested
from cardrisk.words import percent, whole

SHARES = {
    "estimated": "That share is estimated from the defaults that could be followed for long enough.",
    "configured": "That share is set by models.lgd.charge_off_share.",
    "assumed": "That share could not be estimated, so accounts that would recover are booked as losses too.",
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
    source = "the recovery data" if lgd["recovery_source"] == "fitted" else "the setting models.lgd.value"
    yield lead(
        "Loss given default (LGD) is the share of a defaulted balance that is lost in the end. Here it is "
        f"{percent(lgd['long_run_lgd'])} in the long run. Of the amount that defaults, "
        f"{percent(lgd['charge_off_share'])} is charged off. {SHARES[lgd['share_source']]} Then "
        f"{percent(lgd['long_run_recovery'])} of the charge-off is recovered, which comes from {source}."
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
        (
            "LGD is the share that is charged off, times one less the share that is recovered. Neither share is "
            "allowed to be better in the downturn than in the long run."
        ),
    )
    if "lgd_cures" in results and len(results["lgd_cures"]):
        caption = (
            "A default cures when the account catches up and is not charged off. To get the change in the log "
            "odds of a cure, multiply each coefficient by its term's distance from the mean. The terms are "
            "national unemployment in the month of default, and its change over a year."
        )
        yield table("Cures and the economy", results["lgd_cures"], caption=caption)
    if lgd["share_source"] == "estimated":
        yield table(
            "What became of the defaults",
            results["lgd_outcomes"],
            {"at_default": whole, "lost": whole},
            (
                "The amount lost can exceed the balance at default, because interest and fees go on being added. An "
                "account that was last seen in default is counted as lost, at its last balance. One that cured and "
                "then vanished is assumed to fare like the cured accounts that could be followed for longer."
            ),
            {"at_default": "Balance at default", "lost": "Lost before recoveries"},
        )


def _backtest(results: Results) -> Iterator[Block]:
    if "lgd_backtest" in results:
        yield table(
            "LGD out of time",
            results["lgd_backtest"],
            {"expected": percent, "actual": percent},
            (
                "Each expected figure is estimated only from the months before those that were held out. The "
                "charge-off share is measured by month of default. The recovery rate is the average over issuers and "
                "quarters, with the same weights as in the fit."
            ),
        )
    elif reason := results.skipped("lgd_backtest"):
        yield missing("LGD was not back-tested", reason)


def _model(results: Results) -> Iterator[Block]:
    fits = results["recovery_fit"]
    main = fits[fits["in_use"]].iloc[0]
    refused = (
        ""
        if main["stationary"]
        else " Its rate does not settle to a long-run level, so it cannot be projected."
    )
    used = (
        f"Banerjee and Canals-Cerdá's specification {main['specification']} is in use. It was fitted on"
        if main["specification"]
        else "No regression could be used, so the pooled rate is held (specification 0). It rests on"
    )
    yield Text(
        f"A quarter's recovery rate is its recoveries divided by its charge-offs."
        f" {used} {main['rows']:,} rates in "
        f"{main['quarters']} quarters.{refused}{_pooling(results)}",
        "text" if "lgd" in results else "lead",
    )
    yield _history(results["recovery_rates"])
    yield table(
        "Average recovery rates",
        results["recovery_averages"],
        {"mean_rate": percent, "pooled_rate": percent},
        (
            "The mean rate is the average of the quarterly rates. The pooled rate is all recoveries divided by "
            "all charge-offs."
        ),
    )
    yield _coefficients(results["recovery_coefficients"])
    yield table("Fit of each specification", fits)
    if "recovery_backtest" in results:
        errors = Tested.of(results, "recovery_backtest").backtests["recovery"]
        yield table(
            "The last year, forecast without it",
            results["recovery_backtest"],
            dict.fromkeys(["actual_rate", "expected_rate", "last_rate", "weight"], percent),
            (
                "The model was fitted again without the last year, and then forecast it with unemployment as it "
                f"turned out. Its weighted root mean squared error is {percent(errors['rmse'])}. Simply repeating the "
                f"last known rate gives {percent(errors['last_rate_rmse'])}."
            ),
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
        f" There are {len(thin):,} thin issuers, which have too little data to be fitted alone. They have "
        f"{percent(thin['share'].sum())} of the charge-offs, and are added together as "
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
        "Each cell is a coefficient, with its t-value in brackets. A lag is one quarter. The issuers are "
        "those in the recovery data. The intercept is their average, weighted by charge-offs, and each "
        "issuer's effect is its distance from that average."
    )
    return table(
        "Coefficients of the recovery rate, by specification",
        wide.loc[order].add_prefix("specification ").reset_index(),
        caption=caption,
    )


def _history(rates: pd.DataFrame) -> Chart:
    caption = (
        "Each solid line is one issuer's recovery rate. The lower it is, the more is lost on each charge-off. "
        f"The dotted lines are the model's predictions for one quarter ahead. Up to {len(COLOURS)} issuers are "
        "shown, with the largest first."
    )
    return chart("Recovery rates by issuer", caption, _issuers(rates))


@drawn
def _issuers(rates: pd.DataFrame) -> Axes:
    axes, lines = panel("", "Quarter", "Recoveries over charge-offs"), []
    largest = rates.groupby("issuer")["charge_offs"].sum().nlargest(len(COLOURS)).index
    for colour, issuer in zip(COLOURS, largest, strict=False):
        own = rates[rates["issuer"] == issuer]
        lines += axes.plot(month(own["quarter_end"]), own["rate"], color=colour, linewidth=1.2)
        axes.plot(month(own["quarter_end"]), own["fitted_rate"], ":", color=colour, linewidth=1)
    over_months(axes)
    legend(axes, lines, largest)
    return axes
