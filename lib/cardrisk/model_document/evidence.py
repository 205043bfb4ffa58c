"""What the run found, what that rests on, and how it was tested."""

from collections.abc import Iterator

from cardrisk.model_document.documented import ABSENT, Documented
from cardrisk.model_document.methods import reversion_in_words
from cardrisk.model_document.parts import Blank, Part, bullets, count, heading, in_words, listing, share
from cardrisk.report.blocks import Table, Text, missing
from cardrisk.report.headlines import verdicts
from cardrisk.words import percent

#: By model: which figures rest on it.
FEEDS = {
    "projection": "Losses and the allowance",
    "transition": "Losses and the allowance",
    "hazard": "No booked figure",
    "balance_ratio": "A challenger only",
    "exposure": "Capital",
    "lgd": "Losses, the allowance and capital",
}
#: The report's section, and what to say if it is empty.
MOVES = "Sensitivities", "No assumption was moved"
PAYDOWN = {
    "fifo": "Payments meet interest and fees, and then the oldest debt (FIFO).",
    "lifo": "Payments meet new spending first (LIFO).",
    "fixed": "A fixed share of the balance is repaid each month.",
}


def results(run: Documented) -> Iterator[Part]:
    yield heading("Scenarios")
    yield from run.shared("Scenarios", "What each", "Paths of", text=True)
    yield Blank("why these scenarios and their weights are reasonable and supportable, and who approved them")
    yield heading("Projected losses")
    yield from run.shared(
        "Projected losses", "by scenario", "Losses and balances", "Reverse stress", text=True
    )
    if "net_loss_distribution" in run.results:
        yield heading("The distribution of losses")
        tails = run.shared("Loss distribution", "Net charge-off rate: value", text=True)
        yield from (block for block in tails if block.kind != "missing")
    yield heading("Allowance")
    yield from run.shared(
        "Allowance", "by scenario", "Weighted allowance, by", "Overlays", "unpaid", text=True
    )
    yield from run.shared("IFRS 9", "loss by stage", text=True)
    if run.results.skipped("capital_plan") or "capital_plan" in run.results:
        yield heading("Capital plan")
        yield from run.shared("Capital plan", "Allowance and provision", text=True)
    yield heading("Capital")
    yield from run.shared("Capital", text=True)


def weightiest(run: Documented) -> list[Text]:
    """Which assumptions matter most, or why that is not known."""
    found = [block for block in _whole(run, *MOVES) if isinstance(block, Text)]
    return [block for block in found if block.kind in ("lead", "missing")]


def borrowed(run: Documented) -> str:
    weight = run.results["macro_response"]["weight_on_anchor"].iloc[-1]
    return f"The response to rising unemployment is {weight:.0%} borrowed from an anchor, {run.anchor}."


def assumptions(run: Documented) -> Iterator[Part]:
    yield Text(
        "Sensitivities shows what each of these is worth. The last appendix has the run's lesser assumptions."
    )
    yield listing("The main assumptions", ("Subject", "In this run", "Setting"), _assumed(run))
    yield Blank("the bank's reasons for these choices, and the alternatives that it considered")


