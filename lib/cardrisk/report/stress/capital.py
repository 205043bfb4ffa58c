"""The sections on capital, the allowance and IFRS 9."""

from collections.abc import Iterator
from textwrap import fill

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import COLOURS, Block, Text, by_segment, lead, missing, table
from cardrisk.report.drawing import chart, from_zero, legend, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.results.products import Capital, Ifrs9Stages, MeasuredPaydown
from cardrisk.tidy import ALL, over
from cardrisk.words import capitalised, in_order, name, percent, rounded, tenths, whole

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
#: The chart of the allowance has at most this many parts. The smallest share a bar.
MOST_PARTS = 8


def capital(results: Results) -> Iterator[Block]:
    if "capital" not in results:
        yield missing("No capital was computed", results.skipped("capital"))
        return
    rows, pooled = results["capital"], Capital.of(results, "capital")
    total, segments = rows.iloc[-1], pooled.segments
    yield lead(
        f"Basel's internal-ratings-based (IRB) formula asks for {rounded(total['capital'])} of capital against "
        f"unexpected losses on the book of {pooled.as_of}. That is 8% of risk-weighted assets of "
        f"{rounded(total['rwa'])}."
    )
    yield Text(
        "The formula takes three inputs. The probability of default (PD) is the average one-year default rate "
        "of the past, and is not a forecast. The exposure at default (EAD) and the loss given default (LGD), "
        f"which is {percent(total['lgd'])}, are those of a downturn if the data has one. An account that is "
        "already in default has a PD of 100%. It needs capital only where the downturn LGD is above its "
        "expected loss."
    )
    caption = (
        "Capital is computed for pools of similar accounts. Each pool's capital is then shared among its "
        "accounts in proportion to their exposure at default (EAD)."
    )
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
        (
            "The risk weight is risk-weighted assets divided by EAD. It falls again at very high PDs, because "
            "most of the loss is then expected, and capital is only for unexpected loss. The last column names "
            "each regulatory floor that raises the figure of at least one account in the pool."
        ),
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


def booked(rows: pd.DataFrame) -> pd.Series:
    """The allowance to book. Results of an earlier release can lack either adjustment."""
    return rows["allowance"] + rows.get("overlays", 0.0) - rows.get("expected_recoveries", 0.0)


def allowance(results: Results) -> Iterator[Block]:
    if "allowance" not in results:
        yield missing("No allowance was computed", results.skipped("allowance"))
        return
    rows, parts = results["allowance"], results["allowance_segments"]
    total = rows.iloc[-1]
    parts = parts[parts["scenario"] == total["scenario"]].drop(columns="scenario")
    yield lead(_to_book(total, booked(rows).iloc[-1]))
    yield lead(
        "The allowance is the loss that is expected on today's balance over its whole life. It covers no "
        "future spending and no unused limit. The projected losses do include future spending, so the two "
        "cannot be compared directly."
    )
    by_state = in_order(parts.groupby("state", as_index=False)[["balance", "allowance"]].sum(), ["state"])
    yield _parts(rows, _first_segment(results), by_state)
    caption = (
        "The allowance is computed under each scenario, and the last row is their weighted average. The "
        "average life is the number of months that a unit of today's balance stays owed. It is the same in "
        "every scenario."
    )
    modelled = {"allowance": "Modelled allowance"}
    yield table("Allowance by scenario", _adjusted(rows), FORMATS, caption, CLOSING | modelled)
    caption = "The allowance rate is the modelled allowance as a share of the row's own balance."
    adjusted = " Where there is an adjusted allowance, that is the figure to book."
    if by_level := list(
        _by_level(results, "segment_allowance", "Weighted allowance", caption + adjusted, modelled)
    ):
        yield from by_level
    else:
        by_state["allowance_rate"] = over(by_state["allowance"], by_state["balance"])
        yield table("Weighted allowance, by status", by_state, FORMATS, caption, CLOSING | modelled)
    if "allowance_overlays" in results:
        caption = "An overlay is an amount that management adds to the modelled allowance, or takes off it."
        yield table("Overlays", results["allowance_overlays"], FORMATS, caption)
    keys = [key for key in ("state", "score_band") if key in parts]
    title = "Weighted allowance and average life by status" + " and score band" * ("score_band" in keys)
    yield table(title, in_order(parts, keys), FORMATS, headings=CLOSING | modelled)
    yield _paydown(results["allowance_paydown"], MeasuredPaydown.of(results, "paydown").rule)
    yield _backtest(results)


