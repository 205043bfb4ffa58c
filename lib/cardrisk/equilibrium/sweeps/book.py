"""A calibration's targets, read from the results of a pipeline run."""

import pandas as pd

from cardrisk import months
from cardrisk.equilibrium.calibration.fit import Goal
from cardrisk.equilibrium.calibration.settings import MEASURES, BookSettings, Measure, Target
from cardrisk.errors import DataError, did_you_mean
from cardrisk.results import STATE_FILE, Results
from cardrisk.results.products import edited_files
from cardrisk.runtime.state import State

#: For each result: the step that writes it, and the command that runs that step.
MAKERS = {
    "transition_counts": ("transitions", "panels"),
    "portfolio_summary": ("portfolio", "panels"),
    "lgd": ("lgd", "fit"),
    "scenario_losses": ("losses", "stress"),
}
DEFINITIONS = {
    "net_loss_rate": "net loss over balances",
    "balance_default_rate": "balances that default over balances",
    "account_default_rate": "accounts that default over accounts",
}


def goal(moment: str, target: Target) -> Goal:
    if target.book is None:
        return Goal(moment, target.value or 0.0, target.tolerance, "given")
    rate, source = annual_rate(target.book, target.book.measure or MEASURES[moment][0])
    return Goal(moment, rate, target.tolerance, source)


def annual_rate(book: BookSettings, measure: Measure) -> tuple[float, str]:
    """A flow over its stock at the start of each step, pooled, times the steps in a year; and that in words."""
    step = _step_months(book)
    flows, basis = _projected(book, measure) if book.scenario else _observed(book, measure, step)
    kept = flows[flows["end"].between(*book.period.bounds)]
    if kept.empty:
        first, last = months.label(flows["end"].min()), months.label(flows["end"].max())
        raise DataError(f"No step of {book.path} ends in `period`. Its steps end from {first} to {last}.")
    if not (kept["stock"].sum() > 0 and kept["flow"].sum() > 0):
        raise DataError(
            f"{book.path} has no {measure} to match: it has no defaults in the period, or no balances. "
            "Widen `period`, or choose another measure."
        )
    rate = book.scale * kept["flow"].sum() / kept["stock"].sum() * 12 / step
    span = f"{months.label(kept['end'].min() - step + 1)} to {months.label(kept['end'].max())}"
    scaled = "" if book.scale == 1 else f", times {book.scale:g}"
    return float(rate), f"annual {DEFINITIONS[measure]}{scaled}, {span}, {basis}, in {book.path}"


def _observed(book: BookSettings, measure: Measure, step: int) -> tuple[pd.DataFrame, str]:
    counts = _read(book, "transition_counts")
    stock = counts["weighted_accounts" if measure == "account_default_rate" else "weighted_balance"]
    flow, basis = stock * (counts["to_state"] == "default"), "observed"
    if measure == "net_loss_rate":
        lgd = _read(book, "lgd").iloc[0]
        flow = flow * lgd["long_run_lgd"]
        basis += (
            f", at a long-run LGD of {lgd['long_run_lgd']:.3f} "
            f"(charge-off share {lgd['share_source']}, recovery {lgd['recovery_source']})"
        )
    return pd.DataFrame(
        {"end": counts["as_of"].map(months.index) + step, "flow": flow, "stock": stock}
    ), basis


def _projected(book: BookSettings, measure: Measure) -> tuple[pd.DataFrame, str]:
    losses = _read(book, "scenario_losses")
    rows, known = losses[losses["scenario"] == book.scenario], losses["scenario"].unique()
    if rows.empty:
        hint = did_you_mean(str(book.scenario), known) or f" It has: {', '.join(known)}."
        raise DataError(f"{book.path} has no scenario '{book.scenario}'.{hint}")
    flow, stock = ("net_loss", "balance") if measure == "net_loss_rate" else ("defaults", "accounts")
    flows = {"end": rows["period_end"].map(months.index), "flow": rows[flow], "stock": rows[stock]}
    return pd.DataFrame(flows), f"projected under {book.scenario}"


def _step_months(book: BookSettings) -> int:
    """Snapshots fall on multiples of the step, and every run has two that are one step apart."""
    if not (step := months.spacing(_read(book, "portfolio_summary")["as_of"].map(months.index))):
        raise DataError(f"{book.path} has live accounts at one date only, which gives no annual rate.")
    return step


def _read(book: BookSettings, name: str) -> pd.DataFrame:
    results, (step, command) = Results.open(book.path), MAKERS[name]
    if name not in results and (reason := results.skipped(step)):
        raise DataError(f"{book.path} has no {name}.csv ({reason.rstrip('.')}). Choose another measure.")
    intact = name in results and f"results/{name}.csv" not in edited_files(results)
    if not intact or not State.load(results.folder / STATE_FILE).is_coherent(step):
        raise DataError(f"{book.path} has no current {name}.csv: run `cardrisk {command}` on its config.")
    return results[name]
