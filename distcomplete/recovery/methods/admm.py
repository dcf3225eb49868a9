"""The alternating direction method of multipliers."""

from __future__ import annotations

from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from distcomplete.iteration.driver import Record
from distcomplete.recovery.arrays import Array, finite_array, norm, positive, relative
from distcomplete.recovery.methods.halpern import Anchor
from distcomplete.recovery.prox import Prox
from distcomplete.recovery.running import MethodOptions, Result, run

NEGLIGIBLE = 1e-6  # the solution or the multiplier counts as zero at this share of the other


class State(NamedTuple):
    x: Array
    z: Array
    dual: Array  # u/t, a subgradient of g at z
    v: Array  # x + u, from which the next iteration starts
    t: float
    anchor: Anchor


def admm(
    f: Prox,
    g: Prox,
    x0: ArrayLike,
    *,
    step: float = 1.0,
    adaptive: bool = True,
    **options: Unpack[MethodOptions],
) -> Result:
    """Minimise f + g by z⁺ = prox_g(x + u, t), u⁺ = u + x − z⁺, x⁺ = prox_f(z⁺ − u⁺, t).

    `adaptive` adds Halpern's anchor and restarts, at which t is tuned. The answer is x, so put
    first the function whose structure (zeros, rank) it should have exactly.
    """
    start, step = finite_array(x0, "x0"), positive(step, "step")

    def update(old: State, k: int) -> tuple[State, Record]:
        z = g.prox(old.v, old.t)
        u = old.v - z
        x = f.prox(z - u, old.t)
        state = State(x, z, u / old.t, x + u, old.t, old.anchor)
        # x − z is the primal residual, and t times the sum of the two subgradients as well.
        residual = max(
            relative(x - z, x, z, start, NEGLIGIBLE * u), relative(x - z, u, NEGLIGIBLE * z)
        )
        return anchored(old, state, k) if adaptive else state, {"residual": residual}

    def anchored(old: State, new: State, k: int) -> State:
        distance = norm(new.x - new.z)
        if old.anchor.is_spent(distance, k):
            t = old.anchor.balanced(old.t, step, new.x, new.dual)
            return new._replace(v=new.x + t * new.dual, t=t, anchor=Anchor(new.x, new.dual))
        anchor = old.anchor.aged(distance)
        origin = anchor.primal + old.t * anchor.dual
        return new._replace(v=anchor.pull(origin, old.v, new.v), anchor=anchor)

    zero = np.zeros_like(start)
    return run(update, State(start, start, zero, start, step, Anchor(start, zero)), options)
