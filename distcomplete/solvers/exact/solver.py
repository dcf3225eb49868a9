"""What the exact methods share: loading, biases and weights, guards, and refinement if asked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import load_problem
from distcomplete.core.errors import warn
from distcomplete.iteration.driver import CONVERGED, DIVERGED, Step
from distcomplete.linalg.lowrank import Factors
from distcomplete.linalg.threshold import LowRank
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.states import state_type
from distcomplete.solvers.exact.constraint import Constraint, Method
from distcomplete.solvers.exact.scaling import Scaling
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solution, WarmStart
from distcomplete.solvers.variational import one_pass
from distcomplete.solvers.variational.one_pass import Beliefs

MAX_RANK = "max_rank"  # the stop reason when no matrix under the cap fits the entries
PATIENCE = 50  # iterations cut by the cap, without a better residual, before that stop
BLOWN_UP = 1e6  # the relative residual that counts as divergence
FACTOR_NUMBERS = 2**25  # without max_rank, the factors may grow to this size,
LEAST_CAP = 32  # or to this rank
FIRST_NOISE = 0.1  # an exact fit leaves no residual from which refinement could learn the noise
REFINE_GAIN = 1e-3
REFINE_SWEEPS = 30


@state_type
class ExactRun(NamedTuple):
    work: Any  # the method's state
    best: LowRank  # the iterate with the least residual
    best_residual: float = 1.0
    residual: float = 1.0
    iteration: int = 0
    stalled: int = 0
    beliefs: Beliefs | None = None
    sweeps: int = 0

    @property
    def result(self) -> LowRank:
        """The last iterate, unless the cap has spoilt it or it fits worse than zero does."""
        return self.best if self.stalled or self.residual > 1 else self.work.matrix


class ExactSolver:
    def __init__(
        self,
        observations: Observations,
        engine: Engine,
        options: FitOptions,
        method: Callable[[Constraint, FitOptions], Method],
    ) -> None:
        if observations.weighted and not options.refine:
            warn(f"{options.solver} fits every entry exactly, so the weights make no difference")
        self.options, self.biases = options, bool(options.biases)
        self.problem = load_problem(
            observations, engine, holdout=options.holdout, centred=self.biases
        )
        shape = self.problem.shape
        affordable = max(FACTOR_NUMBERS // sum(shape), LEAST_CAP)
        self.cap = min(affordable if options.max_rank is None else options.max_rank, *shape)
        self.frame = Scaling(self.problem, self.biases, bool(options.balance))
        self.method = method(Constraint(self.frame.problem, self.cap, options.rank_rule), options)

    def start(self, warm: WarmStart | None) -> ExactRun:
        random = self._random(0)
        matrix = self.frame.matrix(warm.factors, self.cap, random) if warm else None
        work = self.method.start(matrix, random)
        return ExactRun(work, work.matrix.zeroed())

    def step(self, run: ExactRun) -> Step[ExactRun]:
        if run.beliefs is not None:
            return self._refine(run, run.beliefs)
        try:
            work, record, stop_reason = self.method.step(run.work, self._random(run.iteration + 1))
        except ArithmeticError:
            return Step(run, {}, DIVERGED)
        if not record["residual"] < BLOWN_UP:
            return Step(run, {}, DIVERGED)
        run = _followed(run, work, record["residual"])
        if not stop_reason and (run.stalled >= PATIENCE or not self.cap):
            stop_reason = MAX_RANK
        if stop_reason and self.options.refine:
            noise = max(run.best_residual**2, FIRST_NOISE)
            beliefs = one_pass.start(
                self.problem, self.frame.factors(run.result), noise, self.biases
            )
            run, stop_reason = run._replace(beliefs=beliefs), None
        return Step(run, {"stage": "exact", **record}, stop_reason)

    def _refine(self, run: ExactRun, before: Beliefs) -> Step[ExactRun]:
        beliefs, _ = one_pass.sweep(self.problem, before, False, self.biases)
        run = run._replace(beliefs=beliefs, sweeps=run.sweeps + 1)
        record = {
            "stage": "refine",
            "rank": len(beliefs.row_prior.mean) - 1,
            "objective": beliefs.noise * self.problem.scale**2,
        }
        settled = abs(beliefs.noise - before.noise) <= REFINE_GAIN * before.noise
        return Step(run, record, CONVERGED if settled or run.sweeps >= REFINE_SWEEPS else None)

    def solution(self, run: ExactRun) -> Solution:
        beliefs = run.beliefs if run.sweeps else None
        if beliefs is None:
            factors = self.frame.factors(run.result)
        else:
            factors = Factors(beliefs.rows, beliefs.columns.means)
        details = {
            **self.method.details(run.work),
            "refined": beliefs is not None,
            "at_rank_cap": bool(run.stalled)
            or 0 < factors.rank == self.cap < min(self.problem.shape),
        }
        return Solution(factors, details, beliefs)

    def _random(self, iteration: int) -> np.random.Generator:
        """A resumed run draws the same numbers."""
        return np.random.default_rng([self.options.seed, iteration])


def _followed(run: ExactRun, work: Any, residual: float) -> ExactRun:
    run = run._replace(work=work, residual=residual, iteration=run.iteration + 1)
    if residual < run.best_residual:
        return run._replace(best=work.matrix, best_residual=residual, stalled=0)
    return run._replace(stalled=run.stalled + 1 if work.matrix.cut else 0)
