"""Small matrices with known answers."""

import numpy as np

import distcomplete as dc
from distcomplete.blocked.problem import load_problem
from distcomplete.runtime.engine import Engine


def low_rank(rows, columns, rank, seed=0):
    random = np.random.default_rng(seed)
    return random.standard_normal((rows, rank)) @ random.standard_normal((rank, columns))


def observe(matrix, share, noise=0.0, seed=1):
    """A copy with noise, and NaN for all but a share of the entries."""
    random = np.random.default_rng(seed)
    noisy = matrix + noise * random.standard_normal(matrix.shape)
    return np.where(random.random(matrix.shape) < share, noisy, np.nan)


def triplets(table):
    rows, columns = np.nonzero(~np.isnan(table))
    return rows, columns, table[rows, columns]


def completed(model, shape):
    rows, columns = np.indices(shape).reshape(2, -1)
    return model.predict(rows, columns).reshape(shape)


def relative_error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def problem_of(source, **settings):
    return load_problem(dc.read(source), Engine(), **settings)


def stacked(problem, blocked):
    return np.concatenate(problem.engine.collect(np.asarray, blocked))