def _to_book(total: pd.Series, amount: float) -> str:
    share = f", or {tenths(amount / total['balance'])} of the book" if total["balance"] else ""
    text = f"The CECL allowance to book is {rounded(amount)}{share}."
    recoveries, overlays = total.get("expected_recoveries", 0.0), total.get("overlays", 0.0)
    if recoveries or overlays:
        text += f" The modelled allowance is {rounded(total['allowance'])}."
    if recoveries:
        text += f" Expected recoveries on balances that are already charged off take {rounded(recoveries)} off it."
    if overlays:
        text += f" Management's overlays {'add' if overlays > 0 else 'take off'} {rounded(abs(overlays))}."
    return text


def _first_segment(results: Results) -> pd.DataFrame:
    """The weighted allowance of each level of the first segment that has several. It may be empty."""
    if "segment_allowance" not in results:
        return pd.DataFrame()
    rows = results["segment_allowance"]
    rows = rows[rows["scenario"] == rows["scenario"].iloc[-1]]
    return next((own for _, own in rows.groupby("segment", sort=False) if len(own) > 1), pd.DataFrame())


def _parts(scenarios: pd.DataFrame, levels: pd.DataFrame, states: pd.DataFrame) -> Block:
    if len(levels):
        by, basis = name(levels["segment"].iloc[0]), "booked"
        parts = levels.assign(label=levels["level"].map(_label), allowance=booked(levels))
        parts = parts.sort_values("allowance", ascending=False)
    else:
        by, basis, parts = "status", "modelled", states.assign(label=states["state"].map(name))
    parts = parts[["label", "balance", "allowance"]].reset_index(drop=True)
    if len(parts) > MOST_PARTS:
        rest = parts[MOST_PARTS - 1 :]
        parts = parts[: MOST_PARTS - 1].copy()
        parts.loc[len(parts)] = [f"The other {len(rest)}", rest["balance"].sum(), rest["allowance"].sum()]
    own, total = scenarios.iloc[:-1], scenarios.tail(1)
    labels = [f"{_label(row.scenario)}\n(weight {row.weight:.0%})" for row in own.itertuples()]
    steps = pd.concat(
        [
            own.assign(label=labels),
            total.assign(label="Modelled"),
            total.assign(label="Booked", allowance=booked(total)),
        ]
    )
    caption = (
        f"The first panel splits the {basis} allowance by {by}. The second has the allowance under each "
        "scenario. Their weighted average is the modelled allowance. The booked one adds any overlays, and "
        "takes off expected recoveries. Each percentage is a share of that bar's own balance."
    )
    return chart(
        "The allowance and its parts",
        caption,
        _bars(f"{capitalised(basis)} allowance by {by}", parts, 0),
        _bars("From the scenarios to the books", steps[list(parts)], len(own)),
    )


def _label(text: str) -> str:
    return fill(text, 18, max_lines=2, placeholder="…")


