"""The stage `features`: refinement in which each id's prior mean is a regression on its features.

Agarwal and Chen, "Regression-based Latent Factor Models". An id with few entries stays near its
prior mean, so regressing the posterior means would hardly move that. Each id counts instead by how
far its entries have overruled the prior, and its target is what they alone say: a Newton step.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcomplete.blocked.side import Panels
from distcomplete.features.designs import Designs
from distcomplete.features.pattern import clustering
from distcomplete.features.regression import Linear, Matrices, Responses, regress
from distcomplete.features.support import bounded, bounds_of, support
from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, Prior
from distcomplete.linalg.rank import CHEAP_ENTRIES
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.variational.fit import Regressed, VariationalFit
from distcomplete.solvers.variational.half_sweeps import Swept
from distcomplete.solvers.variational.solver import Refinement, Variational

CLUSTERING = 0.003  # the least for which the pattern's SVD is taken, unless that is cheap
WELL_KNOWN = 100  # entries for each unknown of a side, beyond which no prior mean matters
MOST_IDS = 2**22  # of a side: every worker holds its singular vectors, 1 GB of them here
LEAST_RELIABILITY, MOST_EXPLAINED = 0.01, 0.98
STEP = 0.6  # of Newton's, which is blind to how the factors, and the two sides, pull together


class WithFeatures(Variational):
    """Its solution is `start` unless the validation entries prefer its own, or `keep` is set."""

    least_sweeps = 0

    def __init__(
        self,
        designs: Designs,
        start: Solution,
        biases: bool,
        on_all_entries: bool = False,
        keep: bool = False,
    ) -> None:
        super().__init__(designs.problem, start, biases, on_all_entries)
        self.designs, self.keep = designs, keep
        self.stage = self.stage if on_all_entries else "features"

    def step(self, state: Refinement) -> Step[Refinement]:
        fit = state.latest
        if self.last:  # No validation entry is left to vouch for new regressions.
            return super().step(state)
        if fit.regressed is None:
            regressed = tuple(self._first(fit, k) for k in range(2))
        else:
            regressed = tuple(r and self._regressed(fit, k, r) for k, r in enumerate(fit.regressed))
        if not any(regressed):
            return Step(state, self.record(fit), CONVERGED)
        return super().step(state._replace(tried=fit._replace(regressed=regressed)))

    def sweep(self, fit: VariationalFit, sweeps: int) -> tuple[Swept, int]:
        """No pruning, which would turn the factors away from the coefficients.

        Nor over-relaxation, which the next regression would take for evidence against the prior.
        """
        if fit.regressed is None:
            return super().sweep(fit, sweeps)
        (rows, columns), means = fit.regressed, []
        for k, (side, own) in enumerate(zip(self.problem.sides, fit.regressed, strict=True)):
            expected = own and side.view(own.linear.of, self._panels(k, own))
            if expected and self.designs.tables[k]:
                bounds = bounds_of(side.sum(support, expected, side.counts))
                expected = side.view(bounded, expected, bounds=bounds)
            means.append(expected)
        given = fit._replace(
            row_prior=rows.prior if rows else fit.row_prior,
            column_prior=columns.prior if columns else fit.column_prior,
        )
        swept = self.solve(given, sweeps, 1.0, means)
        return swept._replace(fit=swept.fit._replace(regressed=fit.regressed)), fit.rank

    def solution(self, state: Refinement) -> Solution:
        found, regressed = super().solution(state), state.fit.regressed
        gained = found.error is None or found.error < (self.origin.error or 0.0)
        if not self.last and not (regressed and (gained or self.keep)):
            return self.origin
        pattern = any(each and each.pattern for each in regressed or ())
        used = {"regressed_priors": regressed is not None, "pattern_features": pattern}
        return found._replace(details=found.details | used)

    def _first(self, fit: VariationalFit, k: int) -> Regressed | None:
        """None if the side's features show no evidence."""
        problem, prior = self.problem, fit.priors[k]
        pattern = problem.validating and fit.noise > NOISE_FLOOR and max(problem.shape) <= MOST_IDS
        if pattern and problem.entries > CHEAP_ENTRIES:
            leaning = problem.entries < WELL_KNOWN * problem.shape[k] * (fit.rank + 1)
            pattern = leaning and clustering(problem, k, fit.posteriors[k]) > CLUSTERING
        if (design := self.designs.of(k, pattern)) is None:
            return None
        none = np.zeros((sum(group.size for group in design.groups), len(prior.mean)), np.float32)
        start = Regressed(
            Linear(none, prior.mean.astype(np.float32)), prior, pattern, 0 * prior.mean
        )
        found = self._regressed(fit, k, start)
        return found if found.linear.coefficients.any() else None

    def _regressed(self, fit: VariationalFit, k: int, last: Regressed) -> Regressed:
        side, design = self.problem.sides[k], self.designs.of(k, last.pattern)
        assert design is not None
        marginal, before = fit.priors[k], np.linalg.inv(last.prior.precision)
        shared: dict[str, Any] = {"last": last.linear, "mean": np.float32(marginal.mean)}
        spreads = np.diag(before).astype(np.float32)
        targets, (count, explained) = side.sweep(
            _targets, design.panels, fit.posteriors[k], side.counts, spreads=spreads, **shared
        )
        found = regress(side, design, targets, spreads, last.linear.coefficients)
        coefficients, intercept = found.centred
        # As without features, only the columns' biases have a mean of their own.
        intercept[-1] += found.mean[-1] * (k == 1)
        coefficients += (1 - STEP) * (last.linear.coefficients - coefficients)
        intercept += (1 - STEP) * (last.linear.intercept - intercept)
        if not self.biases:
            coefficients[:, -1] = intercept[-1] = 0
        # The coefficients' own uncertainty keeps the covariance from shrinking as they overfit.
        doubt = np.diag(np.minimum(last.freedom / count, 0.5) * spreads)
        prior = _narrowed(marginal, explained / count - doubt)
        linear = Linear(coefficients, intercept)
        return Regressed(linear, prior, last.pattern, found.freedom)

    def _panels(self, k: int, regressed: Regressed) -> Panels:
        design = self.designs.of(k, regressed.pattern)
        assert design is not None
        return design.panels


def _narrowed(marginal: Prior, explained: np.ndarray) -> Prior:
    """Its covariance less what features explain, which in no direction may be all of it."""
    root = np.linalg.cholesky(marginal.precision)
    shares, axes = np.linalg.eigh(root.T @ explained @ root)
    axes = root @ axes
    return Prior(0 * marginal.mean, axes / (1 - np.clip(shares, 0, MOST_EXPLAINED)) @ axes.T)


def _targets(
    matrices: Matrices,
    posterior: Posterior,
    counts: np.ndarray,
    last: Linear,
    mean: np.ndarray,
    spreads: np.ndarray,
) -> tuple[Responses, tuple[int, np.ndarray]]:
    """Also the ids that have entries, and by how much their prior means lessen their scatter."""
    rated, expected = (counts > 0)[:, None], last.of(matrices)
    weights = np.maximum(1 - posterior.variances / spreads, np.float32(LEAST_RELIABILITY)) * rated
    rest, moved = (posterior.means - expected) * rated, (expected - mean) * rated
    cross = (moved.T @ (rest + moved / 2)).astype(np.float64)
    return Responses(rest + weights * expected, weights), (int(rated.sum()), cross + cross.T)
