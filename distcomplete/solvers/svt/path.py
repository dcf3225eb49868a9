"""The stage `path`: the convex problem, solved roughly for one λ after another."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.linalg.lowrank import Factors
from distcomplete.runtime.states import state_type
from distcomplete.solvers import validation
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.svt.convex import ConvexProblem
from distcomplete.solvers.svt.descent import Progress, Target
from distcomplete.solvers.svt.trials import PenaltyTrial, best_trial, next_trial

TOL = 0.02  # of the duality gap over the objective
LEAST_SWEEPS, MOST_SWEEPS = 3, 60  # of a trial


@state_type("Path")
class PathState(NamedTuple):
    descent: Any  # the state of the convex's method
    penalty: float
    cap: int
    sweeps: int = 0  # of this trial
    trials: tuple[PenaltyTrial, ...] = ()
    best: Factors | None = None  # of the best trial
    error: float | None = None  # of `descent`, once this trial has measured it


class ThresholdPath:
    """Each trial starts from the last one's solution. The validation entries pick the best."""

    def __init__(self, convex: ConvexProblem) -> None:
        self.convex, self.problem = convex, convex.problem

    def start(self) -> PathState:
        factors, penalty, cap = self.convex.origin()
        return PathState(self.convex.method.start(factors), penalty, cap)

    def step(self, state: PathState) -> Step[PathState]:
        target = Target(state.penalty, state.cap, holding_out=True)
        descent, progress = self.convex.method.step(state.descent, target)
        state = state._replace(descent=descent, sweeps=state.sweeps + 1)
        record = self.convex.record("path", state.penalty, progress)
        if progress.discarded:
            return Step(state, record)
        training = progress.squared_error / self.problem.entries
        error, figures = validation.scored(self.problem, progress.validation_error, training)
        if not self._trial_is_over(state, progress, error):
            return Step(state._replace(error=error), record | figures)
        state = self._with_trial(state, progress.values.tolist(), error)
        fixed, last_cap = self.convex.fixed_penalty, self.convex.last_cap
        following = next_trial(self.problem, state.trials, last_cap, fixed)
        if following and self.problem.validating:
            return Step(state._replace(penalty=following[0], cap=following[1]), record | figures)
        return Step(state, record | figures, CONVERGED)

    def solution(self, state: PathState) -> Solution:
        """The best trial, or the one under way if it is ahead."""
        problem, trials, error = self.problem, state.trials, state.error
        best = best_trial(trials) if trials else None
        if best and state.best and (error is None or error >= best.error):
            factors, penalty, cap, error = state.best, best.penalty, best.cap, best.error
        else:
            factors, penalty, cap = self.convex.method.factors(state.descent), *state[1:3]
        details = self.convex.details(penalty, cap, factors.rank)
        details["path"] = [trial.describe(problem.scale) for trial in trials if problem.validating]
        return Solution(
            factors,
            details,
            error=error if problem.validating else None,
            noise=1.0 if error is None else error,
            shrinkage=penalty * problem.sparsity,
        )

    def _trial_is_over(self, state: PathState, progress: Progress, error: float) -> bool:
        best = best_trial(state.trials).error if state.trials else math.inf
        overfitting = state.error is not None and error > state.error > best
        # After a refined model, thresholding only has to offer refinement new directions.
        handing_over = self.convex.was_refined and self.convex.refining
        enough = progress.meets(TOL) or overfitting or handing_over
        return state.sweeps >= (LEAST_SWEEPS if enough else MOST_SWEEPS)

    def _with_trial(self, state: PathState, values: list[float], error: float) -> PathState:
        trials = (
            *state.trials,
            PenaltyTrial.of(self.problem, state.penalty, state.cap, values, error),
        )
        if best_trial(trials) is trials[-1]:
            state = state._replace(best=self.convex.method.factors(state.descent))
        return state._replace(trials=trials, sweeps=0, error=None)
