"""The user's own drivers, under `panel.drivers`: arithmetic on columns, drivers and their earlier values.

A rule is parsed and never run as Python, so a saved model that holds one runs no code.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache

from cardrisk.panels.dialect import Rows, Value
from cardrisk.panels.drivers import DRIVERS, Driver, Rule, inputs
from cardrisk.panels.settings import PanelSettings

#: A rule's characters, how deep it nests with the rules that it names, and the months that it looks back.
MAX_LENGTH, MAX_DEPTH, MAX_LAG = 400, 20, 60
OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
TESTS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
}


def drivers_of(panel: PanelSettings) -> Mapping[str, Driver]:
    """The built-in drivers, the panel's own, and a `<name>_lag_<months>` for each lag that those read."""
    return DRIVERS | _parsed(tuple(panel.drivers.items()))


@lru_cache
def _parsed(rules: tuple[tuple[str, str], ...]) -> dict[str, Driver]:
    parser = _Parser(dict(rules))
    for name, _ in rules:
        if name in DRIVERS or re.search(r"_lag_\d+$", name):
            raise ValueError(f"the driver {name} has the name of a built-in driver or of a lag: rename it")
        parser.declare((name,), 0)
    return parser.drivers


class _Parser:
    """A `path` has the names of the rules that are being read, the outermost first."""

    def __init__(self, rules: Mapping[str, str]) -> None:
        self.rules = rules
        self.drivers: dict[str, Driver] = {}

    def declare(self, path: tuple[str, ...], depth: int) -> None:
        if (name := path[-1]) in path[:-1]:
            raise ValueError(f"the driver {name} is defined by itself: {' reads '.join(path)}")
        if len(text := " ".join(self.rules[name].split())) > MAX_LENGTH:
            raise ValueError(
                f"the driver {name} has over {MAX_LENGTH} characters: make a part of it a driver"
            )
        try:
            tree = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError):
            raise ValueError(f"the driver {name} cannot be read: '{text}'") from None
        reads: list[str] = []
        rule = self._rule(tree, reads, path, depth)
        if not reads:
            raise ValueError(f"the driver {name} reads no column, so it is the same for all accounts")
        self.drivers[name] = Driver(rule, tuple(dict.fromkeys(reads)))

    def _rule(self, node: ast.expr, reads: list[str], path: tuple[str, ...], depth: int) -> Rule:
        """Adds to `reads` what the node names."""
        if depth > MAX_DEPTH:
            raise ValueError(f"the driver {path[0]} nests over {MAX_DEPTH} operations: simplify it")

        def parts(*nodes: ast.expr) -> list[Rule]:
            return [self._rule(part, reads, path, depth + 1) for part in nodes]

        match node:
            case ast.Constant(int() | float() as constant) if abs(constant) < 1e100:
                return lambda x: x.number(float(constant))
            case ast.Name(name):
                reads.append(self._operand(name, path, depth))
                return lambda x: x.number(x[name])
            case ast.Call(ast.Name("lag"), [ast.Name(name), ast.Constant(int() as months)], []):
                reads.append(lagged := self._lag(self._operand(name, path, depth), months, path))
                return lambda x: x[lagged]
            case ast.UnaryOp(ast.USub(), operand):
                (one,) = parts(operand)
                return lambda x: -one(x)
            case ast.BinOp(left, ast.Div(), right):
                one, other = parts(left, right)
                return lambda x: x.ratio(one(x), other(x))
            case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
                one, other = parts(left, right)
                return lambda x: OPERATORS[type(sign)](one(x), other(x))
            case ast.Compare(left, [test], [right]) if type(test) in TESTS:
                one, other = parts(left, right)
                return lambda x: _choice(x, TESTS[type(test)], one(x), other(x), (1.0, 0.0))
            case ast.Call(ast.Name("min" | "max" as end), [left, right], []):
                one, other = parts(left, right)
                return lambda x: _choice(x, operator.lt if end == "min" else operator.gt, one(x), other(x))
        raise ValueError(
            f"the driver {path[-1]} cannot use '{ast.unparse(node)}'. A rule has names, numbers, + - * /, "
            "< <= > >= ==, min(a, b), max(a, b) and lag(name, months)"
        )

    def _operand(self, name: str, path: tuple[str, ...], depth: int) -> str:
        if name in self.rules:
            self.declare((*path, name), depth + 1)
        elif name in DRIVERS and DRIVERS[name].bands:
            raise ValueError(f"the driver {path[-1]} reads {name}, which is a label and not a number")
        return name

    def _lag(self, name: str, months: int, path: tuple[str, ...]) -> str:
        if not 1 <= months <= MAX_LAG:
            raise ValueError(f"the driver {path[-1]} has a lag of {months} months: it must be 1 to {MAX_LAG}")
        known = DRIVERS | self.drivers
        if any(read in known for read in inputs([name], known)):
            raise ValueError(
                f"the driver {path[-1]} lags {name}, which reads earlier months itself: lag its columns"
            )
        lagged = f"{name}_lag_{months:d}"
        self.drivers[lagged] = Driver(lambda x: x.earlier(x.number(x[name]), months), (name,), history=True)
        return lagged


def _choice(
    x: Rows, test: Callable[[Value, Value], Value], one: Value, other: Value, results: Value = None
) -> Value:
    """The first of two `results`, by default the operands, where the test holds. Unknown if either operand is."""
    then, otherwise = results or (one, other)
    return x.where(x.is_known(one + other), x.where(test(one, other), then, otherwise))
