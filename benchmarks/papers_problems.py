"""The papers' synthetic problems, and ProPPA on a dense SVD to time against."""

from functools import cache

import numpy as np


def with_holes(matrix, entries, random):
    holes = np.full(matrix.size, np.nan)
    known = random.choice(matrix.size, entries, replace=False)
    holes[known] = matrix.ravel()[known]
    return matrix, holes.reshape(matrix.shape)


@cache
def _uniform_svd(size):
    return np.linalg.svd(np.random.default_rng(0).uniform(0, 100, (size, size)))


def proppa_problem(rank, percent_missing, size=1000):
    """A truncated SVD of a uniform matrix, and the same with holes."""
    left, values, right = _uniform_svd(size)
    matrix = left[:, :rank] * values[:rank] @ right[:rank]
    return with_holes(matrix, size**2 * (100 - percent_missing) // 100, np.random.default_rng(1))


def bregman_problem(size, freedom, rank=10):
    """A product of Gaussian factors. FR is its degrees of freedom over the number of entries."""
    random = np.random.default_rng(0)
    left, right = random.standard_normal((2, size, rank))
    return with_holes(left @ right.T, round(rank * (2 * size - rank) / freedom), random)


def large_problem(size=20_000, rank=10, share=0.01):
    """Gaussian factors, and (rows, columns, values) of their product, which is never formed."""
    random = np.random.default_rng(0)
    left, right = random.standard_normal((2, size, rank))
    chosen = [random.choice(size, n, replace=False) for n in random.binomial(size, share, size)]
    rows = np.repeat(np.arange(size), [len(columns) for columns in chosen])
    values = [right[columns] @ row for row, columns in zip(left, chosen, strict=True)]
    return (left, right), (rows, np.concatenate(chosen), np.concatenate(values))


def dense_proppa(holes, iterations):
    known, data = ~np.isnan(holes), np.nan_to_num(holes)
    first = 10 * np.sqrt(data.size) * np.abs(data).sum() / known.sum()
    x, multiplier = data, np.zeros_like(data)
    for k in range(1, iterations + 1):
        penalty = first / k
        y = np.where(known, data - penalty * multiplier, x)
        left, values, right = np.linalg.svd(y, full_matrices=False)
        rank = (values > penalty).sum()
        x = left[:, :rank] * (values[:rank] - penalty) @ right[:rank]
        multiplier += known * (x - data) / penalty
    return x
