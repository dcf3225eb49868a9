"""After a fit: what the user's features say of an id that has no entries.

The numbers of the ids that have entries are regressed on their features. For ratings each id counts
by its entries, since the entries to come will also fall mostly on popular ids. The priors' own
regressions would not do: they lean on the pattern, which a new id lacks.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from distcomplete.blocked.sampling import Entries
from distcomplete.blocked.side import Panels, Side
from distcomplete.core.ids import UNKNOWN
from distcomplete.features.designs import Designs
from distcomplete.features.effects import effects
from distcomplete.features.regression import Matrices, Targets, regress
from distcomplete.model.described import with_described
from distcomplete.model.factorization import SIDE_NAMES, Factorization
from distcomplete.model.pattern import ROWS
from distcomplete.model.projection import Projection
from distcomplete.model.ranker import Ranker
from distcomplete.solvers.ranking.interactions import Embedding, Interactions

ROUNDS = 3
CAP = 0.5  # times the count of the average entry's id


def with_cold_ids(
    model: Factorization, designs: Designs, solution: Any, transposed: bool
) -> tuple[Factorization, dict[str, Any]]:
    """And facts about each side's features. `transposed`: the problem's rows are the columns."""
    problem, facts = designs.problem, {}
    for k, (side, table) in enumerate(zip(problem.sides, designs.tables, strict=True)):
        if table is None or (design := designs.of(k, pattern=False)) is None:
            continue
        axis, average = k ^ transposed, None
        if model.implicit:
            numbers = _queries(designs, solution) if k == ROWS else _scaled(side, solution)
            metric = np.eye(solution.ranker.rank + 1)
        else:
            numbers, other = solution.factors[k], problem.sides[1 - k]
            metric = other.sum(_slope_moments, solution.factors[1 - k], other.counts)
            metric /= problem.entries
            average = metric[-1] * problem.scale
        # Capped softly, or a few hits would be the whole sample.
        cap = 0.0 if model.implicit else CAP * side.sum(_squared, side.counts) / problem.entries
        targets, (mass, sums, squares) = side.sweep(
            _targets, design.panels, numbers, side.counts, cap=cap
        )
        noise = np.maximum(squares / (mass or 1) - (sums / (mass or 1)) ** 2, 0)
        found = regress(side, design, targets, noise, rounds=ROUNDS)
        features = list(model.features)
        features[axis] = features[axis].with_encoding(table.encoding)
        features[axis] = features[axis]._replace(
            coefficients=found.centred.coefficients, intercept=found.centred.intercept + found.mean
        )
        counts, matched = model.sides[axis].counts_at(table.indices), table.indices != UNKNOWN
        facts[f"{SIDE_NAMES[axis]}_features"] = {
            "ids": len(counts),
            "without_entries": int(np.count_nonzero(counts == 0)),
            "without_features": len(side) - int(np.count_nonzero(matched)),
            **effects(table.encoding, found, metric, average),
        }
        model = with_described(replace(model, features=(features[0], features[1])), axis, table)
    return model, facts


def _squared(counts: np.ndarray) -> float:
    return float(np.square(counts, dtype=np.float64).sum())


def _targets(
    matrices: Matrices, numbers: np.ndarray, counts: np.ndarray, cap: float
) -> tuple[Targets, tuple[float, np.ndarray, np.ndarray]]:
    """Also the numbers' moments, weighted as their errors are in the regression's sums."""
    described = np.diff(matrices[0].indptr) > 0
    weights = (described * counts / np.maximum(counts + cap, 1)).astype(np.float32)[:, None]
    weighted, spreads = (weights * numbers).astype(np.float32), weights**2
    sums = [each.sum(axis=0, dtype=np.float64) for each in (weights * weighted, weighted**2)]
    return Targets(weighted, weights, spreads), (float(spreads.sum()), sums[0], sums[1])


def _slope_moments(numbers: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Σ over entries of the outer product of [factors, 1]."""
    slopes = np.column_stack([numbers[:, :-1], np.ones(len(numbers))])
    return slopes.T * counts @ slopes


def _scaled(columns: Side, embedding: Embedding) -> Panels:
    ranker, vectors, statistics, _ = embedding
    return columns.map(_times_scales, vectors, statistics, ranker=ranker)


def _times_scales(vectors: np.ndarray, statistics: np.ndarray, ranker: Ranker) -> np.ndarray:
    return vectors * ranker.scales(vectors, statistics)[:, None].astype(np.float32)


def _queries(designs: Designs, embedding: Embedding) -> Panels:
    """The vectors that the rows' entries give them."""
    (rows, columns), (ranker, vectors, statistics, _) = designs.problem.sides, embedding
    strengths = Interactions(designs.problem, holding_out=False).strengths[ROWS]
    both = columns.map(_side_by_side, vectors, statistics)
    return rows.half_sweep(_projected, both, strengths, ranker=ranker)[0]


def _side_by_side(*arrays: np.ndarray) -> np.ndarray:
    return np.hstack(arrays)


def _projected(
    entries: Entries, table: np.ndarray, strengths: np.ndarray, ranker: Ranker
) -> tuple[np.ndarray, None]:
    pattern, (vectors, statistics) = entries.pattern, np.split(table, [ranker.rank + 1], axis=1)
    compressed = strengths, pattern.indices.view(np.int32), pattern.indptr
    matrix = csr_array(compressed, (pattern.height, len(table)))
    return Projection(ranker, matrix, vectors, statistics).vectors(remainder=False), None
