"""A sweep of refinement: the same half-sweep, for the rows and for the columns.

An id's unknowns count as independent, so it shows the other side only their means and variances.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.kernels import half_sweep as kernels
from distcomplete.kernels.simd import as_table
from distcomplete.linalg import inference
from distcomplete.linalg.calibration import count_by_level, in_units
from distcomplete.linalg.inference import NOISE_FLOOR, Posterior, Prior
from distcomplete.linalg.noise import NoiseSums, fitting_weights, noise_factors
from distcomplete.solvers.variational.fit import Offsets, VariationalFit, estimate_priors

# Of the other side's variances. Mean-field inference overrates them: it forgets that they help to
# explain the residual too, and so prunes weak components that very sparse data does support.
DISCOUNT = 0.88


class Swept(NamedTuple):
    fit: VariationalFit
    moments: tuple[np.ndarray, np.ndarray]  # each side's Σ over entries of [u, 1]·[u, 1]ᵀ
    validation_error: float
    calibration: np.ndarray


class _Totals(NamedTuple):
    moments: np.ndarray  # as `kernels.Solved` has them
    noise: NoiseSums
    score: tuple[float, np.ndarray] | None


def sweep(
    problem: Problem,
    fit: VariationalFit,
    holding_out: bool,
    biases: bool,
    relaxation: float = 1.0,
    offsets: Offsets = (None, None),
) -> Swept:
    """Each side moves `relaxation` times the way to its new means."""
    posteriors, totals, size = [fit.rows, fit.columns], [], fit.rank + 1
    for k, side in enumerate(problem.sides):
        other = problem.sides[1 - k]
        theirs = posteriors[1 - k], other.counts
        shown = other.view(_packed, *theirs, side=1 - k, unevenness=fit.unevenness[1 - k])
        posteriors[k], total = side.half_sweep(
            _solve,
            shown,
            posteriors[k],
            side.counts,
            side.held,
            offsets[k] or side.nothing,
            side.long_sums(_long_sums, other.blocks, shown, size=size, holding_out=holding_out),
            side=k,
            prior=fit.priors[k],
            noise=fit.noise,
            unevenness=fit.unevenness[k],
            holding_out=holding_out,
            relaxation=relaxation,
        )
        totals.append(total)
    rows, columns = totals
    layout, slopes = inference.packing(size), np.r_[: size - 1, size]
    priors = estimate_priors([each.moments[0, layout.swapped] for each in totals], size, biases)
    left, right = (each.moments[1, layout.places[slopes][:, slopes]] for each in totals)
    noise, unevenness, (squares, counts) = fit.noise, fit.unevenness, columns.score
    if holding_out:  # Otherwise the noise stays that for which validation entries vouch.
        noise = max(noise * columns.noise.level, NOISE_FLOOR)
        unevenness = rows.noise.unevenness, columns.noise.unevenness
    swept = VariationalFit(posteriors[0], posteriors[1], *priors, noise, unevenness=unevenness)
    calibration = in_units(counts, math.sqrt(noise / fit.noise))
    return Swept(swept, (left, right), squares, calibration)


def _packed(posterior: Posterior, counts: np.ndarray, side: int, unevenness: float) -> np.ndarray:
    weights = fitting_weights(posterior.noises, counts, side, unevenness)
    noises = 1.0 if posterior.noises is None else posterior.noises
    return kernels.pack(posterior.means, posterior.variances * DISCOUNT, weights, noises)


def _long_sums(
    order: np.ndarray,
    pattern: Pattern,
    entries: Entries,
    words: np.ndarray,
    size: int,
    holding_out: bool,
) -> np.ndarray:
    own = entries.values[order].astype(np.float32), entries.weighting(holding_out)[order]
    return kernels.sum_rows((*pattern[:2], *own), as_table(words, np.float32), size)


def _solve(
    entries: Entries,
    table: np.ndarray,
    last: Posterior,
    counts: np.ndarray,
    held: np.ndarray,
    offsets: np.ndarray | None,
    long: np.ndarray | None,
    *,
    side: int,
    prior: Prior,
    noise: float,
    unevenness: float,
    holding_out: bool,
    relaxation: float,
) -> tuple[Posterior, _Totals]:
    shift = prior.precision @ prior.mean
    if offsets is not None:
        shift = offsets @ np.float32(prior.precision) + np.float32(shift)
    noises = np.float32(noise) / fitting_weights(last.noises, counts, side, unevenness)
    relaxed = relaxation, last.means
    if long is None:
        values = entries.values.astype(np.float32, copy=False)
        arrays = *entries.pattern[:2], values, entries.weighting(holding_out)
        solved = kernels.solve_rows(arrays, table, prior.precision, shift, noises, 0.0, relaxed)
    else:
        solved = kernels.solve_summed(long, counts[0], prior.precision, shift, noises[0], relaxed)
    means, variances, errors, moments = solved
    fitted = counts - held if holding_out else counts
    ratios = np.maximum(errors / np.maximum(fitted, 1), NOISE_FLOOR, dtype=np.float32) / noise
    factors, sums = noise_factors(ratios, fitted, unevenness)
    posterior = Posterior(means, variances, noises=factors if holding_out else last.noises)
    score = _score(entries, held, posterior, table, noise) if side else None
    return posterior, _Totals(moments, sums, score)


def _score(
    entries: Entries, held: np.ndarray, ours: Posterior, table: np.ndarray, noise: float
) -> tuple[float, np.ndarray]:
    """On the validation entries: the weighted squared errors, and the standardised ones counted."""
    owners, places = np.arange(len(held)).repeat(held), np.flatnonzero(entries.validation)
    pairs = owners, entries.pattern.indices[places]
    predictions, doubts, noises = kernels.score(pairs, ours.means, ours.variances, table, DISCOUNT)
    doubts += noise * noises * (1 if ours.noises is None else ours.noises[owners])
    errors = entries.values[places] - predictions
    weighted = errors if entries.weights is None else errors * entries.weights[places]
    return float(weighted @ errors), count_by_level(errors / np.sqrt(doubts), predictions)
