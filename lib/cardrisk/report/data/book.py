"""The section on the book: how it ties to the file, how it rolls, and what defaulted accounts go on to lose."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, Table, lead, table
from cardrisk.report.drawing import as_months, chart, from_zero, legend, month, over_counts, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.words import capitalised, percent, tenths, whole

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
    caption = (
        "Every account that the data has ever shown is in exactly one group. The groups above 'The book' add "
        "up to it, and all groups add up to 'The file'. Balances are those reported for the month."
    )
    if on_book["without_balance"].sum() == on_book["accounts"].sum() and not total:
        rows, caption = (
            rows.drop(columns="balance"),
            "Every account that the data has ever shown is in exactly one group. The data gives no balances.",
        )
    if credit := round(on_book["owed"].sum() - on_book["balance"].sum(), 2):
        caption += (
            f" The loss figures leave out {credit:,.2f} of credit balances, which are owed to customers."
        )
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
        recent = moves[moves["as_of"].isin(moves["as_of"].unique()[-POOLED_REPORTS:])]
        yield lead(_finding(recent, unit))
        yield _rolls(moves, unit)
        yield _matrix(recent, unit)
    elif "charge_off_curves" in results:
        yield lead("The data shows no moves between buckets of days past due, so there are no roll rates.")
    if "charge_off_curves" in results:
        yield from _curves(results["charge_off_curves"])


def _buckets(moves: pd.DataFrame) -> list[str]:
    seen = {*moves["from_bucket"], *moves["to_bucket"]}
    late = sorted(seen - {"current", *EXITS}, key=lambda bucket: int(bucket.split()[0]))
    return [bucket for bucket in ("current", *late, *EXITS) if bucket in seen]


def _rolled(moves: pd.DataFrame, unit: str) -> pd.DataFrame:
    """By bucket and date: what was reported again, and the part of it that was then later or charged off."""
    rank = _buckets(moves).index
    seen = moves[moves["to_bucket"] != "not reported"]
    worse = (seen["to_bucket"].map(rank) > seen["from_bucket"].map(rank)) & (seen["to_bucket"] != "closed")
    return seen.assign(rolled=seen[unit] * worse).groupby(["from_bucket", "as_of"])[["rolled", unit]].sum()


def _finding(recent: pd.DataFrame, unit: str) -> str:
    sums = _rolled(recent, unit).groupby("from_bucket").sum()
    shares = (sums["rolled"] / sums[unit]).dropna()
    what = "balances" if unit == "balance" else unit
    said = [
        f"{tenths(shares[bucket])} for {what} that were {bucket}{' days late' * (bucket != 'current')}"
        for bucket in _buckets(recent)
        if bucket in shares
    ]
    text = f"A roll rate is the share of {what} that are further behind, or charged off, by the next report."
    return text + f" Since {recent['as_of'].min()[:7]} it has been {', and '.join(said[:2])}." * bool(said)


def _rolls(moves: pd.DataFrame, unit: str) -> Block:
    pooled = SMOOTHED if moves["as_of"].nunique() > 4 * SMOOTHED else 1
    sums = _rolled(moves, unit).groupby("from_bucket").transform(lambda own: own.rolling(pooled).sum())
    shares = (sums["rolled"] / sums[unit]).reset_index(name="share")
    buckets = [bucket for bucket in _buckets(moves) if bucket in set(shares["from_bucket"])]
    groups = ([own for own in buckets if (own == "current") == side] for side in (True, False))
    caption = (
        "Each line is the share that is further behind, or charged off, at the next report. The rest caught "
        "up, paid off or stayed where it was."
    )
    caption += f" To smooth the lines, each point covers the last {pooled} reports." * (pooled > 1)
    return chart("Share that rolls on", caption, *(_roll_panel(shares, own, unit) for own in groups if own))


@drawn
def _roll_panel(shares: pd.DataFrame, buckets: list[str], unit: str) -> Axes:
    late = buckets != ["current"]
    axes = panel(
        "From each bucket of days late" if late else "From current", "Month", f"Share of {UNITS[unit]}"
    )
    for bucket in buckets:
        own = shares[shares["from_bucket"] == bucket]
        axes.plot(
            month(own["as_of"]), own["share"], label=bucket, linewidth=1.1, marker="." * (len(own) < 24)
        )
    as_months(axes)
    from_zero(axes)
    if late:
        legend(axes)
    return axes


def _matrix(moves: pd.DataFrame, unit: str) -> Table:
    order = _buckets(moves)
    sums = moves.pivot_table(unit, "from_bucket", "to_bucket", "sum", fill_value=0)
    sums = sums.loc[[b for b in order if b in sums.index], [b for b in order if b in sums]]
    shares = sums.div(sums.sum(axis=1), axis=0).reset_index()
    caption = (
        f"Each row starts in one bucket of days past due. Its cells show where the {UNITS[unit]} stood at the "
        "next report, and add up to 100%."
    )
    title = f"Moves from {moves['as_of'].min()[:7]} to {moves['as_of'].max()[:7]}"
    return table(title, shares, dict.fromkeys(sums, percent), caption, {"from_bucket": "From"})


def _curves(curves: pd.DataFrame) -> Iterator[Block]:
    parts = {start: curves[curves["curve"].str.startswith(start)] for start in CURVES}
    if panels := [_curve_panel(rows, start) for start, rows in parts.items() if len(rows)]:
        caption = (
            "Each line shows how much has been charged off after so many months, as a share of the balance at the "
            "start. It includes interest and spending that were added later. Dotted parts are extrapolated or "
            "assumed."
        )
        yield chart("What accounts that have defaulted go on to lose", caption, *panels)


@drawn
def _curve_panel(rows: pd.DataFrame, start: str) -> Axes:
    axes = panel(CURVES[start], "Months ahead", "Share of opening balance")
    labels = rows["curve"].str.removeprefix(start)
    for i, label in enumerate(sorted(labels.unique(), key=lambda text: (len(text.split()[0]), text))):
        own = rows[labels == label]
        seen = own[~own["basis"].isin(["extrapolated", "assumed"])]
        axes.plot(own["months"], own["charge_off_share"], color=f"C{i}", linestyle=":")
        axes.plot(seen["months"], seen["charge_off_share"], color=f"C{i}", label=label)
    return over_counts(axes)
