"""Check a formula and name its variables.

A formula is evaluated on one batch of rows at a time, and again wherever a saved model is opened. So its
Python is limited to arithmetic on a single row: no code runs, and nothing is learnt from a batch.
"""

import ast
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, cast

from cardrisk.errors import ConfigError

if TYPE_CHECKING:
    from formulaic import SimpleFormula
    from formulaic.parser.types import Term

NUMPY = ("log", "log1p", "log10", "exp", "sqrt", "abs", "minimum", "maximum", "clip")
FUNCTIONS = {"I", "C", *NUMPY, *(f"np.{name}" for name in NUMPY)}
SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop, ast.Load)


@lru_cache
def parse(formula: str) -> "SimpleFormula":
    # Slow to import, and a config that names no formula is checked without it.
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if "~" in formula or "|" in formula:
        raise ConfigError(f"The formula '{formula}' must be a right-hand side only, without ~ or |.")
    try:
        parsed = cast("SimpleFormula", Formula(formula))
        for term in parsed:
            term_variables(term)
    except (FormulaicError, SyntaxError) as error:
        raise ConfigError(f"The formula '{formula}' cannot be read: {str(error).splitlines()[0]}") from None
    if not len(parsed):
        raise ConfigError(f"The formula '{formula}' has no terms.")
    return parsed


def variables(formula: str) -> list[str]:
    """The columns that a formula reads, in order of appearance."""
    return list(dict.fromkeys(name for term in parse(formula) for name in term_variables(term)))


def term_variables(term: "Term") -> list[str]:
    return [name for name, _ in _uses(term)]


def uses(formula: str) -> list[tuple[str, str]]:
    """Each variable, with each factor that reads it, such as ("t", "log(t)")."""
    return [use for term in parse(formula) for use in _uses(term)]


def _uses(term: "Term") -> Iterator[tuple[str, str]]:
    for factor in term.factors:
        node = ast.parse(factor.expr, mode="eval").body
        yield from ((name, ast.unparse(node)) for name in _names(node))


def forced_categorical(formula: str) -> set[str]:
    return set(re.findall(r"\bC\(\s*(\w+)\s*\)", formula))


def _names(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
        return
    if isinstance(node, ast.Call) and _is_allowed(node):
        children: list[ast.AST] = list(node.args)
    elif isinstance(node, SYNTAX) or (isinstance(node, ast.Constant) and isinstance(node.value, int | float)):
        children = list(ast.iter_child_nodes(node))
    else:
        raise ConfigError(
            f"A formula cannot use '{ast.unparse(node)}'. It can use columns, numbers, "
            f"arithmetic, comparisons, I(), C(column) and {', '.join(NUMPY)}."
        )
    for child in children:
        yield from _names(child)


def _is_allowed(call: ast.Call) -> bool:
    name = ast.unparse(call.func)
    of_a_column = len(call.args) == 1 and isinstance(call.args[0], ast.Name)
    return name in FUNCTIONS and not call.keywords and (name != "C" or of_a_column)
