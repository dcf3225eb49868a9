"""Ridge regression of many targets on the features of one side, by blocks. Nothing is tuned.

The coefficients of each group of features have a variance of their own for each target, chosen to
make the data likeliest (MacKay, "Bayesian Interpolation"). A group that shows no evidence is left
out. The equations are solved by conjugate gradients, so the driver holds only the coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.side import Panels, Side
from distcomplete.runtime.states import state_type

Array = np.ndarray
Matrices = tuple[Any, ...]  # a block's features: dense or sparse matrices that lie side by side

# Logarithms of Bayes factors: the least for a group and one target, and for a group over them all,
# where each target adds to what chance would give.
EVIDENCE, GROUP_EVIDENCE, CHANCE = 1.5, 5.0, 0.15
SCORING_STEPS = 4
MOST_STEPS, TOLERANCE = 20, 0.03  # of conjugate gradients


class Group(NamedTuple):
    """Neighbouring features that share a ridge."""

    size: int
    overlap: float = 1.0  # how often one id's luck counts as evidence: the length of a list


class Design(NamedTuple):
    panels: Panels  # of Matrices
    groups: list[Group]


class Responses(NamedTuple):
    """Of a block. `weights` and `spreads` have a column for each target, or one for all."""

    weighted: Array  # weight · target
    weights: Array
    spreads: Array | None = None  # ∝ the variance of `weighted`, if that is not `weights`


@state_type("Linear")
class Linear(NamedTuple):
    coefficients: Array  # features × targets
    intercept: Array

    def of(self, matrices: Matrices) -> Array:
        return _times(matrices, self.coefficients) + self.intercept


class Regression(NamedTuple):
    centred: Linear  # its weighted mean over the ids is 0
    mean: Array  # of the targets
    variances: Array  # of each feature
    freedom: Array  # the effective number of coefficients of each target


def regress(
    side: Side,
    design: Design,
    targets: Panels,
    noise: Array,
    start: Array | None = None,
    rounds: int = 1,
) -> Regression:
    """`noise` times the spreads is the variance of the weighted targets about the regression.

    Each round chooses the ridge, given what the other features explain so far, and solves.
    """
    weighted, weights, spreads = side.sum(_sums, design.panels, targets)
    mass = np.maximum(weights.total, np.float32(1e-30))
    centres = weights.linear / mass
    right = weighted.linear - centres * weighted.total
    squares = weights.about(centres)
    useful = squares > 1e-4 * weights.squares  # A constant feature leaves only rounding.
    squares = np.where(useful, squares, np.float32(1))
    # As if the features were orthogonal, each has an estimate of its own, with this precision.
    spread = (weights if spreads is None else spreads).about(centres) * np.float32(noise)
    precisions = np.divide(squares**2, spread, out=0 * right, where=useful & (spread > 0))
    gram = partial(_gram_times, side, design.panels, targets, centres)

    solved = np.zeros_like(right) if start is None else start
    for _ in range(rounds):
        unexplained = right - gram(solved) if solved.any() else right
        kept = _shrinkage(solved + unexplained / squares, precisions, design.groups)
        if solved[kept == 0].any():
            solved = solved * (kept > 0)
            unexplained = right - gram(solved)
        ridge = squares * (1 - kept) / np.where(kept > 0, kept, 1)
        solved = solved + _solve(gram, ridge, unexplained - ridge * solved, kept / squares, right)
    centred = Linear(solved, -np.einsum("jk,jk->k", *np.broadcast_arrays(centres, solved)))
    return Regression(centred, weighted.total / mass, squares * useful / mass, kept.sum(axis=0))


def _shrinkage(estimates: Array, precisions: Array, groups: list[Group]) -> Array:
    """The share of each estimate that its posterior keeps.

    An estimate's variance is its group's plus 1/precision. Fisher scoring finds the first.
    """
    sizes, overlaps = map(np.array, zip(*groups, strict=True))
    by_group = partial(np.add.reduceat, indices=np.cumsum(sizes) - sizes, dtype=np.float64)
    scores, ratios = precisions * estimates**2, np.zeros_like(precisions)
    for _ in range(SCORING_STEPS):
        slopes = precisions / (1 + ratios) ** 2
        information = np.maximum(by_group(slopes * precisions.astype(np.float64)), 1e-300)
        variances = np.maximum(by_group(slopes * (scores - 1)) / information, 0)
        ratios = precisions * variances.astype(np.float32).repeat(sizes, axis=0)
    kept = ratios / (1 + ratios)
    evidence = by_group(scores * kept - np.log1p(ratios)) / 2
    shown = evidence > EVIDENCE
    chance = GROUP_EVIDENCE + CHANCE * evidence.shape[1]
    shown &= ((evidence * shown).sum(axis=1) > chance * overlaps)[:, None]
    return kept * shown.repeat(sizes, axis=0)


def _solve(
    gram: Callable[[Array], Array], ridge: Array, residual: Array, inverse: Array, right: Array
) -> Array:
    """(gram + ridge)⁻¹ · residual, over the features whose preconditioner `inverse` is not 0."""
    dot = partial(np.einsum, "jk,jk->k")
    solved, direction = np.zeros_like(residual), inverse * residual
    size, enough = dot(residual, direction), TOLERANCE**2 * dot(right, inverse * right)
    for _ in range(MOST_STEPS):
        if (size <= enough).all():
            break
        product = gram(direction) + ridge * direction
        step = _ratio(size, dot(direction, product))
        solved, residual = solved + step * direction, residual - step * product
        before, size = size, dot(residual, inverse * residual)
        direction = inverse * residual + _ratio(size, before) * direction
    return solved


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


class _Sums(NamedTuple):
    """Σ y, Σ f·y and Σ f²·y over the ids, for each feature f."""

    total: Array
    linear: Array
    squares: Array

    def about(self, centres: Array) -> Array:
        """Σ (f − centre)²·y"""
        return self.squares - centres * (2 * self.linear - centres * self.total)


def _sums(matrices: Matrices, targets: Responses) -> tuple[_Sums | None, ...]:
    def summed(values: Array, squared: Matrices | None) -> _Sums:
        total = np.ones(len(values), np.float32) @ values
        squares = _transposed_times(squared, values) if squared else 0 * total
        return _Sums(total, _transposed_times(matrices, values), squares)

    (weighted, weights, spreads), squared = targets, tuple(each**2 for each in matrices)
    of_spreads = None if spreads is None else summed(spreads, squared)
    return summed(weighted, None), summed(weights, squared), of_spreads


def _gram_times(side: Side, panels: Panels, targets: Panels, centres: Array, given: Array) -> Array:
    """(F − centres)ᵀ · W · (F − centres) · given. The first centring would add only zeros."""
    linear = Linear(given, -(centres * given).sum(axis=0))
    return side.sum(_normal_product, panels, targets, linear=linear)


def _normal_product(matrices: Matrices, targets: Responses, linear: Linear) -> Array:
    return _transposed_times(matrices, targets.weights * linear.of(matrices))


def _times(matrices: Matrices, coefficients: Array) -> Array:
    parts = np.split(coefficients, np.cumsum([each.shape[1] for each in matrices[:-1]], dtype=int))
    first, *others = (matrix @ part for matrix, part in zip(matrices, parts, strict=True))
    return sum(others, first)


def _transposed_times(matrices: Matrices, values: Array) -> Array:
    return np.vstack([matrix.T @ values for matrix in matrices])
