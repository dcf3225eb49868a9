"""What refinement holds: a Gaussian posterior for every row and column, priors, and the noise."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.side import Panels
from distcomplete.features.regression import Linear
from distcomplete.linalg import inference
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, Prior
from distcomplete.linalg.lowrank import Factors
from distcomplete.runtime.states import state_type

Offsets = Sequence[Panels | None]  # for each side: what each id adds to its prior mean


@state_type("Regressed")
class Regressed(NamedTuple):
    """A side's prior, given its features."""

    linear: Linear  # gives each id's mean
    prior: Prior  # about that mean
    pattern: bool  # whether the features begin with the pattern's
    freedom: np.ndarray  # the effective number of coefficients of each factor


@state_type("VariationalFit")
class VariationalFit(NamedTuple):
    rows: Panels  # of Posterior
    columns: Panels
    row_prior: Prior
    column_prior: Prior
    noise: float  # the variance of an entry of weight 1
    regressed: tuple[Regressed | None, ...] | None = None  # for each side, in the last sweep
    unevenness: tuple[float, float] = (0.0, 0.0)  # of each side's noise

    @classmethod
    def around(
        cls,
        problem: Problem,
        factors: Factors,
        noise: float,
        shrinkage: float,
        biases: bool,
        by_entries: bool = False,
    ) -> VariationalFit:
        """`shrinkage` is what thresholding took from each singular value.

        The priors get half of it back. Taken from the shrunk factors alone they would be so narrow
        that the first sweep wiped out every weak component, and none returns. `by_entries` lets
        each id count by its entries, as the means of those with few are shrunk.
        """
        size, panels = factors.rank + 1, [(problem.sides[k], factors.of(k)) for k in range(2)]
        sums = [
            side.sum(inference.moment_sum, means, *[side.counts] * by_entries)
            for side, means in panels
        ]
        for summed in sums:
            summed[inference.packing(size).diagonal[:-1]] += shrinkage / 2
        rows, columns = (side.view(Posterior.certain, means) for side, means in panels)
        priors = estimate_priors(sums, size, biases)
        return cls(rows, columns, *priors, max(noise, NOISE_FLOOR))

    @property
    def rank(self) -> int:
        return len(self.row_prior.mean) - 1

    @property
    def posteriors(self) -> tuple[Panels, Panels]:
        return self.rows, self.columns

    @property
    def priors(self) -> tuple[Prior, Prior]:
        return self.row_prior, self.column_prior

    def factors(self, problem: Problem) -> Factors:
        rows, columns = (
            side.view(attrgetter("means"), own)
            for side, own in zip(problem.sides, self.posteriors, strict=True)
        )
        return Factors(rows, columns, self.rank)


def estimate_priors(moments: Sequence[np.ndarray], size: int, biases: bool) -> tuple[Prior, Prior]:
    rows, columns = moments
    return (
        inference.estimate_prior(rows, size, shifted=False, biases=biases),
        inference.estimate_prior(columns, size, shifted=True, biases=biases),
    )
