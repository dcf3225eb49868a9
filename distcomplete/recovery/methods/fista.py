"""Beck and Teboulle's accelerated proximal gradient method, with the shared reset rules."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Unpack

from numpy.typing import ArrayLike

from distcomplete.iteration.driver import Record
from distcomplete.iteration.momentum import ResetRule, Trend
from distcomplete.recovery.arrays import Array, finite_array, inner, ratio, relative
from distcomplete.recovery.methods.scales import gradient_step
from distcomplete.recovery.prox.base import Prox, Smooth
from distcomplete.recovery.running import MethodOptions, Result, run


class State(NamedTuple):
    x: Array
    y: Array
    theta: float = 1.0
    residual: float = math.inf
    objective: float = math.inf


def fista(
    f: Smooth,
    g: Prox,
    x0: ArrayLike,
    *,
    step: float | None = None,
    reset: str = "gradient-restart",
    intervals: Sequence[int] = (),
    **options: Unpack[MethodOptions],
) -> Result:
    """Minimise f + g by x⁺ = prox_g(y − t∇f(y), t) and y⁺ = x⁺ + β(x⁺ − x)."""
    start = finite_array(x0, "x0")
    t = gradient_step(f, step)
    rule = ResetRule(reset, intervals)

    def update(old: State, k: int) -> tuple[State, Record]:
        x = g.prox(old.y - t * f.gradient(old.y), t)
        residual = relative(x - old.y, x, start)
        # The objective costs one more product, so only the rules that read it pay for it.
        objective = f(x) + g(x) if reset.startswith("objective") else math.inf
        growth, alignment = ratio(residual, old.residual), inner(x - old.y, x - old.x)
        trend = Trend(k, objective > old.objective, growth, alignment)
        beta, theta, fired = rule.advance(old.theta, trend)
        y = x + beta * (x - old.x)
        return State(x, y, theta, residual, objective), {"residual": residual, "reset": fired}

    return run(update, State(start, start), options)
