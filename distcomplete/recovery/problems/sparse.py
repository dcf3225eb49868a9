"""Problems whose unknown has few nonzero entries."""

from __future__ import annotations

from typing import Any, Unpack

from numpy.typing import ArrayLike

from distcomplete.core.errors import InputError
from distcomplete.recovery.arrays import positive
from distcomplete.recovery.operators import linear_system
from distcomplete.recovery.problems.constrained import solve_constrained
from distcomplete.recovery.problems.penalised import solve_penalised
from distcomplete.recovery.prox.calculus import ElasticNet
from distcomplete.recovery.prox.norms import L1, NonnegativeL1
from distcomplete.recovery.prox.sets import L1Ball
from distcomplete.recovery.running import Options, Result


def basis_pursuit(
    A: Any,
    b: ArrayLike,
    *,
    sigma: float = 0.0,
    mu: float = 0.0,
    nonnegative: bool = False,
    method: str = "auto",
    **options: Unpack[Options],
) -> Result:
    """Minimise ‖x‖₁ + (mu/2)‖x‖² subject to ‖Ax − b‖₂ ≤ sigma, and to x ≥ 0 if `nonnegative`."""
    J = NonnegativeL1() if nonnegative else L1()
    return solve_constrained(J, linear_system(A, b), sigma, method, options, mu)


def lasso(
    A: Any,
    b: ArrayLike,
    penalty: float | None = None,
    *,
    radius: float | None = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> Result:
    """Minimise ½‖Ax − b‖² + penalty·‖x‖₁, or else ½‖Ax − b‖² subject to ‖x‖₁ ≤ radius."""
    if (penalty is None) == (radius is None):
        raise InputError("lasso needs either a penalty or a radius, and not both")
    f = L1(positive(penalty, "penalty")) if radius is None else L1Ball(radius)
    return solve_penalised(f, linear_system(A, b), method, options)


def elastic_net(
    A: Any, b: ArrayLike, l1: float, l2: float, *, method: str = "auto", **options: Unpack[Options]
) -> Result:
    """Minimise ½‖Ax − b‖² + l1·‖x‖₁ + (l2/2)‖x‖²."""
    return solve_penalised(ElasticNet(l1, l2), linear_system(A, b), method, options)
