"""Singular value thresholding of a low-rank plus sparse matrix, which is never formed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcomplete.engine.graphs import Blocked
from distcomplete.engine.problem import Entries, Problem
from distcomplete.engine.states import state_type
from distcomplete.engine.sums import ColumnSums
from distcomplete.linalg.sketch import Triplets, factorize, predict_width, resize_basis


@state_type
class LowRank(NamedTuple):
    """U · diag(values) · Vᵀ, where U = sketch · rotation and V is the start of `basis`.

    The rest of the basis is the oversampling with which the next SVD starts.
    """

    sketch: Blocked
    rotation: np.ndarray
    values: np.ndarray
    basis: np.ndarray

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


class Operator(NamedTuple):
    """Σ coefficient · matrix over the terms, plus a sparse matrix on the observed entries."""

    terms: Sequence[tuple[float, LowRank]]
    sparse: Blocked  # an array of values for each block


def zero_matrix(problem: Problem, random: np.random.Generator, width: int = 8) -> LowRank:
    sketch = problem.spread_rows(np.zeros((problem.shape[0], 0)))
    basis = resize_basis(np.zeros((problem.shape[1], 0)), width, random)
    return LowRank(sketch, np.zeros((0, 0)), np.zeros(0), basis)


def subspace_step(
    problem: Problem, operator: Operator, basis: np.ndarray
) -> tuple[Blocked, Triplets]:
    """One pass over the entries: the sketch W = Y · basis, and the triplets it gives."""
    matrices = [matrix for _, matrix in operator.terms]
    transforms = [weight * matrix.transform for weight, matrix in operator.terms]
    sketch, (gram, sparse, overlaps) = problem.engine.sweep(
        _sketch,
        problem.blocks,
        operator.sparse,
        *(matrix.sketch for matrix in matrices),
        basis=basis,
        maps=[t @ (matrix.right.T @ basis) for t, matrix in zip(transforms, matrices, strict=True)],
    )
    product = sparse.dense(len(basis))
    for matrix, transform, overlap in zip(matrices, transforms, overlaps, strict=True):
        product = product + matrix.right @ (transform.T @ overlap)
    return sketch, factorize(gram, product)


def threshold(
    problem: Problem,
    operator: Operator,
    level: float,
    basis: np.ndarray,
    random: np.random.Generator,
    *,
    cap: int,
    rule: str = "geometric",
    settled: float = np.inf,
    max_passes: int = 100,
) -> LowRank:
    """SVT_level(operator), of rank at most `cap`, by subspace iteration from `basis`.

    One pass is enough inside a solver, whose operator changes slowly. With `settled`, passes go on
    until the rank is found and no kept singular value moves by more than that share of the largest.
    """
    last = None
    for _ in range(max_passes):
        sketch, (rotation, values, right) = subspace_step(problem, operator, basis)
        rank = min(int((values > level).sum()), cap)
        width = predict_width(rank, basis.shape[1], cap, np.float64, rule)
        found = rank < basis.shape[1] or rank == min(cap, len(basis))
        basis = resize_basis(right, width, random)
        # The first value under the level counts too: it may still be rising.
        watched = values[: rank + 1]
        if settled == np.inf or (found and _has_settled(watched, last, level, settled)):
            break
        last = watched
    return LowRank(sketch, rotation[:, :rank], values[:rank] - level, basis)


def _has_settled(values: np.ndarray, last: np.ndarray | None, level: float, share: float) -> bool:
    if last is None or len(last) != len(values):
        return False
    slack = np.maximum(share * values.max(initial=0), 0.01 * (level - values))
    return bool((np.abs(values - last) <= slack).all())


def _sketch(
    entries: Entries,
    sparse: np.ndarray,
    *sketches: np.ndarray,
    basis: np.ndarray,
    maps: Sequence[np.ndarray],
) -> tuple[np.ndarray, tuple[np.ndarray, ColumnSums, tuple[np.ndarray, ...]]]:
    sketch = entries.pattern.times(sparse, basis)
    for earlier, mapping in zip(sketches, maps, strict=True):
        sketch += earlier @ mapping
    product = entries.pattern.transposed_times(sparse, sketch)
    return sketch, (sketch.T @ sketch, product, tuple(earlier.T @ sketch for earlier in sketches))
