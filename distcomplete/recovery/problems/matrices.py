"""Problems whose unknown is a matrix with few nonzero rows, or of low rank."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from distcomplete.core.errors import InputError
from distcomplete.recovery.arrays import Array, finite_array, positive
from distcomplete.recovery.operators import Operator, linear_system
from distcomplete.recovery.problems.constrained import solve_constrained
from distcomplete.recovery.problems.penalised import solve_penalised
from distcomplete.recovery.prox.base import Gauge
from distcomplete.recovery.prox.calculus import Stacked
from distcomplete.recovery.prox.norms import L1, L12, Nuclear
from distcomplete.recovery.running import Options, Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Decomposition(Result):
    """`x` is the low-rank part."""

    sparse: Array = field(repr=False)


def joint_sparsity(
    A: Any,
    b: ArrayLike,
    *,
    sigma: float = 0.0,
    penalty: float | None = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> Result:
    """Minimise Σᵢ‖Xᵢ‖₂ over the rows of X subject to ‖AX − b‖ ≤ sigma; b has a column a signal.

    With a penalty, minimise ½‖AX − b‖² + penalty·Σᵢ‖Xᵢ‖₂ instead.
    """
    hint = "b needs one column for each signal"
    return _solve(L12, linear_system(A, b), hint, sigma, penalty, method, options)


def nuclear_norm(
    A: Any,
    b: ArrayLike,
    *,
    shape: tuple[int, int] | None = None,
    sigma: float = 0.0,
    penalty: float | None = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> Result:
    """Minimise ‖X‖_* subject to ‖A(X) − b‖ ≤ sigma, or else ½‖A(X) − b‖² + penalty·‖X‖_*.

    A matrix A acts on X.ravel() and needs the `shape` of X; a pair of functions acts on X itself.
    """
    hint = "pass shape=(rows, columns)"
    return _solve(Nuclear, linear_system(A, b, shape), hint, sigma, penalty, method, options)


def robust_pca(
    M: ArrayLike,
    *,
    weight: float | None = None,
    sigma: float = 0.0,
    method: str = "auto",
    **options: Unpack[Options],
) -> Decomposition:
    """Minimise ‖L‖_* + weight·‖S‖₁ subject to ‖L + S − M‖ ≤ sigma. L is `.x` and S is `.sparse`.

    The weight is 1/√max(M.shape) by default.
    """
    data = finite_array(M, "M", ndim=2)
    J = Stacked(Nuclear(), L1(1 / math.sqrt(max(data.shape)) if weight is None else weight))
    zero = np.zeros_like(data)
    total = Operator(
        lambda x: x[0] + x[1], lambda y: np.stack([y, y]), np.stack([zero, zero]), zero
    )
    result = solve_constrained(J, (total, data), sigma, method, options)
    low_rank, sparse = result.x
    return Decomposition(low_rank, result.history, result.stop_reason, result.gap, sparse=sparse)


def _solve(
    norm: type[Gauge],
    system: tuple[Operator, Array],
    hint: str,
    sigma: float,
    penalty: float | None,
    method: str,
    options: Options,
) -> Result:
    if system[0].zero_x.ndim != 2:
        raise InputError(f"the unknown has shape {system[0].zero_x.shape}, not a matrix's; {hint}")
    if penalty is None:
        return solve_constrained(norm(), system, sigma, method, options)
    if sigma:
        raise InputError("give either sigma or a penalty, not both")
    return solve_penalised(norm(positive(penalty, "penalty")), system, method, options)
