"""Draws for multiple imputation (Rubin, "Multiple Imputation for Nonresponse in Surveys", 1987).

The blend gives the centre. A Gaussian gives the rest, jointly within a row or a series: its noise,
and its own uncertainty, by a refit to a table simulated from it. That is scaled to the blend's
share of the Gaussian's error on hidden cells.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from distcomplete.tables.blend import Blend
from distcomplete.tables.hidden.errors import Misses
from distcomplete.tables.hidden.kinds import Holes
from distcomplete.tables.learners.autoregression import autoregress
from distcomplete.tables.learners.gaussian import Gaussian, complete, estimate
from distcomplete.tables.learners.rows import Rows

RIDGE = 0.02  # A stronger one would shrink the coefficients of a later regression.
ONE_SIGMA = 0.683
Seeds = tuple[list[int], list[int]]  # of a draw's model, which all stretches share, and its noise


def seeds_of(seed: int, number: int, start: int) -> Seeds:
    """For one draw of the stretch that starts at this row."""
    return [seed, number, 1], [seed, number, 2, start]


def draw(blend: Blend, misses: Misses, rows: Rows, seeds: Iterable[Seeds]) -> Iterator[np.ndarray]:
    """The features, whole, once for each pair of seeds."""
    encoding, centres = blend.encoding, blend.predict(rows) - blend.lifts
    numbers = encoding.starts[encoding.levels == 0]
    sizes = misses.half_widths(Holes.of(rows), ONE_SIGMA)[:, encoding.levels == 0]
    fitted = None if blend.sample is None else estimate(blend.sample.astype(float), RIDGE)
    means = centres if fitted is None else complete(fitted, rows.features)
    # Each of the two fits leaves the variances too small, by the degrees of freedom that it used.
    known = np.inf if blend.sample is None else np.quantile((~np.isnan(blend.sample)).sum(0), 0.25)
    widening = min(1 + len(encoding.centres) / max(known, 1), 1.25)
    for of_model, of_noise in seeds:
        random, features, model = np.random.default_rng(of_noise), rows.features.copy(), None
        if fitted is not None and blend.sample is not None:
            model = _refitted(fitted, np.isnan(blend.sample), np.random.default_rng(of_model))
        for span in map(encoding.span, np.flatnonzero(encoding.levels)):
            holed = np.flatnonzero(np.isnan(features[:, span.start]))
            guesses = centres[holed, span]
            if model is not None:  # Each category knows of those drawn before it.
                guesses = guesses + (complete(model, features[holed]) - means[holed])[:, span]
            features[holed, span] = _levels(
                guesses, encoding.centres[span], encoding.scales[span], random
            )
        steps = np.full(features.shape, np.nan)
        if model is not None:
            noise = widening * _noise(model[1], len(features), random)
            steps = complete(model, features - noise) + noise - means
        elif rows.cells.times is not None:
            own = rows.measurements
            mean, drawn = autoregress(rows.cells._replace(values=features[:, own]), random)
            steps[:, own] = drawn - mean
        # Without a Gaussian, each hole gets noise of its own, as large as the misses on its kind.
        steps, alone = (steps * blend.ratios)[:, numbers], random.normal(size=sizes.shape) * sizes
        steps = np.where(np.isnan(steps), np.nan_to_num(alone), steps)
        features[:, numbers] = centres[:, numbers] + steps
        yield features


def _refitted(gaussian: Gaussian, holes: np.ndarray, random: np.random.Generator) -> Gaussian:
    table = gaussian[0] + _noise(gaussian[1], len(holes), random)
    return estimate(np.where(holes, np.nan, table), RIDGE)


def _noise(covariance: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    return random.normal(size=(count, len(covariance))) @ np.linalg.cholesky(covariance).T


def _levels(
    guesses: np.ndarray, centres: np.ndarray, scales: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The indicators of drawn levels. A guess at an indicator is its level's chance."""
    chances = np.clip(guesses * scales + centres, 1e-9, None)
    drawn = np.argmax(np.log(chances) + random.gumbel(size=chances.shape), axis=1)
    return (np.eye(len(centres))[drawn] - centres) / scales
