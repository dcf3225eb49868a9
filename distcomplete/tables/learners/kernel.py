"""Kernel ridge regression of each column on the others, for smooth relations of any shape.

Rasmussen and Williams, "Gaussian Processes for Machine Learning", chapter 2. The kernel is a sum of
two Laplacians, and the prior mean is the Gaussian's guess, as far as that is good.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from distcomplete.kernels.distances import manhattan
from distcomplete.tables.learners.rows import Rows

# The trust in the Gaussian's guess, the features' weights, the anchors, and their coefficients.
Regression = tuple[float, np.ndarray, np.ndarray, np.ndarray]
WORK = 4e10  # columns × anchors³
ANCHORS = 64_000  # the most, of all columns together
AT_ONCE = 128  # rows
MOST_FEATURES = 64  # for one column
RIDGE = 0.2


def fit(rows: Rows, random: np.random.Generator) -> list[Regression]:
    width = len(rows.encoding.levels)
    most = int(min((WORK / max(width, 10)) ** (1 / 3), ANCHORS / width))
    regressions = []
    for span, anchors, truth in rows.examples(most, random):
        # A feature counts for more the more it has to do with the column.
        correlations = _unit(truth).T @ _unit(anchors)
        weights = np.sqrt(np.abs(correlations).max(axis=0)) + 0.1
        weights[np.argsort(-weights)[MOST_FEATURES:]] = 0
        weights /= weights @ np.abs(anchors - np.roll(anchors, 1, axis=0)).mean(axis=0) + 1e-6
        explained = 1 - np.sum((truth - anchors[:, span]) ** 2) / (np.sum(truth**2) + 1e-6)
        trust = max(float(explained), 0) ** 4
        residuals, anchors = truth - trust * anchors[:, span], _weighed(anchors, weights)
        gram = _kernel(anchors, anchors)
        gram.flat[:: len(gram) + 1] += RIDGE
        factor = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
        coefficients = cho_solve(factor, residuals, check_finite=False)
        regressions.append((trust, weights, anchors, coefficients))
    return regressions


def predict(regressions: list[Regression], rows: Rows) -> np.ndarray:
    result = rows.completed.copy()
    for regression, (span, holed, asked) in zip(regressions, rows.questions(), strict=True):
        trust, weights, anchors, coefficients = regression
        result[holed, span] *= trust
        for start in range(0, len(holed), AT_ONCE):
            part = slice(start, start + AT_ONCE)
            result[holed[part], span] += (
                _kernel(_weighed(asked[part], weights), anchors) @ coefficients
            )
    return result


def _weighed(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (rows * weights)[:, weights > 0]


def _unit(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    return centred / (np.linalg.norm(centred, axis=0) + 1e-3)


def _kernel(rows: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    wide = manhattan(rows, anchors)
    # The cap keeps denormal numbers, which are slow, out of the fourth power.
    np.exp(np.negative(np.minimum(wide, 15, out=wide), out=wide), out=wide)
    narrow = np.square(wide)
    narrow *= narrow
    narrow *= 0.5
    wide += narrow
    return wide