@drawn
def _bars(title: str, rows: pd.DataFrame, pale: int) -> Axes:
    """The first `pale` bars are only steps on the way to the others."""
    axes, places = panel(title, "", "", 0.6 + 0.4 * max(len(rows), 4)), range(len(rows))
    bars = axes.barh(
        places, rows["allowance"], 0.65, color=["#9db8cc" if k < pale else COLOURS[0] for k in places]
    )
    for bar, row in zip(bars, rows.itertuples(), strict=True):
        label = rounded(row.allowance) + (f" ({tenths(row.allowance / row.balance)})" if row.balance else "")
        end = max(row.allowance, 0), bar.get_center()[1]
        axes.annotate(label, end, (4, 0), textcoords="offset points", va="center", fontsize=8)
    axes.set_yticks(places, rows["label"])
    low, high = min(rows["allowance"].min(), 0), max(rows["allowance"].max(), 0)
    axes.set(xticks=[], xlim=(low, high + 0.7 * (high - low) or 1), ylim=(max(len(rows), 3) - 0.5, -0.5))
    axes.spines["bottom"].set_visible(False)
    axes.grid(False)
    return axes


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
    text = (
        f"Under IFRS 9, the modelled expected credit loss (ECL) is {rounded(total['ecl'])}, on a balance of "
        f"{rounded(total['balance'])}."
    )
    if overlays := total.get("overlays", 0.0):
        text += f" With management's overlays, the figure to book is {rounded(total['ecl'] + overlays)}."
    yield lead(text)
    caption = (
        "An account in stage 1 is provided for against defaults in the next 12 months. In stage 2, where its "
        "risk has risen significantly, it is provided for against defaults over its whole life. Stage 3 is "
        "already in default. Losses include what may be drawn on unused limits, and are discounted."
    )
    weighted = rows[rows["scenario"] == totals["scenario"].iloc[-1]].drop(columns="scenario")
    yield table("Weighted expected credit loss by stage", weighted, FORMATS, caption, CLOSING)
    caption = "Each row adds up the three stages."
    yield from _by_level(results, "segment_ifrs9_totals", "Weighted loss", caption, modelled)
    caption = "Every account is counted in the stage that it is booked in."
    yield from _by_level(results, "segment_ifrs9", "Weighted loss in each stage", caption, modelled)
    totals.insert(2, "stage_2_balance", rows.loc[rows["stage"] == 2, "balance"].to_numpy())
    caption = (
        "Each scenario puts the accounts into stages by its own probabilities of default (PDs). The stages "
        "that are booked come from the weighted PD. The weighted loss is the weighted average of the "
        "scenarios' losses."
    )
    formats = FORMATS | {"stage_2_balance": whole}
    yield table("By scenario", _adjusted(totals), formats, caption, CLOSING | modelled)
    title = f"Moves between stages since {Ifrs9Stages.of(results, 'ifrs9_stages').since}"
    yield table(
        title,
        results["ifrs9_moves"],
        FORMATS,
        (
            "Each row counts today's accounts and balances by their earlier stage and their stage now, and gives "
            "the reason for the stage now."
        ),
        CLOSING,
    )


def _backtest(results: Results) -> Block:
    if "allowance_backtest" not in results:
        return missing("The allowance was not back-tested", results.skipped("allowance_backtest"))
    rows = results["allowance_backtest"].drop(columns=["expected_charge_offs", "actual_charge_offs"])
    caption = (
        "Each row takes the book at an earlier date. It shows what was lost on those balances within so many "
        "months, beside what today's models expect under the economy that followed. The models were fitted on "
        "these months too, so this checks their fit and does not test a forecast."
    )
    return table("Back-test of the allowance, in sample", rows, FORMATS | {"actual_loss": whole}, caption)


def _paydown(curves: pd.DataFrame, rule: str) -> Block:
    caption = (
        "An account makes payments until it defaults. So the later it defaults, the less of today's balance "
        "is still unpaid and can be lost. Dotted parts lie beyond what the data shows, and are extrapolated."
    )
    title = f"Balance still unpaid at default ({rule if rule == 'fixed' else rule.upper()} pay-down)"
    return chart(title, caption, _unpaid(curves))


@drawn
def _unpaid(curves: pd.DataFrame) -> Axes:
    axes = panel("", "Months until default", "Share of today's balance", 2.5)
    for i, (state, curve) in enumerate(curves.groupby("from_state", sort=False)):
        seen = curve[curve["basis"] != "extrapolated"]
        axes.plot(curve["months"], curve["unpaid_share"], color=f"C{i}", linestyle=":")
        axes.plot(seen["months"], seen["unpaid_share"], color=f"C{i}", label=f"Now {name(state)}")
    axes.set(xlim=(0, None))
    from_zero(axes)
    legend(axes)
    return axes
