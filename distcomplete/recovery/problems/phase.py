"""Phase retrieval by lifting: b = |Ax|² is linear in X = xxᴴ."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from distcomplete.core.errors import InputError
from distcomplete.recovery.arrays import Array, finite_array
from distcomplete.recovery.operators import Operator, linear_system
from distcomplete.recovery.problems.constrained import solve_constrained
from distcomplete.recovery.prox import PSDTrace
from distcomplete.recovery.running import Options, Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Lifted(Result):
    """`x` is the best rank-one factor of `lifted`, to which the gap refers."""

    lifted: Array = field(repr=False)


def phase_lift(
    A: Any, b: ArrayLike, *, sigma: float = 0.0, method: str = "auto", **options: Unpack[Options]
) -> Lifted:
    """Recover x from b = |Ax|²: minimise tr X subject to ‖diag(AXAᴴ) − b‖ ≤ sigma and X ⪰ 0.

    Magnitudes leave one global phase free; it is set so that the largest entry of x is positive.
    """
    intensities = finite_array(b, "b")
    if np.iscomplexobj(intensities):
        raise InputError("b is complex, but it must hold the squared magnitudes |Ax|²")
    operator, _ = linear_system(A, intensities)
    if operator.matrix is not None and intensities.ndim != 1:
        raise InputError(f"b must be a vector, but its shape is {intensities.shape}")
    system = _lift(_rows(operator)), intensities.ravel()
    result = solve_constrained(PSDTrace(), system, sigma, method, options)
    x = _leading_factor(result.x).reshape(operator.zero_x.shape)
    return Lifted(x, result.history, result.stop_reason, result.gap, lifted=result.x)


def _rows(operator: Operator) -> Array:
    if operator.matrix is not None:
        return operator.matrix
    zero = operator.zero_x
    units = np.eye(zero.size, dtype=zero.dtype).reshape(-1, *zero.shape)
    return np.column_stack([operator.forward(unit).ravel() for unit in units])


def _lift(A: Array) -> Operator:
    rows, columns = A.shape
    conjugate = A.conj()
    return Operator(
        forward=lambda X: np.einsum("ki,ki->k", A @ X, conjugate).real,
        adjoint=lambda y: (conjugate.T * y) @ A,
        zero_x=np.zeros((columns, columns), A.dtype),
        zero_y=np.zeros(rows),
        form_gram=lambda: np.abs(A @ conjugate.T) ** 2,
    )


def _leading_factor(X: Array) -> Array:
    values, vectors = np.linalg.eigh(X)
    vector = vectors[:, -1]
    largest = vector[np.abs(vector).argmax()]
    return math.sqrt(max(values[-1], 0.0)) * vector * (abs(largest) / largest)
