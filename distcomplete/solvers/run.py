"""Running a solver to its end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from distcomplete.iteration.driver import Callback, Outcome, iterate
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solver, WarmStart


def run(
    solver: Solver, options: FitOptions, warm: WarmStart | None, callbacks: Sequence[Callback]
) -> Outcome[Any]:
    return iterate(solver.step, solver.start(warm), options.limits, callbacks)
