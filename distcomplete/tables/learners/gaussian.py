"""One Gaussian for rows with holes, by EM.

Little and Rubin, "Statistical Analysis with Missing Data", chapters 11 and 12, with a ridge prior.
"""

from __future__ import annotations

import numpy as np

from distcomplete.kernels.conditional import condition

Gaussian = tuple[np.ndarray, np.ndarray]  # mean and covariance
STEPS, SETTLED = 25, 3e-3
FREEDOM = 4  # of the Student's t that a robust fit assumes


def estimate(features: np.ndarray, ridge: float, robust: bool = False) -> Gaussian:
    """The features have about unit size. The prior is `ridge` uncorrelated rows for each.

    A robust fit gives less weight to the rows that lie far out.
    """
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


def expect(
    gaussian: Gaussian, features: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The completed rows, their log-likelihoods, and the weighted sum of their covariances."""
    mean, covariance = gaussian
    precision, holes = np.linalg.inv(covariance), np.isnan(features)
    departures = np.where(holes, 0, features - mean)
    pulls = departures @ precision
    fills, logs, spread = condition(precision, holes, pulls, weights)
    departures += fills
    distances = np.einsum("ij,ij->i", departures, pulls)
    likelihoods = -(distances + logs + np.linalg.slogdet(covariance)[1]) / 2
    return departures + mean, likelihoods, spread
