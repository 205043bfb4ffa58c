"""Draw a chart's panel only if the last report does not hold it already.

A function under `@drawn` gets a key from its arguments and the code's version. The report keeps that key beside each
picture, and so is its own cache.
"""

import base64
import re
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import wraps
from hashlib import sha256
from typing import ParamSpec, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cardrisk import words
from cardrisk.runtime.code import code_version

P = ParamSpec("P")

SVG = "data:image/svg+xml;base64,"
#: A picture with its key, as page.html writes it.
KEPT = re.compile(rf'data-key="(\w+)" src(?:set)?="{re.escape(SVG)}([^"]+)"')


@dataclass
class Panel:
    """One picture of a chart."""

    draw: Callable[[], Figure]
    #: The same for any two panels that are drawn from the same things. Without one, a panel is always drawn.
    key: str = ""
    #: Empty until it is drawn, or found in the last report.
    svg: str = ""
    figure: Figure | None = None


def drawn(draw: Callable[P, Axes]) -> Callable[P, Panel]:
    """Put off a drawing until its picture is needed. It must be a module's own function, and take plain data."""
    if "<" in draw.__qualname__:
        raise TypeError(
            f"{draw.__qualname__} is a local function, so it could draw from more than its arguments."
        )

    @wraps(draw)
    def panel(*args: P.args, **kwargs: P.kwargs) -> Panel:
        given = draw.__module__, draw.__qualname__, _plain(args), _plain(kwargs)
        key = sha256(repr((given, _surroundings())).encode()).hexdigest()[:32]
        # A later change to a frame must not reach a picture whose key is already taken.
        kept, named = deepcopy((args, kwargs))
        return Panel(lambda: cast(Figure, draw(*kept, **named).get_figure()), key)

    return panel


def _surroundings() -> object:
    """All that a drawing reads besides its arguments."""
    style = [(key, mpl.rcParams[key]) for key in mpl.rcParams if key != "backend"]
    return code_version(), mpl.__version__, np.__version__, pd.__version__, style, sorted(words.NAMES.items())


def _plain(value: object) -> object:
    """Something whose `repr` has every digit of the value. What could hide a part of itself is refused."""
    match value:
        case pd.DataFrame():
            columns = [(str(own.dtype), own.tolist()) for _, own in value.items()]
            return "frame", _plain(value.index), _plain(value.columns), columns
        case pd.Series():
            return "series", _plain(value.index), value.name, str(value.dtype), value.tolist()
        case pd.Index():
            return list(value.names), value.tolist()
        case Mapping():
            return {_plain(key): _plain(own) for key, own in value.items()}
        case list() | tuple():
            return tuple(map(_plain, value))
        case np.generic():
            return value.item()
        case str() | int() | float() | None:
            return value
    raise TypeError(f"A chart is drawn from frames, text and numbers, and not from a {type(value).__name__}.")


def reuse(page: str, panels: Iterable[Panel]) -> None:
    """Give these panels the pictures that an earlier page has under their keys."""
    kept = dict(KEPT.findall(page))
    for panel in (own for own in panels if own.key in kept):
        panel.svg = base64.b64decode(kept[panel.key]).decode()
