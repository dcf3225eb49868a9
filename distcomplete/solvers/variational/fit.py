"""What refinement holds: a Gaussian posterior for every row and column, priors, and the noise."""

from __future__ import annotations

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.linalg import inference
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, Prior
from distcomplete.linalg.lowrank import Factors
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.states import state_type


@state_type("VariationalFit")
class VariationalFit(NamedTuple):
    rows: Blocked  # of Posterior
    columns: Posterior
    row_prior: Prior
    column_prior: Prior
    noise: float  # the variance of an entry of weight 1

    @classmethod
    def around(
        cls, problem: Problem, factors: Factors, noise: float, shrinkage: float, biases: bool
    ) -> VariationalFit:
        """`shrinkage` is what thresholding took from each singular value.

        The priors get half of it back. Taken from the shrunk factors alone they would be so narrow
        that the first sweep wiped out every weak component, and none returns.
        """
        engine, size = problem.engine, factors.rank + 1
        sums = engine.sum(inference.moment_sum, factors.rows), inference.moment_sum(factors.columns)
        for summed in sums:
            summed[inference.packing(size).diagonal[:-1]] += shrinkage / 2
        sides = engine.map(Posterior.certain, factors.rows), Posterior.certain(factors.columns)
        return cls(*sides, *estimate_priors(*sums, size, biases), max(noise, NOISE_FLOOR))

    @property
    def rank(self) -> int:
        return len(self.row_prior.mean) - 1

    def factors(self, problem: Problem) -> Factors:
        return Factors(problem.engine.map(attrgetter("means"), self.rows), self.columns.means)


def estimate_priors(
    rows: np.ndarray, columns: np.ndarray, size: int, biases: bool
) -> tuple[Prior, Prior]:
    return (
        inference.estimate_prior(rows, size, shifted=False, biases=biases),
        inference.estimate_prior(columns, size, shifted=True, biases=biases),
    )
