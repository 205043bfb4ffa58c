"""Set chapters on the pages of a Word file. Whatever a text holds, it stays text."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from io import BytesIO
from string import ascii_uppercase
from typing import Any
from xml.sax.saxutils import escape
from zipfile import BadZipFile, ZipFile
from zlib import error as damaged

import numpy as np
from docx.shared import Inches
from docx.text.paragraph import Paragraph

from cardrisk.model_document.equations import equation
from cardrisk.model_document.parts import Blank, Equation, Part
from cardrisk.model_document.styles import TEXT_WIDTH, elements, empty_document
from cardrisk.report.blocks import Chart, Fold, Table, Text, Verdict
from cardrisk.runtime.tracking import without_secrets

#: What XML cannot hold, and the controls that would reorder the text around them.
UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
#: The style of each kind of text.
STYLES = {"note": "ListBullet", "warning": "Notice", "small": "Note"}
#: A minus sign, or the hyphen of a month, after which a line must not break.
UNBROKEN = re.compile(r"(?<![\w-])-(?=\d)|(?<=\b\d{4})-(?=\d\d\b)")
#: How many digits wider than a digit these characters are.
WIDER = {"%+†‡mwMW": 0.55, ascii_uppercase: 0.2, "fijlrt": -0.35, ",. ": -0.5}
#: In inches: a character of a table, which is generous so that another font fits too, and a cell's margins.
CHARACTER, PADDING = 0.075, 0.13
#: A word of more characters than this is broken across lines.
LONGEST_WORD = 22
#: A table of no more rows than this is kept on one page.
SHORT = 16
TWIPS, DPI = 1440, 200
HINT = (
    "Word fills in the page numbers if you answer yes when it opens this file. If they are missing, right-click "
    "the list and update it."
)


def word_file(title: str, subtitle: str, footer: str, chapters: Mapping[str, Iterable[Part]]) -> bytes:
    """The first chapter shares its page with the title, and the table of contents follows it."""
    pages = _Pages(title)
    pages.add("Title", _run(title))
    pages.add("Subtitle", _run(subtitle))
    for chapter, parts in chapters.items():
        pages.heading(chapter, 1)
        for part in parts:
            pages.set(part)
    pages.add_contents()
    numbered = _run(f"{footer} Page ") + _field("PAGE", "1") + _run(" of ") + _field("NUMPAGES", "1")
    pages.document.sections[0].footer.paragraphs[0]._p.extend(elements(numbered))
    pages.document.save(file := BytesIO())
    return file.getvalue()


def has_same_content(one: bytes, other: bytes) -> bool:
    """Whether two Word files differ in nothing but their properties, which say when they were written."""

    def content(file: bytes) -> dict[str, bytes]:
        with ZipFile(BytesIO(file)) as parts:
            return {name: parts.read(name) for name in parts.namelist() if name != "docProps/core.xml"}

    try:
        return content(one) == content(other)
    except (BadZipFile, damaged, RuntimeError):
        return False


def _printable(text: str) -> str:
    return UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", re.sub(r"[\t\r\n]+", " ", without_secrets(text)))


def _run(text: str, is_prose: bool = False) -> str:
    """A cell keeps its plain hyphens, so that its figures can be pasted into a spreadsheet."""
    look = ""
    if isinstance(text, Blank):
        look, text = '<w:rPr><w:rStyle w:val="Blank"/></w:rPr>', f"[To be completed: {text}]"
    pieces = UNBROKEN.split(_printable(text)) if is_prose else [_printable(text)]
    texts = (f'<w:t xml:space="preserve">{escape(piece)}</w:t>' for piece in pieces)
    return f"<w:r>{look}{'<w:noBreakHyphen/>'.join(texts)}</w:r>"


def _prose(text: str) -> str:
    return _run(text, is_prose=True)


def _mark(kind: str) -> str:
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def _opened(code: str) -> str:
    """The start of a field, up to where its result goes."""
    instruction = f'<w:r><w:instrText xml:space="preserve"> {code} </w:instrText></w:r>'
    return _mark("begin") + instruction + _mark("separate")


def _field(code: str, result: str) -> str:
    return _opened(code) + _run(result) + _mark("end")


def _paragraph(style: str, content: str, keep_with_next: bool = False) -> str:
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{"<w:keepNext/>" * keep_with_next}</w:pPr>{content}</w:p>'


class _Pages:
    def __init__(self, title: str) -> None:
        self.document = empty_document(title)
        #: How many there are so far of tables, figures, and headings of each level.
        self.counts: Counter[str | int] = Counter()
        #: Each heading's line in the table of contents, with its level.
        self.entries: list[tuple[int, str]] = []
        self.chapters: list[Any] = []

    def add(self, style: str, content: str = "", keep_with_next: bool = False) -> Any:
        return self._append(_paragraph(style, content, keep_with_next))

    def _append(self, xml: str) -> Any:
        (element,) = elements(xml)
        self.document.element.body.sectPr.addprevious(element)
        return element

    def set(self, part: Part) -> None:
        match part:
            case Text(kind="heading"):
                self.heading(part.text, 2)
            case Text():
                self.add(STYLES.get(part.kind, "Normal"), _prose(part.text), part.text.endswith(":"))
            case Blank():
                self.add("Normal", _run(part))
            case Equation():
                self.add("Equation", equation(part.source))
            case Verdict():
                self.add("Normal", _run(f"{part.model}: {part.outcome}. {part.finding}"))
            case Table():
                self.table(part)
            case Chart():
                self.chart(part)
            case Fold():
                for block in part.blocks:
                    self.set(block)

    def heading(self, text: str, level: int) -> None:
        self.counts[level] += 1
        self.counts[level + 1] = 0
        number, key = ".".join(str(self.counts[own + 1]) for own in range(level)), len(self.entries)
        name, tab = f"_Toc{900_000_000 + key}", "<w:r><w:tab/></w:r>"
        marked = f'<w:bookmarkStart w:id="{key}" w:name="{name}"/>{_run(text)}<w:bookmarkEnd w:id="{key}"/>'
        paragraph = self.add(f"Heading{level}", marked)
        if level == 1:
            self.chapters.append(paragraph)
        line = _run(number) + tab + _run(text) + tab + _field(f"PAGEREF {name} \\h", "")
        self.entries.append((level, f'<w:hyperlink w:anchor="{name}">{line}</w:hyperlink>'))

    def add_contents(self) -> None:
        lines = [line for _, line in self.entries]
        lines[0] = _opened(r'TOC \o "1-2" \h \z') + lines[0]
        lines[-1] += _mark("end")
        listed = (
            _paragraph(f"toc{level}", line) for (level, _), line in zip(self.entries, lines, strict=True)
        )
        hint = _paragraph("Note", _run(HINT))
        for element in elements(_paragraph("TOCHeading", _run("Contents")) + hint + "".join(listed)):
            self.chapters[1].addprevious(element)
        self.chapters[1].pPr.pageBreakBefore_val = True

    def caption(self, kind: str, title: str) -> None:
        self.counts[kind] += 1
        number = _field(f"SEQ {kind} \\* ARABIC", str(self.counts[kind]))
        self.add("Caption", _run(f"{kind} ") + number + _run(f". {title}"))

    def chart(self, chart: Chart) -> None:
        self.caption("Figure", chart.title)
        pictures = chart.pictures(format="png", dpi=DPI)
        for place, (figure, picture) in enumerate(zip(chart.figures, pictures, strict=True)):
            if place % 2 == 0:
                row = Paragraph(self.add("Figure"), self.document)
            width, height = figure.get_size_inches()
            room = TEXT_WIDTH / min(len(chart.figures), 2) - 0.02
            scale = min(1, room / width, 7.5 / height)
            shown = row.add_run().add_picture(BytesIO(picture), Inches(scale * width))
            axes = figure.axes[0]
            panel = figure.get_suptitle() or axes.get_title() or axes.get_title("left")
            described = ". ".join(filter(None, (chart.title, panel, chart.caption)))
            shown._inline.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
            shown._inline.docPr.set("descr", _printable(described))
        self.add("Note", _prose(chart.caption))

    def table(self, table: Table) -> None:
        if not table.rows:
            return
        self.caption("Table", table.title)
        table = _turned(table)
        parts = [fitting for part in table.parts for fitting in _fitting(table, part)]
        for part in parts:
            self._append(_table(table, part))
            self.add(
                "Note", _prose(table.caption if part is parts[-1] else "The table's other columns follow.")
            )


def _length(text: str) -> float:
    """In digits."""
    return len(text) + sum(more * sum(map(text.count, letters)) for letters, more in WIDER.items())


def _needs(table: Table, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each column's least width, and the one at which no cell wraps. A heading may always wrap."""
    least, most = [], []
    for place in columns:
        cells = [row[place] + " to be completed" * isinstance(row[place], Blank) for row in table.rows]
        words = cells if table.numeric[place] else " ".join(cells).split()
        heading = [1.15 * _length(word) for word in table.header[place].split()]
        least.append(min(max([1, *map(_length, words), *heading]), LONGEST_WORD))
        most.append(max(least[-1], *map(_length, cells), len(table.header[place]) / 2 + 2))
    return PADDING + CHARACTER * np.array(least), PADDING + CHARACTER * np.array(most)


