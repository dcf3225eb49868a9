"""The residual as thresholding sees it: clipped, and scaled by counts.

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
from distcomplete.linalg.lowrank import Factors, from_residuals
from distcomplete.linalg.panels import Sparse

CLIP = 1.25  # standard deviations
LEVELS = 127  # to either side of zero: once clipped, a residual needs only a byte
DAMPING = 3.0  # an id's scale is 1/√(its count + this · the mean count)
MARGIN = 1.08  # over the estimate of the noise's largest singular value


class Residual(NamedTuple):
    matrix: Sparse  # in steps of the clipping limit over LEVELS
    variance: float  # before clipping
    edge: float  # about the largest singular value that noise alone would give the matrix
    energy: float  # its squared Frobenius norm
    gain: float  # the singular value that a component of size 1 at each entry would give it
    masses: tuple[float, ...]  # Σ (count · scale)² of each side

    @classmethod
    def of(cls, problem: Problem, factors: Factors) -> Residual:
        """On the training entries."""
        scales = [
            side.view(_scales, side.counts, mean=problem.entries / len(side))
            for side in problem.sides
        ]
        variance = training_variance(problem, factors)
        step = CLIP * math.sqrt(variance) / LEVELS or 1.0
        (rows, unclipped), (columns, _) = (
            from_residuals(_clipped, problem, factors, k, step=step) for k in range(2)
        )
        matrix = Sparse((rows, columns), (scales[0], scales[1]))
        sums = [
            side.half_sweep(_lengths, scales[1 - k], matrix.values[k], scales[k])[1]
            for k, side in enumerate(problem.sides)
        ]
        # The norm of a matrix of random signs is near a long row's length plus a long column's.
        edge = MARGIN * sum(math.sqrt(each.cubes / (each.squares or 1)) for each in sums)
        masses = tuple(each.mass for each in sums)
        gain = unclipped / step / problem.entries**2 * math.sqrt(math.prod(masses))
        return cls(matrix, variance, edge, sums[0].total, gain, masses)


def training_variance(problem: Problem, factors: Factors) -> float:
    return from_residuals(_squares, problem, factors, 0)[1] / problem.entries


class _Sums(NamedTuple):
    total: float
    squares: float  # Σ l², over the rows' squared lengths l
    cubes: float
    mass: float


def _scales(counts: np.ndarray, mean: float) -> np.ndarray:
    return 1 / np.sqrt(counts + DAMPING * mean, dtype=np.float32)


def _training(entries: Entries, errors: np.ndarray) -> np.ndarray:
    """Scaled so that its square is the weighted one."""
    weighted = errors * ~entries.validation
    if entries.weights is not None:
        weighted *= np.sqrt(entries.weights)
    return weighted


def _squares(entries: Entries, errors: np.ndarray) -> tuple[None, float]:
    weighted = _training(entries, errors)
    return None, float(weighted @ weighted)


def _clipped(entries: Entries, errors: np.ndarray, step: float) -> tuple[np.ndarray, int]:
    """Also the count of those within the limit."""
    steps = _training(entries, errors)
    steps *= np.float32(1 / step)
    clipped = np.clip(steps, -LEVELS, LEVELS)
    unclipped = int(np.count_nonzero(clipped == steps))
    return np.rint(clipped, out=clipped).astype(np.int8), unclipped


def _lengths(
    entries: Entries, theirs: np.ndarray, values: np.ndarray, ours: np.ndarray
) -> tuple[None, _Sums]:
    pattern = entries.pattern
    squares = theirs.take(pattern.indices)
    squares *= values
    lengths = pattern.row_sums(np.square(squares, out=squares)) * ours**2
    mass = float(np.square(np.diff(pattern.indptr) * ours).sum())
    return None, _Sums(
        float(lengths.sum()), float(lengths @ lengths), float(lengths**2 @ lengths), mass
    )
