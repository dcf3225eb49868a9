"""The mean of the nearest rows. Distances are over the cells that both rows have.

Troyanskaya and others, "Missing value estimation methods for DNA microarrays", 2001.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distcomplete.tables.learners.rows import Rows

DONORS, NEAREST, AT_ONCE = 4000, 9, 128
NEARER = 0.1  # a copy's squared distance, over that of the last of the nearest
FLOOR = 1e-4  # above the rounding of a squared distance


def fit(rows: Rows, random: np.random.Generator) -> np.ndarray:
    chosen = random.permutation(len(rows.features))[:DONORS]
    return rows.features[chosen, : len(rows.encoding.owners)].astype(np.float32)


def predict(donors: np.ndarray, rows: Rows) -> np.ndarray:
    means = weighted_means(donors, rows, lambda distances: 1 / (np.sqrt(distances) + 0.05))
    return np.where(np.isnan(means), rows.completed, means)


def predict_copies(donors: np.ndarray, rows: Rows) -> np.ndarray:
    """It speaks only where a row is much nearer than the rest, so it can be trusted."""

    def weigh(distances: np.ndarray) -> np.ndarray:
        bound = NEARER * np.minimum(distances.max(axis=1, keepdims=True), 1)
        return (distances < bound) / distances**2

    return weighted_means(donors, rows, weigh)


def weighted_means(
    donors: np.ndarray, rows: Rows, weigh: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """`weigh` gets the mean squared distances to the nearest. NaN where none has the cell."""
    result, count = np.full(rows.features.shape, np.nan), min(NEAREST, len(donors))
    has, values = (~np.isnan(donors)).astype(np.float32), np.nan_to_num(donors)
    terms = np.hstack([values**2, -2 * values, has]).T
    fewest = max(2, 0.4 * has.sum(axis=1).mean())  # Rows that share less look alike by chance.
    for start in range(0, len(result), AT_ONCE):
        place = np.s_[start : start + AT_ONCE, : donors.shape[1]]
        part = rows.features[place].astype(np.float32)
        known, own = (~np.isnan(part)).astype(np.float32), np.nan_to_num(part)
        shared, distances = known @ has.T, np.hstack([known, own, own**2]) @ terms
        distances /= shared + FLOOR
        distances[shared < fewest] = np.inf
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        weights = weigh(np.take_along_axis(distances, nearest, 1).clip(FLOOR).astype(float))
        total, mass = (np.einsum("ik,ikj->ij", weights, each[nearest]) for each in (values, has))
        np.divide(total, mass, out=result[place], where=mass > 0)
    return result
