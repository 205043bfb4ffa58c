"""The first screen: four questions that a risk committee asks, with their answers in plain words."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cardrisk import months
from cardrisk.report.blocks import Verdict
from cardrisk.report.stress.capital import booked
from cardrisk.report.stress.losses import whose_losses
from cardrisk.results import Results
from cardrisk.words import counted, listed, rounded, tenths, whole

LOSE, WORST, HOLD, TRUST = (
    "What will we lose?",
    "How bad can it get?",
    "What do we hold against it?",
    "Can we trust this?",
)
#: By model: what it predicts.
ROLES = {
    "projection": "Predicts the book's losses and balances",
    "transition": "Predicts which accounts default",
    "hazard": "Predicts when accounts first default",
    "balance_ratio": "Predicts how balances grow or shrink",
    "exposure": "Predicts how much is owed at default",
    "lgd": "Predicts how much is recovered",
}
#: By any outcome but a pass: what is said of one model, and of several.
DOUBTS = {
    "fails": ("fails its back-test", "fail their back-tests"),
    "inconclusive": ("has an inconclusive back-test", "have inconclusive back-tests"),
    "not tested": ("is not tested", "are not tested"),
}


class Reply(NamedTuple):
    question: str
    #: A rounded figure, or a few words.
    answer: str
    text: str
    light: str = ""


def replies(results: Results, judged: Mapping[str, Verdict], warnings: int) -> list[Reply]:
    trusted = trust(judged)
    text = " ".join([trusted.text, *_caveats(results, judged, warnings)])
    return [_expected(results), _worst(results), _held(results), trusted._replace(text=text)]


def scope(results: Results) -> str:
    groups = results["book_reconciliation"]
    accounts, day = (
        groups.loc[groups["on_book"], "accounts"].sum(),
        months.end(months.index(groups["as_of"].iloc[0])),
    )
    return (
        f"The figures are for a book of {counted(accounts, 'card account')} at the end of {day:%B %Y}. Amounts "
        "are in the currency of the input data."
    )


def _absent(question: str, what: str, reason: str | None) -> Reply:
    return Reply(question, "Not computed", f"{what}. {reason or 'Its stage has not run yet.'}")


def _expected(results: Results) -> Reply:
    if "scenario_summary" not in results:
        return _absent(LOSE, "No losses were projected", results.skipped("losses"))
    base = results["scenario_summary"].iloc[0]
    kind = results["scenario_definitions"].iloc[0].get("kind") if "scenario_definitions" in results else None
    economy = "If the economy stays as it is" if kind == "held" else f"In the {base['scenario']} scenario"
    return Reply(
        LOSE,
        rounded(base["net_charge_offs"]),
        f"{economy}, we lose {rounded(base['net_charge_offs'])} in the next "
        f"{counted(base['horizon_months'], 'month')}, on a book of {rounded(base['balance'])}. That is "
        f"{tenths(base['net_charge_off_rate'])} of it. The loss is what we charge off, less what we recover. "
        + whose_losses(results),
    )


def _worst(results: Results) -> Reply:
    if "scenario_summary" not in results:
        return _absent(WORST, "No stress was run", "It needs projected losses.")
    rows = results["scenario_summary"]
    base, worst = rows.iloc[0], rows.loc[rows["net_charge_offs"].idxmax()]
    # A scenario that differs from the baseline only by rounding is no stress.
    is_worse = worst["net_charge_offs"] - base["net_charge_offs"] > 1e-6 * abs(base["net_charge_offs"])
    amounts = [worst["net_charge_offs"]] if is_worse else []
    if is_worse:
        text = (
            f"In the {worst['scenario']} scenario{_peak(results, worst['scenario'], worst['horizon_months'])}, we "
            f"lose {rounded(worst['net_charge_offs'])}, or {tenths(worst['net_charge_off_rate'])} of the book."
        ) + f" It is the worst of {len(rows)} scenarios." * (len(rows) > 2)
    elif len(rows) > 1:
        text = "No scenario loses more than the baseline, so none of them shows what a recession would cost."
    else:
        text = "This run has only one scenario, so there is no worse one to compare it with."
    if "net_loss_distribution" in results:
        tail = results["net_loss_distribution"].sort_values("level").iloc[-1]
        amounts.append(tail["expected_shortfall_dollars"])
        text += (
            f" The worst {100 * (1 - tail['level']):.3g}% of {whole(tail['draws'])} simulated economies lose "
            f"{rounded(amounts[-1])} on average."
        )
    if not amounts:
        return Reply(WORST, "Not measured", f"{text} No economies were simulated either.")
    return Reply(WORST, rounded(max(amounts)), f"{text} A real downturn could be worse.")


def _peak(results: Results, scenario: str, horizon: int) -> str:
    """A clause on the scenario's highest national unemployment within the horizon, if it rises."""
    if "scenario_paths" not in results:
        return ""
    paths, today = results["scenario_paths"], months.index(results["book_reconciliation"]["as_of"].iloc[0])
    is_own = (paths["scenario"] == scenario) & (paths["series"] == "unemployment")
    own = paths[is_own & (paths["region"].fillna("") == "")]
    rates = own.loc[own["as_of"].map(months.index).between(today, today + horizon), "value"]
    return (
        f", where unemployment reaches {rates.max():.1f}%"
        if len(rates) and rates.max() > rates.iloc[0]
        else ""
    )


