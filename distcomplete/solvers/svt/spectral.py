"""The stage `threshold`: the singular vectors of the residual that stand above its noise.

Each iteration is one power step of a randomized SVD on panels.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.kernels.simd import padded_width
from distcomplete.linalg import panels
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, Prior
from distcomplete.linalg.panels import PanelSVD
from distcomplete.linalg.rank import OVERSAMPLING
from distcomplete.linalg.shrinkage import threshold_at_noise
from distcomplete.losses.reweighting import reweighted
from distcomplete.runtime.states import state_type
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.svt.convex import ConvexProblem
from distcomplete.solvers.svt.residual import Residual
from distcomplete.solvers.svt.trials import noise_edge
from distcomplete.solvers.variational.fit import VariationalFit

DEFLATIONS, LEAST_LEFT = 8, 0.05  # Clipping hides how far below this share the noise may be.
SPARE_VARIANCE = 0.5  # of the noise's. More would drown weak components in its own uncertainty.
GAIN = 0.2  # in the energy above the edge, below which a sweep of refinement pays better
LEAST_STEPS, BLIND_STEPS, MOST_STEPS = 2, 5, 12  # blind: while no value is above the edge


@state_type("Spectral")
class SpectralState(NamedTuple):
    svd: PanelSVD | None = None
    steps: int = 0


class Spectral:
    """Adds `width` components to a solution.

    Refinement sees weaker ones than the spectrum shows. So those below the edge stay as spares, for
    it to grow or prune.
    """

    def __init__(self, posed: ConvexProblem, base: Solution, width: int) -> None:
        self.problem, self.base, self.width = posed.problem, base, width
        self.cap, self.seed = posed.last_cap, (posed.options.seed, base.factors.rank)

    @cached_property
    def residual(self) -> Residual:
        problem = self.problem
        factors = self._base_fit.factors(problem)
        return Residual.of(reweighted(problem, factors), factors)

    @property
    def _base_fit(self) -> VariationalFit:
        assert self.base.posterior is not None
        return self.base.posterior

    def start(self) -> SpectralState:
        return SpectralState()

    def step(self, state: SpectralState) -> Step[SpectralState]:
        problem, last, steps = self.problem, state.svd, state.steps + 1
        if last is None:
            columns = padded_width(self.width, np.float32)
            start = panels.gaussian(problem.columns, columns, self.seed), np.eye(columns)
        else:
            start = last.right, last.right_rotation
        svd = panels.power_step(problem, self.residual.matrix, *start)
        kept, before = self._shrunk(svd)[0], self._shrunk(last)[0] if last else np.zeros(0)
        gaining = kept @ kept > (1 + GAIN) * (before @ before)
        wanted = MOST_STEPS if gaining else LEAST_STEPS if kept.any() else BLIND_STEPS
        record = {
            "stage": "threshold",
            "rank": self.base.factors.rank + len(kept),
            "objective": self.residual.variance * problem.scale**2,
            "penalty": self._penalty(),
        }
        done = steps >= wanted or not len(svd.values)
        return Step(SpectralState(svd, steps), record, CONVERGED if done else None)

    def solution(self, state: SpectralState) -> Solution:
        base, problem, svd = self.base, self.problem, state.svd
        fit = self._extended(self._base_fit, svd) if svd and len(svd.values) else self._base_fit
        found = len(self._shrunk(svd)[0]) if svd else 0
        trial = {
            "penalty": self._penalty(),
            "rank": base.factors.rank + found,
            "validation_rmse": None,
        }
        penalty = base.details["penalty"] or self._penalty()
        details = base.details | {
            "penalty": penalty,
            "penalty_factor": penalty / problem.scale / noise_edge(problem, 1.0),
            "at_rank_cap": fit.rank == self.cap < min(problem.shape),
            "path": [*base.details["path"], trial],
        }
        return Solution(fit.factors(problem), details, fit)

    def _penalty(self) -> float:
        """The threshold, as λ for the residual before it is scaled."""
        problem, residual = self.problem, self.residual
        return (
            residual.edge
            / (residual.gain or 1)
            * problem.entries
            / math.sqrt(math.prod(problem.shape))
            * problem.scale
        )

    def _shrunk(self, svd: PanelSVD) -> tuple[np.ndarray, float]:
        """The values above the threshold, and the share of the residual's energy that they leave.

        Only that share is noise, so the edge falls with each value kept, and may let more through.
        """
        residual, left = self.residual, 1.0
        for _ in range(DEFLATIONS):
            kept = threshold_at_noise(svd.values[: self.width], residual.edge * math.sqrt(left))
            left = max(1 - float(kept @ kept) / (residual.energy or 1), LEAST_LEFT)
        return kept, left

    def _extended(self, fit: VariationalFit, svd: PanelSVD) -> VariationalFit:
        residual, values, (kept, left) = self.residual, svd.values[: self.width], self._shrunk(svd)
        variance = residual.variance * left
        # Noise inflates a singular value: this is the one that it came from.
        sizes = (values + np.pad(kept, (0, len(values) - len(kept)))) / 2 / residual.gain
        spares = np.cumsum(sizes[len(kept) :] ** 2) / (variance or 1)
        sizes = sizes[: len(kept) + max(int(spares.searchsorted(SPARE_VARIANCE)), OVERSAMPLING)]
        vectors = (svd.left, svd.left_rotation), (svd.right, svd.right_rotation)
        rows, columns = (
            side.map(
                _with_components,
                fit.posteriors[k],
                vectors[k][0],
                side.counts,
                residual.matrix.scales[k],
                rotation=vectors[k][1][:, : len(sizes)] * np.sqrt(sizes * residual.masses[k]),
                sizes=np.float32(sizes),
                ridges=np.float32(variance / sizes**2),
            )
            for k, side in enumerate(self.problem.sides)
        )
        priors = _with_variances(fit.row_prior, sizes), _with_variances(fit.column_prior, sizes)
        noise = max(variance, NOISE_FLOOR)
        return VariationalFit(rows, columns, *priors, noise, unevenness=fit.unevenness)


def _with_components(
    earlier: Posterior,
    panel: np.ndarray,
    counts: np.ndarray,
    scales: np.ndarray,
    rotation: np.ndarray,
    sizes: np.ndarray,
    ridges: np.ndarray,
) -> Posterior:
    """A singular vector sums over an id's entries: a ridge regression, but for the divisor."""
    trust = 1 / (counts.astype(np.float32)[:, None] + ridges)
    means = panel @ rotation.astype(np.float32)
    means *= trust / scales[:, None]
    trust *= sizes * ridges
    return Posterior(
        np.hstack([means, earlier.means]),
        np.hstack([trust, earlier.variances]),
        None,
        earlier.noises,
    )


def _with_variances(prior: Prior, variances: np.ndarray) -> Prior:
    precision = np.pad(prior.precision, (len(variances), 0))
    precision[np.diag_indices(len(variances))] = 1 / variances
    return Prior(np.r_[0 * variances, prior.mean], precision)
