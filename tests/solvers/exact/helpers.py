"""Small problems, and the papers' iterations on dense arrays."""

import warnings

import numpy as np

import distcomplete as dc
from distcomplete.core.errors import DistcompleteWarning
from distcomplete.solvers.options import SOLVERS

EXACT = SOLVERS[1:]
LINEARIZED = ("linearized-bregman", "accelerated-bregman")
LAGRANGIAN = ("bregman", "modified-bregman", "accelerated-lagrangian")


def low_rank(rows=60, columns=40, rank=2, share=0.6, seed=0, noise=0.0):
    """A matrix, and the same with noise and holes."""
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((rows, rank)) @ random.standard_normal((rank, columns))
    noisy = matrix + noise * random.standard_normal(matrix.shape)
    return matrix, np.where(random.random(matrix.shape) < share, noisy, np.nan)


def completed(model, shape=None):
    shape = shape or model.shape
    return model.predict(*np.indices(shape).reshape(2, -1)).reshape(shape)


def error(model, matrix):
    return np.linalg.norm(completed(model) - matrix) / np.linalg.norm(matrix)


def fit_quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DistcompleteWarning)
        return dc.fit(*arguments, **options)


def figures(model, name):
    return [record[name] for record in model.history]


def svt(matrix, level):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left * np.maximum(values - level, 0) @ right


def nuclear(matrix):
    return np.linalg.norm(matrix, "nuc")