def _held(results: Results) -> Reply:
    others = []
    if "ifrs9_totals" in results:
        total = results["ifrs9_totals"].iloc[-1]
        others.append(f"Under IFRS 9 the allowance is {rounded(total['ecl'] + total.get('overlays', 0.0))}.")
    if "capital" in results:
        capital = rounded(results["capital"]["capital"].iloc[-1])
        others.append(f"Basel's formula asks for {capital} of capital against unexpected losses.")
    if "allowance" not in results:
        absent = _absent(HOLD, "No CECL allowance was computed", results.skipped("allowance"))
        return absent._replace(text=" ".join([absent.text, *others]))
    total = results["allowance"].iloc[-1]
    amount, overlays = booked(results["allowance"]).iloc[-1], total.get("overlays", 0.0)
    share = f", or {tenths(amount / total['balance'])} of the book" if total["balance"] else ""
    text = (
        f"The allowance under CECL is {rounded(amount)}{share}. It covers today's balances for life, but no "
        "future spending."
    )
    if overlays:
        text += (
            f" It is {rounded(amount - overlays)} before management's overlays, which "
            f"{'add' if overlays > 0 else 'take off'} {rounded(abs(overlays))}."
        )
    return Reply(HOLD, rounded(amount), " ".join([text, *others]))


def trust(judged: Mapping[str, Verdict]) -> Reply:
    """Its light is the worst of any back-test's and of the monitor's."""
    if not judged:
        return Reply(TRUST, "Not tested", "This run has no verdict on any model.", "amber")
    said = []
    for outcome in dict.fromkeys([*DOUBTS, *(own.outcome for own in judged.values())]):
        named = [f"the {own.model.lower()}" for own in judged.values() if own.outcome == outcome]
        if named and outcome != "passes":
            verb = DOUBTS.get(outcome, DOUBTS["not tested"])[len(named) > 1]
            said.append(f"T{listed(named)[1:]} {verb}.")
    passing = sum(own.outcome == "passes" for own in judged.values())
    if passing == len(judged):
        said.append(f"All {passing} back-tests pass." if passing > 1 else "The one back-test passes.")
    elif passing:
        said.append(f"The other {passing} models pass." if passing > 1 else "The other model passes.")
    for light in ("red", "amber"):
        if named := [f"the {own.model.lower()}" for own in judged.values() if own.monitor == light]:
            said.append(f"Monitoring on newer data is {light} for {listed(named)}.")
    lights = {light for own in judged.values() for light in (own.light, own.monitor)}
    if "red" in lights:
        return Reply(TRUST, "Not as it stands", " ".join(said), "red")
    if "amber" in lights:
        return Reply(TRUST, "Only in part" if passing else "Not shown", " ".join(said), "amber")
    return Reply(TRUST, "The tests pass", " ".join(said), "green")


def _caveats(results: Results, judged: Mapping[str, Verdict], warnings: int) -> Iterator[str]:
    if any(own.version for own in judged.values()):
        yield "These verdicts were recorded when the models were fitted."
    elif errors := _misses(results):
        worst = max(errors, key=abs)
        miss = f"{abs(worst):.0%} too {'low' if worst < 0 else 'high'}" if abs(worst) >= 0.01 else "within 1%"
        yield f"In its {'worst ' * (len(errors) > 1)}test on past dates, the projection's losses were {miss}."
    if "allowance" in results:
        yield "The allowance has no verdict of its own."
    if warnings:
        yield f"Read the {counted(warnings, 'warning') if warnings > 1 else 'warning'} below."


def _misses(results: Results) -> list[float]:
    """The projection's errors out of time: the one that its verdict rests on, and those in net charge-offs."""
    errors = []
    if "projection_backtest" in results:
        errors += list(
            results["projection_backtest"].query("fit == 'up_to_start'")["gross_loss_error"].tail(1)
        )
    if "challenger_backtest" in results:
        errors += list(results["challenger_backtest"].query("method == 'cardrisk'")["error"])
    return [error for error in errors if math.isfinite(error)]
