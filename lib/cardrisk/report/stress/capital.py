"""The sections on capital, the allowance and IFRS 9."""

from collections.abc import Iterator

import pandas as pd

from cardrisk.report.blocks import Block, Text, by_segment, missing, table
from cardrisk.report.drawing import chart, from_zero, legend, panel
from cardrisk.results import Results
from cardrisk.results.products import Capital, Ifrs9Stages, MeasuredPaydown
from cardrisk.tidy import ALL
from cardrisk.words import in_order, name, percent, whole

AMOUNTS = dict.fromkeys(("accounts", "balance", "ead", "rwa", "capital", "expected_loss", "allowance"), whole)
AMOUNTS |= dict.fromkeys(
    ("amount", "overlays", "adjusted_allowance", "ecl", "ecl_drawn", "ecl_undrawn", "adjusted_ecl"), whole
)
AMOUNTS |= {"expected_recoveries": whole}
RATES = dict.fromkeys(
    ("pd", "lgd", "risk_weight", "weight", "allowance_rate", "rate", "discount_rate"), percent
)
FORMATS = AMOUNTS | RATES | {"average_life_months": lambda months: f"{months:.1f}"}
#: The book's balance is the one that its month closed with.
CLOSING = {"balance": "Closing balance"}
SHOWN = ["accounts", "balance", "ead", "pd", "risk_weight", "capital", "expected_loss"]


def capital(results: Results) -> Iterator[Block]:
    if "capital" not in results:
        yield missing("No capital was computed", results.skipped("capital"))
        return
    rows, pooled = results["capital"], Capital.of(results, "capital")
    total, segments = rows.iloc[-1], pooled.segments
    yield Text(
        f"Basel IRB capital on the book of {pooled.as_of} is {whole(total['capital'])}, "
        f"or 8% of risk-weighted assets of {whole(total['rwa'])}. PD is an average past one-year default "
        f"rate, not a forecast. EAD and the LGD of {percent(total['lgd'])} are those of a downturn, where the "
        "data shows one. Accounts in default have a PD of 100%, and need capital only where that LGD exceeds "
        "their expected loss."
    )
    caption = "Each pool's capital is shared among its accounts by their EAD."
    yield from _by_level(results, "segment_capital", "Capital", caption, {})
    rows = pd.concat([in_order(rows.iloc[:-1], segments), rows.iloc[-1:]])
    floors = [
        ", ".join(part.upper() for part in ("pd", "lgd", "ead") if row[f"{part}_floor_binds"])
        for _, row in rows.iterrows()
    ]
    yield table(
        "Capital by pool",
        rows[[*segments, *SHOWN]].assign(floors=floors),
        FORMATS,
        "Risk weight is risk-weighted assets over EAD. It falls again at very high PDs, where most loss is "
        "expected. Floors lists those that raise the figure of at least one account.",
        CLOSING,
    )


def _by_level(
    results: Results, result: str, title: str, caption: str, headings: dict[str, str]
) -> Iterator[Block]:
    """Nothing for a book with no segments. Of several scenarios it shows the last, which is the weighted one."""
    if result in results and ((rows := results[result])["segment"] != ALL).any():
        if "scenario" in rows:
            rows = rows[rows["scenario"] == rows["scenario"].iloc[-1]].drop(columns="scenario")
        yield by_segment(title, _adjusted(rows), FORMATS, caption, CLOSING | headings)


def allowance(results: Results) -> Iterator[Block]:
    if "allowance" not in results:
        yield missing("No allowance was computed", results.skipped("allowance"))
        return
    rows, parts = results["allowance"], results["allowance_segments"]
    total = rows.iloc[-1]
    yield Text(
        f"The modelled CECL allowance is {whole(total['allowance'])}, or {percent(total['allowance_rate'])} of the "
        "whole book. It covers the whole life of today's balance, but no new spending or undrawn lines, "
        "so it cannot be compared directly with projected losses."
    )
    if recoveries := total.get("expected_recoveries", 0.0):
        yield Text(
            f"Expected recoveries of {whole(recoveries)} on amounts already written off come off it. The figure "
            f"to book is the adjusted allowance, {whole(total['adjusted_allowance'])}."
        )
    caption = "Average life is how long a unit of today's balance stays owed. It does not vary by scenario."
    modelled = {"allowance": "Modelled allowance"}
    yield table("Allowance by scenario", _adjusted(rows), FORMATS, caption, CLOSING | modelled)
    caption = "The rate is the modelled allowance over the level's own balance."
    yield from _by_level(results, "segment_allowance", "Weighted allowance", caption, modelled)
    if "allowance_overlays" in results:
        yield table(
            "Overlays",
            results["allowance_overlays"],
            FORMATS,
            "Management's additions to the modelled figure.",
        )
    parts = parts[parts["scenario"] == total["scenario"]].drop(columns="scenario")
    keys = [key for key in ("state", "score_band") if key in parts]
    title = "Weighted allowance by status" + " and score band" * ("score_band" in keys)
    yield table(title, in_order(parts, keys), FORMATS, headings=CLOSING)
    yield _paydown(results["allowance_paydown"], MeasuredPaydown.of(results, "paydown").rule)
    yield _backtest(results)


