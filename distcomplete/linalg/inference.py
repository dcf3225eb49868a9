"""Gaussian posteriors of factors: the algebra of refinement, fold-in and intervals.

A row has x = [u, a] and a column [v, b]. Each shows the other side its features f = [u, 1, a], so
that an entry is x·[v, 1] + b. Second moments E[f fᵀ] are packed into one row of a table; summing
them over a row's entries is then a sparse product like any other.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Pattern
from distcomplete.kernels import packed as kernels
from distcomplete.kernels.simd import aligned_zeros
from distcomplete.runtime.states import state_type

NOISE_FLOOR = 4e-6  # of the values' variance: single-precision sums cannot resolve less
RUN_BYTES = 4 * 2**20  # of row moments at a time
TILE_BYTES = 64 * 2**20  # of column moments at a time


class Packing(NamedTuple):
    """The packed layout for `size` unknowns, whose features number one more."""

    rows: np.ndarray
    columns: np.ndarray
    places: np.ndarray  # of each entry of the square matrix
    swapped: np.ndarray  # the same entries once the last two features change places
    multiplicity: np.ndarray  # 2 off the diagonal
    diagonal: np.ndarray  # the places of the unknowns' squares

    def fitting(self, budget: int) -> int:
        """How many packed matrices fit in so many bytes."""
        return max(budget // (4 * len(self.rows)), 1)

    def table(self, height: int) -> np.ndarray:
        return aligned_zeros(height, len(self.rows), np.float32)


@cache
def packing(size: int) -> Packing:
    rows, columns = np.tril_indices(size + 1)
    places = np.zeros((size + 1, size + 1), np.uint32)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    swap = np.r_[: size - 1, size, size - 1]
    multiplicity = np.where(rows == columns, 1, 2).astype(np.float32)
    diagonal = np.diag(places)[swap[:-1]]
    return Packing(rows, columns, places, places[swap[rows], swap[columns]], multiplicity, diagonal)


class Affine(NamedTuple):
    """[u, a] becomes [u · factors, a + u · to_bias + shift]."""

    factors: np.ndarray
    to_bias: np.ndarray
    shift: float

    def matrix(self) -> np.ndarray:
        matrix = np.zeros(np.add(self.factors.shape, 1))
        matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = self.factors, self.to_bias, 1
        return matrix

    def apply(self, means: np.ndarray) -> np.ndarray:
        result = means @ self.matrix().astype(means.dtype)
        result[..., -1] += self.shift
        return result


@state_type("Prior")
class Prior(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray

    def mapped(self, change: Affine) -> Prior:
        matrix = change.matrix()
        covariance = matrix.T @ np.linalg.solve(self.precision, matrix)
        return Prior(change.apply(self.mean), _precision(covariance))


@state_type("Posterior")
class Posterior(NamedTuple):
    """Of many rows. Without `moments`, a row's unknowns count as independent."""

    means: np.ndarray  # float32, [factors, bias]
    variances: np.ndarray
    moments: np.ndarray | None = None
    noises: np.ndarray | None = None  # each row's factor in the variance of its entries' noise

    @classmethod
    def certain(cls, means: np.ndarray) -> Posterior:
        return cls(means.astype(np.float32), np.zeros(means.shape, np.float32))

    @property
    def layout(self) -> Packing:
        return packing(self.means.shape[1])

    @classmethod
    def stack(cls, parts: Sequence[Posterior]) -> Posterior:
        moments = [part.moments for part in parts if part.moments is not None]
        return cls(
            np.vstack([part.means for part in parts]),
            np.vstack([part.variances for part in parts]),
            np.vstack(moments) if len(moments) == len(parts) else None,
        )

    def take(self, rows: np.ndarray) -> Posterior:
        return Posterior._make(None if each is None else each.take(rows, axis=0) for each in self)

    def moved_to(self, means: np.ndarray) -> Posterior:
        """The same spread about other means."""
        target = Posterior.certain(means)
        if self.moments is None:
            return self._replace(means=target.means)
        covariances = self.moments - Posterior.certain(self.means).second_moments()
        return Posterior(target.means, self.variances, covariances + target.second_moments())

    def mapped(self, change: Affine) -> Posterior:
        """The new unknowns count as independent."""
        variances = self.variances @ change.matrix().astype(np.float32) ** 2
        return Posterior(change.apply(self.means), variances, None, self.noises)

    def features(self) -> np.ndarray:
        height, size = self.means.shape
        table = aligned_zeros(height, size + 1, np.float32)
        table[:, : size - 1] = self.means[:, :-1]
        table[:, size - 1], table[:, size] = 1, self.means[:, -1]
        return table

    def second_moments(self) -> np.ndarray:
        if self.moments is not None:
            return self.moments
        table = self.layout.table(len(self.means))
        kernels.outer_products(self.features(), self.means.shape[1] + 1, table)
        table[:, self.layout.diagonal] += self.variances
        return table

    def coefficients(self) -> np.ndarray:
        """[x, 1], whose product with the other side's features is the entry."""
        return np.column_stack([self.means, np.ones(len(self.means), np.float32)])

    def square_coefficients(self) -> np.ndarray:
        """The table whose product with the other side's second moments is E[entry²]."""
        layout, moments = self.layout, self.second_moments()
        table = moments * np.pad(layout.multiplicity, (0, moments.shape[1] - len(layout.rows)))
        moved = np.flatnonzero(layout.swapped != np.arange(len(layout.rows)))
        table[:, moved] = table[:, layout.swapped[moved]]
        return table