def _assumed(run: Documented) -> Iterator[tuple[str, str, str]]:
    results, config = run.results, run.config
    if "allowance" in results:
        weights = results["allowance"].iloc[:-1].query("weight > 0")
        listed = in_words(f"{share(row.weight)} on {row.scenario}" for row in weights.itertuples())
        yield "Pay-down", PAYDOWN[run.paydown.rule], "allowance.paydown"
        if run.paydown.rule == "fifo":
            rate = share(run.paydown.by["finance_charge_rate"])
            charged = f"Interest and fees are each account's own, or {rate} a year where the data gives none."
            yield "Interest rate on the cards", charged, "allowance.finance_charge_rate"
        yield "Scenario weights", f"The allowance puts {listed}.", "allowance.weights"
        yield (
            "Forecast and reversion",
            reversion_in_words(run),
            "allowance.forecast_months, allowance.reversion_months",
        )
    if run.anchor:
        yield "The anchor", borrowed(run), "stress.anchor"
    else:
        yield "The anchor", "There is none. Any response to the economy is the book's own.", "stress.anchor"
    if run.calibration:
        level = (
            "The last year's gap between actual and expected defaults is taken to last. Shrunk for chance, it "
            f"multiplies the odds of default by {run.calibration.level:.2f}."
        )
        yield "Today's level", level, "stress.method"
    if "lgd" in results:
        lgd = results["lgd"].iloc[0]
        source = "estimated" if lgd["recovery_source"] == "fitted" else "configured"
        charged = (
            f"{percent(lgd['charge_off_share'])} of what defaults is charged off ({lgd['share_source']})."
        )
        yield "Charge-off share", charged, "models.lgd"
        yield (
            "Recoveries",
            f"In the long run, {percent(lgd['long_run_recovery'])} is recovered ({source}).",
            "models.recovery, models.lgd",
        )
    if "excluded_periods" in results and len(periods := results["excluded_periods"].dropna()):
        spans = in_words((periods["start"] + " to " + periods["end"]).unique())
        yield "Excluded months", f"The estimates learn nothing from {spans}.", "exclude"
    if "scenario_summary" in results:
        book = (
            "No new account replaces one that leaves."
            if config.stress.book == "run_off"
            else "The balance is held."
        )
        yield "The projected book", book, "stress.book"


def backtests(run: Documented) -> Iterator[Part]:
    judged, feeds = verdicts(run.results), FEEDS | ({"balance_ratio": "Losses"} if run.is_paper else {})
    yield Text(
        "A back-test fits a model without the newest outcomes, and then compares its forecast with them. Most hold "
        f"out the last {count(run.config.validation.holdout_months)}, and never more than half of the dates. They "
        "take the economy as it turned out, so they test no economic forecast. The allowance is the exception: "
        "it has no such test and no verdict, and is checked only in sample."
        + " These models came from the registry, so the verdicts are those that were recorded on their versions."
        * bool(run.config.registry.use)
    )
    rows = [(own.model, feeds.get(key, ""), own.outcome, own.finding) for key, own in judged.items()]
    caption = (
        "The loss model's verdict is on recovery rates alone. The other part of LGD, the charge-off share, has none."
    ) * ("lgd" in judged)
    yield listing("Verdicts", ("Model", "What rests on it", "Verdict", "Finding"), rows, caption)
    yield from bullets(run.notes.loc[run.notes["step"].str.endswith("_backtest"), "text"])
    yield heading("The transition model")
    yield from run.shared("Back-test of the transition model", "Out of time", "Calibration")
    overall = run.shared("The transition model", "predicted and actual")
    yield from (block for block in overall if block.kind != "missing")
    yield heading("The projection")
    yield from run.shared("Back-test of the projection", "Cumulative", "against actual", text=True)
    yield heading("The allowance, LGD and exposure")
    yield from run.shared("Allowance", "Back-test")
    yield from run.shared("Recoveries and loss given default", "out of time")
    yield from run.shared("Exposure at default", "Predicted and actual")


def challengers(run: Documented) -> Iterator[Part]:
    yield Text(
        "A challenger is another way to estimate the same losses. Challengers and yardsticks show whether the "
        "model's figures are plausible. They never change the booked figure."
    )
    yield heading("Other methods on the same book")
    yield from _whole(run, "Challengers", "No other method is set beside this run's")
    yield heading("Against the industry")
    compared = _whole(run, "Against the industry", "The book is not compared with the industry")
    yield from (block for block in compared if not (isinstance(block, Table) and "published" in block.title))
    yield Blank("the bank's explanation of any large gap, and of any back-test that a challenger wins")


def sensitivities(run: Documented) -> Iterator[Part]:
    yield Text(
        "A sensitivity moves one assumption, keeps all others as they are, and computes the figures again."
    )
    yield from _whole(run, *MOVES)


def _whole(run: Documented, section: str, otherwise: str) -> list[Part]:
    return [*run.shared(section, "", text=True)] or [missing(otherwise, ABSENT)]
