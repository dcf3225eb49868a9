"""What the two forms of problem share: the choice of a method, and a warning when it fails."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

from distcomplete.errors import InputError, warn
from distcomplete.iteration.driver import DIVERGED, MAX_ITER
from distcomplete.recovery.running import INFEASIBLE, Options, Result

Problem = TypeVar("Problem")

FAILURES = {
    INFEASIBLE: "no x meets the constraints; if b is noisy, pass a sigma as large as its noise",
    DIVERGED: "the iteration met NaN or an infinity",
    MAX_ITER: "the answer is short of tol; raise max_iter or tol, or try another method",
}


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
