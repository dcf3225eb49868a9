"""A Gaussian's holes, given the rest of their row.

With precision Λ and departures r from the mean, the holes m of a row have the covariance Λₘₘ⁻¹ and
the mean −Λₘₘ⁻¹ Λₘₒ rₒ. So a row costs the cube of its holes, not of its known cells.
"""

from __future__ import annotations

import numpy as np

from distcomplete.kernels.jit import kernel


def condition_reference(
    precision: np.ndarray, holes: np.ndarray, pulls: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    """`pulls` is r Λ, with r zero in the holes.

    Returns the holes' means, each row's log det Λₘₘ, the weighted sum of the covariances, and the
    holes' variances in the rows that have a weight.
    """
    means, logs, spread = np.zeros(holes.shape), np.zeros(len(holes)), np.zeros(precision.shape)
    variances = np.zeros(holes.shape)
    for row, hole in enumerate(holes):
        covariance = np.linalg.inv(precision[np.ix_(hole, hole)])
        means[row, hole] = -covariance @ pulls[row, hole]
        logs[row] = -np.linalg.slogdet(covariance)[1]
        spread[np.ix_(hole, hole)] += weights[row] * covariance
        variances[row, hole] = np.diag(covariance) * (weights[row] != 0)
    return means, logs, spread, variances


def condition(
    precision: np.ndarray, holes: np.ndarray, pulls: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    means, logs, spread = np.zeros(holes.shape), np.zeros(len(holes)), np.zeros(precision.shape)
    variances, width = np.zeros(holes.shape), len(precision)
    scratch = np.empty(width, np.int64), np.empty((width + 1, width)), np.empty((width, width))
    given = map(np.ascontiguousarray, (precision, holes, pulls, weights))
    _condition(*given, means, logs, spread, variances, *scratch)
    return means, logs, spread + np.tril(spread, -1).T, variances


@kernel
def _condition(
    precision: np.ndarray,
    holes: np.ndarray,
    pulls: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    logs: np.ndarray,
    spread: np.ndarray,
    variances: np.ndarray,
    places: np.ndarray,
    lower: np.ndarray,
    inverse: np.ndarray,
) -> None:
    for row in range(len(holes)):
        count = 0
        for column in range(holes.shape[1]):
            places[count] = column
            count += holes[row, column]
        # Cholesky, with reciprocals on the diagonal. One more line does the forward solve.
        for i in range(count + 1):
            for j in range(min(i + 1, count)):
                total = precision[places[i], places[j]] if i < count else -pulls[row, places[j]]
                for k in range(np.uint64(j)):
                    total -= lower[i, k] * lower[j, k]
                if j < i:
                    lower[i, j] = total * lower[j, j]
                else:
                    lower[i, i] = 1 / np.sqrt(total)
                    logs[row] += np.log(total)
        for i in range(count - 1, -1, -1):
            mean = means[row, places[i]] = lower[count, i] * lower[i, i]
            for k in range(np.uint64(i)):
                lower[count, k] -= lower[i, k] * mean
        if weights[row] == 0:
            continue
        for j in range(count):  # line j of `inverse` is column j of the factor's inverse
            inverse[j, j] = lower[j, j]
            for i in range(j + 1, count):
                total = 0.0
                for k in range(np.uint64(j), np.uint64(i)):
                    total -= lower[i, k] * inverse[j, k]
                inverse[j, i] = total * lower[i, i]
            for i in range(j + 1):
                total = 0.0
                for k in range(np.uint64(j), np.uint64(count)):
                    total += inverse[i, k] * inverse[j, k]
                spread[places[j], places[i]] += weights[row] * total
            variances[row, places[j]] = total
