"""Martinet's proximal point method."""

from __future__ import annotations

from typing import Unpack

from numpy.typing import ArrayLike

from distcomplete.iteration.driver import Record
from distcomplete.recovery.arrays import finite_array, relative
from distcomplete.recovery.prox import Prox
from distcomplete.recovery.running import Iterate, MethodOptions, Result, run


def proximal_point(
    f: Prox, x0: ArrayLike, *, step: float = 1.0, **options: Unpack[MethodOptions]
) -> Result:
    """Minimise f by x⁺ = prox_f(x, step)."""
    start = finite_array(x0, "x0")

    def update(state: Iterate, k: int) -> tuple[Iterate, Record]:
        x = f.prox(state.x, step)
        return Iterate(x), {"residual": relative(x - state.x, x, start), "objective": f(x)}

    return run(update, Iterate(start), options)
