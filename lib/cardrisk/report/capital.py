"""The sections on capital and the allowance."""

from collections.abc import Iterator

import pandas as pd

from cardrisk.report.blocks import Block, Text, missing, table
from cardrisk.report.drawing import chart, from_zero, legend, panel
from cardrisk.report.words import in_order, name, percent, whole
from cardrisk.results import Results

AMOUNTS = dict.fromkeys(("accounts", "balance", "ead", "rwa", "capital", "expected_loss", "allowance"), whole)
RATES = dict.fromkeys(("pd", "lgd", "risk_weight", "weight", "allowance_rate"), percent)
FORMATS = AMOUNTS | RATES | {"average_life_months": lambda months: f"{months:.1f}"}
SHOWN = ["accounts", "balance", "ead", "pd", "risk_weight", "capital", "expected_loss"]


def capital(results: Results) -> Iterator[Block]:
    if "capital" not in results:
        yield missing("No capital was computed", results.skipped("capital"))
        return
    rows, facts = results["capital"], results.facts("capital")
    total, segments = rows.iloc[-1], facts["segments"]
    yield Text(
        f"Basel IRB capital on the live accounts of {facts['as_of']} is {whole(total['capital'])}, "
        f"or 8% of risk-weighted assets of {whole(total['rwa'])}. PD is an average past one-year default "
        f"rate, not a forecast. EAD and the LGD of {percent(total['lgd'])} are those of a downturn, where the "
        "data shows one. Accounts already in default are left out."
    )
    rows = pd.concat([in_order(rows.iloc[:-1], segments), rows.iloc[-1:]])
    floors = [
        ", ".join(part.upper() for part in ("pd", "lgd", "ead") if row[f"{part}_floor_binds"])
        for _, row in rows.iterrows()
    ]
    yield table(
        "Capital by segment",
        rows[[*segments, *SHOWN]].assign(floors=floors),
        FORMATS,
        "Risk weight is risk-weighted assets over EAD. It falls again at very high PDs, where most loss is "
        "expected. Floors lists those that raise the figure of at least one account.",
    )


def allowance(results: Results) -> Iterator[Block]:
    if "allowance" not in results:
        yield missing("No allowance was computed", results.skipped("allowance"))
        return
    rows, parts = results["allowance"], results["allowance_segments"]
    total = rows.iloc[-1]
    yield Text(
        f"The CECL allowance is {whole(total['allowance'])}, or {percent(total['allowance_rate'])} of the balance "
        "not in default. It covers the whole life of today's balance, but no new spending or undrawn lines, "
        "so it cannot be compared directly with projected losses."
    )
    caption = "Average life is how long a unit of today's balance stays owed. It does not vary by scenario."
    yield table("Allowance by scenario", rows, FORMATS, caption)
    parts = parts[parts["scenario"] == total["scenario"]].drop(columns="scenario")
    keys = [key for key in ("state", "score_band") if key in parts]
    yield table("Weighted allowance by segment", in_order(parts, keys), FORMATS)
    yield _paydown(results["allowance_paydown"], results.facts("paydown")["rule"])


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
