"""The thresholding of singular values. Each function keeps those above its threshold, shrunk."""

from __future__ import annotations

import numpy as np


def threshold_at_noise(values: np.ndarray, edge: float) -> np.ndarray:
    """For the default route. `edge` is the largest value that noise alone would give.

    This shrinker has the least squared error (Gavish and Donoho, "Optimal Shrinkage of Singular
    Values").
    """
    return np.sqrt(values[values > edge] ** 2 - edge**2)


def soft_threshold(values: np.ndarray, level: float) -> np.ndarray:
    """For the convex problem and the exact solvers: the proximal map of the nuclear norm."""
    return values[values > level] - level
