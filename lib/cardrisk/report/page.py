"""Put the sections together as one offline HTML file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from cardrisk.report import summary
from cardrisk.report.blocks import Block, Chart, Fold, Table, Text, Verdict, lead, styled
from cardrisk.report.data import basics, book, portfolio, vintages
from cardrisk.report.headlines import verdicts
from cardrisk.report.models import backtests, balance_ratio, exposure, hazard, recovery, transition
from cardrisk.report.plan.capital import capital_plan
from cardrisk.report.plan.forecast import business_plan
from cardrisk.report.plan.loss_rate import main_chart
from cardrisk.report.redraw import reuse
from cardrisk.report.stress import capital, distribution, losses, response, scenarios
from cardrisk.report.validation import challengers
from cardrisk.report.validation.sensitivities import sensitivities
from cardrisk.report.validation.yardsticks import against_the_industry
from cardrisk.results import Results
from cardrisk.words import counted, listed, name

OTHER = "Other"


@dataclass(frozen=True)
class Section:
    title: str
    build: Callable[[Results], Iterator[Block]]
    #: The steps whose warnings and notes are about this section.
    steps: tuple[str, ...] = ()
    #: The model whose MLflow run gets the section's charts.
    model: str = ""
    #: Words in the title of each chart or table that stays in view. The rest is folded.
    shows: tuple[str, ...] = ()
    #: Whether there is a fold at all.
    folds: bool = True

    def folded(self, blocks: list[Block], verdict: Verdict | None) -> list[Block]:
        """What the section found comes first. Then come its verdict, its main charts and tables, and the fold."""
        if not self.folds:
            return blocks
        titled = [block for block in blocks if isinstance(block, Chart | Table)]
        shown = [next((block for block in titled if words in block.title), None) for words in self.shows]
        found = [block for block in blocks if block.kind == "lead"]
        gaps = [block for block in blocks if block.kind == "missing"]
        parts = [*found, verdict, *shown, *gaps] if found else [*gaps, verdict, *shown]
        seen = [block for block in parts if block]
        rest = [block for block in blocks if not any(block is other for other in seen)]
        titles = [block.title for block in rest if isinstance(block, Chart | Table)]
        hint = " · ".join(titles[:3]) + f" · and {len(titles) - 3} more" * (len(titles) > 3)
        return [*seen, *([Fold(hint, rest)] if rest else [])]


def _assumptions(results: Results) -> Iterator[Block]:
    notes = _notes(results, warnings=False)
    yield lead(
        f"The run made {counted(sum(map(len, notes.values())), 'note')} on what it assumed and what it left "
        "out. Each is listed under the section that it affects. Any warning at the top of the report is a "
        "limit too."
    )
    for title, texts in notes.items():
        yield Text(title, "heading")
        yield from (Text(text, "note") for text in texts)


SECTIONS = (
    Section("Projected losses", losses.losses, ("book", "losses", "reverse_stress"), shows=("by scenario",)),
    Section(
        "Business plan",
        business_plan,
        ("monthly_actuals", "planned_accounts", "new_accounts", "plan_scenarios", "monthly_forecast"),
        shows=("History and forecast",),
    ),
    Section("Capital plan", capital_plan, ("capital_plan",), shows=("Allowance and provision",)),
    Section("Response to unemployment", response.response, ("calibration",), shows=("used response",)),
    Section("Against the industry", against_the_industry, ("yardsticks",), shows=("since 1985",)),
    Section("Scenarios", scenarios.scenarios, ("scenarios",), shows=("Paths of",)),
    Section(
        "Loss distribution",
        distribution.distributions,
        ("path_monte_carlo", "default_monte_carlo", "loss_distribution"),
        shows=("value at risk",),
    ),
    Section(
        "Allowance",
        capital.allowance,
        ("paydown", "run_off", "overlays", "allowance", "allowance_backtest", "account_allowance"),
        shows=("and its parts", "Weighted allowance, by"),
    ),
    Section("Sensitivities", sensitivities, ("sensitivities",), shows=("tornado",)),
    Section("IFRS 9", capital.ifrs9, ("ifrs9_stages", "ifrs9"), shows=("by stage",)),
    Section("Capital", capital.capital, ("capital",), shows=("Capital, by",)),
    Section(
        "Vintage curves", vintages.vintages, ("vintage_sums", "vintage_losses"), shows=("Cumulative loss",)
    ),
    Section("Roll rates", book.roll_rates, ("charge_offs",), shows=("rolls on",)),
    Section(
        "The transition model", transition.transition_model, ("transition",), "transition", ("predicted",)
    ),
    Section(
        "The survival model",
        hazard.hazard,
        ("survival", "hazard", "hazard_backtest", "survival_ahead", "hazard_forecast"),
        "hazard",
        ("against actual",),
    ),
    Section(
        "Balance ratios",
        balance_ratio.balance_ratios,
        ("balance_ratio", "balance_ratio_backtest"),
        "balance_ratio",
        ("Distribution",),
    ),
    Section(
        "Exposure at default",
        exposure.exposure,
        ("defaults", "exposure", "exposure_backtest"),
        "exposure",
        ("measures compared",),
    ),
    Section(
        "Recoveries and loss given default",
        recovery.recovery,
        ("tradeline_recoveries", "recovery", "recovery_backtest", "lgd", "lgd_backtest"),
        "lgd",
        ("by issuer",),
    ),
    Section(
        "Back-test of the projection",
        losses.projection_backtest,
        ("projection_backtest",),
        "projection",
        ("against actual",),
    ),
    Section(
        "Challengers",
        challengers.challengers,
        (*challengers.STEPS, "federal_reserve", "federal_reserve_backtest"),
        shows=("Each method's losses",),
    ),
    Section(
        "Back-test of the transition model",
        backtests.transition_backtest,
        ("transition_backtest",),
        "transition",
    ),
    Section("Transitions", transition.transitions, ("transitions",), shows=("Default rate per",)),
    Section(
        "The portfolio",
        portfolio.portfolio,
        ("snapshots", "portfolio", "ledger", "ageing", "write_offs"),
        shows=("tied to the file",),
    ),
    Section(
        "Data quality",
        basics.data_quality,
        (
            "macro",
            "recoveries",
            "load",
            "tradelines",
            "quality",
            "concentration",
            "series_exclusions",
            "exclusions",
        ),
        shows=("What became",),
    ),
    Section("Assumptions and limits", _assumptions, folds=False),
    Section("Lineage", basics.lineage),
)


def _notes(results: Results, *, warnings: bool) -> dict[str, list[str]]:
    """The run's warnings, or its other notes, each once, under the title of the section that it is about."""
    notes = results["notes"].loc[lambda rows: (rows["level"] == "warning") == warnings]
    titles = {step: section.title for section in SECTIONS for step in section.steps}
    titles["monitor"] = "Monitor"
    found: dict[str, list[str]] = {title: [] for title in (*titles.values(), OTHER)}
    for text, same in notes.groupby("text", sort=False):
        steps = [f"'{name(step)}'" for step in same.loc[same["level"] == "skipped", "step"]]
        skipped = f"The run skipped the step{'s' * (len(steps) > 1)} {listed(steps)}. " * bool(steps)
        found[titles.get(same["step"].iloc[0], OTHER)].append(f"{skipped}{text}")
    return {title: texts for title, texts in found.items() if texts}


