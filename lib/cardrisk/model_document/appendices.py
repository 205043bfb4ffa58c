"""The long tables that it takes to recompute a figure, and the run's own records."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.model_document.coefficients import titled
from cardrisk.model_document.documented import Documented
from cardrisk.model_document.methods import held_value
from cardrisk.model_document.parts import Part, bullets, count, in_words, listing, share
from cardrisk.panels.bands import DAYS_LATE
from cardrisk.panels.states import CURED, DEFAULT, LIVE, STATES
from cardrisk.projection.calibration.effects import OTHER_PRODUCTS
from cardrisk.projection.calibration.model import FASTEST_FALL, Calibration
from cardrisk.projection.cells import Grid
from cardrisk.report.blocks import Table, Text, missing, table
from cardrisk.tidy import ALL, MISSING
from cardrisk.words import Format, capitalised, in_band_order, name, percent

CROSSED = (
    "The formula lets accounts differ in their response to the economy. The projection scales those "
    "differences by a mean over the whole book, so one account's figure cannot be worked out alone."
)
#: The months at which a curve is printed, of those that it has.
SHOWN_MONTHS = (1, 3, 6, 12, 18, 24, 36, 60, 120)
#: The steps whose notes are no assumptions of the headline figures: the back-tests, and the survival model's.
APART = "_backtest|hazard|survival|default_monte_carlo"


def effect_label(term: str, level: str) -> str:
    if term == ALL:
        return "Constant, for all accounts"
    return f"{capitalised(term.replace('_', ' by '))}: {re.sub(r'(?<=from month )0+(?=[0-9])', '', level)}"


def calibration(run: Documented) -> Iterator[Part]:
    if not (own := run.calibration):
        reason = "The paper's method uses the transition model's coefficients as they were fitted."
        yield missing(
            "This run has no calibration", reason if run.is_paper else run.results.skipped("calibration")
        )
        return
    yield Text(
        "These tables turn the transition model's odds into the calibrated PD that the projection and the allowance "
        "use. Take the table of the account's starting state, and work out each outcome's log odds as follows:"
    )
    yield from bullets(_steps(run, own))
    if run.responds_by_account:
        yield Text(CROSSED)
    yield Text("The terms have these levels:")
    yield from bullets(_levels(run, own))
    yield from (_effects(run, own, state) for state in LIVE if run.model.has_state(state))


def _steps(run: Documented, own: Calibration) -> Iterator[str]:
    held = [f"{name(key)} at {held_value(value)}" for key, value in own.held.items()]
    yield (
        "Start from the log of the transition model's odds, with any lateness factors."
        + (f" Hold {in_words(held)}, whatever the account's own values are." if held else "")
    )
    yield (
        "Add the account's row of each term, by its own values. A level with no row adds nothing. The constant is the "
        "calibration's intercept, which ties the odds to the book's whole history."
    )
    yield "Add the row of the month in which the period ends, and that of today's level."
    if response := own.response:
        level, rise = response.means
        yield (
            f"Add the slope on the level of unemployment, times that level's excess over {level:z.5f}. It is the "
            "rate of the account's region, read the outcome's lag and 3 more months before the period's end."
        )
        yield (
            f"Add the slope on its rise, times that rise's excess over {rise:z.5f}. It is the change over the year "
            f"that ends the outcome's lag before the period's end. A fall counts up to {-FASTEST_FALL:g} points."
        )
    yield "The PD is then the exponential of default's log odds, over the sum of those of all possible outcomes."


def _levels(run: Documented, own: Calibration) -> Iterator[str]:
    grid = Grid(run.model.variables, run.panel, lines=True)
    bins = grid.utilization_bins
    # An edge is a hair above or below its round value, which says the side that it belongs to.
    ends = [f"{'up to' if top > round(top, 9) else 'under'} {share(round(top, 9))}" for top in bins.tops[1:]]
    listed = in_words(
        f"{float(middle):.3g} for {end}"
        for middle, end in zip(bins.labels[1:], [*ends, "any more"], strict=True)
    )
    yield (
        "A position is a bucket of lateness and a bin of utilisation. Buckets start at "
        f"{in_words(map(str, DAYS_LATE))} days. A bin is named by its middle, and the first that fits "
        f"applies: {listed}."
    )
    for term, rule in (
        ("age", f"Bands of age start at {in_words(map(str, grid.age_starts))} months."),
        ("vintage", "The vintage is that of the transition model."),
    ):
        if known := set(own.odds[term]) - {MISSING}:
            yield f"{rule} Any later than '{effect_label(term, max(known))}' takes that row."


def _effects(run: Documented, own: Calibration, state: str) -> Table:
    place, step = LIVE.index(state), run.panel.step_months
    effects = {
        effect_label(term, level): values[place]
        for term, levels in own.odds.items()
        for level, values in levels.items()
        if not (term.startswith("product") and level.startswith(OTHER_PRODUCTS))
    }
    for end in range(run.month + step, run.month + 13 * step, step):
        effects[f"Month: the period ends in {months.end(end):%B}"] = own.seasons[(end - 1) % 12, place]
    effects["Today's level"] = own.today[place]
    if response := own.response:
        effects["Slope on the level of unemployment"], effects["Slope on its rise"] = response.slopes[
            :, place
        ]
    is_possible = run.model.outcome_shares(state).any(axis=0)
    shown = np.flatnonzero(np.any(list(effects.values()), axis=0) & is_possible)
    rows = [
        [label, *(f"{value:z.5f}" for value in values[shown])]
        for label, values in effects.items()
        if np.abs(values[shown]).max(initial=0) >= 5e-6
    ]
    if response:
        rows.append(["Lag, in months", *map(str, response.delay + response.lags[place, shown])])
    header = [f"Term, from {name(state)}", *titled([STATES[outcome] for outcome in shown])]
    caption = "In log odds. An outcome with no column has no effects."
    return listing(f"Calibration from {name(state)}", header, rows, caption, range(1, len(header)))


def curves_and_pools(run: Documented) -> Iterator[Part]:
    results, own = run.results, run.calibration
    yield Text(
        "These tables hold what turns a PD into an amount: what is still owed, what is charged off, and the exposure "
        "and capital. A table that the run did not compute is left out."
    )
    if "allowance_paydown" in results:
        caption = "U in the allowance's equation, by the months to the end of the period of default."
        yield _curves(run, "allowance_paydown", "The pay-down curves", "from_state", "unpaid_share", caption)
    if "charge_off_curves" in results:
        caption = (
            "Cumulative charge-offs per unit of the opening balance, by months ahead, for accounts that have "
            "defaulted. They include later interest and spending, which the allowance leaves out."
        )
        yield _curves(run, "charge_off_curves", "The charge-off curves", "curve", "charge_off_share", caption)
    if own and own.relative_shares:
        factors = {
            "Charge-off share of a new default": own.relative_shares,
            "Hazard of a charge-off, in default": own.relative_hazards.get(DEFAULT, {}),
            "Hazard of a charge-off, cured": own.relative_hazards.get(CURED, {}),
        }
        rows = pd.DataFrame(factors).fillna(1.0).rename_axis("product").reset_index()
        caption = "Each multiplies the figure of the whole book."
        yield table("The products' loss factors", rows, dict.fromkeys(factors, "{:.4f}".format), caption)
    if "exposure_products" in results and len(rows := results["exposure_products"]):
        caption = "Each product's accounts take these factors in place of their group's."
        yield _wide(
            "The products' exposure factors", rows, "group", "product", "factor", "{:,.3f}".format, caption
        )
    if "capital" in results:
        for pools in run.shared("Capital", "by pool"):
            assert isinstance(pools, Table)
            shown = [
                place
                for place, column in enumerate(pools.header)
                if column not in ("Accounts", "Expected loss")
            ]
            yield replace(pools, parts=[shown])


def _curves(run: Documented, result: str, title: str, key: str, value: str, caption: str) -> Table:
    rows = run.results[result]
    rows = rows[rows["months"].isin([*SHOWN_MONTHS, rows["months"].min(), rows["months"].max()])]
    # Within a family of curves, the numbers in the names give the order.
    rows = rows.sort_values(key, key=lambda names: names.map(_rank(names.unique())), kind="stable")
    rows = rows.assign(months=rows["months"].map(count))
    caption += f" Late months may be extrapolated: {result}.csv has every point, with its basis."
    return _wide(title, rows, key, "months", value, percent, caption)


def _rank(names: Collection[str]) -> dict[str, int]:
    families = list(dict.fromkeys(own.partition(":")[0] for own in names))
    ordered = sorted(in_band_order(names), key=lambda own: families.index(own.partition(":")[0]))
    return {own: place for place, own in enumerate(ordered)}


def _wide(
    title: str, rows: pd.DataFrame, down: str, across: str, value: str, show: Format, caption: str
) -> Table:
    """With a column for each value of `across`."""
    cells = rows.pivot_table(value, down, across, sort=False)
    formats, headings = dict.fromkeys(cells, show), {column: str(column) for column in cells}
    return table(title, cells.reset_index(), formats, caption, headings)


def records(run: Documented) -> Iterator[Part]:
    yield Text(
        "These are the run's own records, in its own words, for a reader who wants to trace a figure. Its lesser "
        "assumptions come first, then its counts of rows, and then its stored tables."
    )
    notes = run.notes[~(run.notes["of_registry"] | run.notes["is_limit"])]
    yield from bullets(notes.loc[~notes["step"].str.contains(APART), "text"])
    yield from run.shared("Data quality", "Other findings")
    yield from run.shared("Lineage", "")
