"""Orthonormal bases over one side of the matrix, in double precision, through K×K sums alone.

Whitening by a Gram matrix leaves an error of ε·cond². A second round starts from a condition
number near 1, and so ends at ε (Fukaya and others, "CholeskyQR2").
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.blocked.short_side import Held, Holder
from distcomplete.core.svd import small_svd
from distcomplete.linalg import panels
from distcomplete.linalg.sketch import whitener


class TallSVD(NamedTuple):
    """(sketch · rotation) · diag(values) · mixingᵀ, with the values in decreasing order."""

    sketch: Held
    rotation: np.ndarray
    values: np.ndarray
    mixing: np.ndarray


def tall_svd(side: Holder, tall: Held, gram: np.ndarray) -> TallSVD:
    """From its Gram matrix. Small values keep their digits if the columns are nearly orthogonal."""
    sketch, (squares, coordinates) = side.sweep(_rotated, tall, rotation=whitener(gram, np.float64))
    whiten = whitener(squares, np.float64)
    rotation, values, mixing = small_svd((coordinates @ whiten).T)
    return TallSVD(sketch, whiten @ rotation, values, mixing.T)


def gram_schmidt(gram: np.ndarray) -> np.ndarray:
    """A whitener that takes the columns in order, and so mixes no large one into a small one."""
    whiten = whitener(gram, np.float64)
    return whiten @ np.linalg.qr(whiten.T @ gram)[0]


def leading(side: Holder, svd: TallSVD, width: int, random: np.random.Generator) -> Held:
    """So many singular vectors, with random ones after them if there are too few."""
    basis = side.map(times, svd.sketch, matrix=svd.rotation[:, :width])
    return with_random(side, basis, min(width, len(side)) - len(svd.values), random)


def with_random(side: Holder, basis: Held, count: int, random: np.random.Generator) -> Held:
    if count <= 0:
        return basis
    return extended(side, basis, panels.gaussian(side, count, random.integers(2**63), np.float64))


def extended(side: Holder, basis: Held, vectors: Held) -> Held:
    """An orthonormal basis that starts with `basis`, and spans the vectors too."""
    overlap = panels.gram(side, basis, vectors)
    for _ in range(2):
        vectors, (gram, overlap) = side.sweep(_outside, basis, vectors, overlap=overlap)
        whiten = whitener(gram, np.float64)
        vectors, overlap = side.view(times, vectors, matrix=whiten), overlap @ whiten
    return side.map(_joined, basis, vectors)


def no_columns(start: int, stop: int) -> np.ndarray:
    return np.zeros((stop - start, 0))


def first_columns(panel: np.ndarray, count: int) -> np.ndarray:
    return panel[:, :count]


def times(panel: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Of the panel's first columns, as many as the matrix has rows."""
    return panel[:, : len(matrix)] @ matrix


def _rotated(panel: np.ndarray, rotation: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    rotated = panel @ rotation
    return rotated, (rotated.T @ rotated, panel.T @ rotated)


def _outside(
    basis: np.ndarray, vectors: np.ndarray, overlap: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """It replies with the overlap that rounding has left, too."""
    rest = vectors - basis @ overlap
    return rest, (rest.T @ rest, basis.T @ rest)


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.hstack([first, second])
