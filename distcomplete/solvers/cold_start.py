"""After a fit: what the user's features say of an id that has no entries.

The numbers of the ids that have entries are regressed on their features. For ratings each id counts
by its entries, since the entries to come will also fall mostly on popular ids. The priors' own
regressions would not do: they lean on the pattern, which a new id lacks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.problem import Problem
from distcomplete.blocked.side import Panels
from distcomplete.core.ids import UNKNOWN
from distcomplete.features.designs import Designs
from distcomplete.features.effects import effects
from distcomplete.features.regression import Matrices, Responses, regress
from distcomplete.features.support import bounds_of, support
from distcomplete.linalg.lowrank import Factors
from distcomplete.training.cold_start import ColdStart, ColdStarts
from distcomplete.training.ids import SIDE_NAMES
from distcomplete.training.training_set import TrainingSet

ROUNDS = 3
CAP = 0.5  # times the count of the average entry's id


class Explained(NamedTuple):
    """The numbers of one side that its features should predict."""

    numbers: Panels
    metric: np.ndarray  # weighs their errors
    average: np.ndarray | None = None  # turns them into a mean value, if they predict one
    cap: float = 0.0  # on the entries by which an id counts


def cold_starts(
    training: TrainingSet, designs: Designs, explained: Callable[[int], Explained], transposed: bool
) -> tuple[ColdStarts, dict[str, Any]]:
    """And facts about each side's features. `transposed`: the problem's rows are the columns."""
    found: list[ColdStart | None] = [None, None]
    facts = {}
    for k, (side, table) in enumerate(zip(designs.problem.sides, designs.tables, strict=True)):
        if table is None or (design := designs.of(k, pattern=False)) is None:
            continue
        axis, (numbers, metric, average, cap) = k ^ transposed, explained(k)
        targets, (mass, sums, squares) = side.sweep(
            _targets, design.panels, numbers, side.counts, cap=cap
        )
        noise = np.maximum(squares / (mass or 1) - (sums / (mass or 1)) ** 2, 0)
        fit = regress(side, design, targets, noise, rounds=ROUNDS)
        intercept = fit.centred.intercept + fit.mean
        counts, matched = training.sides[axis].counts_at(table.indices), table.indices != UNKNOWN
        cold = ColdStart.of(table.encoding, fit.centred.coefficients, intercept)
        biases = support(table.matrix @ cold.coefficients[:, -1:] + intercept[-1], counts)
        found[axis] = cold if average is None else cold._replace(bounds=bounds_of(biases))
        facts[f"{SIDE_NAMES[axis]}_features"] = {
            "ids": len(counts),
            "without_entries": int(np.count_nonzero(counts == 0)),
            "without_features": len(side) - int(np.count_nonzero(matched)),
            **effects(table.encoding, fit, metric, average),
        }
    return (found[0], found[1]), facts


def of_factors(problem: Problem, factors: Factors, k: int) -> Explained:
    side, other = problem.sides[k], problem.sides[1 - k]
    metric = other.sum(_slope_moments, factors.of(1 - k), other.counts) / problem.entries
    # Capped softly, or a few hits would be the whole sample.
    cap = CAP * side.sum(_squared, side.counts) / problem.entries
    return Explained(factors.of(k), metric, metric[-1] * problem.scale, cap)


def _squared(counts: np.ndarray) -> float:
    return float(np.square(counts, dtype=np.float64).sum())


def _targets(
    matrices: Matrices, numbers: np.ndarray, counts: np.ndarray, cap: float
) -> tuple[Responses, tuple[float, np.ndarray, np.ndarray]]:
    """Also the numbers' moments, weighted as their errors are in the regression's sums."""
    described = np.diff(matrices[0].indptr) > 0
    weights = (described * counts / np.maximum(counts + cap, 1)).astype(np.float32)[:, None]
    weighted, spreads = (weights * numbers).astype(np.float32), weights**2
    sums = [each.sum(axis=0, dtype=np.float64) for each in (weights * weighted, weighted**2)]
    return Responses(weighted, weights, spreads), (float(spreads.sum()), sums[0], sums[1])


def _slope_moments(numbers: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Σ over entries of the outer product of [factors, 1]."""
    slopes = np.column_stack([numbers[:, :-1], np.ones(len(numbers))])
    return slopes.T * counts @ slopes
