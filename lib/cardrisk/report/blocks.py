"""What a section of the report is made of. All text is escaped when the page is rendered."""

import base64
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.rcsetup import cycler

from cardrisk import words
from cardrisk.report.redraw import SVG, Panel
from cardrisk.tidy import ALL
from cardrisk.words import Format

COLOURS = ["#1f5f8b", "#d1603d", "#3b8b5a", "#8a5ea8", "#c99a12", "#5aa7c7", "#8c564b", "#6b7280"]
LIGHTS = {"green": "#3b8b5a", "amber": "#d99a00", "red": "#c0392b"}
STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.color": "#e5e7eb",
    "font.size": 9,
    "legend.frameon": False,
    "date.converter": "concise",
    # Text as text is smaller and quicker than outlines, and the browser has the fonts for any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "cardrisk",
    # A label is the user's text, whatever dollar signs it holds.
    "text.parse_math": False,
}
#: Why a part is missing, if its step gave no reason.
NOT_RUN = "Its stage has not run yet."
#: A table with more rows than this is folded away.
LONG = 13
#: A table with a column for each date is cut into parts that fit a printed page, which is this many dates wide.
#: A column of labels takes the room of two, and a part has at most twelve dates.
DATES = 16
#: Columns that hold the project's own names. The others may hold the user's, which stay as written.
NAMED = {
    "state",
    "from_state",
    "to_state",
    "from_status",
    "base_outcome",
    "segment",
    "measure",
    "model",
    "base",
    "term",
    "name",
    "variable",
    "driver",
}


@dataclass(frozen=True)
class Text:
    text: str
    #: Or "missing", for why a part is not there, "lead", for a finding that stays in view, or "heading".
    kind: str = "text"


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    caption: str
    #: The positions of the columns in each part.
    parts: list[list[int]]
    kind: str = "table"

    @property
    def folded(self) -> bool:
        return len(self.rows) * len(self.parts) > LONG

    def aligned(self, *columns: int) -> "Table":
        """With these columns of text set as numbers are."""
        return replace(self, numeric=[was or place in columns for place, was in enumerate(self.numeric)])


@dataclass(frozen=True)
class Chart:
    title: str
    #: A few sentences on how to read it.
    caption: str
    #: They sit side by side, or one under another on a phone. Each is drawn only when asked for.
    panels: list[Panel]
    #: How many sit side by side on a wide screen: 2 or 3.
    across: int = 2
    kind: str = "chart"

    @property
    def svgs(self) -> list[str]:
        for panel in (own for own in self.panels if not own.svg):
            panel.svg = _saved(_laid_out(panel), format="svg", metadata={"Date": None}).decode()
        return [panel.svg for panel in self.panels]

    @property
    def figures(self) -> list[Figure]:
        return list(map(_laid_out, self.panels))

    def pictures(self, **options: Any) -> Iterator[bytes]:
        """Each panel as a file. The options are those of `savefig`."""
        return (_saved(drawn, **options) for drawn in self.figures)

    @property
    def uris(self) -> list[str]:
        """As an image, an SVG cannot run a script or clash with another's ids."""
        return [SVG + base64.b64encode(svg.encode()).decode() for svg in self.svgs]


def _laid_out(panel: Panel) -> Figure:
    if panel.figure is None:
        with styled():
            panel.figure = drawn = panel.draw()
            below = sum(key.get_window_extent().height for key in drawn.legends) / drawn.dpi
            drawn.set_figheight(drawn.get_figheight() + below)
            # Laid out once here. A figure that owns a layout engine is drawn twice when saved.
            TightLayoutEngine(pad=0.6, rect=(0, below / drawn.get_figheight(), 1, 1)).execute(drawn)
    return panel.figure


def _saved(drawn: Figure, **options: Any) -> bytes:
    with styled():
        drawn.savefig(file := BytesIO(), **options)
    return file.getvalue()


