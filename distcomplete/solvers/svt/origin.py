"""The stage `start`: where a fit with two long sides begins."""

from __future__ import annotations

from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.solvers.biases import fit_biases, no_biases
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.svt.residual import training_variance
from distcomplete.solvers.svt.setting import Setting
from distcomplete.solvers.variational.fit import VariationalFit


class Origin:
    """Biases alone, or the warm start. Its one step's result is its state."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.problem = setting, setting.problem

    def start(self) -> Solution:
        problem, setting = self.problem, self.setting
        if setting.warm:
            factors = setting.warm.factors
            noise = training_variance(problem, factors)
        else:
            factors, noise = fit_biases(problem) if setting.biases else (no_biases(problem), 1.0)
        warm = setting.warm is not None
        fit = VariationalFit.around(problem, factors, noise, 0.0, setting.biases, by_entries=warm)
        details: Record = {
            "penalty": None,
            "path": [],
            "gap": None,
            "refined": False,
            "at_rank_cap": False,
        }
        return Solution(factors, details, fit, noise=noise)

    def step(self, state: Solution) -> Step[Solution]:
        objective = state.noise * self.problem.scale**2
        return Step(
            state, {"stage": "start", "rank": state.factors.rank, "objective": objective}, CONVERGED
        )

    def solution(self, state: Solution) -> Solution:
        return state
