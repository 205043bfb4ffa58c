"""A Word file as its reader sees it."""

import docx
import pandas as pd
from docx.table import Table


class WordFile:
    def __init__(self, file):
        self.document = docx.Document(file)
        #: The text under each chapter's heading, and each table by the title in its caption.
        self.chapters, self.tables = {}, {}
        chapter = title = ""
        for item in self.document.iter_inner_content():
            if isinstance(item, Table):
                header, *rows = ([cell.text for cell in row.cells] for row in item.rows)
                self.tables.setdefault(title, pd.DataFrame(rows, columns=header).set_index(header[0]))
                text = " ".join(cell for row in (header, *rows) for cell in row)
            else:
                text = "".join(map(str, item._p.xpath(".//w:t | .//w:noBreakHyphen")))
                chapter = text if item.style.name == "Heading 1" else chapter
                title = text.partition(". ")[2] if item.style.name == "Caption" else title
            self.chapters[chapter] = f"{self.chapters.get(chapter, '')}{text}\n"

    @property
    def text(self):
        return "".join(self.chapters.values())

    def find(self, path):
        return self.document.element.xpath(path)
