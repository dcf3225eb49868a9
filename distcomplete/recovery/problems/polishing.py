"""From a rough solution of real basis pursuit to the exact one, by least squares on its support.

First-order methods find most of the support early and then close in slowly. What comes out of here
is a guess, of use only once its duality gap proves it.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from distcomplete.recovery.arrays import Array, norm
from distcomplete.recovery.prox import L1

ROUNDS = 6
EXACT = 1e-10


def polish(A: Array, b: Array, J: L1, x: Array, y: Array) -> tuple[Array, Array] | None:
    """A primal and a dual point, or None where the support of x leads to none."""
    try:
        exact = _sparse_solution(A, b, np.flatnonzero(x))
        if exact is None or not np.isfinite(J(exact)):
            return None
        return exact, _dual_solution(A, J, exact, y)
    except linalg.LinAlgError:  # dependent columns
        return None


def _solve_normal(columns: Array, right: Array) -> Array:
    factor = linalg.cho_factor(columns.T @ columns, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, right, check_finite=False)


def _sparse_solution(A: Array, b: Array, support: Array) -> Array | None:
    """Solve Ax = b on the support, widened by the columns that best explain what is left."""
    for _ in range(ROUNDS):
        if not 0 < len(support) <= len(A):
            break
        columns = A.take(support, axis=1)
        values = _solve_normal(columns, b @ columns)
        residual = b - columns @ values
        if norm(residual) <= EXACT * norm(b):
            x = np.zeros(A.shape[1])
            x[support] = np.where(np.abs(values) > EXACT * np.abs(values).max(), values, 0)
            return x
        room = min(len(A) - len(support), max(len(support) // 8, 1))
        if not room:
            break
        support = np.union1d(support, np.argsort(np.abs(residual @ A))[-room:])
    return None


def _dual_solution(A: Array, J: L1, x: Array, y: Array) -> Array:
    """Move y until Aᵀy = sign(x) on the support, pinning each other entry that passes ±1."""
    pinned, back = np.sign(x), y @ A
    for _ in range(ROUNDS):
        active = np.flatnonzero(pinned)
        if not 0 < len(active) <= len(A):
            break
        columns = A.take(active, axis=1)
        y = y + columns @ _solve_normal(columns, pinned[active] - back[active])
        back = y @ A
        over = J.proximal(back, 1 + EXACT) != 0
        if not over.any():
            break
        pinned = np.where(over & (pinned == 0), np.sign(back), pinned)
    return y
