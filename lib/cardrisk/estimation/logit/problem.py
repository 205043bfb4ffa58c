"""A sample and a design as one well-conditioned problem, which any engine can solve."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from cardrisk.errors import FitError
from cardrisk.estimation.blocks import HeldBlocks, LocalBlocks, SparkBlocks, local_blocks
from cardrisk.estimation.design import INTERCEPT, Design
from cardrisk.estimation.logit.basis import Basis
from cardrisk.estimation.logit.newton import Solution, maximise
from cardrisk.estimation.rank import explained_by, independent_columns, typical_changes
from cardrisk.estimation.reduce import Sums
from cardrisk.estimation.samples import Sample

#: A column that varies by less than this share of its mean holds only rounding error.
ROUNDING = 1e-11


class Rows(Protocol):
    """The sums of `Basis.survey` and `Basis.derivatives` over all rows."""

    def survey(self, basis: Basis, beta: np.ndarray | None) -> Sums: ...

    def derivatives(self, basis: Basis, beta: np.ndarray) -> Sums: ...


@dataclass(frozen=True)
class DenseRows:
    blocks: LocalBlocks | HeldBlocks | SparkBlocks

    def survey(self, basis: Basis, beta: np.ndarray | None) -> Sums:
        return self.blocks.total(partial(basis.survey, beta=beta))

    def derivatives(self, basis: Basis, beta: np.ndarray) -> Sums:
        return self.blocks.total(partial(basis.derivatives, beta=beta))


@dataclass(frozen=True)
class Problem:
    basis: Basis
    rows: Rows
    #: Means and mean cross products of the centred columns, and each one's typical change.
    means: np.ndarray
    products: np.ndarray
    scale: np.ndarray
    dropped: dict[str, str]
    #: For each term that was dropped as collinear, the terms that explain it.
    collisions: dict[str, list[str]]
    starts: list[np.ndarray]
    #: The derivatives at the first start, where they are known.
    first: Sums = ()
    #: A reweighted draw of the rows, where they are many.
    draw: Rows | None = None
    #: Whether to shrink the coefficients that the data cannot determine, and not to stop.
    shrink: bool = False

    def derivatives(self, beta: np.ndarray) -> Sums:
        if self.first and np.array_equal(beta, self.starts[0]):
            return self.first
        return self.rows.derivatives(self.basis, beta)

    def solve(self) -> Solution:
        guide = partial(self.draw.derivatives, self.basis) if self.draw else None
        return maximise(
            self.derivatives, self.starts, self.scale, self.basis.is_intercept, guide, self.shrink
        )


def pose(
    sample: Sample,
    design: Design,
    counts: Sequence[str],
    weights: np.ndarray,
    spare: Sequence[str] | None = None,
) -> Problem:
    """`weights` is the total of each of the `counts` columns, all of which occur. `fit_logit` explains `spare`."""
    few = sample.cells if sample.cells is not None and sample.is_small else sample.draw()
    pilot = local_blocks(few, design, list(counts))
    everything, shift = np.ones(len(design.terms), bool), _shift(pilot, design)
    first: Rows = DenseRows(pilot)
    rest: Rows = DenseRows(sample.blocks(design, list(counts)))
    if sample.cells is not None and not sample.is_small:
        # Numba is slow to import.
        from cardrisk.estimation.logit.sparse import SparseCells

        first, rest = SparseCells(few), SparseCells(sample.cells)
        # A column that is mostly zeros is near its mean already, and centring would fill it.
        shift = np.where((pilot.x == 0).mean(axis=0) > 0.5, 0.0, shift)
    basis = Basis(design, list(counts), sample.profile.rows / weights.sum(), shift, everything)
    start = np.outer(np.log(weights[1:] / weights[0]), basis.is_intercept)
    small = _survey(basis, first, [start], spare)
    if sample.is_small:
        return small
    starts = [start]
    # A draw that is too thin to fit only costs a few more passes.
    with suppress(FitError):
        starts = [stop @ np.eye(len(everything))[small.basis.keep] for stop in small.solve().stops]
    return replace(_survey(basis, rest, starts, spare, with_derivatives=True), draw=first)


def _shift(pilot: LocalBlocks, design: Design) -> np.ndarray:
    if INTERCEPT not in design.terms:
        return np.zeros(len(design.terms))
    weights = pilot.y.sum(axis=1)
    is_indicator = [((column == 0) | (column == 1)).all() for column in pilot.x.T]
    return np.where(is_indicator, 0.0, weights @ pilot.x / weights.sum())


def _order(design: Design, spare: Sequence[str]) -> list[int]:
    """The positions of the terms, with those of the `spare` variables last."""
    reads = [*(recipe.variables for recipe in design.recipes), *([name] for name in design.incomplete)]
    ranks = [max((spare.index(name) for name in names if name in spare), default=-1) for names in reads]
    return sorted(range(len(ranks)), key=ranks.__getitem__)


def _survey(
    basis: Basis,
    rows: Rows,
    starts: list[np.ndarray],
    spare: Sequence[str] | None,
    with_derivatives: bool = False,
) -> Problem:
    total, sums, gram, *first = rows.survey(basis, starts[0] if with_derivatives else None)
    means, products = sums / total, gram / total
    squares = np.diag(products)
    flat = squares <= (ROUNDING * basis.shift) ** 2
    keep = independent_columns(products * np.outer(~flat, ~flat), _order(basis.design, spare or ()))
    constant = flat | np.isclose(squares, means**2, rtol=ROUNDING, atol=0)
    reasons = np.select([flat & (basis.shift == 0), constant], ["empty", "constant"], "collinear")
    terms = np.array(basis.design.terms)
    collinear = np.flatnonzero(~keep & (reasons == "collinear")).tolist()
    kept = np.tile(keep, len(starts[0]))
    usable = first and not starts[0][:, ~keep].any()
    return Problem(
        basis=replace(basis, keep=keep),
        rows=rows,
        means=means[keep],
        products=products[np.ix_(keep, keep)],
        scale=typical_changes(float(total), sums, gram)[keep],
        dropped={basis.design.terms[j]: str(reasons[j]) for j in np.flatnonzero(~keep)},
        collisions={str(terms[j]): terms[explained_by(products, keep, j)].tolist() for j in collinear},
        shrink=spare is not None,
        starts=[start[:, keep] for start in starts],
        first=(first[0], first[1][kept], first[2][np.ix_(kept, kept)]) if usable else (),
    )
