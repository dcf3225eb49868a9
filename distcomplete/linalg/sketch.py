"""The driver's half of one step of randomized subspace iteration.

With Q orthonormal, the blocks form W = YQ and reply with G = WᵀW and B = YᵀW. The SVD of
B·G^(-1/2) is then that of Y projected on the range of W (Halko, Martinsson and Tropp, "Finding
Structure with Randomness"). Its right vectors are the next Q, which makes the warm start.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np


class SketchedSVD(NamedTuple):
    """Y ≈ (W · rotation) · diag(values) · rightᵀ, with the values in decreasing order."""

    rotation: np.ndarray
    values: np.ndarray
    right: np.ndarray


def whitener(gram: np.ndarray, dtype: Any) -> np.ndarray:
    """T such that W·T is orthonormal. Directions that rounding has lost are left out.

    A Gram matrix squares the condition number. But once Q is near the singular vectors, the columns
    of W are nearly orthogonal, and scaling them to unit length first leaves nothing to square.
    """
    gram = gram.astype(np.float64)
    lengths = np.sqrt(np.diag(gram))
    epsilon = np.finfo(dtype).eps
    inverse = np.divide(
        1, lengths, out=np.zeros_like(lengths), where=lengths > epsilon * lengths.max(initial=0)
    )
    squares, vectors = np.linalg.eigh(gram * np.outer(inverse, inverse))
    sound = squares > 8 * epsilon * len(gram)
    return inverse[:, None] * vectors[:, sound] / np.sqrt(squares[sound])


def quick_whitener(gram: np.ndarray) -> np.ndarray:
    """The same in single precision, by Cholesky's factor where no direction is nearly lost."""
    with suppress(np.linalg.LinAlgError):
        root = np.linalg.cholesky(gram)
        if (np.diag(root) ** 2 > 1e-3 * np.diag(gram) + 1e-10 * gram.max(initial=0)).all():
            return np.linalg.inv(root).T
    return whitener(gram, np.float32)


def factorize(gram: np.ndarray, product: np.ndarray) -> SketchedSVD:
    """The singular triplets from G and B, to single precision."""
    whiten = whitener(gram, product.dtype)
    # Squaring in double precision costs single-precision data nothing, and is much faster.
    projected = product @ whiten
    squares, mixing = np.linalg.eigh(projected.T @ projected)
    order = np.flatnonzero(squares > 1e-12 * squares.max(initial=0))[::-1]
    values, mixing = np.sqrt(squares[order]), mixing[:, order]
    return SketchedSVD(whiten @ mixing, values, projected @ (mixing / values))


def resize_basis(basis: np.ndarray, width: int, random: np.random.Generator) -> np.ndarray:
    """Drop the last columns of an orthonormal basis, or add random ones."""
    height, present = basis.shape
    missing = min(width, height) - present
    if missing <= 0:
        return basis[:, :width]
    fresh = random.standard_normal((height, missing))
    for _ in range(2):
        fresh -= basis @ (basis.T @ fresh)
    return np.hstack([basis, np.linalg.qr(fresh)[0]])
