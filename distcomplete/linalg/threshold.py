"""Singular value thresholding of a low-rank plus sparse matrix, which is never formed.

Cai, Candès and Shen, "A Singular Value Thresholding Algorithm for Matrix Completion".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked import dense
from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.blocked.sums import ColumnSums
from distcomplete.kernels.simd import padded_width
from distcomplete.linalg.sketch import (
    OVERSAMPLING,
    Triplets,
    factorize,
    predict_width,
    resize_basis,
    whitener,
)
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type

FIRST_WIDTH = 8


@state_type("LowRank")
class LowRank(NamedTuple):
    """U · diag(values) · Vᵀ, where U = sketch · rotation and V is the start of `basis`.

    The rest of the basis is the oversampling with which the next SVD starts.
    """

    sketch: Blocked
    rotation: np.ndarray
    values: np.ndarray
    basis: np.ndarray
    cut: bool = False  # the cap on the rank left out a value above the threshold

    @property
    def rank(self) -> int:
        return len(self.values)

    @property
    def right(self) -> np.ndarray:
        return self.basis[:, : self.rank]

    @property
    def transform(self) -> np.ndarray:
        """A block's rows of the matrix are sketch · transform · rightᵀ."""
        return self.rotation * self.values

    def zeroed(self) -> LowRank:
        """The zero matrix, with this one's basis."""
        return self._replace(rotation=self.rotation[:, :0], values=self.values[:0], cut=False)


class Operator(NamedTuple):
    """`low_rank` plus a sparse matrix, whose values in a block are `sparse(its part of memory)`.

    The values are worked out in the pass that uses them, which saves a round trip.
    """

    low_rank: LowRank
    memory: Blocked
    sparse: Callable[[Any], np.ndarray]


def zero_matrix(problem: Problem, random: np.random.Generator) -> LowRank:
    sketch = problem.rows.spread(np.zeros((problem.shape[0], 0)))
    basis = resize_basis(np.zeros((problem.shape[1], 0)), FIRST_WIDTH, random)
    return LowRank(sketch, np.zeros((0, 0)), np.zeros(0), basis)


def subspace_step(
    problem: Problem, operator: Operator, basis: np.ndarray
) -> tuple[Blocked, Triplets]:
    """One pass over the entries: the sketch W = Y · basis, and the triplets it gives."""
    matrix = operator.low_rank
    mapping = matrix.transform @ (matrix.right.T @ basis) if matrix.rank else None
    sketch, (gram, sparse, overlap) = problem.engine.sweep(
        _sketch,
        problem.rows.blocks,
        operator.memory,
        matrix.sketch,
        sparse=operator.sparse,
        basis=basis,
        mapping=mapping,
    )
    product = sparse.dense(len(basis))
    if matrix.rank:
        product = product + matrix.right @ (matrix.transform.T @ overlap)
    if not (np.isfinite(gram).all() and np.isfinite(product).all()):
        raise FloatingPointError("the matrix to threshold has overflowed")
    return sketch, factorize(gram, product)


def threshold(
    problem: Problem,
    operator: Operator,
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
    basis = operator.low_rank.basis
    for _ in range(passes):
        sketch, (rotation, values, right) = subspace_step(problem, operator, basis)
        above = int((values > level).sum())
        rank, last = min(above, cap), basis
        width = predict_width(rank, last.shape[1], cap + OVERSAMPLING, np.float64, rule)
        basis = resize_basis(right, width, random)
        if tracking and rank:
            basis = _extended(basis, last[:, : padded_width(rank, np.float64)])
    return LowRank(sketch, rotation[:, :rank], values[:rank] - level, basis, above > cap)


def _extended(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """An orthonormal basis that starts with `basis`, and spans the vectors too."""
    vectors = vectors[:, : len(basis) - basis.shape[1]]
    for _ in range(2):
        vectors = vectors - basis @ (basis.T @ vectors)
        vectors = vectors @ whitener(vectors.T @ vectors, np.float64)
    return np.hstack([basis, vectors])


def _sketch(
    entries: Entries,
    memory: Any,
    earlier: np.ndarray,
    sparse: Callable[[Any], np.ndarray],
    basis: np.ndarray,
    mapping: np.ndarray | None,
) -> tuple[np.ndarray, tuple[np.ndarray, ColumnSums, np.ndarray | None]]:
    pattern, values = entries.pattern, sparse(memory)
    block = dense.expand(pattern, values) if dense.pays(pattern, basis.shape[1]) else None
    sketch = pattern.times(values, basis) if block is None else block @ pattern.touched(basis)
    if mapping is not None:
        sketch += earlier @ mapping
    if block is None:
        product = pattern.transposed_times(values, sketch)
    else:
        product = ColumnSums(pattern.columns, block.T @ sketch)
    return sketch, (sketch.T @ sketch, product, None if mapping is None else earlier.T @ sketch)
