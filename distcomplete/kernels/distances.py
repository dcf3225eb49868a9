"""Manhattan distances between rows, several times faster than SciPy's."""

from __future__ import annotations

import numpy as np

from distcomplete.kernels.jit import kernel


def manhattan_reference(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(rows[:, None] - others).sum(axis=2)


def manhattan(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    distances = np.zeros((len(rows), len(others)), np.float32)
    _manhattan(*(np.ascontiguousarray(each, np.float32) for each in (rows, others.T)), distances)
    return distances


@kernel
def _manhattan(rows: np.ndarray, columns: np.ndarray, distances: np.ndarray) -> None:
    for row in range(len(rows)):
        for feature in range(len(columns)):
            value = rows[row, feature]
            for other in range(columns.shape[1]):
                distances[row, other] += abs(value - columns[feature, other])