def _adjusted(rows: pd.DataFrame) -> pd.DataFrame:
    """With the adjustments that there are, and after them the adjusted figure."""
    changes = [name for name in ("expected_recoveries", "overlays") if name in rows]
    totals = [name for name in rows if name.startswith("adjusted_")]
    made = [name for name in changes if rows[name].any()]
    return rows[[*rows.columns.drop([*changes, *totals]), *made, *(totals if made else ())]]


def ifrs9(results: Results) -> Iterator[Block]:
    if "ifrs9" not in results:
        return
    rows, totals = results["ifrs9"], results["ifrs9_totals"].copy()
    total, modelled = totals.iloc[-1], {"ecl": "Modelled ECL"}
    yield Text(
        f"The modelled expected credit loss is {whole(total['ecl'])}, on a balance of {whole(total['balance'])}.",
        "lead",
    )
    caption = (
        "Stage 1 bears the defaults of the next 12 months, and stage 2 those of its life. Stage 3 is in default. "
        "Losses cover the undrawn line, and are discounted."
    )
    weighted = rows[rows["scenario"] == totals["scenario"].iloc[-1]].drop(columns="scenario")
    yield table("Weighted expected credit loss by stage", weighted, FORMATS, caption, CLOSING)
    caption = "The three stages together."
    yield from _by_level(results, "segment_ifrs9_totals", "Weighted loss", caption, modelled)
    caption = "Each level's accounts in their booked stages."
    yield from _by_level(results, "segment_ifrs9", "Weighted loss in each stage", caption, modelled)
    totals.insert(2, "stage_2_balance", rows.loc[rows["stage"] == 2, "balance"].to_numpy())
    caption = (
        "Each scenario stages the accounts by its own PDs. The booked stages come from the weighted PD, and the "
        "weighted loss is the mean of the scenarios' losses."
    )
    formats = FORMATS | {"stage_2_balance": whole}
    yield table("By scenario", _adjusted(totals), formats, caption, CLOSING | modelled)
    title = f"Moves between stages since {Ifrs9Stages.of(results, 'ifrs9_stages').since}"
    yield table(
        title,
        results["ifrs9_moves"],
        FORMATS,
        "Today's accounts and balances, with the reason for their stage.",
        CLOSING,
    )


def _backtest(results: Results) -> Block:
    if "allowance_backtest" not in results:
        return missing("The allowance was not back-tested", results.skipped("allowance_backtest"))
    rows = results["allowance_backtest"].drop(columns=["expected_charge_offs", "actual_charge_offs"])
    caption = (
        "What was lost on each earlier book's balances within so many months, beside what today's models expect "
        "along the economy that followed. The models were fitted on these months too, so this is a "
        "check of fit, and no test out of time."
    )
    return table("Back-test of the allowance, in sample", rows, FORMATS | {"actual_loss": whole}, caption)


def _paydown(curves: pd.DataFrame, rule: str) -> Block:
    axes = panel("", "Months until default", "Share of today's balance", 2.5)
    for i, (state, curve) in enumerate(curves.groupby("from_state", sort=False)):
        seen = curve[curve["basis"] != "extrapolated"]
        axes.plot(curve["months"], curve["unpaid_share"], color=f"C{i}", linestyle=":")
        axes.plot(seen["months"], seen["unpaid_share"], color=f"C{i}", label=f"Now {name(state)}")
    axes.set(xlim=(0, None))
    from_zero(axes)
    legend(axes)
    return chart(
        f"Balance still unpaid at default ({rule if rule == 'fixed' else rule.upper()} pay-down)",
        "The later an account defaults, the less of today's balance it takes with it. Dotted parts are extrapolated.",
        axes,
    )
