"""The stages `refine` and `refine-all`: variational Bayes from a thresholded solution.

Lim and Teh, "Variational Bayesian Approach to Movie Rating Prediction". Each sweep updates the
posteriors of the rows, then of the columns, then the priors and the noise, so nothing is tuned.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.linalg.inference import NOISE_FLOOR
from distcomplete.losses.reweighting import reweighted
from distcomplete.runtime.states import state_type
from distcomplete.solvers import validation
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.variational import half_sweeps, one_pass
from distcomplete.solvers.variational.fit import Offsets, Score, VariationalFit
from distcomplete.solvers.variational.pruning import prune, supported_rank

LEAST_SWEEPS, MOST_SWEEPS = 3, 30
GAIN = 1e-3  # of the squared error, below which another sweep is not worth its time
GRACE = 2  # sweeps in which spare components may grow before any is pruned
RELAXATION = 1.5  # how far a half-sweep goes, as a multiple of the way to its new means
QUIET = 1e-4  # of the variance: with less noise, going too far would be the larger error


@state_type("Refinement")
class Refinement(NamedTuple):
    fit: VariationalFit
    sweeps: int = 0
    error: float | None = None  # on the validation entries; where there are none, the noise
    calibration: np.ndarray | None = None


class Variational:
    """Sweeps while they pay. `on_all_entries` is one more, with the validation entries."""

    least_sweeps = LEAST_SWEEPS

    def __init__(
        self, problem: Problem, start: Solution, biases: bool, on_all_entries: bool = False
    ) -> None:
        self.problem, self.origin, self.biases, self.last = problem, start, biases, on_all_entries
        self.stage = "refine-all" if on_all_entries else "refine"

    def start(self) -> Refinement:
        origin = self.origin
        if origin.posterior is not None:
            return Refinement(origin.posterior, 0, origin.error, origin.calibration)
        guess = origin.factors, origin.noise, origin.shrinkage
        return Refinement(VariationalFit.around(self.problem, *guess, self.biases))

    def step(self, state: Refinement) -> Step[Refinement]:
        problem, sweeps = self.problem, state.sweeps + 1
        fit, score = self.sweep(state.fit, sweeps)
        record = self.record(fit)
        if self.last:
            return Step(state._replace(fit=fit), record, CONVERGED)
        error, figures = validation.scored(problem, score.validation_error, fit.noise)
        before = state.error or math.inf
        gain = 1 - error / before if problem.validating else abs(1 - error / before)
        if gain >= 0 or sweeps < self.least_sweeps:
            state = Refinement(fit, sweeps, error, score.calibration)
        gaining = gain > GAIN and error > NOISE_FLOOR / 1000
        done = sweeps >= (MOST_SWEEPS if gaining else self.least_sweeps)
        return Step(state, record | figures, CONVERGED if done else None)

    def sweep(self, fit: VariationalFit, sweeps: int) -> tuple[VariationalFit, Score]:
        relaxation = RELAXATION if sweeps > 1 and fit.noise > QUIET else 1.0
        fit, score = self.solve(fit, sweeps, relaxation, (None, None))
        if sweeps > (GRACE if self.problem.two_sided else 1) or self.last:
            fit = prune(self.problem, fit, self.biases)
        return fit, score

    def solve(
        self, fit: VariationalFit, sweeps: int, relaxation: float, offsets: Offsets
    ) -> tuple[VariationalFit, Score]:
        problem, holding_out = self.problem, not self.last
        if problem.robust and (sweeps > 1 or self.last or fit.regressed):
            problem = reweighted(problem, fit.factors(problem))
        if not problem.two_sided:
            return one_pass.sweep(problem, fit, holding_out, self.biases, offsets)
        return half_sweeps.sweep(problem, fit, holding_out, self.biases, relaxation, offsets)

    def record(self, fit: VariationalFit) -> Record:
        objective = fit.noise * self.problem.scale**2
        return {"stage": self.stage, "rank": fit.rank, "objective": objective}

    def solution(self, state: Refinement) -> Solution:
        fit, origin = state.fit, self.origin
        refining = self.stage == "refine"
        at_cap = origin.details["at_rank_cap"] and fit.rank == origin.factors.rank
        path, error = origin.details.get("path"), state.error or 0.0
        if path and path[-1]["validation_rmse"] is None:  # A trial of the spectrum is judged here.
            judged = path[-1] | {"validation_rmse": math.sqrt(error) * self.problem.scale}
            origin = origin._replace(details=origin.details | {"path": [*path[:-1], judged]})
        return Solution(
            fit.factors(self.problem),
            origin.details | {"refined": True, "at_rank_cap": at_cap},
            fit,
            state.error if self.problem.validating else None,
            state.calibration if fit.noise > NOISE_FLOOR else None,
            fit.noise,
            supported=supported_rank(self.problem, fit, self.biases) if refining else 0,
        )
