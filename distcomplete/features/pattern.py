"""Who rated what, as features of both sides: it says much about taste, whatever the values were.

An id's features are its line of the 0/1 pattern, scaled by the counts and projected on the leading
singular vectors, and the logarithm of its count. The idea is that of Paterek's NSVD and of Koren's
SVD++ ("Factorization Meets the Neighborhood").
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.blocked.side import Panels
from distcomplete.linalg import panels
from distcomplete.linalg.inference import Posterior

VECTORS, POWER_STEPS = 64, 3
OWN_POWER, SHARED_POWER = -0.5, -0.25  # of the counts: in an id's features, and in the SVD
SAMPLED_ENTRIES = 2**20


class PatternFeatures(NamedTuple):
    """Of one side: `from_sums` of the sum of `bases` over each id's entries."""

    features: Panels
    bases: Panels  # over the other side
    width: int  # of those


def from_sums(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    counts = np.maximum(counts, 1).astype(np.float32)[:, None]
    return np.hstack([np.log(counts), sums * counts**OWN_POWER])


def pattern_features(problem: Problem, seed: int) -> list[PatternFeatures]:
    """Of the rows and of the columns. Any basis near the singular vectors serves."""
    width = min(VECTORS, *problem.shape)
    rows, columns = (side.view(_ones, side.blocks) for side in problem.sides)
    scales = [side.view(_scales, side.counts) for side in problem.sides]
    matrix = panels.Sparse((rows, columns), (scales[0], scales[1]))
    basis, rotation = panels.gaussian(problem.columns, width, seed), np.eye(width)
    for _ in range(POWER_STEPS):
        svd = panels.power_step(problem, matrix, basis, rotation)
        basis, rotation = svd.right, svd.right_rotation
    vectors, found = [(svd.left, svd.left_rotation), (basis, rotation)], []
    for k, side in enumerate(problem.sides):
        basis, rotation = vectors[1 - k]
        bases = side.view(panels.scaled, basis, scales[1 - k], rotation=rotation)
        features, _ = side.half_sweep(_features, bases, width=rotation.shape[1])
        found.append(PatternFeatures(features, bases, rotation.shape[1]))
    return found


def _ones(entries: Entries) -> np.ndarray:
    return np.ones(len(entries.values), np.float32)


def _scales(counts: np.ndarray) -> np.ndarray:
    return np.maximum(counts, 1).astype(np.float32) ** SHARED_POWER


def _features(entries: Entries, table: np.ndarray, width: int) -> tuple[np.ndarray, None]:
    sums = entries.pattern.times(np.ones(len(entries.values), np.float32), table)[:, :width]
    return from_sums(sums, np.diff(entries.pattern.indptr)), None


def clustering(problem: Problem, k: int, posteriors: Panels) -> float:
    """How alike two ids of side k are that share an id of the other: an intraclass correlation.

    It takes one product with a sample of the entries, so it tells cheaply whether the SVD can pay.
    The result is that of the likeliest factor, less twice its standard error.
    """
    own, other = problem.sides[k], problem.sides[1 - k]
    total, sums = own.sum(_weighted_sums, posteriors, own.counts)
    table = own.view(_deviations, posteriors, own.counts, mean=np.float32(sums / total))
    most = min(SAMPLED_ENTRIES, problem.entries // 4) // len(other.blocks)
    _, (cross, spread, squares) = other.half_sweep(_pairs, table, width=len(sums), most=most)
    return float(((cross - 2 * np.sqrt(spread)) / np.maximum(squares, 1e-30)).max())


def _weighted_sums(posterior: Posterior, counts: np.ndarray) -> tuple[float, np.ndarray]:
    roots = np.sqrt(counts, dtype=np.float32)
    return float(roots.sum()), roots @ posterior.means


def _deviations(posterior: Posterior, counts: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return (posterior.means - mean) * np.maximum(counts, 1).astype(np.float32)[:, None] ** OWN_POWER


def _pairs(entries: Entries, table: np.ndarray, width: int, most: int) -> tuple[None, tuple]:
    height = max(int(entries.pattern.indptr.searchsorted(most)), 1)
    _, span, run = next(entries.pattern.runs(height))
    gathered, ones = table.take(run.indices, axis=0), np.ones(span.stop, np.float32)
    own = run._replace(indices=np.arange(span.stop, dtype=np.uint32), columns=range(span.stop))
    sums, squares = (own.times(ones, each)[:, :width] for each in (gathered, gathered**2))
    counts = np.diff(run.indptr).astype(np.float32)[:, None]
    cross = (sums**2 - squares) / np.maximum(counts - 1, 1)
    return None, (cross.sum(axis=0), (cross**2).sum(axis=0), (squares * (counts > 1)).sum(axis=0))