def _fits(table: Table, columns: Sequence[int]) -> bool:
    return bool(_needs(table, columns)[0].sum() <= TEXT_WIDTH)


def _turned(table: Table) -> Table:
    """A table that is too wide has its rows as columns, if it then fits."""
    if len(table.parts) > 1 or len(table.rows) >= len(table.header) or _fits(table, table.parts[0]):
        return table
    header, *rows = map(list, zip(table.header, *table.rows, strict=True))
    places = list(range(len(header)))
    turned = replace(table, header=header, rows=rows, numeric=[place > 0 for place in places], parts=[places])
    return turned if _fits(turned, places) else table


def _fitting(table: Table, columns: list[int]) -> list[list[int]]:
    """The columns, in the fewest parts of like size that fit the page. Each repeats those that label the rows."""
    labels = [columns[0], *(place for place in columns[1:2] if not table.numeric[place])]
    parts, rest = [columns], columns[len(labels) :]
    while len(parts) < len(rest) and not all(_fits(table, part) for part in parts):
        parts = [labels + own.tolist() for own in np.array_split(rest, len(parts) + 1)]
    return parts


def _table(table: Table, columns: list[int]) -> str:
    least, most = _needs(table, columns)
    if most.sum() <= TEXT_WIDTH:
        widths = most * TEXT_WIDTH / most.sum()
    else:
        # By the root, short texts still get most of what they ask for beside a long one.
        wish = np.sqrt(most - least)
        widths = least + (TEXT_WIDTH - least.sum()) * wish / wish.sum()
    twips, lines = (TWIPS * widths).astype(int), ""
    for line, row in enumerate([table.header, *table.rows]):
        keep = (line < 3 or len(table.rows) <= SHORT) if line < len(table.rows) else bool(table.caption)
        cells = "".join(
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/></w:tcPr>'
            f"{_paragraph('TableNumber' if table.numeric[place] else 'TableText', _run(row[place]), keep)}</w:tc>"
            for place, width in zip(columns, twips, strict=True)
        )
        lines += f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * (line == 0)}</w:trPr>{cells}</w:tr>"
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in twips)
    described = escape(_printable(table.title), {'"': "&quot;"})
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="ModelTable"/><w:tblW w:w="{twips.sum()}" w:type="dxa"/>'
        '<w:tblLayout w:type="fixed"/><w:tblLook w:val="0620" w:firstRow="1" w:noHBand="1" w:noVBand="1"/>'
        f'<w:tblCaption w:val="{described}"/></w:tblPr><w:tblGrid>{grid}</w:tblGrid>{lines}</w:tbl>'
    )
