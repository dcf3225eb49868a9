"""Chambolle and Pock's primal-dual method: ADMM linearised, so that it needs only products."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Unpack

from numpy.typing import ArrayLike

from distcomplete.iteration.driver import Record
from distcomplete.recovery.arrays import Array, inner, positive, relative
from distcomplete.recovery.methods.halpern import Anchor
from distcomplete.recovery.methods.scales import natural_step
from distcomplete.recovery.operators import Shape, linear_system
from distcomplete.recovery.prox import L2Ball, Prox
from distcomplete.recovery.running import MethodOptions, Result, run


class Point(NamedTuple):
    x: Array
    y: Array
    back: Array  # Aᴴy


class State(NamedTuple):
    x: Array
    y: Array
    point: Point  # from which the next iteration starts
    origin: Point
    t: float
    anchor: Anchor


def primal_dual(
    f: Prox,
    A: Any,
    b: ArrayLike,
    *,
    sigma: float = 0.0,
    shape: Shape | None = None,
    **options: Unpack[MethodOptions],
) -> Result:
    """Minimise f(x) subject to ‖Ax − b‖ ≤ σ, with Halpern's anchor and restarts.

    x⁺ = prox_f(x + tAᴴy, t), w = y/s + b − A(2x⁺ − x), y⁺ = s(w − proj(w)), where st‖A‖² = 1 and
    proj projects onto the ball of radius σ.
    """
    operator, data = linear_system(A, b, shape)
    ball = L2Ball(positive(sigma, "sigma", or_zero=True))
    step, size = natural_step(f, operator, data), math.sqrt(operator.squared_norm)

    def update(old: State, k: int) -> tuple[State, Record]:
        (x, y, back), t, s = old.point, old.t, 1 / (old.t * size**2)
        x_new = f.prox(x + t * back, t)
        w = y / s + data - operator.forward(2 * x_new - x)
        y_new = s * (w - ball.prox(w))
        new = Point(x_new, y_new, operator.adjoint(y_new))

        dx, dy = new.x - x, new.y - y
        squared = inner(dx, dx) / t + inner(dy, dy) / s + 2 * inner(dx, new.back - back)
        residual = max(relative(dy / s, data, size * new.x), relative(dx, t * new.back, 1e-6 * x))
        return anchored(old, new, math.sqrt(abs(squared)), k), {"residual": residual}

    def anchored(old: State, new: Point, distance: float, k: int) -> State:
        if old.anchor.is_spent(distance, k):
            t = old.anchor.balanced(old.t, step, new.x, size * new.y)
            return State(new.x, new.y, new, new, t, Anchor(new.x, size * new.y))
        anchor = old.anchor.aged(distance)
        point = Point(*map(anchor.pull, old.origin, old.point, new))
        return State(new.x, new.y, point, old.origin, old.t, anchor)

    zero = Point(operator.zero_x, operator.zero_y, operator.zero_x)
    return run(update, State(zero.x, zero.y, zero, zero, step, Anchor(zero.x, zero.y)), options)
