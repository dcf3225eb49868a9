"""Proximal gradient with Barzilai and Borwein's steps, under a nonmonotone line search."""

from __future__ import annotations

import math
from typing import NamedTuple, Unpack

from numpy.typing import ArrayLike

from distcomplete.iteration.driver import Record
from distcomplete.recovery.arrays import Array, finite_array, inner, relative
from distcomplete.recovery.methods.scales import gradient_step
from distcomplete.recovery.prox.base import Prox, Smooth
from distcomplete.recovery.running import MethodOptions, Result, run

MEMORY = 10
SUFFICIENT_DECREASE = 1e-4
LONGEST_STEP = 1e8  # in safe steps


class State(NamedTuple):
    x: Array
    gradient: Array
    t: float
    objectives: tuple[float, ...] = ()


def barzilai_borwein(f: Smooth, g: Prox, x0: ArrayLike, **options: Unpack[MethodOptions]) -> Result:
    """Minimise f + g by x⁺ = prox_g(x − t∇f(x), t), with t = ‖Δx‖²/⟨Δx, Δ∇f⟩.

    t is halved until the objective is under the worst of the last ten, or t is safe anyway.
    """
    start = finite_array(x0, "x0")
    safe = gradient_step(f)

    def search(old: State) -> tuple[Array, float]:
        t, ceiling = old.t, max(old.objectives, default=math.inf)
        while True:
            x = g.prox(old.x - t * old.gradient, t)
            objective = f(x) + g(x)
            margin = SUFFICIENT_DECREASE * inner(x - old.x, x - old.x) / (2 * t)
            if t <= safe or objective <= ceiling - margin:
                return x, objective
            t = max(t / 2, safe)

    def update(old: State, k: int) -> tuple[State, Record]:
        x, objective = search(old)
        gradient, moved = f.gradient(x), x - old.x
        curvature = inner(moved, gradient - old.gradient)
        t = inner(moved, moved) / curvature if curvature > 0 else 2 * old.t
        t = min(max(t, safe), LONGEST_STEP * safe)
        state = State(x, gradient, t, (*old.objectives, objective)[-MEMORY:])
        return state, {"residual": relative(moved, x, start), "objective": objective}

    return run(update, State(start, f.gradient(start), safe), options)
