r"""Word's own equations (OMML), from a small notation.

`x_{i}` and `x^{2}` are scripts, `\frac{a}{b}` is a fraction, `\sqrt{a}` a root, and `\sum{i}{a}` the sum of a over i.
A single letter is set in italics, and a word upright.
"""

import re
from collections.abc import Iterator
from xml.sax.saxutils import escape

#: Text, or a construct with its arguments.
Node = str | tuple[str, list[list["Node"]]]
TOKEN = re.compile(r"\\[a-z]+|[^\W\d_]+(?:[ -][^\W\d_]{2,})*|[\d.]+|.")
#: By construct: its element, that element's properties, and the element of each argument.
CONSTRUCTS = {
    r"\frac": ("f", "", ("num", "den")),
    r"\sqrt": ("rad", '<m:radPr><m:degHide m:val="1"/></m:radPr><m:deg/>', ("e",)),
    r"\sum": (
        "nary",
        '<m:naryPr><m:chr m:val="∑"/><m:limLoc m:val="undOvr"/><m:supHide m:val="1"/></m:naryPr>',
        ("sub", "e"),
    ),
    "_": ("sSub", "", ("e", "sub")),
    "^": ("sSup", "", ("e", "sup")),
}
FONT = '<w:rFonts w:ascii="Cambria Math" w:hAnsi="Cambria Math"/>'
COMPATIBILITY = "http://schemas.openxmlformats.org/markup-compatibility/2006"


def equation(source: str) -> str:
    """The XML for a paragraph. A program that cannot draw equations shows the fallback, which is one line of text."""
    spaced = source.replace(" - ", " \N{MINUS SIGN} ")
    # Word puts its own spaces around an operator.
    tight = re.sub(" ([=+·\N{MINUS SIGN}]) ", r"\1", spaced)
    drawn, line = (_parsed(iter(TOKEN.findall(text))) for text in (tight, spaced))
    return (
        f'<mc:AlternateContent xmlns:mc="{COMPATIBILITY}"><mc:Choice Requires="m">'
        f"<m:oMathPara><m:oMath>{_drawn(drawn)}</m:oMath></m:oMathPara></mc:Choice>"
        f"<mc:Fallback>{_in_line(line)}</mc:Fallback></mc:AlternateContent>"
    )


def _parsed(tokens: Iterator[str]) -> list[Node]:
    """Up to the brace that closes this group."""
    nodes: list[Node] = []
    while (token := next(tokens, "}")) != "}":
        if token not in CONSTRUCTS:
            nodes.append(token)
            continue
        arguments = [[nodes.pop()]] if token in "_^" else []
        while len(arguments) < len(CONSTRUCTS[token][2]):
            if next(tokens) != "{":
                raise ValueError(f"Each argument of {token} goes in braces.")
            arguments.append(_parsed(tokens))
        nodes.append((token, arguments))
    return nodes


def _is_symbol(text: str) -> bool:
    return len(text) == 1 and text.isalpha()


def _drawn(nodes: list[Node]) -> str:
    xml = ""
    for node in nodes:
        if isinstance(node, str):
            # A word is set as text, so that a hyphen in it is no minus.
            upright = "<m:rPr><m:nor/></m:rPr>" * (len(node) > 1 and node[0].isalpha())
            xml += f'<m:r>{upright}<w:rPr>{FONT}</w:rPr><m:t xml:space="preserve">{escape(node)}</m:t></m:r>'
        else:
            tag, properties, roles = CONSTRUCTS[node[0]]
            parts = (
                f"<m:{role}>{_drawn(part)}</m:{role}>" for role, part in zip(roles, node[1], strict=True)
            )
            xml += f"<m:{tag}>{properties}{('<m:sup/>' * (tag == 'nary')).join(parts)}</m:{tag}>"
    return xml


def _in_line(nodes: list[Node], height: str = "baseline") -> str:
    xml = ""
    for node in nodes:
        match node:
            case str():
                look = f'{FONT}{"<w:i/>" * _is_symbol(node)}<w:vertAlign w:val="{height}"/>'
                xml += f'<w:r><w:rPr>{look}</w:rPr><w:t xml:space="preserve">{escape(node)}</w:t></w:r>'
            case ("_" | "^" as script, [base, small]):
                xml += _in_line(base, height) + _in_line(
                    small, "subscript" if script == "_" else "superscript"
                )
            case (r"\sum", [over, terms]):
                xml += _in_line([("_", [["∑"], over]), " ", *terms], height)
            case (r"\sqrt", [inside]):
                xml += _in_line(["√", *_bracketed(inside)], height)
            case (_, [above, below]):
                xml += _in_line([*_bracketed(above), " / ", *_bracketed(below)], height)
    return xml


def _bracketed(nodes: list[Node]) -> list[Node]:
    return ["(", *nodes, ")"] if len(nodes) > 1 else nodes
