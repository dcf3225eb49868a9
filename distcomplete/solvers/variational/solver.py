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
from distcomplete.solvers.variational import half_sweeps
from distcomplete.solvers.variational.fit import Offsets, VariationalFit
from distcomplete.solvers.variational.half_sweeps import Swept
from distcomplete.solvers.variational.pruning import prune

LEAST_SWEEPS, MOST_SWEEPS = 3, 30
GAIN = 1e-3  # of the squared error, below which another sweep is not worth its time
NEGLIGIBLE = 1e-4  # likewise of a component, which is then dropped
# Those two hold from this many entries. With fewer a sweep is cheaper, and may gain less.
DEAR_ENTRIES, CHEAPEST = 10_000_000, 0.1
SETTLED = 0.05  # of the noise's variance, from one sweep to the next
# Few validation entries judge a sweep badly, so so many more are tried after one that seems idle.
FEW_ENTRIES, PATIENCE = 50_000, 3
GRACE = 2  # sweeps in which spare components may grow before any is pruned
RELAXATION = 1.5  # how far a half-sweep goes, as a multiple of the way to its new means
QUIET = 1e-4  # of the variance: with less noise, going too far would be the larger error


@state_type("Refinement")
class Refinement(NamedTuple):
    fit: VariationalFit
    sweeps: int = 0
    error: float | None = None  # on the validation entries; where there are none, the noise
    calibration: np.ndarray | None = None
    supported: int = 0
    idle: int = 0  # sweeps in a row that gained too little
    tried: VariationalFit | None = None  # the latest, if it scored worse than `fit`

    @property
    def latest(self) -> VariationalFit:
        return self.tried or self.fit


class Variational:
    """Sweeps while they pay. `on_all_entries` is one more, with the validation entries."""

    least_sweeps = LEAST_SWEEPS

    def __init__(
        self, problem: Problem, start: Solution, biases: bool, on_all_entries: bool = False
    ) -> None:
        self.problem, self.origin, self.biases, self.last = problem, start, biases, on_all_entries
        self.stage = "refine-all" if on_all_entries else "refine"
        new = start.details.get("path")  # Without new components there is little to wait for.
        self.patience = PATIENCE if new and problem.entries < FEW_ENTRIES else 0
        self.cost = min(max(problem.entries / DEAR_ENTRIES, CHEAPEST), 1.0)

    def start(self) -> Refinement:
        origin = self.origin
        if origin.posterior is not None:
            return Refinement(origin.posterior, 0, origin.error, origin.calibration)
        guess = origin.factors, origin.noise, origin.shrinkage
        return Refinement(VariationalFit.around(self.problem, *guess, self.biases))

    def step(self, state: Refinement) -> Step[Refinement]:
        problem, sweeps = self.problem, state.sweeps + 1
        (fit, _, squares, calibration), supported = self.sweep(state.latest, sweeps)
        record = self.record(fit)
        if self.last:
            return Step(state._replace(fit=fit), record, CONVERGED)
        error, figures = validation.scored(problem, squares, fit.noise)
        before = state.error or math.inf
        gain = 1 - error / before if problem.validating else abs(1 - error / before)
        # While the noise moves, the errors say little of where it will end, and calibrate badly.
        moving = abs(math.log(fit.noise / state.latest.noise)) > SETTLED and gain > -SETTLED / 5
        gaining = gain > GAIN * math.sqrt(self.cost) and error > NOISE_FLOOR / 1000
        idle = 0 if gaining or moving else state.idle + 1
        if gain >= 0 or moving or sweeps <= self.least_sweeps:
            state = Refinement(fit, sweeps, error, calibration, supported, idle)
        else:
            state = state._replace(sweeps=sweeps, idle=idle, tried=fit)
        done = sweeps >= (self.least_sweeps if idle > self.patience else MOST_SWEEPS)
        return Step(state, record | figures, CONVERGED if done else None)

    def sweep(self, fit: VariationalFit, sweeps: int) -> tuple[Swept, int]:
        """Also the components that are more than spares."""
        relaxation = RELAXATION if sweeps > 1 and fit.noise > QUIET else 1.0
        if sweeps == 2 and not self.origin.details["refined"]:  # Its errors are yet the start's.
            fit = fit._replace(unevenness=(0.0, 0.0))
        swept = self.solve(fit, sweeps, relaxation, (None, None))
        if sweeps <= GRACE and not self.last:
            return swept, 0
        share = NEGLIGIBLE * (1.0 if self.last else self.cost)
        pruned, supported = prune(self.problem, swept.fit, swept.moments, self.biases, share)
        return swept._replace(fit=pruned), supported

    def solve(self, fit: VariationalFit, sweeps: int, relaxation: float, offsets: Offsets) -> Swept:
        problem, holding_out = self.problem, not self.last
        if problem.robust and (sweeps > 1 or self.last or fit.regressed):
            problem = reweighted(problem, fit.factors(problem))
        return half_sweeps.sweep(problem, fit, holding_out, self.biases, relaxation, offsets)

    def record(self, fit: VariationalFit) -> Record:
        objective = fit.noise * self.problem.scale**2
        return {"stage": self.stage, "rank": fit.rank, "objective": objective}

    def solution(self, state: Refinement) -> Solution:
        fit, origin = state.fit, self.origin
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
            supported=state.supported,
        )
