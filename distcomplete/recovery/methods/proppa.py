"""The projected proximal point algorithm.

Lai and Yuen, "ProPPA: a fast algorithm for ℓ1 minimization and low-rank matrix completion",
Algorithms 1 to 3.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Unpack

from numpy.typing import ArrayLike

from distcomplete.iteration.driver import Record
from distcomplete.recovery.arrays import Array, positive, relative
from distcomplete.recovery.methods.scales import natural_step
from distcomplete.recovery.operators import Shape, linear_system
from distcomplete.recovery.prox import Prox
from distcomplete.recovery.running import MethodOptions, Result, run


class State(NamedTuple):
    x: Array
    z: Array
    h: Array  # Ax − z − b
    v: Array
    y: Array  # the multiplier of the projection, over −λ: a dual point


def proppa(
    f: Prox,
    A: Any,
    b: ArrayLike,
    *,
    misfit: Prox | None = None,
    step: float | None = None,
    decay: float = 1.0,
    min_step: float | None = None,
    balance: float | None = None,
    shape: Shape | None = None,
    **options: Unpack[MethodOptions],
) -> Result:
    """Minimise f(x) subject to Ax = b or, given a misfit, f(x) + misfit(z) subject to Ax − z = b.

    With h the constraint's residual: project onto {h + λv = 0}, take the prox with step λ, then
    v += h/λ. Here λ = max(step/k^decay, min_step); a constant λ makes it ADMM. The projection
    measures ‖x‖² + ‖z‖²/balance. The paper has min_step = 0 and balance = 1.
    """
    operator, data = linear_system(A, b, shape)
    first = 10 * natural_step(f, operator, data) if step is None else positive(step, "step")
    least = first / 200 if min_step is None else positive(min_step, "min_step", or_zero=True)
    gamma = positive(decay, "decay", or_zero=True)
    shift = 0.0
    if misfit is not None:
        shift = operator.squared_norm / 100 if balance is None else positive(balance, "balance")
    solve = operator.gram.solver(shift)

    def update(old: State, k: int) -> tuple[State, Record]:
        lam = max(first / k**gamma, least)
        u = solve(old.h + lam * old.v)
        projected = old.x - operator.adjoint(u)
        x = f.prox(projected, lam)
        z = old.z if misfit is None else misfit.prox(old.z + shift * u, lam * shift)
        image = operator.forward(x)
        h = image - z - data

        primal = max(relative(h, data, image), relative(z - old.z, data))
        dual = relative(x - old.x, projected - x, 1e-6 * x)  # ‖Δx‖/λ over the subgradient
        return State(x, z, h, old.v + h / lam, -u / lam), {
            "residual": max(primal, dual),
            "step": lam,
        }

    u0, zero = solve(data), operator.zero_y
    x0, z0 = operator.adjoint(u0), -shift * u0
    return run(update, State(x0, z0, operator.forward(x0) - z0 - data, zero, zero), options)
