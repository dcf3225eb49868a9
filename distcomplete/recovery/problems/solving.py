"""What the two forms of problem share: a stopping test, and the choice of a method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

from distcomplete.core.errors import InputError, warn
from distcomplete.iteration.driver import DIVERGED, MAX_ITER
from distcomplete.recovery.arrays import Array, relative
from distcomplete.recovery.prox import Prox
from distcomplete.recovery.running import INFEASIBLE, Options, Result

Problem = TypeVar("Problem")

FAILURES = {
    INFEASIBLE: "no x meets the constraints; if b is noisy, pass a sigma as large as its noise",
    DIVERGED: "the iteration met NaN or an infinity",
    MAX_ITER: "the answer is short of tol; raise max_iter or tol, or try another method",
}


def is_stationary(f: Prox, x: Array, subgradient: Array, step: float, tol: float) -> bool:
    """Where f is strongly convex, a gap of tol leaves x open to √tol. This test closes that."""
    return relative(f.proximal(x + step * subgradient, step) - x, x) <= tol


def solve(
    problem: Problem,
    solvers: Mapping[str, Callable[[Problem, Options], Result]],
    method: str,
    options: Options,
) -> Result:
    if method not in solvers:
        raise InputError(f"method {method!r} does not solve this; use auto, {', '.join(solvers)}")
    result = solvers[method](problem, options)
    asked_for = result.stop_reason == MAX_ITER and "max_iter" in options
    if result.stop_reason in FAILURES and not asked_for:
        cause = FAILURES[result.stop_reason]
        warn(
            f"{method} stopped after {result.iterations} iterations ({result.stop_reason}): {cause}"
        )
    return result
