"""The convex problem as the options pose it: its method, its first λ, and how it reports."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import Record
from distcomplete.linalg.lowrank import Factors
from distcomplete.solvers.biases import fit_biases, no_biases
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.solver import WarmStart
from distcomplete.solvers.svt import trials
from distcomplete.solvers.svt.alternating import AlternatingRidge
from distcomplete.solvers.svt.descent import Progress, ProximalGradient

STALE = 1.25  # a warm start chooses its rank or λ anew once the entries change by this factor


class ConvexProblem:
    def __init__(self, problem: Problem, options: FitOptions, warm: WarmStart | None) -> None:
        self.problem, self.options, self.warm = problem, options, warm
        self.biases, self.balance = options.biases is not False, options.balance is not False
        self.refining = options.refine is not False
        limit = trials.LAST_CAP if options.max_rank is None else options.max_rank
        self.last_cap = min(limit, *problem.shape)
        earlier = warm.details if warm and options.penalty is None else {}
        recent = 1 / STALE < earlier.get("chosen_for", 0) / problem.entries < STALE
        self.recent = earlier if recent else {}  # the details of a model whose choices still hold
        kept = self.recent.get("penalty_factor") and not earlier.get("spectral")
        self.inherited = earlier if kept else {}  # if its λ is kept
        self.was_refined = bool(self.inherited.get("refined"))
        self.had_features = bool(warm and warm.details.get("regressed_priors"))
        self.fixed_penalty = options.penalty is not None or bool(self.inherited)

    @cached_property
    def method(self) -> Any:
        kind = ProximalGradient if self.problem.one_pass else AlternatingRidge
        return kind(self.problem, biases=self.biases, balance=self.balance, seed=self.options.seed)

    def origin(self) -> tuple[Factors, float, int]:
        """The first factors, λ and rank cap."""
        problem = self.problem
        factors, variance = fit_biases(problem) if self.biases else (no_biases(problem), 1.0)
        penalty = trials.first_penalty(problem, variance)
        if self.options.penalty is not None:
            penalty = self.options.penalty / problem.scale
        elif self.inherited:
            penalty = self.inherited["penalty_factor"] * trials.noise_edge(problem, 1.0)
        factors = self.warm.factors if self.warm else factors
        first = trials.FIRST_CAP_TO_REFINE if self.refining else trials.FIRST_CAP
        cap = max(first, factors.rank) if problem.validating else math.inf
        return factors, penalty, int(min(cap, self.last_cap))

    def details(self, penalty: float, cap: int, rank: int) -> dict[str, Any]:
        problem = self.problem
        return {
            "penalty": penalty * problem.scale,
            "penalty_factor": penalty / trials.noise_edge(problem, 1.0),
            "chosen_for": self.inherited.get("chosen_for", problem.entries),
            "path": [],
            "refined": False,
            "rank_cap": cap,
            "at_rank_cap": 0 < rank == cap < min(problem.shape),
            "gap": None,
        }

    def record(self, stage: str, penalty: float, progress: Progress) -> Record:
        scale = self.problem.scale
        record = {
            "stage": stage,
            "rank": len(progress.values),
            "objective": progress.objective * scale**2,
            "penalty": penalty * scale,
            "discarded": progress.discarded,
        }
        return record if progress.discarded else record | {"gap": max(progress.gap, 0) * scale**2}
