"""What the exact methods share: biases, weights and guards."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.census import take_census
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import Problem, load_problem
from distcomplete.core.errors import warn
from distcomplete.iteration.driver import DIVERGED, Step
from distcomplete.linalg.threshold import LowRank
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.states import state_type
from distcomplete.solvers.chain import Stages
from distcomplete.solvers.exact.constraint import Constraint, ExactMethod
from distcomplete.solvers.exact.scaling import Scaling
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Route, Solution, WarmStart
from distcomplete.solvers.variational.solver import Variational

# From about this length of the shorter side, panels overtake one pass on two threads. Below it
# their extra round trips cost more than they save, most of all on a cluster.
PANEL_IDS = 2**16
MAX_RANK = "max_rank"  # the stop reason when no matrix under the cap fits the entries
PATIENCE = 50  # iterations cut by the cap, without a better residual, before that stop
BLOWN_UP = 1e6  # the relative residual that counts as divergence
FACTOR_NUMBERS = 2**25  # without max_rank, the factors may grow to this size,
LEAST_CAP = 32  # or to this rank
FIRST_NOISE = 0.1  # an exact fit leaves no residual from which refinement could learn the noise


@state_type("Exact")
class ExactRun(NamedTuple):
    work: Any  # the method's state
    best: LowRank  # the iterate with the least residual
    best_residual: float = 1.0
    residual: float = 1.0
    iteration: int = 0
    stalled: int = 0

    @property
    def result(self) -> LowRank:
        """The last iterate, unless the cap has spoilt it or it fits worse than zero does."""
        return self.best if self.stalled or self.residual > 1 else self.work.matrix


MethodType = Callable[[Constraint, FitOptions], ExactMethod]


def pose(observations: Observations, engine: Engine, options: FitOptions, route: Route) -> Problem:
    if observations.weighted and not options.refine:
        warn(f"{options.solver} fits every entry exactly, so the weights make no difference")
    centred, trim = bool(options.biases), bool(options.refine)
    return load_problem(
        observations,
        engine,
        census=take_census(observations, engine, options.holdout, centred, trim),
        one_pass=not route.half_sweeps or min(observations.shape) < PANEL_IDS,
        divided=route.divided,
    )


def stages(
    method: MethodType, problem: Problem, options: FitOptions, warm: WarmStart | None
) -> Stages:
    exact = yield ExactSolver(method, problem, options, warm)
    if options.refine:
        yield Variational(problem, exact, bool(options.biases))


class ExactSolver:
    def __init__(
        self, method: MethodType, problem: Problem, options: FitOptions, warm: WarmStart | None
    ) -> None:
        self.problem, self.options, self.warm, self.method_type = problem, options, warm, method
        shape = self.problem.shape
        affordable = max(FACTOR_NUMBERS // sum(shape), LEAST_CAP)
        self.cap = min(affordable if options.max_rank is None else options.max_rank, *shape)

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling(self.problem, bool(self.options.biases), bool(self.options.balance))

    @cached_property
    def method(self) -> ExactMethod:
        constraint = Constraint(self.scaling.problem, self.cap, self.options.rank_rule)
        return self.method_type(constraint, self.options)

    def start(self) -> ExactRun:
        random, warm = self._random(0), self.warm
        matrix = self.scaling.matrix(warm.factors, self.cap, random) if warm else None
        work = self.method.start(matrix, random)
        return ExactRun(work, work.matrix.zeroed())

    def step(self, run: ExactRun) -> Step[ExactRun]:
        try:
            work, record, stop_reason = self.method.step(run.work, self._random(run.iteration + 1))
        except ArithmeticError:
            return Step(run, {}, DIVERGED)
        if not record["residual"] < BLOWN_UP:
            return Step(run, {}, DIVERGED)
        run = _followed(run, work, record["residual"])
        if not stop_reason and (run.stalled >= PATIENCE or not self.cap):
            stop_reason = MAX_RANK
        return Step(run, {"stage": "exact", **record}, stop_reason)

    def solution(self, run: ExactRun) -> Solution:
        factors = self.scaling.factors(run.result)
        at_cap = bool(run.stalled) or 0 < factors.rank == self.cap < min(self.problem.shape)
        details = {**self.method.details(run.work), "refined": False, "at_rank_cap": at_cap}
        return Solution(factors, details, noise=max(run.best_residual**2, FIRST_NOISE))

    def _random(self, iteration: int) -> np.random.Generator:
        """A resumed run draws the same numbers."""
        return np.random.default_rng([self.options.seed, iteration])


def _followed(run: ExactRun, work: Any, residual: float) -> ExactRun:
    run = run._replace(work=work, residual=residual, iteration=run.iteration + 1)
    if residual < run.best_residual:
        return run._replace(best=work.matrix, best_residual=residual, stalled=0)
    return run._replace(stalled=run.stalled + 1 if work.matrix.cut else 0)
