"""The stage `start`: where a fit with two long sides begins."""

from __future__ import annotations

from distcomplete.iteration.driver import CONVERGED, Record, Step
from distcomplete.linalg.inference import moment_sum
from distcomplete.solvers.biases import fit_biases, no_biases
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.svt.residual import Residual
from distcomplete.solvers.svt.setting import Setting
from distcomplete.solvers.variational.fit import VariationalFit, estimate_priors


class Origin:
    """Biases alone, or the warm start. Its one step's result is its state."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.problem = setting, setting.problem

    def start(self) -> Solution:
        problem, setting = self.problem, self.setting
        if setting.warm:
            factors = setting.warm.factors
            noise = Residual.of(problem, factors).variance
        else:
            factors, noise = fit_biases(problem) if setting.biases else (no_biases(problem), 1.0)
        fit = VariationalFit.around(problem, factors, noise, 0.0, setting.biases)
        if setting.warm:
            # Ids count by their entries: the means of those with few are shrunk.
            sums = [
                side.sum(moment_sum, own, side.counts)
                for side, own in zip(problem.sides, factors, strict=False)
            ]
            rows, columns = estimate_priors(sums[0], sums[1], factors.rank + 1, setting.biases)
            fit = fit._replace(row_prior=rows, column_prior=columns)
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
