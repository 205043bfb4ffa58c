"""The few figures that close a run, and that open the workbook and the model document."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from cardrisk.kinds import model_title
from cardrisk.report.blocks import Verdict
from cardrisk.results import Results
from cardrisk.results.products import MeasuredPaydown
from cardrisk.words import percent, whole

CECL, IFRS9 = "CECL allowance", "IFRS 9 expected credit loss"
#: By the name of each one's step.
STANDARDS = {"allowance": CECL, "ifrs9": IFRS9}
#: Each provision's label, result and column, and what it covers.
PROVISIONS = (
    (
        CECL,
        "allowance",
        "allowance",
        "The loss on today's balance over its whole life, without future spending",
    ),
    (IFRS9, "ifrs9_totals", "ecl", "The discounted loss on balances and unused limits, by stage"),
)


class Answer(NamedTuple):
    label: str
    #: None if it was not computed, and then `detail` says why.
    value: str | None
    detail: str


def answers(results: Results) -> list[Answer]:
    return [*_losses(results), _tail(results), *_provisions(results), _capital(results)]


def figures(results: Results) -> pd.DataFrame:
    """The headline figures as numbers. A `unit` is `amount`, `share` or `accounts`."""
    return pd.DataFrame(_figures(results), columns=["figure", "value", "unit"])


def _figures(results: Results) -> Iterator[tuple[str, float, str]]:
    book = results["book_reconciliation"].query("on_book")
    yield "Accounts on the book", book["accounts"].sum(), "accounts"
    yield "Balance of the book", book["balance"].sum(), "amount"
    for row in results["scenario_summary"].itertuples() if "scenario_summary" in results else ():
        label = f"over {row.horizon_months} months, {row.scenario}"
        yield f"Net charge-offs {label}", row.net_charge_offs, "amount"
        yield f"Net charge-off rate {label}", row.net_charge_off_rate, "share"
    if "net_loss_distribution" in results:
        tail = results["net_loss_distribution"].sort_values("level").iloc[-1]
        yield _tail(results).label, tail["expected_shortfall_dollars"], "amount"
    for label, _, modelled, recoveries, overlays, _ in _provided(results):
        yield f"{label}, modelled", modelled, "amount"
        if label == CECL:
            yield f"{label}, expected recoveries", recoveries, "amount"
        yield f"{label}, overlays", overlays, "amount"
        yield f"{label}, adjusted", modelled + overlays - recoveries, "amount"
    if "capital" in results:
        yield "Basel IRB capital", results["capital"]["capital"].iloc[-1], "amount"
        yield "Risk-weighted assets", results["capital"]["rwa"].iloc[-1], "amount"


def verdicts(results: Results) -> dict[str, Verdict]:
    """By model. Results of an earlier release have none."""
    table = results["model_verdicts"] if "model_verdicts" in results else pd.DataFrame()
    rows = table.reindex(columns=["model", "verdict", "finding", "version", "light"]).astype(object)
    return {model: Verdict(model_title(model), *rest) for model, *rest in rows.to_numpy(na_value="")}


def _absent(results: Results, label: str, name: str) -> Answer:
    return Answer(label, None, results.skipped(name) or "Its stage has not run yet.")


def _losses(results: Results) -> Iterator[Answer]:
    if "scenario_summary" not in results:
        yield _absent(results, "Net charge-offs", "losses")
        return
    summary, today = results["scenario_summary"], results["book_reconciliation"]["as_of"].iloc[0]
    accounts = whole(summary["accounts"].iloc[0])
    yield Answer(f"Owed in {today[:7]}", whole(summary["balance"].iloc[0]), f"On {accounts} accounts")
    for row in summary.itertuples():
        label = f"Net charge-offs over {row.horizon_months} months, {row.scenario}"
        amounts = f"{whole(row.net_charge_offs)}, on a book of {whole(row.balance)}"
        yield Answer(label, percent(row.net_charge_off_rate), amounts)


def _tail(results: Results) -> Answer:
    if "net_loss_distribution" not in results:
        return _absent(results, "Tail loss", "path_monte_carlo")
    tail = results["net_loss_distribution"].sort_values("level").iloc[-1]
    return Answer(
        f"Net charge-offs in the worst {100 * (1 - tail['level']):.3g}% of paths",
        percent(tail["expected_shortfall"]),
        f"{whole(tail['expected_shortfall_dollars'])} over {tail['horizon_months']} months: the mean of the worst "
        f"among {whole(tail['draws'])} random economies",
    )


def _provided(results: Results) -> Iterator[tuple[str, str, float, float, float, float]]:
    """Each provision's label, scope, modelled figure, expected recoveries and overlays, and the book's balance."""
    for label, name, column, covers in (provision for provision in PROVISIONS if provision[1] in results):
        total = results[name].iloc[-1]
        recoveries = total.get("expected_recoveries", 0.0)
        yield label, covers, total[column], recoveries, total.get("overlays", 0.0), total["balance"]


def _provisions(results: Results) -> Iterator[Answer]:
    if "allowance" not in results:
        yield _absent(results, CECL, "allowance")
    for label, covers, modelled, recoveries, overlays, balance in _provided(results):
        net = modelled - recoveries
        if recoveries:
            covers = f"Lifetime loss of {whole(modelled)}, less expected recoveries of {whole(recoveries)}"
        if label == CECL and (rule := MeasuredPaydown.of(results, "paydown").rule):
            covers += f" ({rule if rule == 'fixed' else rule.upper()} pay-down)"
        yield Answer(
            label + ", before overlays" * bool(overlays), f"{whole(net)} ({percent(net / balance)})", covers
        )
        if overlays:
            value = f"{whole(net + overlays)} ({percent((net + overlays) / balance)})"
            yield Answer(f"{label}, adjusted", value, f"With overlays of {whole(overlays)}")


def _capital(results: Results) -> Answer:
    if "capital" not in results:
        return _absent(results, "Basel IRB capital", "capital")
    total = results["capital"].iloc[-1]
    return Answer(
        "Basel IRB capital", whole(total["capital"]), f"8% of risk-weighted assets of {whole(total['rwa'])}"
    )