@dataclass(frozen=True)
class Verdict:
    model: str
    outcome: str
    finding: str
    #: In a run on registered models: the version that it was recorded on, and the monitor's light for that version.
    version: str = ""
    monitor: str = ""
    kind: str = "verdict"

    @property
    def light(self) -> str:
        return {"passes": "green", "fails": "red"}.get(self.outcome, "amber")


@dataclass(frozen=True)
class Fold:
    """Detail that a click opens, and that prints in full."""

    title: str
    blocks: list["Block"]
    kind: str = "fold"


Block = Text | Table | Chart | Verdict | Fold


def lead(text: str) -> Text:
    """What a section found. It comes first, and is never folded away."""
    return Text(text, "lead")


def missing(what: str, reason: str | None) -> Text:
    return Text(f"{what}. {reason or NOT_RUN}", "missing")


def table(
    title: str,
    frame: pd.DataFrame,
    formats: Mapping[str, Format] | None = None,
    caption: str = "",
    headings: Mapping[str, str] | None = None,
) -> Table:
    header = [(headings or {}).get(name) or words.capitalised(words.name(str(name))) for name in frame]
    columns = [_cells(frame[name], (formats or {}).get(name)) for name in frame]
    numeric = [kind.kind in "iuf" for kind in frame.dtypes]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Table(title, header, rows, numeric, caption, [list(range(len(header)))])


def _cells(column: pd.Series, show: Format | None) -> list[str]:
    if column.dtype.kind in "iuf":
        show = show or words.format_for(column)
        return ["" if pd.isna(cell) else show(cell) for cell in column]
    return [_text(cell, column.name in NAMED) for cell in column]


def _text(cell: object, named: bool) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if pd.isna(cell):
        return ""
    return words.name(str(cell)) if named or cell in words.ORDER else str(cell)


def by_segment(
    title: str,
    rows: pd.DataFrame,
    formats: Mapping[str, Format],
    caption: str,
    headings: Mapping[str, str] | None = None,
) -> Table:
    """A table with `segment` and `level`. Each segment's levels are in order, and the whole book follows them."""
    segments = [own for own in rows["segment"].unique() if own != ALL]
    ranks = {
        "scenario": list(rows["scenario"].unique()) if "scenario" in rows else [],
        "segment": [*segments, ALL],
        "level": words.in_band_order(rows["level"].unique()),
    }
    keys = [key for key in ranks if key in rows]
    rows = rows.sort_values(keys, key=lambda own: own.map(ranks[str(own.name)].index))
    rows = rows.assign(level=rows["level"].mask(rows["segment"] == ALL, "Whole book"))
    named = {"level": words.capitalised(words.name(segments[0]))} if len(segments) == 1 else {}
    rows = rows.drop(columns=["segment", "level"][: max(2 - len(segments), 0)])
    title += f", by {' and '.join(map(words.name, segments))}" * bool(segments)
    return table(title, rows, formats, caption, {**(headings or {}), **named})


def in_scenarios(values: pd.Series, show: Format, form: str = "the {} scenario") -> str:
    """For a sentence: the figure of the first scenario, and the highest of the others."""
    named = [values.index[0], *values.iloc[1:].nlargest(1).index]
    return " and ".join(f"{show(values[scenario])} in {form.format(scenario)}" for scenario in named)


def by_date(title: str, rows: pd.DataFrame, keys: list[str], cells: pd.Series, caption: str) -> Table:
    """A long table laid out with a column for each month. `cells` holds the text for each of its rows."""
    wide = rows.assign(as_of=rows["as_of"].str[:7], cell=cells).pivot(
        index=keys, columns="as_of", values="cell"
    )
    laid_out = table(title, words.in_order(wide.reset_index(), keys), caption=caption)
    labels, dates = list(range(len(keys))), list(range(len(keys), len(laid_out.header)))
    room = min(12, DATES - 2 * len(keys))
    return replace(
        laid_out,
        numeric=[False] * len(labels) + [True] * len(dates),
        parts=[labels + dates[first : first + room] for first in range(0, len(dates), room)],
    )


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        yield


def figure(height: float = 3.2) -> Figure:
    return Figure(figsize=(8, height), layout="constrained")
