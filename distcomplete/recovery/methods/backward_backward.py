"""Backward-backward splitting, and its case of two sets."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from numpy.typing import ArrayLike

from distcomplete.iteration.driver import Record
from distcomplete.recovery.arrays import finite_array, norm, relative
from distcomplete.recovery.prox import Prox
from distcomplete.recovery.running import INFEASIBLE, Iterate, MethodOptions, Result, run, settings


def backward_backward(
    f: Prox, g: Prox, x0: ArrayLike, *, step: float = 1.0, **options: Unpack[MethodOptions]
) -> Result:
    """Minimise Envelope(f, step) + g by x⁺ = prox_g(prox_f(x, step), step)."""
    start = finite_array(x0, "x0")

    def update(state: Iterate, k: int) -> tuple[Iterate, Record]:
        z = f.prox(state.x, step)
        x = g.prox(z, step)
        return Iterate(x), {"residual": relative(x - state.x, x, start), "distance": norm(x - z)}

    return run(update, Iterate(start), options)


def alternating_projections(
    first: Prox, second: Prox, x0: ArrayLike, **options: Unpack[MethodOptions]
) -> Result:
    """A point of two convex sets, by x⁺ = proj_second(proj_first(x)).

    If x comes to rest away from `first`, the run stops as infeasible: x is then the point of
    `second` nearest to `first`.
    """
    result = backward_backward(first, second, x0, **options)
    apart = relative(first.prox(result.x) - result.x, result.x, finite_array(x0, "x0"))
    # Sets that meet at an angle θ are about tol/θ apart when the steps have shrunk to tol.
    if result.converged and apart > max(settings(options)[0], 1e-16) ** 0.5:
        return replace(result, stop_reason=INFEASIBLE)
    return result
