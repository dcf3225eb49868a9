"""The stage `start`: where the default fit begins."""

from __future__ import annotations

from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.solvers.biases import fit_biases, no_biases
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.svt.convex import ConvexProblem
from distcomplete.solvers.svt.residual import training_variance
from distcomplete.solvers.variational.fit import VariationalFit


class Origin:
    """Biases alone, or the warm start. Its one step's result is its state."""

    def __init__(self, posed: ConvexProblem) -> None:
        self.posed, self.problem = posed, posed.problem

    def start(self) -> Solution:
        problem, posed = self.problem, self.posed
        if posed.warm:
            factors = posed.warm.factors
            noise = training_variance(problem, factors)
        else:
            factors, noise = fit_biases(problem) if posed.biases else (no_biases(problem), 1.0)
        warm = posed.warm is not None
        fit = VariationalFit.around(problem, factors, noise, 0.0, posed.biases, by_entries=warm)
        kept = posed.recent if posed.recent.get("refined") else {}
        details: Record = {
            "penalty": kept.get("penalty", 0.0),
            "penalty_factor": kept.get("penalty_factor", 0.0),
            "spectral": True,  # Its λ is a threshold, which no path may start from.
            "chosen_for": kept.get("chosen_for", problem.entries),
            "path": [],
            "gap": None,
            "refined": False,
            "rank_cap": posed.last_cap,
            "at_rank_cap": 0 < factors.rank == posed.last_cap < min(problem.shape),
        }
        return Solution(factors, details, fit, noise=noise)

    def step(self, state: Solution) -> Step[Solution]:
        objective = state.noise * self.problem.scale**2
        return Step(
            state, {"stage": "start", "rank": state.factors.rank, "objective": objective}, CONVERGED
        )

    def solution(self, state: Solution) -> Solution:
        return state
