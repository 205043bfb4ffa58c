"""Check a formula and name its variables.

A formula is evaluated on one batch of rows at a time, and again wherever a saved model is opened. So its
Python is limited to arithmetic on a single row: no code runs, and nothing is learnt from a batch.
"""

import ast
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import TYPE_CHECKING, Any, cast

from cardrisk.errors import ConfigError

if TYPE_CHECKING:
    from formulaic import SimpleFormula
    from formulaic.parser.types import Term

NUMPY = ("log", "log1p", "log10", "exp", "sqrt", "abs", "minimum", "maximum", "clip")
FUNCTIONS = {"I", "C", *NUMPY, *(f"np.{name}" for name in NUMPY)}
SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop, ast.Load)
#: A formula's limits: its length, the depth of its brackets and of the arithmetic in one term, and how many
#: terms its products and powers can give.
MOST_CHARACTERS, MOST_LEVELS, MOST_TERMS = 10_000, 50, 2_000
TOO_DEEP = (
    f"A formula can nest brackets, signs and operations {MOST_LEVELS} levels deep, and this goes deeper."
)


@lru_cache
def parse(formula: str) -> "SimpleFormula":
    # Slow to import, and a config that names no formula is checked without it.
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if len(formula) > MOST_CHARACTERS:
        raise ConfigError(
            f"A formula can have {MOST_CHARACTERS:,} characters, and this has {len(formula):,}."
        )
    if max(accumulate((sign in "([{") - (sign in ")]}") for sign in formula), default=0) > MOST_LEVELS:
        raise ConfigError(TOO_DEEP)
    if "~" in formula or "|" in formula:
        raise ConfigError(f"The formula '{formula}' must be a right-hand side only, without ~ or |.")
    try:
        if _most_terms(DefaultFormulaParser().get_ast(formula)) > MOST_TERMS:
            raise ConfigError(
                f"A formula can multiply out to {MOST_TERMS:,} terms. Name the interactions that you want."
            )
        parsed = cast("SimpleFormula", Formula(formula))
        for term in parsed:
            term_variables(term)
    except (RecursionError, MemoryError):
        # Python's own parser gives up with one of these.
        raise ConfigError(TOO_DEEP) from None
    except (FormulaicError, SyntaxError) as error:
        raise ConfigError(f"The formula '{formula}' cannot be read: {str(error).splitlines()[0]}") from None
    if not len(parsed):
        raise ConfigError(f"The formula '{formula}' has no terms.")
    return parsed


def _most_terms(node: Any) -> int:
    """From formulaic's tree, before any term is made."""
    if not hasattr(node, "operator"):
        return 1
    total = 0
    # A long sum is a deep tree, which is walked down without recursion.
    while hasattr(node, "operator") and node.operator.symbol in "+-" and len(node.args) == 2:
        total, node = total + _most_terms(node.args[1]), node.args[0]
    if total:
        return total + _most_terms(node)
    sizes = [_most_terms(part) for part in node.args]
    if node.operator.symbol in ("**", "^") and (power := str(node.args[1])).isdigit():
        return max(sizes[0] ** min(int(power), 20), int(power))
    if node.operator.symbol == "*":
        return math.prod(size + 1 for size in sizes) - 1
    return math.prod(sizes) if node.operator.symbol == ":" else sum(sizes)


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


def _names(node: ast.AST, level: int = 0) -> Iterator[str]:
    if level > MOST_LEVELS:
        raise ConfigError(TOO_DEEP)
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
        yield from _names(child, level + 1)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift):
        _require_finite(node)


def _require_finite(power: ast.BinOp) -> None:
    """Python's whole numbers have no limit, so it would work on 9**9**9 for ever."""
    if any(isinstance(part, ast.Name) and part.id not in {"np", *FUNCTIONS} for part in ast.walk(power)):
        return
    inner = [part for side in (power.left, power.right) for part in ast.walk(side)]
    exponent = [
        abs(cast(float, part.value)) for part in ast.walk(power.right) if isinstance(part, ast.Constant)
    ]
    if (
        any(isinstance(part, ast.Pow | ast.LShift) for part in inner)
        or math.prod(n + 1 for n in exponent) > 1e4
    ):
        raise ConfigError(f"A formula cannot use '{ast.unparse(power)[:80]}'. Write the number out.")


def _is_allowed(call: ast.Call) -> bool:
    name = ast.unparse(call.func)
    of_a_column = len(call.args) == 1 and isinstance(call.args[0], ast.Name)
    return name in FUNCTIONS and not call.keywords and (name != "C" or of_a_column)
