"""The default solver, `svt`: a path of λ, then refinement, each judged on validation entries.

    path ──> refine ──> refine-all     if refinement did better on them
      └────────┴──────> final          else, or with refine=False: the convex optimum

The first two stages keep the validation entries out, and the last two take them in.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from distcomplete.engine.graphs import Engine
from distcomplete.engine.problem import Entries, load_problem
from distcomplete.engine.states import state_type
from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.linalg.calibration import count_errors
from distcomplete.linalg.lowrank import Factors
from distcomplete.observations import Observations
from distcomplete.solvers import path, refine
from distcomplete.solvers.biases import fit_biases, no_biases
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.path import Trial
from distcomplete.solvers.refine import Beliefs
from distcomplete.solvers.solver import Solution, WarmStart
from distcomplete.solvers.svt import Descent, Progress, ProximalGradient, Target

PATH_TOL = 0.02
FINAL_TOL = 1e-3
TRIAL_SWEEPS = 60
REFINE_GAIN = 1e-3  # of the squared error, below which another sweep is not worth its time
REFINE_SWEEPS = 30
STALE = 1.25  # a warm start chooses λ anew once the entries have changed by this factor


@state_type
class Plan(NamedTuple):
    stage: str
    work: Descent | Beliefs
    penalty: float
    cap: int
    sweeps: int = 0  # at this λ, or of this stage
    trials: tuple[Trial, ...] = ()
    best: Factors | None = None  # of the best trial
    error: float | None = None  # the best validation error of this stage, or of the one it follows
    calibration: np.ndarray | None = None
    gap: float | None = None
    chosen_for: int | None = None  # if λ is inherited: the number of entries that it was chosen on
    was_refined: bool = False  # the warm start was


def validation_share(entries: int) -> float:
    """A tenth of a small set, less of a large one, and none if there would be too few to judge."""
    return 0.0 if entries < 200 else min(0.1, max(5000 / entries, 0.03), 500_000 / entries)


class DefaultSolver:
    def __init__(self, observations: Observations, engine: Engine, options: FitOptions) -> None:
        self.options, self.biases = options, options.biases is not False
        self.refining = options.refine is not False
        choosing = self.refining or options.penalty is None
        self.problem = load_problem(
            observations,
            engine,
            holdout=options.holdout,
            dtype=np.float32,
            centred=self.biases,
            validation_share=validation_share if choosing else lambda entries: 0.0,
        )
        self.held_mass = self.problem.held_weight
        self.last_cap = min(
            path.LAST_CAP if options.max_rank is None else options.max_rank, *self.problem.shape
        )
        self.convex = ProximalGradient(
            self.problem,
            biases=self.biases,
            balance=options.balance is not False,
            seed=options.seed,
        )

    def start(self, warm: WarmStart | None) -> Plan:
        problem, earlier = self.problem, warm.details if warm else {}
        factors, variance = fit_biases(problem) if self.biases else (no_biases(problem), 1.0)
        edge = path.noise_edge(problem, max(variance, path.SMALLEST**2))
        penalty, chosen_for = (path.FIRST if self.held_mass else 0.3) * edge, None
        if self.options.penalty is not None:
            penalty = self.options.penalty / problem.scale
        elif (
            earlier.get("penalty_factor")
            and 1 / STALE < problem.entries / earlier["chosen_for"] < STALE
        ):
            penalty = earlier["penalty_factor"] * path.noise_edge(problem, 1.0)
            chosen_for = earlier["chosen_for"]
        if warm:
            factors = warm.factors
        cap = min(max(path.FIRST_CAP, factors.rank), self.last_cap)
        judging = self.held_mass or self.refining
        if not self.held_mass or (self.options.penalty and self.options.max_rank is not None):
            cap = self.last_cap
        return Plan(
            "path" if judging else "final",
            self.convex.start(factors),
            penalty,
            cap,
            chosen_for=chosen_for,
            was_refined=bool(chosen_for and earlier.get("refined")),
        )

    def step(self, plan: Plan) -> Step[Plan]:
        plan = plan._replace(sweeps=plan.sweeps + 1)
        if isinstance(plan.work, Beliefs):
            return self._refine(plan, plan.work)
        holding_out = plan.stage == "path"
        descent, progress = self.convex.step(plan.work, Target(plan.penalty, plan.cap, holding_out))
        plan, record = plan._replace(work=descent), self._record(plan, descent, progress)
        if progress.discarded:
            return Step(plan, record)
        growing = descent.proposed is not None and len(descent.proposed.values) > record["rank"]
        if holding_out:
            rough = progress.movement > PATH_TOL or plan.sweeps < 3
            if rough and plan.sweeps < TRIAL_SWEEPS:
                return Step(plan, record)
            return Step(self._after_trial(plan, descent, progress), record)
        tol = FINAL_TOL if self.options.tol is None else self.options.tol
        done = progress.movement <= tol and not growing and tol > 0
        return Step(plan._replace(gap=record["gap"]), record, CONVERGED if done else None)

    def _after_trial(self, plan: Plan, descent: Descent, progress: Progress) -> Plan:
        values = descent.accepted.values
        error = progress.validation_error / (self.held_mass or 1)
        noise = path.noise_edge(self.problem, error) / self.convex.sparsity**-1
        crowded = len(values) == plan.cap > 0 and values[-1] > CROWDED * noise
        trials = (*plan.trials, Trial(plan.penalty, plan.cap, len(values), error, bool(crowded)))
        best = path.best_trial(trials)
        factors = self.convex.factors(descent) if best is trials[-1] else plan.best
        assert factors is not None
        plan = plan._replace(trials=trials, best=factors, sweeps=0)
        fixed = self.options.penalty is not None or plan.chosen_for is not None
        floor = path.SMALLEST * path.noise_edge(self.problem, 1.0)
        if self.held_mass and (following := path.next_trial(trials, floor, self.last_cap, fixed)):
            return plan._replace(penalty=following[0], cap=following[1])
        plan = plan._replace(penalty=best.penalty, cap=best.cap)
        if not self.refining:
            return self._finish_convex(plan, factors)
        noise = best.error if self.held_mass else progress.squared_error / self.problem.entries
        return plan._replace(
            stage="refine", work=refine.start(self.problem, factors, noise, self.biases)
        )

    def _refine(self, plan: Plan, before: Beliefs) -> Step[Plan]:
        validating = plan.stage == "refine" and self.held_mass > 0
        beliefs, score = refine.sweep(self.problem, before, plan.stage == "refine", self.biases)
        record = {
            "stage": plan.stage,
            "rank": len(beliefs.row_prior.mean) - 1,
            "objective": beliefs.noise * self.problem.scale**2,
        }
        if plan.stage == "refine-all":
            return Step(plan._replace(work=beliefs), record, CONVERGED)
        error = score.validation_error / self.held_mass if validating else beliefs.noise
        if validating:
            record["validation_rmse"] = math.sqrt(error) * self.problem.scale
        gaining = plan.error is None or error < (1 - REFINE_GAIN) * plan.error
        if plan.error is None or error <= plan.error or not validating:
            plan = plan._replace(work=beliefs, error=error, calibration=score.calibration)
        if gaining and plan.sweeps < REFINE_SWEEPS:
            return Step(plan, record)
        assert plan.best is not None and plan.error is not None
        worse = validating and plan.error > path.best_trial(plan.trials).error
        if worse and not (self.options.refine or plan.was_refined):
            return Step(self._finish_convex(plan, plan.best), record)
        return Step(plan._replace(stage="refine-all", best=None), record)

    def _finish_convex(self, plan: Plan, factors: Factors) -> Plan:
        error = path.best_trial(plan.trials).error
        counts = self.problem.engine.sum(
            _count_errors,
            self.problem.blocks,
            factors.rows,
            columns=factors.columns,
            deviation=math.sqrt(error) or 1.0,
        )
        work = self.convex.start(factors)
        return plan._replace(stage="final", work=work, sweeps=0, error=error, calibration=counts)

    def solution(self, plan: Plan) -> Solution:
        problem, work = self.problem, plan.work
        if isinstance(work, Beliefs):
            factors, beliefs = Factors(work.rows, work.columns.means), work
        elif work.loss is None and plan.best is not None:
            factors, beliefs = plan.best, None
        else:
            factors, beliefs = self.convex.factors(work), None
        error = plan.error if self.held_mass else None
        details: dict[str, Any] = {
            "penalty": plan.penalty * problem.scale,
            "penalty_factor": plan.penalty / path.noise_edge(problem, 1.0),
            "chosen_for": plan.chosen_for or problem.entries,
            "path": [self._describe(trial) for trial in plan.trials if self.held_mass],
            "refined": beliefs is not None,
            "at_rank_cap": 0 < factors.rank == plan.cap < min(problem.shape),
            "gap": plan.gap,
        }
        return Solution(factors, details, beliefs, error, plan.calibration)

    def _describe(self, trial: Trial) -> Record:
        scale = self.problem.scale
        rmse = math.sqrt(trial.error) * scale
        return {"penalty": trial.penalty * scale, "rank": trial.rank, "validation_rmse": rmse}

    def _record(self, plan: Plan, descent: Descent, progress: Progress) -> Record:
        scale = self.problem.scale
        record = {
            "stage": plan.stage,
            "rank": len(descent.accepted.values),
            "objective": progress.objective * scale**2,
            "penalty": plan.penalty * scale,
            "discarded": progress.discarded,
        }
        if not progress.discarded:
            record["gap"] = max(progress.gap, 0.0) * scale**2
            record["movement"] = progress.movement
            if plan.stage == "path" and self.held_mass:
                record["validation_rmse"] = (
                    math.sqrt(progress.validation_error / self.held_mass) * scale
                )
        return record


CROWDED = 1.0


def _count_errors(
    entries: Entries, rows: np.ndarray, columns: np.ndarray, deviation: float
) -> np.ndarray:
    held = entries.weights < 0
    pattern = entries.pattern.select(held)
    fitted = pattern.sample(rows[:, :-1], columns[:, :-1])
    fitted += pattern.by_row(rows[:, -1]) + pattern.by_column(columns[:, -1])
    return count_errors((entries.values[held] - fitted) / deviation)
