"""The README and docs/, parsed as a reader's browser would."""

import re
import shlex
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from markdown_it import MarkdownIt

from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    #: Empty for an indented block.
    language: str
    #: The words after the language, such as `slow` or `not-run="why"`.
    marks: dict[str, str]
    text: str

    def __str__(self):
        return f"{self.page.name}:{self.line}"

    @property
    def commands(self):
        """Each line's words, without comments, leading variables or the program's folder."""
        for line in self.text.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            while words and re.match(r"[A-Z_]+=", words[0]):
                words.pop(0)
            if words:
                yield [words[0].removeprefix(".venv/bin/"), *words[1:]]


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def blocks():
    for page in PAGES:
        for token in (token for token in tokens(page) if token.type in ("fence", "code_block")):
            language, *marks = shlex.split(token.info) or [""]
            marks = dict(mark.partition("=")[::2] for mark in marks)
            yield Block(page, token.map[0] + 1, language, marks, token.content)


def inline(page, *kinds):
    return [child for token in tokens(page) for child in token.children or () if child.type in kinds]


def spans(page):
    """The text in backticks."""
    return [token.content for token in inline(page, "code_inline")]


def links(page):
    return [token.attrGet("href") or token.attrGet("src") for token in inline(page, "link_open", "image")]


def anchors(page):
    """As GitHub makes them, which numbers a repeated heading."""
    found = []
    for opening, heading in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            found.append(re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-"))
    return {f"{name}-{n}" if (n := found[:i].count(name)) else name for i, name in enumerate(found)}
