"""One Gaussian for rows with holes, by EM.

Little and Rubin, "Statistical Analysis with Missing Data", chapters 11 and 12, with a ridge prior.
"""

from __future__ import annotations

from itertools import groupby

import numpy as np

from distcomplete.kernels.conditional import condition

Gaussian = tuple[np.ndarray, np.ndarray]  # mean and covariance
STEPS, SETTLED = 25, 3e-3
WIDE = 250  # columns; a Gaussian costs their cube
MOST_ROWS = 20_000
SCARCE = 0.3  # a column that is known in a smaller share of the rows than the fullest column is
FREEDOM = 4  # of the Student's t that a robust fit assumes


def are_scarce(known: np.ndarray) -> np.ndarray:
    return known.sum(axis=0) < SCARCE * known.sum(axis=0).max()


def estimate(features: np.ndarray, ridge: float, robust: bool = False) -> Gaussian:
    """The features have about unit size. The prior is `ridge` uncorrelated rows for each.

    A robust fit gives less weight to the rows that lie far out.
    """
    known = ~np.isnan(features)
    scarce = np.flatnonzero(are_scarce(known) & known.any(axis=0))
    order = np.delete(np.arange(features.shape[1]), scarce)
    gaussian = _by_em(features[:: -(-len(features) // MOST_ROWS), order], ridge, robust)
    # EM learns a column at the rate of its known share, so a scarce one is added by a regression.
    scarce = scarce[np.argsort(-known[:, scarce].sum(axis=0), kind="stable")]
    for _, alike in groupby(scarce, lambda column: known[:, column].tobytes()):
        order = np.r_[order, added := list(alike)]
        gaussian = _extended(gaussian, features[known[:, added[0]]][:MOST_ROWS, order])
    back = np.argsort(order)
    return gaussian[0][back], gaussian[1][np.ix_(back, back)]


def _extended(gaussian: Gaussian, features: np.ndarray) -> Gaussian:
    """With the last features too, which these rows all have.

    The ridge is that of the greatest evidence (MacKay, "Bayesian interpolation", 1992).
    """
    mean, count, old = gaussian[0], len(features), len(gaussian[0])
    targets, weights = features[:, old:], np.ones(count)
    unit, ridge = np.eye(targets.shape[1]), 1.0
    joint = _joined(gaussian, np.zeros((old, len(unit))), targets.mean(axis=0), unit)
    for _ in range(STEPS // 2):
        completed, _, spread = expect(joint, features, weights)
        centre = completed.mean(axis=0)
        scatter = (completed - centre).T @ (completed - centre) + spread
        values, axes = np.linalg.eigh(scatter[:old, :old])
        slopes = axes @ (axes.T @ scatter[:old, old:] / (values + ridge)[:, None])
        used, contrast = np.sum(values / (values + ridge)), np.r_[-slopes, unit]
        residual = contrast.T @ scatter @ contrast + 0.01 * unit
        noise = residual / max(count - 1 - used, 1)
        ridge = np.clip(used * np.trace(noise) / (np.sum(slopes**2) + 1e-9), 1e-3, 1e6)
        joint = _joined(gaussian, slopes, centre[old:] + (mean - centre[:old]) @ slopes, noise)
    return joint


def _joined(
    gaussian: Gaussian, slopes: np.ndarray, means: np.ndarray, noise: np.ndarray
) -> Gaussian:
    crossed = gaussian[1] @ slopes
    covariance = np.block([[gaussian[1], crossed], [crossed.T, noise + slopes.T @ crossed]])
    return np.r_[gaussian[0], means], covariance


def _by_em(features: np.ndarray, ridge: float, robust: bool) -> Gaussian:
    count, width = features.shape
    prior, known = ridge * width, np.count_nonzero(~np.isnan(features), axis=1)
    weights = np.ones(count)
    gaussian, last = (np.zeros(width), np.eye(width)), np.zeros(features.shape)
    for _ in range(STEPS):
        completed, _, spread = expect(gaussian, features, np.ones(count))
        if robust:
            departures = completed - gaussian[0]
            distances = np.einsum("ij,ij->i", departures @ np.linalg.inv(gaussian[1]), departures)
            weights = (FREEDOM + known) / (FREEDOM + distances)
            weights /= weights.mean()
        mean = weights @ completed / count
        scatter = (weights * (completed - mean).T) @ (completed - mean) + spread
        size = np.trace(scatter) / count / width + 1e-6 if robust else 1
        gaussian = mean, (scatter + prior * size * np.eye(width)) / (count + prior)
        if np.mean((completed - last) ** 2) < SETTLED**2:
            break
        last = completed
    return gaussian


def complete(gaussian: Gaussian, features: np.ndarray) -> np.ndarray:
    return expect(gaussian, features, np.zeros(len(features)))[0]


def variances(gaussian: Gaussian, features: np.ndarray) -> np.ndarray:
    """Of the holes, given the rest of their rows."""
    precision, pulls = np.linalg.inv(gaussian[1]), np.zeros(features.shape)
    return condition(precision, np.isnan(features), pulls, np.ones(len(features)))[3]


def expect(
    gaussian: Gaussian, features: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The completed rows, their log-likelihoods, and the weighted sum of their covariances."""
    mean, covariance = gaussian
    precision, holes = np.linalg.inv(covariance), np.isnan(features)
    departures = np.where(holes, 0, features - mean)
    pulls = departures @ precision
    fills, logs, spread, _ = condition(precision, holes, pulls, weights)
    departures += fills
    distances = np.einsum("ij,ij->i", departures, pulls)
    likelihoods = -(distances + logs + np.linalg.slogdet(covariance)[1]) / 2
    return departures + mean, likelihoods, spread
