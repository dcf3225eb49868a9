"""Default steps that follow the units of A, b and f."""

from __future__ import annotations

from distcomplete.core.errors import InputError
from distcomplete.recovery.arrays import Array, inner, positive, ratio
from distcomplete.recovery.operators import Operator
from distcomplete.recovery.prox.base import Prox, Smooth


def gradient_step(f: Smooth, step: float | None = None) -> float:
    if not hasattr(f, "gradient"):
        raise InputError(f"{type(f).__name__} has no gradient; the smooth function comes first")
    return 1 / f.lipschitz if step is None else positive(step, "step")


def natural_step(f: Prox, operator: Operator, b: Array) -> float:
    """The t at which prox_f(·, t) matters to a solution of Ax = b.

    The multiple of Aᴴb that fits b along b stands in for the solution. For a norm, t is the
    threshold that just takes it to zero. Otherwise t is ‖x‖²/f(x), where that is positive.
    """
    back = operator.adjoint(b)
    guess = back * ratio(inner(b, b), inner(back, back))
    return f.polar(guess) or ratio(inner(guess, guess), abs(f(guess))) or 1.0
