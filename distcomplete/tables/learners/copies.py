"""Near copies of a row.

Unlike `neighbours`, it speaks only where one is much nearer than the rest, so it can be trusted.
"""

from __future__ import annotations

import numpy as np

from distcomplete.tables.learners import neighbours
from distcomplete.tables.learners.rows import Rows

NEARER = 0.1  # a copy's squared distance, over that of the last of the nearest

fit = neighbours.fit


def predict(donors: np.ndarray, rows: Rows) -> np.ndarray:
    return neighbours.weighted_means(donors, rows, _weights)


def _weights(distances: np.ndarray) -> np.ndarray:
    bound = NEARER * np.minimum(distances.max(axis=1, keepdims=True), 1)
    return (distances < bound) / distances**2
