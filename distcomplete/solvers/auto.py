"""The default solver, `svt`: a path of λ, then refinement, each judged on validation entries.

    path ──> refine ──> refine-all     if refinement did better on them
      └────────┴──────> final          else, or with refine=False: the convex optimum

The first two stages keep the validation entries out, and the last two take them in.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.problem import load_problem
from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.linalg.inference import NOISE_FLOOR
from distcomplete.linalg.lowrank import Factors
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.states import state_type
from distcomplete.solvers import validation
from distcomplete.solvers.biases import fit_biases, no_biases
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import Solution, WarmStart
from distcomplete.solvers.svt import path
from distcomplete.solvers.svt.descent import Descent, Progress, ProximalGradient, Target
from distcomplete.solvers.svt.path import Trial
from distcomplete.solvers.variational import one_pass
from distcomplete.solvers.variational.one_pass import Beliefs
from distcomplete.solvers.variational.pruning import prune

TRIAL_TOL, FINAL_TOL = 0.02, 1e-3  # of the duality gap over the objective
LEAST_SWEEPS, TRIAL_SWEEPS, REFINE_SWEEPS = 3, 60, 30
REFINE_GAIN = 1e-3  # of the squared error, below which another sweep is not worth its time
STALE = 1.25  # a warm start chooses λ anew once the entries have changed by this factor


@state_type
class Plan(NamedTuple):
    stage: str
    work: Descent | Beliefs
    penalty: float
    cap: int
    sweeps: int = 0  # of this trial, or of this stage
    trials: tuple[Trial, ...] = ()
    best: Factors | None = None  # of the best trial
    error: float | None = None  # of `work`, when last measured on the validation entries
    calibration: np.ndarray | None = None
    gap: float | None = None
    chosen_for: int | None = None  # if λ is inherited: the number of entries it was chosen on
    was_refined: bool = False  # the model that λ is inherited from was


class DefaultSolver:
    def __init__(self, observations: Observations, engine: Engine, options: FitOptions) -> None:
        self.options, self.biases = options, options.biases is not False
        self.refining = options.refine is not False
        choosing = self.refining or options.penalty is None
        self.problem = problem = load_problem(
            observations,
            engine,
            holdout=options.holdout,
            dtype=np.float32,
            centred=self.biases,
            validation_share=validation.share if choosing else lambda entries: 0.0,
        )
        self.validating = problem.held_weight > 0
        limit = path.LAST_CAP if options.max_rank is None else options.max_rank
        self.last_cap = min(limit, *problem.shape)
        self.convex = ProximalGradient(
            problem, biases=self.biases, balance=options.balance is not False, seed=options.seed
        )

    def start(self, warm: WarmStart | None) -> Plan:
        problem, earlier = self.problem, warm.details if warm else {}
        factors, variance = fit_biases(problem) if self.biases else (no_biases(problem), 1.0)
        penalty, chosen_for = path.first_penalty(problem, variance), None
        if self.options.penalty is not None:
            penalty = self.options.penalty / problem.scale
        elif 1 / STALE < earlier.get("chosen_for", 0) / problem.entries < STALE:
            penalty = earlier["penalty_factor"] * path.noise_edge(problem, 1.0)
            chosen_for = earlier["chosen_for"]
        factors = warm.factors if warm else factors
        cap = max(path.FIRST_CAP, factors.rank) if self.validating else self.last_cap
        return Plan(
            "path" if self.validating or self.refining else "final",
            self.convex.start(factors),
            penalty,
            min(cap, self.last_cap),
            chosen_for=chosen_for,
            was_refined=bool(chosen_for and earlier["refined"]),
        )

    def step(self, plan: Plan) -> Step[Plan]:
        plan = plan._replace(sweeps=plan.sweeps + 1)
        if isinstance(plan.work, Beliefs):
            return self._refine(plan, plan.work)
        target = Target(plan.penalty, plan.cap, holding_out=plan.stage == "path")
        descent, progress = self.convex.step(plan.work, target)
        plan, record = plan._replace(work=descent), self._record(plan, descent, progress)
        if progress.discarded:
            return Step(plan, record)
        if plan.stage == "final":
            done = progress.meets(FINAL_TOL if self.options.tol is None else self.options.tol)
            return Step(plan._replace(gap=record["gap"]), record, CONVERGED if done else None)
        error = self._error(
            progress.validation_error, progress.squared_error / self.problem.entries
        )
        record |= self._validation_record(error)
        if self._trial_is_over(plan, progress, error):
            return Step(self._after_trial(plan, descent, error), record)
        return Step(plan._replace(error=error), record)

    def _trial_is_over(self, plan: Plan, progress: Progress, error: float) -> bool:
        best = path.best_trial(plan.trials).error if plan.trials else math.inf
        overfitting = plan.error is not None and error > plan.error > best
        # After a refined model, thresholding only has to offer refinement new directions.
        enough = progress.meets(TRIAL_TOL) or overfitting or (plan.was_refined and self.refining)
        return plan.sweeps >= (LEAST_SWEEPS if enough else TRIAL_SWEEPS)

    def _after_trial(self, plan: Plan, descent: Descent, error: float) -> Plan:
        problem, values = self.problem, descent.accepted.values.tolist()
        trials = (*plan.trials, Trial.of(problem, plan.penalty, plan.cap, values, error))
        best = path.best_trial(trials)
        factors = self.convex.factors(descent) if best is trials[-1] else plan.best
        assert factors is not None
        plan = plan._replace(trials=trials, best=factors, sweeps=0, error=None)
        fixed = self.options.penalty is not None or plan.chosen_for is not None
        if self.validating and (trial := path.next_trial(problem, trials, self.last_cap, fixed)):
            return plan._replace(penalty=trial[0], cap=trial[1])
        plan = plan._replace(penalty=best.penalty, cap=best.cap)
        if not self.refining:
            return self._settle_for_convex(plan, factors)
        shrinkage = best.penalty * self.convex.sparsity
        beliefs = one_pass.start(problem, factors, best.error, self.biases, shrinkage)
        return plan._replace(stage="refine", work=beliefs)

    def _refine(self, plan: Plan, before: Beliefs) -> Step[Plan]:
        beliefs, score = one_pass.sweep(self.problem, before, plan.stage == "refine", self.biases)
        if plan.sweeps > 1:
            beliefs = prune(self.problem, beliefs, self.biases)
        record = {
            "stage": plan.stage,
            "rank": len(beliefs.row_prior.mean) - 1,
            "objective": beliefs.noise * self.problem.scale**2,
        }
        if plan.stage == "refine-all":
            return Step(plan._replace(work=beliefs), record, CONVERGED)
        error, last = self._error(score.validation_error, beliefs.noise), plan.error or math.inf
        record |= self._validation_record(error)
        if error <= last or plan.sweeps < LEAST_SWEEPS:
            plan = plan._replace(work=beliefs, error=error, calibration=score.calibration)
        gaining = NOISE_FLOOR / 1000 < error < (1 - REFINE_GAIN) * last
        if plan.sweeps < (REFINE_SWEEPS if gaining else LEAST_SWEEPS):
            return Step(plan, record)
        return Step(self._after_refinement(plan, min(error, last)), record)

    def _after_refinement(self, plan: Plan, error: float) -> Plan:
        # A warm start has seen the validation entries, which flatters the convex fit.
        optional = self.validating and not (self.options.refine or plan.was_refined)
        if optional and error > max(path.best_trial(plan.trials).error, NOISE_FLOOR):
            assert plan.best is not None
            return self._settle_for_convex(plan, plan.best)
        return plan._replace(stage="refine-all", best=None)

    def _settle_for_convex(self, plan: Plan, factors: Factors) -> Plan:
        error = path.best_trial(plan.trials).error
        counts = validation.calibrate(self.problem, factors, error)
        work = self.convex.start(factors)
        return plan._replace(stage="final", work=work, sweeps=0, error=error, calibration=counts)

    def solution(self, plan: Plan) -> Solution:
        problem, work, calibration = self.problem, plan.work, plan.calibration
        beliefs = work if isinstance(work, Beliefs) else None
        if isinstance(work, Beliefs):
            factors = Factors(work.rows, work.columns.means)
            calibration = calibration if work.noise > NOISE_FLOOR else None
        elif plan.best is not None and (work.loss is None or _behind_best(plan)):
            factors, best = plan.best, path.best_trial(plan.trials)
            plan = plan._replace(penalty=best.penalty, cap=best.cap, error=best.error)
        else:
            factors = self.convex.factors(work)
        details: dict[str, Any] = {
            "penalty": plan.penalty * problem.scale,
            "penalty_factor": plan.penalty / path.noise_edge(problem, 1.0),
            "chosen_for": plan.chosen_for or problem.entries,
            "path": [trial.describe(problem.scale) for trial in plan.trials if self.validating],
            "refined": beliefs is not None,
            "at_rank_cap": 0 < factors.rank == plan.cap < min(problem.shape),
            "gap": plan.gap,
        }
        error = plan.error if self.validating else None
        return Solution(factors, details, beliefs, error, calibration)

    def _error(self, on_validation: float, otherwise: float) -> float:
        return on_validation / self.problem.held_weight if self.validating else otherwise

    def _validation_record(self, error: float) -> Record:
        return {"validation_rmse": math.sqrt(error) * self.problem.scale} if self.validating else {}

    def _record(self, plan: Plan, descent: Descent, progress: Progress) -> Record:
        scale = self.problem.scale
        record = {
            "stage": plan.stage,
            "rank": len(descent.accepted.values),
            "objective": progress.objective * scale**2,
            "penalty": plan.penalty * scale,
            "discarded": progress.discarded,
        }
        return record if progress.discarded else record | {"gap": max(progress.gap, 0) * scale**2}


def _behind_best(plan: Plan) -> bool:
    """For a fit that is cut short in the middle of a trial."""
    error = math.inf if plan.error is None else plan.error
    return plan.stage == "path" and error >= path.best_trial(plan.trials).error
