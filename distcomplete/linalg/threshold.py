"""Singular value thresholding of a low-rank plus sparse matrix, which is never formed.

Cai, Candès and Shen, "A Singular Value Thresholding Algorithm for Matrix Completion". The SVD is a
warm-started subspace iteration: W = YQ on the row blocks, then the SVD of YᵀW, with W whitened.
A short side gets YᵀW from the replies of the same pass; a long one, from its own blocks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked import dense
from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.blocked.short_side import Held, Holder, ShortSide
from distcomplete.blocked.side import Side
from distcomplete.kernels.simd import padded_width
from distcomplete.linalg import basis as bases
from distcomplete.linalg.panels import gram
from distcomplete.linalg.rank import OVERSAMPLING, sketch_width
from distcomplete.linalg.shrinkage import soft_threshold
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type

Memory = Blocked | tuple[Blocked, ...]  # per-entry values: by rows, and by columns if they are long
FIRST_WIDTH = 8


@state_type("LowRank")
class LowRank(NamedTuple):
    """U · diag(values) · Vᵀ, where U = sketch · rotation and V is the start of `basis`.

    The rest of the basis is the oversampling with which the next SVD starts.
    """

    sketch: Blocked
    rotation: np.ndarray
    values: np.ndarray
    basis: Held
    cut: bool = False  # the cap on the rank left out a value above the threshold

    @property
    def rank(self) -> int:
        return len(self.values)

    @property
    def transform(self) -> np.ndarray:
        """A block's rows of the matrix are sketch · transform · Vᵀ."""
        return self.rotation * self.values

    def zeroed(self) -> LowRank:
        """The zero matrix, with this one's basis."""
        return self._replace(rotation=self.rotation[:, :0], values=self.values[:0], cut=False)


class LowRankPlusSparse(NamedTuple):
    """`low_rank` plus a sparse matrix, whose values in a block are `sparse(its part of memory)`.

    The values are worked out in the pass that uses them, which saves a round trip.
    """

    low_rank: LowRank
    memory: Memory
    sparse: Callable[[Any], np.ndarray]


def blocked_sides(problem: Problem) -> tuple[Side, ...]:
    """The sides whose blocks are swept."""
    return problem.sides[: 1 if problem.one_pass else 2]


def basis_holder(problem: Problem) -> Holder:
    return ShortSide(len(problem.columns)) if problem.one_pass else problem.columns


def by_side(memory: Memory) -> tuple[Blocked, ...]:
    return memory if isinstance(memory, tuple) else (memory,)


def zero_matrix(problem: Problem, random: np.random.Generator) -> LowRank:
    columns = basis_holder(problem)
    sketch, empty = problem.rows.create(bases.no_columns), columns.create(bases.no_columns)
    basis = bases.with_random(columns, empty, min(FIRST_WIDTH, problem.shape[1]), random)
    return LowRank(sketch, np.zeros((0, 0)), np.zeros(0), basis)


def threshold(
    problem: Problem,
    operator: LowRankPlusSparse,
    level: float,
    random: np.random.Generator,
    *,
    cap: int,
    rule: str = "geometric",
    passes: int = 1,
    tracking: bool = False,
) -> LowRank:
    """SVT_level(operator), of rank at most `cap`, by subspace iteration from the operator's basis.

    One pass is enough inside a solver, whose operator changes slowly. If its spectrum has no gap
    at the level, use `tracking`: the basis then also spans the last pass's singular vectors, and so
    the direction in which they move.
    """
    columns, basis = basis_holder(problem), operator.low_rank.basis
    for _ in range(passes):
        sketch, whiten, svd = _subspace_step(problem, operator, basis)
        kept = soft_threshold(svd.values, level)
        rank, last = min(len(kept), cap), basis
        width = sketch_width(rank, len(whiten), cap + OVERSAMPLING, np.float64, rule)
        basis = bases.leading(columns, svd, width, random)
        tracked = min(padded_width(rank, np.float64), len(columns) - width)
        if tracking and tracked > 0:
            vectors = columns.view(bases.first_columns, last, count=tracked)
            basis = bases.extended(columns, basis, vectors)
    rotation = whiten @ svd.mixing[:, :rank]
    return LowRank(sketch, rotation, kept[:rank], basis, len(kept) > cap)


def _subspace_step(
    problem: Problem, operator: LowRankPlusSparse, basis: Held
) -> tuple[Blocked, np.ndarray, bases.TallSVD]:
    """The sketch W = Y · basis, the T that makes W·T orthonormal, and the SVD of Yᵀ·W·T."""
    rows, columns, (matrix, memory, sparse) = problem.rows, basis_holder(problem), operator
    memory = by_side(memory)
    mapping = matrix.transform @ gram(columns, matrix.basis, basis)[: matrix.rank]
    sketch, (squares, overlap, product) = rows.half_sweep(
        _sketch,
        basis,
        memory[0],
        matrix.sketch,
        sparse=sparse,
        mapping=mapping,
        back=problem.one_pass,
    )
    whiten = bases.gram_schmidt(_finite(squares))
    shared = {"mapping": matrix.transform.T @ overlap, "whiten": whiten}
    if isinstance(matrix.basis, np.ndarray):  # in one pass
        projected, squares = columns.sweep(_projected, product, matrix.basis, **shared)
    else:
        projected, squares = problem.columns.half_sweep(
            _projected_by_columns, sketch, memory[1], matrix.basis, sparse=sparse, **shared
        )
    return sketch, whiten, bases.tall_svd(columns, projected, _finite(squares))


def _finite(squares: np.ndarray) -> np.ndarray:
    if not np.isfinite(squares).all():
        raise FloatingPointError("the matrix to threshold has overflowed")
    return squares


def _sketch(
    entries: Entries,
    basis: np.ndarray,
    memory: Any,
    earlier: np.ndarray,
    sparse: Callable[[Any], np.ndarray],
    mapping: np.ndarray,
    back: bool,
) -> tuple[np.ndarray, tuple[Any, ...]]:
    """W. It replies with WᵀW, earlierᵀW and, if it is to go `back`, SᵀW."""
    block = dense.Multiplier(entries.pattern, sparse(memory), mapping.shape[1])
    sketch = block.times(basis)
    sketch += earlier @ mapping
    product = block.transposed_times(sketch) if back else None
    return sketch, (sketch.T @ sketch, earlier.T @ sketch, product)


def _projected_by_columns(
    entries: Entries,
    sketch: np.ndarray,
    memory: Any,
    earlier: np.ndarray,
    sparse: Callable[[Any], Any],
    **shared: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    block = dense.Multiplier(entries.pattern, sparse(memory), len(shared["whiten"]))
    return _projected(block.times(sketch), earlier, **shared)


def _projected(
    product: np.ndarray, earlier: np.ndarray, mapping: np.ndarray, whiten: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    projected = (product + bases.times(earlier, mapping)) @ whiten
    return projected, projected.T @ projected
