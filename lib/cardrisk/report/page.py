"""Put the sections together as one offline HTML file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from cardrisk.report import (
    backtests,
    balance_ratios,
    basics,
    capital,
    distribution,
    exposure,
    hazard,
    losses,
    portfolio,
    recovery,
    scenarios,
    transitions,
)
from cardrisk.report.blocks import Block, Chart, Text, styled
from cardrisk.report.headlines import answers, backtest_table, scope
from cardrisk.report.words import name
from cardrisk.results import Results

OTHER = "Other"


@dataclass(frozen=True)
class Section:
    title: str
    build: Callable[[Results], Iterator[Block]]
    #: The steps whose warnings and notes are about this section.
    steps: tuple[str, ...] = ()
    #: The model whose MLflow run gets the section's charts.
    model: str = ""


def _assumptions(results: Results) -> Iterator[Block]:
    yield Text("What the run assumed, and what it left out. The warnings at the top are limits too.")
    for title, texts in _notes(results, warnings=False).items():
        yield Text(title, "heading")
        yield from (Text(text, "note") for text in texts)


SECTIONS = (
    Section("Data quality", basics.data_quality, ("macro", "recoveries", "load", "tradelines", "quality")),
    Section("The portfolio", portfolio.portfolio, ("snapshots", "portfolio")),
    Section("Transitions", transitions.transitions, ("transitions",)),
    Section("The transition model", transitions.transition_model, ("transition",), "transition"),
    Section(
        "The survival model",
        hazard.hazard,
        ("survival", "hazard", "hazard_backtest", "hazard_forecast"),
        "hazard",
    ),
    Section(
        "Back-test of the transition model",
        backtests.transition_backtest,
        ("transition_backtest",),
        "transition",
    ),
    Section(
        "Exposure at default", exposure.exposure, ("defaults", "exposure", "exposure_backtest"), "exposure"
    ),
    Section("Balance ratios", balance_ratios.balance_ratios, ("balance_ratio",), "balance_ratio"),
    Section(
        "Recoveries and loss given default",
        recovery.recovery,
        ("recovery", "recovery_backtest", "lgd", "lgd_backtest"),
        "lgd",
    ),
    Section("Scenarios", scenarios.scenarios, ("scenarios",)),
    Section("Projected losses", losses.losses, ("book", "losses", "reverse_stress")),
    Section("Back-test of the projection", losses.projection_backtest, ("projection_backtest",)),
    Section(
        "Loss distribution",
        distribution.distributions,
        ("path_monte_carlo", "default_monte_carlo", "loss_distribution"),
    ),
    Section("Capital", capital.capital, ("capital",)),
    Section("Allowance", capital.allowance, ("paydown", "allowance")),
    Section("Assumptions and limits", _assumptions),
    Section("Lineage", basics.lineage),
)


def _notes(results: Results, *, warnings: bool) -> dict[str, list[str]]:
    """The run's warnings, or its other notes, each once, under the title of the section that it is about."""
    notes = (
        results["notes"].loc[lambda rows: (rows["level"] == "warning") == warnings].drop_duplicates("text")
    )
    titles = {step: section.title for section in SECTIONS for step in section.steps}
    about = notes["step"].map(lambda step: titles.get(step, OTHER))
    shown = notes["text"].mask(
        notes["level"] == "skipped", "Skipped, " + notes["step"].map(name) + ": " + notes["text"]
    )
    found = {title: list(shown[about == title]) for title in (*titles.values(), OTHER)}
    return {title: texts for title, texts in found.items() if texts}


def sections(results: Results) -> dict[str, list[Block]]:
    with styled():
        return {section.title: list(section.build(results)) for section in SECTIONS}


def charts(blocks: list[Block]) -> list[Chart]:
    return [block for block in blocks if isinstance(block, Chart)]


def render(results: Results, built: dict[str, list[Block]], *, synthetic: bool, whole: bool = True) -> str:
    environment = Environment(
        loader=PackageLoader("cardrisk.report", "."), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template("page.html").render(
        opening={"scope": scope(results), "answers": answers(results), "tests": backtest_table(results)}
        if whole
        else None,
        warnings=_notes(results, warnings=True),
        anchors={title: f"section-{number}" for number, title in enumerate(built, 1)},
        sections=built,
        synthetic=synthetic,
        version=version("cardrisk"),
    )
