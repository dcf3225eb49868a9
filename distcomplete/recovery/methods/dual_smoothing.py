"""Dual smoothing: the linearized Bregman method (LB) and its accelerated form (ALB).

Huang, Ma and Goldfarb, "Accelerated Linearized Bregman Method".
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

from numpy.typing import ArrayLike

from distcomplete.core.errors import InputError
from distcomplete.iteration.driver import Record
from distcomplete.iteration.momentum import ResetRule, Trend
from distcomplete.recovery.arrays import Array, inner, norm, positive, ratio, relative
from distcomplete.recovery.methods.scales import natural_step
from distcomplete.recovery.operators import Shape, linear_system
from distcomplete.recovery.prox.calculus import Prox, Restricted
from distcomplete.recovery.running import MethodOptions, Result, run

RECENTRE_BELOW = 0.01  # the residual, as a share of how far x lies from the centre


class State(NamedTuple):
    x: Array
    y: Array
    z: Array
    centre: Array
    residual: Array  # b − Ax
    theta: float = 1.0
    objective: float = -math.inf  # of the dual
    worsened: bool = False
    growth: float = 1.0


def linearized_bregman(
    f: Prox,
    A: Any,
    b: ArrayLike,
    *,
    alpha: float | None = None,
    step: float | None = None,
    accelerated: bool = True,
    reset: str = "none",
    intervals: Sequence[int] = (),
    constraint: Prox | None = None,
    recentre: bool = False,
    shape: Shape | None = None,
    **options: Unpack[MethodOptions],
) -> Result:
    """Minimise f(x) + ‖x − c‖²/(2α) subject to Ax = b and the constraint, by ascent on the dual.

    z⁺ = y + step·(b − Ax), y⁺ = z⁺ + β(z⁺ − z), x⁺ = prox_f(c + αAᴴy⁺, α). LB has β = 0.
    The step is 1/(α‖A‖²) by default. The centre c is 0; with `recentre` it follows x, and the limit
    minimises f alone, whatever α.
    """
    operator, data = linear_system(A, b, shape)
    a = 10 * natural_step(f, operator, data) if alpha is None else positive(alpha, "alpha")
    t = 1 / (a * operator.squared_norm) if step is None else positive(step, "step")
    rule = ResetRule(reset, intervals)
    if reset != "none" and not accelerated:
        raise InputError(f"the reset rule {reset!r} needs accelerated=True")
    restricted = f if constraint is None else Restricted(f, constraint)

    def primal(y: Array, centre: Array) -> tuple[Array, Array]:
        x = restricted.prox(centre + a * operator.adjoint(y), a)
        return x, data - operator.forward(x)

    def update(old: State, k: int) -> tuple[State, Record]:
        z = old.y + t * old.residual
        trend = Trend(k, old.worsened, old.growth, inner(old.residual, z - old.z))
        beta, theta, fired = rule.advance(old.theta, trend) if accelerated else (0.0, 1.0, False)
        y = z + beta * (z - old.z)
        x, residual = primal(y, old.centre)

        objective = f(x) + norm(x - old.centre) ** 2 / (2 * a) + inner(y, residual)
        growth = ratio(norm(residual), norm(old.residual))
        new = State(
            x, y, z, old.centre, residual, theta, objective, objective < old.objective, growth
        )
        missed = relative(residual, data)
        record = {"residual": missed, "dual_objective": objective, "reset": fired}
        return recentred(new, record) if recentre else (new, record)

    def recentred(state: State, record: Record) -> tuple[State, Record]:
        drift = relative(state.x - state.centre, state.x)
        if record["residual"] <= RECENTRE_BELOW * drift:
            x, residual = primal(state.y, state.x)
            state = State(x, state.y, state.y, state.x, residual)
        return state, record | {"residual": max(record["residual"], drift)}

    y0, c0 = operator.zero_y, operator.zero_x
    x0, residual0 = primal(y0, c0)
    return run(update, State(x0, y0, y0, c0, residual0), options)
