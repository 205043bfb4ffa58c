"""A sweep as one offline HTML page: what moved and why, the charts, and what each column means."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import pandas as pd

from cardrisk.equilibrium.columns import COLUMNS, GROUPS, PARAMETER_COLUMNS, WELFARE, WELFARE_DOLLARS, Column
from cardrisk.equilibrium.settings import Parameters
from cardrisk.equilibrium.sweeps.charts import MOST_CASES, Plot, lists_by_parameter, plots, swept
from cardrisk.equilibrium.sweeps.plan import BASE, CASES, GRID, SOBOL, Design
from cardrisk.equilibrium.sweeps.reasons import changed
from cardrisk.equilibrium.sweeps.story import Story, solved
from cardrisk.equilibrium.units import Row, Scale, as_dollars
from cardrisk.report.blocks import Block, Table, Text, styled
from cardrisk.report.page import render_page

TITLE = "Credit limits and bankruptcy: a policy experiment"
FIGURES = (
    "credit_limit",
    "credit_limit_years",
    "spread",
    "default_rate",
    "debt_to_output",
    "filing_share",
    "flagged_share",
    WELFARE,
    WELFARE_DOLLARS,
)
#: A table on the page stops after this many points.
MOST_ROWS = 100
#: Added to the report's. On a phone a name sits above its meaning, and in print a chart fits under its sentences.
STYLE = """
@media screen and (max-width: 44rem) {
  tr:has(> :nth-child(2):last-child) > * { display: block; min-width: 0; white-space: normal; }
  tr:has(> :nth-child(2):last-child) > :first-child { border: 0; padding-bottom: 0; font-weight: 600; }
  thead:has(th:nth-child(2):last-child) { display: none; }
}
@media print { .three { grid-template-columns: repeat(3, 1fr); } }
"""
MODEL = (
    "The model is that of Mateos-Planas (2008). Each year a household is a high or a low earner, and may be hit by a "
    "large expense, such as a medical bill. It can save, or borrow up to a limit that is the same for everyone.",
    "A household can file for bankruptcy, which wipes out its debt and that year's expense. It is then flagged for "
    "some years, in which it is shut out of credit but meets no new expense. In the year of filing and in each "
    "flagged year it suffers a stigma, which is a loss of well-being.",
    "Banks compete, so their interest just covers their costs and losses. They raise the limit until one more dollar "
    "would make a whole group of borrowers prefer to file. A law that makes filing more painful therefore tends to "
    "raise limits. Households can still be worse off, because the pain falls on those who are forced to "
    "file by bad luck.",
    "An equilibrium is a limit and interest rates at which no household and no bank wants to act differently. Each "
    "economy here has had time to settle, and the years of getting from one to another are not counted.",
)


def render(design: Design, table: pd.DataFrame, income: float) -> str:
    rows = table.to_dict("records")
    story = Story(rows[0], Scale.of(rows, income))
    with styled():
        sections = dict(_experiments(design, rows, story, plots(design, table, story.scale)))
    sections |= {
        "Failures and warnings": list(_doubts(rows)),
        "The main figures": list(_figures(solved(rows), story)),
        "The model and its units": [*map(Text, MODEL), *map(Text, _units(rows, story.scale))],
        "What each column means": list(_columns()),
    }
    shown = {title: blocks for title, blocks in sections.items() if blocks}
    page = render_page(TITLE, list(_lead(rows, story)), shown, synthetic=False)
    return page.replace("</style>", STYLE + "</style>", 1)


def _lead(rows: Sequence[Row], story: Story) -> Iterator[Block]:
    failed = len(rows) - len(solved(rows))
    unsolved = f", of which {failed:,} could not be solved" if failed else ""
    yield Text(
        f"This page compares {len(rows):,} imaginary economies{unsolved}. "
        "It is a way to think about policy, and not a forecast for a card book. Dollars assume that the "
        f"average household earns ${story.scale.income:,.10g} a year. A limit stands for all of a household's "
        "unsecured credit. Welfare is the average household's lifetime well-being, and stigma is the well-being "
        "that is lost by being bankrupt.",
        "caption",
    )
    paper = {PARAMETER_COLUMNS[name]: value for name, value in Parameters()}
    own = changed(paper, story.base)
    differs = (
        f" The base differs from the paper's benchmark in that {story.settings(own, story.base)}."
        if own
        else ""
    )
    yield Text(story.opening() + differs)


def _experiments(
    design: Design, rows: Sequence[Row], story: Story, drawn: Mapping[str, Plot]
) -> Iterator[tuple[str, list[Block]]]:
    def of(experiment: str) -> list[Row]:
        return [row for row in rows if row["experiment"] == experiment]

    def section(plot: str, stories: Mapping[str, Iterable[str]]) -> list[Block]:
        """The charts follow the first story, so that both are near the top however many stories there are."""
        first, *rest = (
            [*([Text(name, "heading")] if name else []), *map(Text, paragraphs)]
            for name, paragraphs in stories.items()
        )
        charts = drawn[plot].charts() if plot in drawn else ()
        return [*first, *charts, *(block for blocks in rest for block in blocks)]

    if cases := of(CASES):
        blocks = section(CASES, {row["case"]: story.case(row, cases) for row in cases[: MOST_CASES - 1]})
        more = [Text(f"The other {len(cases) - MOST_CASES + 1:,} cases are in results/sweep.csv.")]
        yield "Named cases", blocks + more * (len(cases) >= MOST_CASES)
    for parameter, names in lists_by_parameter(design).items():
        x = PARAMETER_COLUMNS[parameter]
        yield (
            COLUMNS[x].heading,
            section(f"lists_{parameter}", {name: story.series(of(name), x) for name in names}),
        )
    if design.grid:
        xs = [PARAMETER_COLUMNS[name] for name in swept(design.grid)]
        yield "The grid", section(GRID, {COLUMNS[x].heading: story.grid(of(GRID), x) for x in xs})
    if design.sobol:
        xs = [PARAMETER_COLUMNS[name] for name in design.sobol.ranges]
        yield "The sample", section(SOBOL, {"": story.sample(of(SOBOL), xs)})


def _table(
    title: str, header: list[str], rows: list[list[str]], caption: str = "", numbers: bool = False
) -> Table:
    if len(rows) > MOST_ROWS:
        caption += f" These are the first {MOST_ROWS} of {len(rows):,}. The rest are in results/sweep.csv."
    numeric = [False] + [numbers] * (len(header) - 1)
    return Table(title, header, rows[:MOST_ROWS], numeric, caption.strip(), [list(range(len(header)))])


def _doubts(rows: Sequence[Row]) -> Iterator[Block]:
    if failed := [[row["case"], row["reason"]] for row in rows if row["status"] != "solved"]:
        yield Text(
            "A point that was not solved has no figures, and the sentences above leave it out. Where the search found "
            "no equilibrium, that is no proof that none exists."
        )
        yield _table("Points with no solution", ["Point", "Why"], failed)
    if warned := [[row["case"], row["warnings"]] for row in rows if row["warnings"]]:
        yield Text("A point with a warning was solved, but read the warning before you use its figures.")
        yield _table("Points with a warning", ["Point", "Warning"], warned)


def _figures(rows: Sequence[Row], story: Story) -> Iterator[Block]:
    def label(row: Row) -> str:
        if row["experiment"] in (BASE, CASES):
            return row["case"]
        own = [f"{COLUMNS[name].words}: {story.show(name, row)}" for name in changed(story.base, row)]
        return ", ".join(own) or "the same as the base"

    if rows:
        yield Text("Each row is one solved economy, under its name or what sets it apart from the base.")
        cells = [[label(row), *(story.show(name, row) for name in FIGURES)] for row in rows]
        header = ["Point", *(COLUMNS[name].title for name in FIGURES)]
        yield _table(
            "The solved points", header, cells, "Dollars are rounded to three figures.", numbers=True
        )


def _units(rows: Sequence[Row], scale: Scale) -> Iterator[str]:
    if not solved(rows):
        yield "No economy was solved, so there are no earnings by which to turn the model's amounts into dollars."
        return
    first = solved(rows)[0]
    where = (
        "the base economy" if first is rows[0] else f'the first economy that was solved, "{first["case"]}",'
    )
    yield (
        f"The config and the result files give amounts in model units. In {where} the average household earns "
        f"{scale.earnings:.4g} of them in a year. This page takes that to be ${scale.income:,.10g}, so "
        f"one model unit is {as_dollars(scale.dollars(1))} at every point. To state another figure, set income in the "
        "config. A cap on a filer's earnings is turned into dollars at the same economy's wage."
    )
    yield (
        "A change in welfare is given as the change in every household's consumption, in every year, that would be "
        "about as good or as bad. In dollars, it is that percentage of the base economy's average yearly consumption."
    )


def _meaning(column: Column) -> str:
    unit = f" Unit: {column.unit.filed.lower()}." if column.unit.shown else ""
    return column.meaning.replace("`", "") + unit


def _columns() -> Iterator[Block]:
    yield Text(
        "This sweep wrote results/sweep.csv, which has a row for each point. The units below are those of the files, "
        "where a fraction of 0.05 is 5%. The last four tables describe the files of a single economy."
    )
    for group in GROUPS:
        cells = [[name, _meaning(column)] for name, column in group.columns.items()]
        yield _table(group.title, ["Column", "Meaning"], cells, group.intro.replace("`", ""))
