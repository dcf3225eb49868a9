"""Mixtures of Gaussians, for groups of rows and for curvature.

Ghahramani and Jordan, "Supervised learning from incomplete data via an EM approach", 1994. Each
covariance is shrunk to the pooled one, and several short runs are averaged.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.special import softmax

from distcomplete.tables.learners.gaussian import Gaussian, expect
from distcomplete.tables.learners.rows import Rows

Mixture = list[tuple[float, Gaussian]]  # each component with the logarithm of its size
SIZES = (2, 4, 8, 16)
STEPS = 3
PRIOR = 0.5  # the pooled covariance counts as this many rows for each feature
WORK = 3e7  # rows × features²
AT_ONCE = 1024  # rows
SLIGHT = 0.02  # a row with a smaller share in a component does not move it


def fit(rows: Rows, random: np.random.Generator) -> list[Mixture]:
    chosen = random.permutation(len(rows.features))[: int(WORK / rows.features.shape[1] ** 2)]
    sample = rows._replace(features=rows.features[chosen], completed=rows.completed[chosen])
    return [_mixture(sample, min(size, len(chosen) // 10 + 1), random) for size in SIZES]


def predict(mixtures: list[Mixture], rows: Rows) -> np.ndarray:
    total = np.zeros(rows.features.shape)
    for mixture, start in product(mixtures, range(0, len(total), AT_ONCE)):
        part = slice(start, start + AT_ONCE)
        for share, completed in zip(*_expect(mixture, rows.features[part]), strict=True):
            total[part] += share[:, None] * completed
    return total / len(mixtures)


def _mixture(rows: Rows, size: int, random: np.random.Generator) -> Mixture:
    features, width = rows.features, rows.features.shape[1]
    shares = _clusters(rows.completed, size, random)
    gaussians, prior = [rows.gaussian] * size, PRIOR * (width + 5)
    mixture: Mixture = []
    for _ in range(STEPS):
        if mixture:
            shares, gaussians = _expect(mixture, features)[0], [each for _, each in mixture]
        moments = [
            _moments(gaussian, features[share > SLIGHT], share[share > SLIGHT])
            for gaussian, share in zip(gaussians, shares, strict=True)
            if share.max() > SLIGHT
        ]
        pooled = sum(scatter for *_, scatter in moments) + width * rows.gaussian[1]
        pooled /= len(features) + width
        mixture = [
            (float(np.log(count)), (mean, (scatter + prior * pooled) / (count + prior)))
            for count, mean, scatter in moments
        ]
    return mixture


def _clusters(points: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """A few steps of k-means: for each cluster, which rows are in it."""
    centres = points[random.choice(len(points), size, replace=False)]
    for _ in range(5):
        nearest = np.argmin(np.sum(centres**2, axis=1) - 2 * points @ centres.T, axis=1)
        members = (nearest == np.arange(size)[:, None]).astype(float)
        centres = members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)
    return members


def _expect(mixture: Mixture, features: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each component's share of each row, and its completion of the rows."""
    found = [expect(each, features, np.zeros(len(features))) for _, each in mixture]
    logs = np.array([size + each[1] for (size, _), each in zip(mixture, found, strict=True)])
    return softmax(logs, axis=0), [each[0] for each in found]


def _moments(
    gaussian: Gaussian, features: np.ndarray, shares: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    completed, _, spread = expect(gaussian, features, shares)
    mean = np.average(completed, axis=0, weights=shares)
    return shares.sum(), mean, (shares * (completed - mean).T) @ (completed - mean) + spread
