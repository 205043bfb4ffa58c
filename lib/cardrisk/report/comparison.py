"""The page of `cardrisk compare`: the walks as waterfalls and tables, and what else changed."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from cardrisk.kinds import model_title
from cardrisk.report.blocks import Block, Text, styled, table
from cardrisk.report.drawing import AMOUNT, WHOLE, chart, panel
from cardrisk.report.headlines import STANDARDS
from cardrisk.report.page import render_page
from cardrisk.report.plan.variance import TITLE, variance_section
from cardrisk.tidy import ALL
from cardrisk.words import capitalised, cents, in_band_order, name, percent, term_name, whole

MEANINGS = {
    "opening": "The figure that the old close booked",
    "charge_offs_and_run_off": "The effect of the old balances that were charged off, repaid or closed",
    "new_accounts_and_draws": "The effect of growing to the new book's size, with the old mix of risk",
    "run_off_and_new_volume": "The effect of scaling the old book to the new one's size, with the old mix of risk",
    "migration": "The effect of moving to the new book's own mix of risk and its date",
    "scenarios": "The effect of the new paths for the economy",
    "weights": "The effect of the new scenario weights, and of any scenario that was added or dropped",
    "models": "The effect of all new estimates: coefficients, curves, pay-down and long-run means",
    "settings": "The effect of the new settings under allowance, book and ifrs9",
    "expected_recoveries": "The old close's expected recoveries on past charge-offs, less the new close's",
    "overlays": "The new close's overlays, less the old close's",
    "closing": "The figure that the new close booked",
}
APPROXIMATE = (
    "The walk explains why the figure moved. Each item values the book again with one more thing changed, "
    "in the order shown. A different order would split the same total differently. The split among "
    "run-off, new balances and migration is approximate, because a close keeps groups of similar accounts "
    "and not the accounts themselves. It assumes that all groups with the same status run off alike, and "
    "that new accounts resemble the old book's current ones."
)
#: So many coefficients are listed, the largest moves first.
MOST = 30
#: So many levels fit across a page.
MOST_COLUMNS = 6


def comparison_page(
    tables: Mapping[str, pd.DataFrame],
    dates: Sequence[str],
    notes: Sequence[tuple[str, str]],
    *,
    synthetic: bool,
) -> str:
    with styled():
        sections = {TITLE: list(variance_section(tables))} if "forecast_variance" in tables else {}
        walks = [key for key in STANDARDS if f"{key}_walk" in tables]
        sections |= {STANDARDS[key]: list(_standard(tables, key)) for key in walks}
    if walks:
        sections[STANDARDS[walks[0]]].insert(0, Text(APPROXIMATE))
    sections["What else changed"] = list(_changes(tables))
    title = f"From {dates[0]} to {dates[1]}" if dates[0] != dates[1] else f"Two runs on {dates[0]}"
    subjects = [TITLE.lower()] * (TITLE in sections) + ["why the allowance moved"] * bool(walks)
    opening = [Text(text, level) for level, text in notes]
    return render_page(
        f"{title}: {', and '.join(subjects) or 'what changed'}", opening, sections, synthetic=synthetic
    )


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(item=rows["item"].map(lambda item: capitalised(name(item))))


def _standard(tables: Mapping[str, pd.DataFrame], key: str) -> Iterator[Block]:
    walk = tables[f"{key}_walk"]
    yield _waterfall(_labelled(walk))
    yield table("The walk", _labelled(walk.assign(meaning=walk["item"].map(MEANINGS))), {"amount": cents})
    yield table("Roll-forward", _labelled(tables[f"{key}_roll_forward"]), {"amount": cents})
    yield from _by_segment("The walk", tables[f"segment_{key}_walk"])
    yield from _by_segment("Roll-forward", tables[f"segment_{key}_roll_forward"])
    if key == "ifrs9":
        moves = tables["ifrs9_moves"]
        caption = (
            "The rows count today's accounts and balances. Both the earlier stage and today's are set by the new "
            "close's models and rules."
        )
        yield table(
            f"Moves between stages since {moves['since'].iloc[0]}",
            moves.drop(columns="since"),
            {"balance": whole},
            caption,
        )


def _by_segment(title: str, rows: pd.DataFrame) -> Iterator[Block]:
    """A row for each item and a column for each level, or the other way round if there are many levels."""
    rows = _labelled(rows)
    total = rows[rows["segment"] == ALL].set_index("item")["amount"]
    for segment, own in rows[rows["segment"] != ALL].groupby("segment", sort=False):
        levels = in_band_order(own["level"].unique())
        wide = own.pivot(index="item", columns="level", values="amount").reindex(total.index)[levels]
        wide.insert(len(levels), "Total", total, allow_duplicates=True)
        corner, wide = ("Item", wide) if len(levels) <= MOST_COLUMNS else ("Level", wide.T)
        # The levels are the user's text, so they are headings and never a column's name.
        places = [f"_{place}" for place in range(wide.shape[1])]
        headings = {"label": corner, **dict(zip(places, wide, strict=True))}
        shown = wide.set_axis(places, axis=1).reset_index(names="label")
        yield table(f"{title} by {name(str(segment))}", shown, dict.fromkeys(places, cents), "", headings)


def _waterfall(walk: pd.DataFrame) -> Block:
    amounts = walk["amount"].to_numpy()
    ends = np.r_[amounts[:-1].cumsum(), amounts[-1]]
    starts, places = np.r_[0, ends[:-2], 0], np.arange(len(amounts))
    colours = ["C0", *("C1" if amount > 0 else "C2" for amount in amounts[1:-1]), "C0"]
    axes = panel("", AMOUNT, "", 3.3)
    axes.barh(places, ends - starts, 0.7, starts, color=colours)
    axes.vlines(ends[:-1], places[:-1] - 0.35, places[1:] + 0.35, color="#52606d", linewidth=0.6)
    for place, amount, right in zip(places, amounts, np.maximum(starts, ends), strict=True):
        label = f"{amount:+,.0f}" if 0 < place < places[-1] and round(amount) else whole(amount)
        axes.annotate(label, (right, place), (3, 0), textcoords="offset points", va="center", fontsize=8)
    axes.set_yticks(places, walk["item"])
    axes.set(ylim=(len(places) - 0.4, -0.6), xlim=(min(ends.min(), 0), 1.4 * max(ends.max(), 1)))
    axes.locator_params("x", nbins=3)
    axes.xaxis.set_major_formatter(WHOLE)
    axes.grid(False, axis="y")
    return chart(
        "From the old figure to the new",
        (
            "The blue bars are the old figure and the new one. Between them, an orange bar raises the figure and "
            "a green bar lowers it."
        ),
        axes,
    )


def _changes(tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    figures = tables["figure_changes"]
    shown = {
        side: [
            "" if pd.isna(v) else percent(v) if unit == "share" else whole(v)
            for v, unit in figures[[side, "unit"]].to_numpy()
        ]
        for side in ("old", "new", "change")
    }
    yield table("Losses and capital", figures[["figure"]].assign(**shown)).aligned(*range(1, 4))
    moved = tables["coefficient_changes"].loc[lambda rows: ~(rows["change"].abs() < 1e-9)]
    largest = moved.sort_values("in_standard_errors", key=abs, ascending=False).head(MOST)
    caption = (
        f"The number of coefficients that changed is {len(moved):,}. The largest moves, in standard errors, "
        "come first. The file coefficient_changes.csv has them all."
    )
    named = largest.assign(
        model=largest["model"].map(model_title),
        part=largest["part"].str.replace("_", " "),
        term=largest["term"].map(term_name),
    )
    yield table("Coefficients", named, dict.fromkeys(("old", "new", "change"), "{:z.4f}".format), caption)
    yield table("Settings", tables["setting_changes"])
