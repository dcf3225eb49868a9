"""Bregman iteration, which is the augmented Lagrangian method, and two accelerations of it.

Xie, Ke and Ma's modified accelerated Bregman method (MABM) and the accelerated augmented Lagrangian
(AALM) differ from it only in the weights of the multiplier's update.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Unpack

from numpy.typing import ArrayLike

from distcomplete.core.errors import InputError
from distcomplete.iteration import momentum
from distcomplete.iteration.driver import Record
from distcomplete.recovery.arrays import Array, inner, norm, positive, relative
from distcomplete.recovery.methods.fista import fista
from distcomplete.recovery.methods.scales import natural_step
from distcomplete.recovery.operators import Shape, linear_system
from distcomplete.recovery.prox import LeastSquares, Prox
from distcomplete.recovery.prox.calculus import Scaled
from distcomplete.recovery.running import MethodOptions, Result, run

VARIANTS = {
    "plain": momentum.plain_bregman,
    "mabm": momentum.modified_bregman,
    "aalm": momentum.accelerated_lagrangian,
}
INNER_ACCURACY = 1e-4  # as a share of the outer residual
INNER_ITERATIONS = 1000


class State(NamedTuple):
    x: Array
    y: Array  # σ̃, the plain update of the multiplier
    sigma: Array
    missed: Array  # b − Ax
    t: float = 1.0


def bregman(
    f: Prox,
    A: Any,
    b: ArrayLike,
    *,
    variant: str = "plain",
    weight: float | None = None,
    shape: Shape | None = None,
    **options: Unpack[MethodOptions],
) -> Result:
    """Minimise f(x) subject to Ax = b. With λ the `weight`:

    x⁺ = argmin f(x) − ⟨σ, Ax − b⟩ + (λ/2)‖Ax − b‖², by FISTA from x, and σ̃⁺ = σ + λ(b − Ax⁺).
    The variant extrapolates σ⁺ from σ̃⁺, and starts afresh when the residual grows or turns round.
    """
    if variant not in VARIANTS:
        raise InputError(f"unknown variant {variant!r}; use {', '.join(VARIANTS)}")
    operator, data = linear_system(A, b, shape)
    if weight is None:
        weight = 100 / (natural_step(f, operator, data) * operator.squared_norm)
    lam = positive(weight, "weight")

    def update(old: State, k: int) -> tuple[State, Record]:
        misfit = LeastSquares(operator, data + old.sigma / lam)
        accuracy = max(INNER_ACCURACY * min(relative(old.missed, data), 1 / k**2), 1e-15)
        solved = fista(misfit, Scaled(f, 1 / lam), old.x, tol=accuracy, max_iter=INNER_ITERATIONS)
        missed = data - operator.forward(solved.x)
        y = old.sigma + lam * missed

        # Through Aᴴ, so that a part of b that A cannot reach does not hide the turn.
        turned = inner(operator.adjoint(missed), operator.adjoint(old.missed)) < 0
        restart = k > 1 and (turned or norm(missed) > norm(old.missed))
        weights = momentum.plain_bregman(1.0) if restart else VARIANTS[variant](old.t)
        sigma = y + weights.momentum * (y - old.y) + weights.overshoot * (y - old.sigma)
        record = {
            "residual": max(relative(missed, data), relative(solved.x - old.x, solved.x)),
            "inner_iterations": solved.iterations,
            "reset": restart,
        }
        return State(solved.x, y, sigma, missed, weights.t), record

    return run(update, State(operator.zero_x, operator.zero_y, operator.zero_y, data), options)
