"""The Word file's own structure, on made-up parts."""

from io import BytesIO

import pytest
from lxml import etree

from cardrisk.model_document.equations import equation
from cardrisk.model_document.parts import Blank, Equation, heading, listing
from cardrisk.model_document.styles import TEXT_WIDTH, elements
from cardrisk.model_document.word import has_same_content, word_file
from cardrisk.report.blocks import Text, styled
from cardrisk.report.drawing import chart, panel
from word_files import WordFile

HOSTILE = '</w:t><w:fldSimple w:instr="DDE x"/>&amp; { INCLUDETEXT "c:/x" } \x13\x00\x1b\u202e\ud800 卡'


def written(*parts):
    return word_file("Title", "Subtitle", "Footer.", {"One": [Text("First.")], "Two": parts})


def opened(*parts):
    return WordFile(BytesIO(written(*parts)))


def drawn(title, caption):
    with styled():
        return chart(title, caption, panel("Left", "x", "y"), panel("Right", "x", "y"))


def test_a_users_text_stays_text_wherever_it_stands():
    table = listing(HOSTILE, [HOSTILE], [[HOSTILE]], HOSTILE)
    file = opened(heading(HOSTILE), Text(HOSTILE), table, drawn(HOSTILE, HOSTILE))
    shown = '</w:t><w:fldSimple w:instr="DDE x"/>&amp; { INCLUDETEXT "c:/x" } ' + "\ufffd" * 5 + " 卡"
    assert file.chapters["Two"].count(shown) == 8
    assert not file.find("//w:fldSimple")
    assert {code.split()[0] for code in file.find("//w:instrText/text()")} == {"TOC", "PAGEREF", "SEQ"}


def test_a_secret_in_a_uri_is_taken_out():
    assert "s3://bucket/x " in opened(Text("s3://key:hunter2@bucket/x?sig=hunter2 failed")).text


def test_only_a_blank_is_marked_as_one():
    file = opened(Blank("owner"), Text("[To be completed: not]"), listing("T", ["A"], [[Blank("date")]]))
    marked = file.find("//w:r[w:rPr/w:rStyle/@w:val='Blank']/w:t/text()")
    assert marked == ["[To be completed: owner]", "[To be completed: date]"]


def test_the_contents_list_every_heading_and_link_to_it():
    file = opened(heading("A"), heading("B"))
    entries = [p.text.split("\t")[:2] for p in file.document.paragraphs if p.style.name.startswith("toc ")]
    assert entries == [["1", "One"], ["2", "Two"], ["2.1", "A"], ["2.2", "B"]]
    assert file.find("//w:hyperlink/@w:anchor") == file.find("//w:bookmarkStart/@w:name")
    marks = file.find("//w:fldChar/@w:fldCharType")
    assert marks.count("begin") == marks.count("separate") == marks.count("end") == 5
    assert " PAGE " in file.document.sections[0].footer._element.xml


def test_tables_and_figures_are_numbered_apart_and_pictures_are_described():
    table = listing("T", ["A"], [["a"]])
    file = opened(table, drawn("F", "Read it so."), listing("Empty", ["A"], []), table)
    captions = [p.text for p in file.document.paragraphs if p.style.name == "Caption"]
    assert captions == ["Table 1. T", "Figure 1. F", "Table 2. T"]
    assert file.find("//wp:docPr/@descr") == ["F. Left. Read it so.", "F. Right. Read it so."]
    assert sum(shape.width.inches for shape in file.document.inline_shapes) <= TEXT_WIDTH


@pytest.mark.parametrize("label", ["row", "x" * 300, "long words " * 50], ids=["short", "unbroken", "long"])
def test_a_wide_table_is_cut_into_parts_that_fit_and_loses_no_cell(label):
    figures = [f"{number},000,000" for number in range(100, 125)]
    table = listing("T", ["Label", *["Amount"] * 25], [[label, *figures]] * 9, numeric=range(1, 26))
    parts = opened(table).document.tables
    assert [cell.text for part in parts for cell in part.rows[1].cells[1:]] == figures
    assert max(len(part.columns) for part in parts) - min(len(part.columns) for part in parts) <= 1
    for part in parts:
        assert part.cell(1, 0).text == label and part._tbl.xpath("w:tr[1]/w:trPr/w:tblHeader")
        assert sum(column.width.inches for column in part.columns) <= TEXT_WIDTH
        # Eleven digits of 8.5 points need this much.
        assert min(column.width.inches for column in list(part.columns)[1:]) > 0.85


def test_a_wide_table_of_few_rows_is_turned_on_its_side():
    header = ["Fit", *(f"Amount {number}" for number in range(12))]
    rows = [
        [label, *(f"{first + number},000,000" for number in range(12))]
        for label, first in (("A", 100), ("B", 200))
    ]
    file = opened(listing("T", header, rows, numeric=range(1, 13)))
    assert len(file.document.tables) == 1
    assert file.tables["T"].loc["Amount 11"].to_dict() == {"A": "111,000,000", "B": "211,000,000"}


def test_no_line_breaks_in_a_negative_number_or_a_month_and_a_cell_keeps_its_hyphen():
    text = "A charge-off of -0.1 (-2%) in 2020-03, after a 12-month lag."
    file = opened(Text(text), listing("T", ["A"], [["-0.1"]]))
    assert text in file.chapters["Two"] and len(file.find("//w:noBreakHyphen")) == 3


def test_an_equation_is_words_own_with_a_line_of_text_to_fall_back_on():
    file = opened(Equation(r"p_{k} = \frac{a - b}{\sum{j}{\sqrt{x}^{2}}} < LGD"))
    (drawn,) = file.find("//m:oMath")

    def shape(node):
        tag = etree.QName(node).localname
        inside = (shape(child) for child in node if not child.tag.endswith("Pr"))
        return "".join(text.text for text in node.iter("{*}t")) if tag == "r" else f"{tag}({''.join(inside)})"

    assert shape(drawn).replace("\N{MINUS SIGN}", "-") == (
        "oMath(sSub(e(p)sub(k))=f(num(a-b)den(nary(sub(j)sup()e(sSup(e(rad(deg()e(x)))sup(2)))))) < LGD)"
    )
    assert "pk = (a \N{MINUS SIGN} b) / ∑j √x2 < LGD" in file.chapters["Two"]
    with pytest.raises(ValueError, match="braces"):
        elements(equation("x_k"))


def test_files_are_the_same_only_if_their_content_is():
    assert has_same_content(written(Text("a")), written(Text("a")))
    assert not has_same_content(written(Text("a")), written(Text("b")))
    assert not has_same_content(b"no Word file", written())
