"""The randomized SVD of a sparse matrix, by half-sweeps. The driver sees only K×K matrices.

Subspace iteration (Halko, Martinsson and Tropp, "Finding Structure with Randomness"): W = SQ on the
row blocks, then Z = SᵀW on the column blocks. Each is made orthonormal through its Gram matrix.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.blocked.short_side import Held, Holder
from distcomplete.linalg.sketch import quick_whitener
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type


@state_type("Sparse")
class Sparse(NamedTuple):
    """diag(row scales) · S · diag(column scales). Each pair is by rows, then by columns."""

    values: tuple[Blocked, Blocked]  # of S, at each block's entries
    scales: tuple[Blocked, Blocked]


@state_type("PanelSVD")
class PanelSVD(NamedTuple):
    """U · diag(values) · Vᵀ, with U = left · left_rotation and V likewise."""

    left: Blocked
    left_rotation: np.ndarray
    values: np.ndarray
    right: Blocked
    right_rotation: np.ndarray


def gaussian(side: Holder, width: int, seed: Any, dtype: Any = np.float32) -> Any:
    return side.create(partial(_gaussian, width, np.ravel(seed).tolist(), dtype))


def gram(side: Holder, panels: Held, others: Held | None = None) -> np.ndarray:
    """panelsᵀ · others, or panelsᵀ · panels."""
    return side.sum(_cross, panels, panels if others is None else others)


def power_step(problem: Problem, matrix: Sparse, basis: Blocked, rotation: np.ndarray) -> PanelSVD:
    """From Q = basis · rotation. The result's right vectors start the next step."""
    products = []
    for k, side in enumerate(problem.sides):
        other = side.view(scaled, basis, matrix.scales[1 - k], rotation=rotation)
        long = side.long_sums(_long_products, other, matrix.values[1 - k])
        basis, squares = side.half_sweep(
            _product, other, matrix.values[k], matrix.scales[k], long, width=rotation.shape[1]
        )
        rotation = rotation if k else quick_whitener(squares)
        products.append(basis)
    squares, mixing = np.linalg.eigh(squares)
    order = np.flatnonzero(squares > 1e-10 * squares.max(initial=0))[::-1]
    values, mixing = np.sqrt(squares[order]), mixing[:, order]
    return PanelSVD(products[0], rotation @ mixing, values, products[1], mixing / values)


def _gaussian(width: int, seed: list[int], dtype: Any, start: int, stop: int) -> np.ndarray:
    return np.random.default_rng([*seed, start]).standard_normal((stop - start, width), dtype)


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.T @ second).astype(np.float64)


def scaled(panel: np.ndarray, scales: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    rotated = panel @ rotation.astype(panel.dtype)
    rotated *= scales[:, None]
    return rotated


def _product(
    entries: Entries,
    table: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    long: np.ndarray | None,
    width: int,
) -> tuple[np.ndarray, np.ndarray]:
    if long is None:
        product = entries.pattern.times(values.astype(table.dtype, copy=False), table)[:, :width]
        product *= scales[:, None]
    else:
        product = long * scales[:, None]
    return product, _cross(product, product)


def _long_products(
    order: np.ndarray, pattern: Pattern, panel: np.ndarray, values: np.ndarray
) -> np.ndarray:
    return pattern.times(values[order].astype(panel.dtype), panel)