class SufficientStatistics(NamedTuple):
    """For each row, sums over its entries of the other side's w·E[f fᵀ] and w·value·E[f]."""

    moments: np.ndarray
    linear: np.ndarray

    @classmethod
    def none(cls, height: int, size: int) -> SufficientStatistics:
        return cls(packing(size).table(height), aligned_zeros(height, size + 1, np.float32))


def gather_statistics(
    pattern: Pattern,
    values: np.ndarray,
    weights: np.ndarray,
    other: Posterior,
    features: np.ndarray,
) -> SufficientStatistics:
    """`other` and its `features` have one row for each of the pattern's columns."""
    linear = pattern.times(weights * values, features)
    if other.moments is not None:
        return SufficientStatistics(pattern.times(weights, other.moments), linear)
    sums, width = other.layout.table(pattern.height), other.layout.fitting(TILE_BYTES)
    pattern = Pattern.of(pattern.indptr, pattern.indices, len(pattern.columns))
    for start in range(0, len(pattern.columns), width):
        inside, tile = pattern.tile(start, start + width)
        tile.times(weights[inside], other.take(tile.columns).second_moments(), into=sums)
    return SufficientStatistics(sums, linear)


def infer(
    statistics: SufficientStatistics, prior: Prior, noise: float, offsets: np.ndarray | None = None
) -> Posterior:
    """Each row's posterior, given the noise's variance. It takes over the statistics's memory.

    `offsets` are added to the prior mean, one for each row.
    """
    size, height = len(prior.mean), len(statistics.linear)
    layout = packing(size)
    bordered = np.zeros((size + 1, size + 1))
    bordered[:size, :size], bordered[size, :size] = prior.precision, prior.precision @ prior.mean
    means, variances = np.empty((2, height, size), np.float32)
    moments, linear = (np.require(table, np.float32, ["C", "W"]) for table in statistics)
    if offsets is not None:
        linear[:, :size] += offsets @ (noise * prior.precision).astype(np.float32)
    scratch = kernels.scratch(size)
    packed = bordered[layout.rows, layout.columns]
    out = means, variances, moments
    kernels.solve(moments, linear, packed, 1 / noise, layout.swapped, out, scratch)
    return Posterior(*out)


def entry_beliefs(
    pattern: Pattern, rows: Posterior, columns: Posterior
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each entry. `columns` has one row for each of the pattern's."""
    means = pattern.sample(rows.coefficients(), columns.features())
    squares = pattern.sample(rows.square_coefficients(), columns.second_moments())
    return means, np.maximum(squares - means**2, 0)


def moment_sum(means: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Σ f fᵀ over rows that are known exactly, packed."""
    features = np.insert(means.astype(np.float64), -1, 1, axis=1)
    layout = packing(means.shape[1])
    weighted = features if weights is None else features * weights[:, None]
    return (weighted.T @ features)[layout.rows, layout.columns]


def estimate_prior(summed_moments: np.ndarray, size: int, *, shifted: bool, biases: bool) -> Prior:
    """The likeliest prior of rows whose second moments have this sum.

    Its mean is zero but, if `shifted`, for the bias: the other side's biases can absorb any other.
    """
    layout = packing(size)
    square = summed_moments[layout.swapped][layout.places]
    square /= max(square[-1, -1], 1)
    mean = np.zeros(size)
    mean[-1] = square[-1, -2] if shifted and biases else 0.0
    cross = np.outer(square[-1, :-1], mean)
    covariance = square[:-1, :-1] - cross - cross.T + np.outer(mean, mean)
    if not biases:
        covariance[-1], covariance[:, -1] = 0, 0
    elif shifted:  # Any narrower, and on exact data their mean would stick short of its place.
        covariance[-1, -1] += NOISE_FLOOR
    return Prior(mean, _precision(covariance))


def _precision(covariance: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    return (axes / np.maximum(variances, 1e-9)) @ axes.T
