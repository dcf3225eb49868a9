"""The residual as thresholding sees it where both sides are long: clipped, and scaled by counts.

On very sparse data single large residuals, and the ids with the most entries, would own the leading
singular vectors. Clipping and scaling tame both (Le, Levina and Vershynin, "Concentration and
Regularization of Random Graphs").
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.linalg.lowrank import Factors, residuals
from distcomplete.linalg.panels import Sparse

CLIP = 1.25  # standard deviations
DAMPING = 3.0  # an id's scale is 1/√(its count + this · the mean count)
MARGIN = 1.08  # over the estimate of the noise's largest singular value


class Residual(NamedTuple):
    matrix: Sparse
    variance: float  # before clipping
    edge: float  # about the largest singular value that noise alone would give the matrix
    gain: float  # the singular value that a component of size 1 at each entry would give it
    masses: tuple[float, ...]  # Σ (count · scale)² of each side

    @classmethod
    def of(cls, problem: Problem, factors: Factors) -> Residual:
        """On the training entries."""
        scales = [
            side.map(_scales, side.counts, mean=problem.entries / len(side))
            for side in problem.sides
        ]
        clipped = []
        for k, side in enumerate(problem.sides):
            errors = residuals(problem, factors, k)
            if k == 0:
                variance = side.sum(_squares, side.blocks, errors) / problem.entries
            limit = np.float32(CLIP * math.sqrt(variance))
            clipped.append(side.half_sweep(_clipped, scales[1 - k], errors, scales[k], limit=limit))
        values, sums = zip(*clipped, strict=True)
        # The norm of a matrix of random signs is near a long row's length plus a long column's.
        edge = MARGIN * sum(math.sqrt(each.cubes / (each.squares or 1)) for each in sums)
        masses = tuple(each.mass for each in sums)
        gain = sums[0].unclipped / problem.entries**2 * math.sqrt(math.prod(masses))
        return cls(Sparse(values, (scales[0], scales[1])), variance, edge, gain, masses)


class _Sums(NamedTuple):
    squares: float  # Σ l², over the rows' squared lengths l
    cubes: float
    mass: float
    unclipped: int


def _scales(counts: np.ndarray, mean: float) -> np.ndarray:
    return ((counts + DAMPING * mean) ** -0.5).astype(np.float32)


def _training(entries: Entries, errors: np.ndarray) -> np.ndarray:
    """Scaled so that its square is the weighted one."""
    weighted = errors * ~entries.validation
    if entries.weights is not None:
        weighted *= np.sqrt(entries.weights)
    return weighted


def _squares(entries: Entries, errors: np.ndarray) -> float:
    weighted = _training(entries, errors)
    return float(weighted @ weighted)


def _clipped(
    entries: Entries, theirs: np.ndarray, errors: np.ndarray, ours: np.ndarray, limit: np.float32
) -> tuple[np.ndarray, _Sums]:
    pattern, errors = entries.pattern, _training(entries, errors)
    values = np.clip(errors, -limit, limit)
    squares = theirs.take(pattern.indices)
    squares *= values
    lengths = pattern.row_sums(np.square(squares, out=squares)) * ours**2
    mass = float(np.square(np.diff(pattern.indptr) * ours).sum())
    unclipped = int(np.count_nonzero(values == errors))
    return values, _Sums(float(lengths @ lengths), float(lengths**2 @ lengths), mass, unclipped)
