"""The first page, and what the model is for."""

from collections.abc import Iterator

from cardrisk.model_document.data import default_in_words
from cardrisk.model_document.documented import Documented
from cardrisk.model_document.evidence import borrowed, weightiest
from cardrisk.model_document.parts import Blank, Part, count, heading, in_words, listing
from cardrisk.registry.verdicts import FAILS, INCONCLUSIVE, PASSES, UNTESTED
from cardrisk.report.blocks import Table, Text
from cardrisk.report.headlines import answers, verdicts
from cardrisk.report.page import run_warnings
from cardrisk.report.validation.challengers import HOW, how_it_works, misses
from cardrisk.words import CHALLENGERS

#: By the step that makes it: each output, and what it rests on.
OUTPUTS = {
    "transition": ("Probability of default (PD)", "The transition model"),
    "losses": ("Losses under each scenario", "The projection, with loss given default (LGD)"),
    "path_monte_carlo": ("The distribution of losses", "The projection, on random economies"),
    "allowance": ("The CECL allowance", "The projection, with LGD and the pay-down curves"),
    "ifrs9": ("IFRS 9 expected credit loss", "The projection, with LGD and each account's stage"),
    "capital_plan": ("Planned provisions", "The projection and the allowance, with new accounts"),
    "capital": ("Basel IRB capital", "Past default rates, exposure at default (EAD) and downturn LGD"),
    "hazard": (
        "A monthly or quarterly hazard of default",
        "The survival model, which enters no booked figure",
    ),
}
OUTCOMES = {
    FAILS: "The back-tests fail for",
    INCONCLUSIVE: "The back-tests are inconclusive for",
    UNTESTED: "There is no back-test of",
    PASSES: "The back-tests pass for",
}
#: By words that the summary may use, what they mean.
TERMS = {
    "CECL": "CECL is the US standard of current expected credit losses.",
    "IRB": "IRB is Basel's internal-ratings-based approach.",
    "of paths": "A scenario can be worse than the worst paths: see Results.",
    "FIFO": "Under FIFO pay-down, payments repay the oldest debt first.",
    "LIFO": "Under LIFO, they repay the newest first.",
    "interest rate": "The interest rate is the one charged on the cards.",
    "pandemic at 'kept'": "The estimates leave out the pandemic's months, and 'kept' puts them back.",
    "anchor at 'none'": "With the anchor at 'none', the response to unemployment is the book's own.",
} | {CHALLENGERS[method]: how_it_works(method) for method in HOW}
APPROVALS = ("Model owner", "Developer", "Independent validator", "Approving committee")


def summary(run: Documented) -> Iterator[Part]:
    yield from (parts := list(_findings(run)))
    yield Blank("the model's owner, inventory number, risk tier and approval for use")
    said = " ".join(str(part.rows) if isinstance(part, Table) else part.text for part in parts)
    if terms := [meaning for words, meaning in TERMS.items() if words in said]:
        yield Text(f"Terms. {' '.join(terms)}", "small")


def _findings(run: Documented) -> Iterator[Text | Table]:
    if run.config.synthetic:
        yield Text("The data is synthetic. These figures describe no real portfolio.", "warning")
    yield Text(
        "The model estimates what a book of credit cards will lose. It gives each account a probability of default "
        f"(PD) over {run.period}, and carries the book forward under scenarios for the economy. "
        + (f"{borrowed(run)} " if run.anchor else "")
        + default_in_words(run)
    )
    rows = [(label, value or "Not computed", detail) for label, value, detail in answers(run.results)]
    yield listing("Headline figures", ("Figure", "Value", "Basis"), rows, numeric=[1])
    yield from weightiest(run)
    judged = verdicts(run.results)
    titles = {
        key: own.model.lower() + " (its recovery rates only)" * (key == "lgd") for key, own in judged.items()
    }
    for outcome, said in OUTCOMES.items():
        if models := [titles[key] for key, own in judged.items() if own.outcome == outcome]:
            yield Text(f"{said} the {in_words(models)}.", "warning" if outcome == FAILS else "text")
    if missed := misses(run.results):
        yield Text(missed)
    tested = "is checked only in sample" if "allowance_backtest" in run.results else "has not been tested"
    warnings = sum(map(len, run_warnings(run.results).values()))
    yield Text(
        f"The allowance {tested}. " * ("allowance" in run.results)
        + (
            f"The run gave {count(warnings, 'warning')}: see Limits."
            if warnings
            else "The run gave no warning."
        )
    )


def purpose(run: Documented) -> Iterator[Part]:
    yield Text(
        "This document is for a validator who reviews the model under the Federal Reserve's guidance on model risk "
        "management, SR 11-7. It says how the model works, what it assumes and how it has performed. Every figure "
        "comes from one run of cardrisk, which Lineage identifies. The highlighted blanks are for what only the "
        "bank can say. The document is the developer's evidence, and is not itself a validation."
    )
    rows = [
        (output, basis, _status(run, step))
        for step, (output, basis) in OUTPUTS.items()
        if step != "ifrs9" or run.config.ifrs9
    ]
    yield listing("What the model gives", ("Output", "Rests on", "In this run"), rows)
    yield heading("Intended use")
    yield Blank("the decisions and reports that these outputs are approved for, and who relies on them")
    yield Blank("the portfolios and legal entities in scope, and any use that is not allowed")
    yield heading("Ownership and approvals")
    signed = [(role, Blank("name"), Blank("decision and date")) for role in APPROVALS]
    yield listing("Who answers for the model", ("Role", "Name", "Sign-off"), signed)


def _status(run: Documented, step: str) -> str:
    if reason := run.results.skipped(step):
        return f"Skipped. {reason}"
    return "Computed" if run.results.is_current(step) else "Not part of this run"
