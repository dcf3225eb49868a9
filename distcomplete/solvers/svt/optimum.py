"""The stage `final`: the optimum of the convex problem, on all entries."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.runtime.states import state_type
from distcomplete.solvers import validation
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.svt.convex import ConvexProblem
from distcomplete.solvers.svt.descent import Target

TOL = 1e-3  # of the duality gap over the objective


@state_type("Optimum")
class OptimumState(NamedTuple):
    descent: Any  # the state of the convex's method
    penalty: float
    cap: int
    calibration: np.ndarray | None = None
    gap: float | None = None


class ConvexOptimum:
    """At the λ that the path chose; without a path, at the first λ."""

    def __init__(self, convex: ConvexProblem, chosen: Solution | None) -> None:
        self.convex, self.problem, self.chosen = convex, convex.problem, chosen

    def start(self) -> OptimumState:
        problem, chosen, counts = self.problem, self.chosen, None
        if chosen is None:
            factors, penalty, cap = self.convex.origin()
        else:
            factors, cap = chosen.factors, chosen.details["rank_cap"]
            penalty = chosen.details["penalty"] / problem.scale
            counts = validation.calibrate(problem, factors, chosen.noise)
        return OptimumState(self.convex.method.start(factors), penalty, cap, counts)

    def step(self, state: OptimumState) -> Step[OptimumState]:
        target, tol = Target(state.penalty, state.cap, holding_out=False), self.convex.options.tol
        descent, progress = self.convex.method.step(state.descent, target)
        record = self.convex.record("final", state.penalty, progress)
        state = state._replace(descent=descent, gap=record.get("gap", state.gap))
        done = progress.meets(TOL if tol is None else tol)
        return Step(state, record, CONVERGED if done else None)

    def solution(self, state: OptimumState) -> Solution:
        factors, chosen = self.convex.method.factors(state.descent), self.chosen
        details = self.convex.details(state.penalty, state.cap, factors.rank)
        details |= {"gap": state.gap, "path": chosen.details["path"] if chosen else []}
        return Solution(factors, details, None, chosen.error if chosen else None, state.calibration)
