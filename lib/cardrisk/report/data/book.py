"""The section on the book: how it ties to the file, how it rolls, and what defaulted accounts go on to lose."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, Table, table
from cardrisk.report.drawing import as_months, chart, from_zero, legend, month, over_counts, panel
from cardrisk.results import Results
from cardrisk.words import capitalised, percent, whole

EXITS = ("charged off", "closed", "not reported")
#: What roll rates are shares of.
UNITS = {"balance": "opening balance", "accounts": "accounts"}
#: The matrix of roll rates pools this many of the latest reports.
POOLED_REPORTS = 12
#: A long chart of them pools this many in each point.
SMOOTHED = 6
#: Each panel of curves, by how their names start.
CURVES = {
    "in default, days late: ": "In default, by days late",
    "cured, months since: ": "Cured, by months since",
    "cured, days late: ": "Cured and late again, by days late",
}


def reconciliation(results: Results) -> Table:
    groups, aside = results["book_reconciliation"], results["book_set_aside"]
    on_book, others = (groups.loc[groups["on_book"] == side] for side in (True, False))
    lines = [
        *on_book[["group", "accounts", "balance"]].itertuples(index=False),
        ("The book", on_book["accounts"].sum(), on_book["balance"].sum()),
        *others[["group", "accounts", "balance"]].itertuples(index=False),
        *((f"set aside: {row.reason}", row.rows, row.balance) for row in aside.itertuples()),
    ]
    total = groups["balance"].sum() + aside["balance"].sum()
    lines.append(("The file", groups["accounts"].sum() + aside["rows"].sum(), total))
    rows = pd.DataFrame(lines, columns=["group", "accounts", "balance"])
    caption = "Every account seen so far is in one group. Balances are those reported for the month."
    if on_book["without_balance"].sum() == on_book["accounts"].sum() and not total:
        rows, caption = (
            rows.drop(columns="balance"),
            "Every account seen so far is in one group. None has a balance.",
        )
    if credit := round(on_book["owed"].sum() - on_book["balance"].sum(), 2):
        caption += f" Loss figures leave out {credit:,.2f} of credit balances."
    return table(
        f"The book of {groups['as_of'].iloc[0][:7]}, tied to the file",
        rows.assign(group=rows["group"].map(capitalised)),
        {"accounts": whole, "balance": "{:z,.2f}".format},
        caption,
        {"balance": "Closing balance"},
    )


def roll_rates(results: Results) -> Iterator[Block]:
    moves = results["roll_rates"]
    if len(moves):
        unit = "balance" if moves["balance"].any() else "accounts"
        yield _rolls(moves, unit)
        yield _matrix(moves[moves["as_of"].isin(moves["as_of"].unique()[-POOLED_REPORTS:])], unit)
    if "charge_off_curves" in results:
        yield from _curves(results["charge_off_curves"])


def _buckets(moves: pd.DataFrame) -> list[str]:
    seen = {*moves["from_bucket"], *moves["to_bucket"]}
    late = sorted(seen - {"current", *EXITS}, key=lambda bucket: int(bucket.split()[0]))
    return [bucket for bucket in ("current", *late, *EXITS) if bucket in seen]


def _rolls(moves: pd.DataFrame, unit: str) -> Block:
    rank = _buckets(moves).index
    seen = moves[moves["to_bucket"] != "not reported"]
    worse = (seen["to_bucket"].map(rank) > seen["from_bucket"].map(rank)) & (seen["to_bucket"] != "closed")
    sums = seen.assign(rolled=seen[unit] * worse).groupby(["from_bucket", "as_of"])[["rolled", unit]].sum()
    pooled = SMOOTHED if moves["as_of"].nunique() > 4 * SMOOTHED else 1
    sums = sums.groupby("from_bucket").transform(lambda own: own.rolling(pooled).sum())
    shares = (sums["rolled"] / sums[unit]).reset_index(name="share")
    panels = {False: panel("From current", "Month", f"Share of {UNITS[unit]}")}
    if (shares["from_bucket"] != "current").any():
        panels[True] = panel("From each bucket of days late", "Month", f"Share of {UNITS[unit]}")
    for bucket in sorted(shares["from_bucket"].unique(), key=rank):
        own, axes = shares[shares["from_bucket"] == bucket], panels[bucket != "current"]
        axes.plot(
            month(own["as_of"]), own["share"], label=bucket, linewidth=1.1, marker="." * (len(own) < 24)
        )
    for late, axes in panels.items():
        as_months(axes)
        from_zero(axes)
        if late:
            legend(axes)
    caption = (
        "The share that is later still, or charged off, at the next report. The rest cured, paid or stayed."
    )
    caption += f" Each point pools {pooled} reports." * (pooled > 1)
    return chart("Share that rolls on", caption, *(axes for axes in panels.values() if axes.lines))


def _matrix(moves: pd.DataFrame, unit: str) -> Table:
    order = _buckets(moves)
    sums = moves.pivot_table(unit, "from_bucket", "to_bucket", "sum", fill_value=0)
    sums = sums.loc[[b for b in order if b in sums.index], [b for b in order if b in sums]]
    shares = sums.div(sums.sum(axis=1), axis=0).reset_index()
    caption = f"Shares of {UNITS[unit]} by days past due at the next report. Each row adds up to 100%."
    title = f"Moves from {moves['as_of'].min()[:7]} to {moves['as_of'].max()[:7]}"
    return table(title, shares, dict.fromkeys(sums, percent), caption, {"from_bucket": "From"})


def _curves(curves: pd.DataFrame) -> Iterator[Block]:
    parts = {start: curves[curves["curve"].str.startswith(start)] for start in CURVES}
    if panels := [_curve_panel(rows, start) for start, rows in parts.items() if len(rows)]:
        caption = (
            "Cumulative charge-offs per unit of the opening balance, with later interest and spending in them. "
            "Dotted parts are extrapolated or assumed."
        )
        yield chart("What accounts that have defaulted go on to lose", caption, *panels)


def _curve_panel(rows: pd.DataFrame, start: str) -> Axes:
    axes = panel(CURVES[start], "Months ahead", "Share of opening balance")
    labels = rows["curve"].str.removeprefix(start)
    for i, label in enumerate(sorted(labels.unique(), key=lambda text: (len(text.split()[0]), text))):
        own = rows[labels == label]
        seen = own[~own["basis"].isin(["extrapolated", "assumed"])]
        axes.plot(own["months"], own["charge_off_share"], color=f"C{i}", linestyle=":")
        axes.plot(seen["months"], seen["charge_off_share"], color=f"C{i}", label=label)
    return over_counts(axes)
