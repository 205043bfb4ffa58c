"""An empty Word document with the page and the styles of the model document. Its owner restyles it through these."""

from datetime import UTC, datetime
from typing import Any

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Inches, Pt, RGBColor

#: In inches, on US letter paper.
MARGIN, TOP_MARGIN, TEXT_WIDTH = 0.9, 0.7, 6.7
BLUE, GREY, RED, BLACK = "1F5F8B", "52606D", "A02C20", "000000"
#: By name: the size of the type and the space before and after it, in points, and its colour.
PARAGRAPHS = {
    "Normal": (10, 0, 6, BLACK),
    "Title": (20, 0, 6, BLUE),
    "Subtitle": (10, 0, 4, GREY),
    "Heading 1": (14, 16, 4, BLUE),
    "Heading 2": (11.5, 10, 3, BLUE),
    "TOC Heading": (14, 0, 6, BLUE),
    "toc 1": (9.5, 2, 0, BLACK),
    "toc 2": (8.5, 0, 0, BLACK),
    "List Bullet": (10, 0, 3, BLACK),
    "Caption": (9, 8, 3, BLUE),
    "Note": (8.5, 3, 9, GREY),
    "Notice": (10, 0, 6, RED),
    "Equation": (10.5, 3, 8, BLACK),
    "Figure": (10, 0, 0, BLACK),
    "Table Text": (8.5, 1.5, 1.5, BLACK),
    "Table Number": (8.5, 1.5, 1.5, BLACK),
    "Footer": (8, 0, 0, GREY),
}
HEADINGS_LIST = 90
RULE = 'w:val="single" w:sz="4" w:space="0" w:color="C5CED6"'
OTHER_STYLES = f"""
<w:style w:type="character" w:customStyle="1" w:styleId="Blank"><w:name w:val="Blank"/><w:qFormat/>
  <w:rPr><w:shd w:val="clear" w:color="auto" w:fill="FFF099"/></w:rPr></w:style>
<w:style w:type="table" w:customStyle="1" w:styleId="ModelTable"><w:name w:val="Model Table"/>
  <w:basedOn w:val="TableNormal"/>
  <w:tblPr><w:tblBorders><w:top {RULE}/><w:bottom {RULE}/><w:insideH {RULE}/></w:tblBorders>
    <w:tblCellMar><w:left w:w="85" w:type="dxa"/><w:right w:w="85" w:type="dxa"/></w:tblCellMar></w:tblPr>
  <w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr>
    <w:tcPr><w:shd w:val="clear" w:color="auto" w:fill="E4EDF4"/></w:tcPr></w:tblStylePr></w:style>
"""


def elements(xml: str) -> list[Any]:
    return list(parse_xml(f"<w:body {nsdecls('w', 'm')}>{xml}</w:body>"))


def empty_document(title: str) -> Document:
    document = docx.Document()
    page, about = document.sections[0], document.core_properties
    page.left_margin = page.right_margin = Inches(MARGIN)
    page.top_margin = page.bottom_margin = Inches(TOP_MARGIN)
    page.footer_distance = Inches(TOP_MARGIN / 2)
    about.title, about.author, about.last_modified_by, about.comments = title, "cardrisk", "cardrisk", ""
    about.created = about.modified = datetime.now(UTC)
    # The template's preview is a picture of another document.
    links = document.part.package.rels
    links.pop(next(key for key, link in links.items() if link.reltype == RELATIONSHIP_TYPE.THUMBNAIL))
    _add_styles(document)
    _number_headings(document)
    compatibility = document.settings.element.find(qn("w:compat"))
    for setting in compatibility.xpath("*[@*='compatibilityMode']"):
        setting.set(qn("w:val"), "15")
    # Only a word processor knows where pages break, so it is asked to fill in the contents' page numbers.
    compatibility.addprevious(*elements('<w:updateFields w:val="true"/>'))
    return document


def _add_styles(document: Document) -> None:
    styles = document.styles
    for name, (size, before, after, colour) in PARAGRAPHS.items():
        if name not in styles:
            added = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name.startswith("toc"))
            added.base_style = styles["Normal"]
        font, spacing = styles[name].font, styles[name].paragraph_format
        font.name, font.size, font.italic, font.color.rgb = (
            "Calibri",
            Pt(size),
            False,
            RGBColor.from_string(colour),
        )
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
        for tight in styles[name].element.xpath("w:pPr/w:contextualSpacing"):
            tight.getparent().remove(tight)
    styles["Notice"].font.bold = True
    styles["Table Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    for name in ("Equation", "Figure"):
        styles[name].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    for name in ("Caption", "Figure"):
        styles[name].paragraph_format.keep_with_next = True
    styles["TOC Heading"].paragraph_format.page_break_before = True
    for level in (1, 2):
        entry = styles[f"toc {level}"].paragraph_format
        entry.left_indent = Inches(0.35 * (level - 1))
        entry.tab_stops.add_tab_stop(Inches(0.35 + 0.45 * (level - 1)))
        entry.tab_stops.add_tab_stop(Inches(TEXT_WIDTH), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
    styles.element.extend(elements(OTHER_STYLES))


def _number_headings(document: Document) -> None:
    """Word numbers them itself, so that a chapter which the owner adds renumbers the rest."""
    levels = "".join(
        f'<w:lvl w:ilvl="{level}"><w:start w:val="1"/><w:numFmt w:val="decimal"/>'
        f'<w:pStyle w:val="Heading{level + 1}"/><w:lvlText w:val="{text}"/>'
        '<w:pPr><w:ind w:left="680" w:hanging="680"/></w:pPr></w:lvl>'
        for level, text in enumerate(("%1", "%1.%2"))
    )
    lists = document.part.numbering_part.element
    lists.find(qn("w:num")).addprevious(
        *elements(
            f'<w:abstractNum w:abstractNumId="{HEADINGS_LIST}"><w:multiLevelType w:val="multilevel"/>{levels}'
            "</w:abstractNum>"
        )
    )
    number = lists.add_num(HEADINGS_LIST).numId
    # The list 0 is none, which the heading of the contents would otherwise inherit.
    for name, level, own in (("Heading 1", 0, number), ("Heading 2", 1, number), ("TOC Heading", 0, 0)):
        numbering = document.styles[name].element.pPr.get_or_add_numPr()
        numbering.get_or_add_ilvl().val, numbering.get_or_add_numId().val = level, own
