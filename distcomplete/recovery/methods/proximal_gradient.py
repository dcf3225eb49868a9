"""Forward-backward splitting: proximal gradient, which is projected gradient when g is a set."""

from __future__ import annotations

from typing import Unpack

from numpy.typing import ArrayLike

from distcomplete.iteration.driver import Record
from distcomplete.recovery.arrays import finite_array, relative
from distcomplete.recovery.methods.scales import gradient_step
from distcomplete.recovery.prox.base import Prox, Smooth
from distcomplete.recovery.running import Iterate, MethodOptions, Result, run


def proximal_gradient(
    f: Smooth,
    g: Prox,
    x0: ArrayLike,
    *,
    step: float | None = None,
    **options: Unpack[MethodOptions],
) -> Result:
    """Minimise f + g by x⁺ = prox_g(x − t∇f(x), t). The step t is 1/f.lipschitz by default."""
    start = finite_array(x0, "x0")
    t = gradient_step(f, step)

    def update(state: Iterate, k: int) -> tuple[Iterate, Record]:
        x = g.prox(state.x - t * f.gradient(state.x), t)
        return Iterate(x), {"residual": relative(x - state.x, x, start)}

    return run(update, Iterate(start), options)
