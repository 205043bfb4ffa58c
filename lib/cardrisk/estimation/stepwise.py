"""Stepwise selection by F-to-enter and F-to-stay, on a Gram matrix alone."""

from collections.abc import Iterable

import pandas as pd
import scipy

from cardrisk.estimation.design import INTERCEPT
from cardrisk.estimation.least_squares import Gram, fit_linear
from cardrisk.estimation.linear import LinearFit


def stepwise(gram: Gram, enter: float = 0.15, stay: float = 0.15) -> tuple[list[str], pd.DataFrame]:
    """The terms chosen, and the path to them. `enter` and `stay` are significance levels.

    The strongest outsider enters, and then the weakest insiders leave, until the search would come back to
    a set of terms that it has already tried.
    """
    chosen: list[str] = []
    path, tried = [], {frozenset[str]()}
    while tests := _to_enter(gram, chosen):
        f_value, p_value, term = max(tests)
        if p_value >= enter or frozenset([*chosen, term]) in tried:
            break
        chosen.append(term)
        tried.add(frozenset(chosen))
        path.append(("enter", term, f_value, p_value))
        while chosen and (weakest := min(_to_leave(gram, chosen)))[1] > stay:
            chosen.remove(weakest[2])
            path.append(("remove", weakest[2], *weakest[:2]))
    table = pd.DataFrame(path, columns=["action", "term", "f_value", "p_value"])
    return chosen, table.rename_axis("step").reset_index().assign(step=lambda t: t["step"] + 1)


def _to_enter(gram: Gram, chosen: list[str]) -> list[tuple[float, float, str]]:
    present = fit_linear(gram, chosen)
    outsiders: Iterable[str] = (t for t in gram.design.terms if t not in chosen and t != INTERCEPT)
    larger = {term: fit_linear(gram, [*chosen, term]) for term in outsiders}
    return [(*_f_test(present, fit), term) for term, fit in larger.items() if not fit.dropped]


def _to_leave(gram: Gram, chosen: list[str]) -> list[tuple[float, float, str]]:
    present = fit_linear(gram, chosen)
    return [(*_f_test(fit_linear(gram, set(chosen) - {term}), present), term) for term in chosen]


def _f_test(smaller: LinearFit, larger: LinearFit) -> tuple[float, float]:
    # Rounding leaves a perfect fit a trace of residual, which further terms must not be able to explain.
    floor = 1e-10 * larger.total_ss or 1.0
    gain = max(smaller.residual_ss, floor) - max(larger.residual_ss, floor)
    f_value = max(gain, 0.0) * larger.degrees_of_freedom / max(larger.residual_ss, floor)
    return f_value, float(scipy.special.fdtrc(1, larger.degrees_of_freedom, max(f_value, 0)))