def sections(results: Results) -> dict[str, list[Block]]:
    with styled():
        built = {section.title: list(section.build(results)) for section in SECTIONS}
    return {title: blocks for title, blocks in built.items() if blocks}


def charts(blocks: list[Block]) -> list[Chart]:
    return [block for block in blocks if isinstance(block, Chart)]


def render(results: Results, built: dict[str, list[Block]], *, synthetic: bool, earlier: str = "") -> str:
    """The whole report: a first screen for a committee, and each section folded under what it found.

    A picture that the `earlier` report holds is not drawn again.
    """
    judged, warnings = verdicts(results), run_warnings(results)
    with styled():
        main = main_chart(results)
    every = [main, *(chart for blocks in built.values() for chart in charts(blocks))]
    reuse(earlier, (panel for chart in every for panel in chart.panels))
    opening = {
        "scope": summary.scope(results),
        "replies": summary.replies(results, judged, sum(map(len, warnings.values()))),
        "chart": main,
        "verdicts": [(verdict, summary.ROLES.get(model, "")) for model, verdict in judged.items()],
    }
    folded = {
        section.title: section.folded(
            built[section.title], judged.get(section.model) if section.shows else None
        )
        for section in SECTIONS
        if section.title in built
    }
    given = {"opening": opening, "warnings": warnings}
    return render_page("Credit-card risk report", [], folded, synthetic=synthetic, **given)


def run_warnings(results: Results) -> dict[str, list[str]]:
    return _notes(results, warnings=True)


def render_page(
    title: str, lead: Sequence[Block], built: dict[str, list[Block]], *, synthetic: bool, **more: object
) -> str:
    environment = Environment(
        loader=PackageLoader("cardrisk.report", "."), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template("page.html").render(
        {"opening": None, "warnings": {}} | more,
        heading=title,
        lead=lead,
        anchors={title: f"section-{number}" for number, title in enumerate(built, 1)},
        sections=built,
        synthetic=synthetic,
        version=version("cardrisk"),
    )
