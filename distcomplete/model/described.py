"""A model with ids that have features and no entries."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError
from distcomplete.core.ids import UNKNOWN
from distcomplete.features.table import FeatureTable
from distcomplete.model import uncertainty
from distcomplete.model.extension import with_lines
from distcomplete.model.factorization import SIDE_NAMES, Factorization
from distcomplete.model.pattern import COLUMNS, ROWS
from distcomplete.model.side import Side, mapped, tables_of


def read_for(model: Factorization, axis: int, source: Any) -> FeatureTable:
    """More features, encoded as those of the fit were."""
    name, encoding = SIDE_NAMES[axis], model.features[axis].decoded()
    if encoding is None:
        raise InputError(
            f"this model cannot use {name} features: "
            f"fit it with --{name}-features, and do not truncate it"
        )
    return FeatureTable.read(source, name, model.sides[axis].vocabulary, encoding)


def with_described(model: Factorization, axis: int, table: FeatureTable) -> Factorization:
    """An id that has entries keeps its numbers."""
    side, features, places = model.sides[axis], model.features[axis], table.indices
    predicted = table.matrix @ features.coefficients + features.intercept
    lines = _lines(model, axis, predicted) | {"placed": np.ones(len(places), np.uint8)}
    if side.placed is None:
        side = side._replace(placed=mapped(side.vocabulary.paged_counts, _marks))
    if model.implicit and side.vectors is None:
        side = side._replace(vectors=_zeros(side, predicted.shape[1]))
    known = places != UNKNOWN
    grown = with_lines(side, table.ids, places, known & (side.counts_at(places) == 0), lines)
    if features.prior_coefficients is not None:
        means = {"prior_means": table.matrix @ features.prior_coefficients}
        if grown.prior_means is None:
            grown = grown._replace(prior_means=_zeros(grown, model.rank + 1))
        places = np.where(known, places, side.size + np.cumsum(~known) - 1)
        grown = with_lines(grown, table.ids, places, np.ones(len(places), bool), means)
    rows, columns = (grown, model.columns) if axis == ROWS else (model.rows, grown)
    seen = model.seen.extended(axis, side.size, grown.size)
    return replace(model, rows=rows, columns=columns, seen=seen).settled()


def _lines(model: Factorization, axis: int, predicted: np.ndarray) -> dict[str, np.ndarray]:
    side, count = model.sides[axis], len(predicted)
    if model.ranker is not None:
        lines = {"vectors": predicted}
        if axis == COLUMNS:  # As an average column, with no entry to add to AᵀA.
            statistics = np.array([model.ranker.means[COLUMNS], 0, 0], np.float32)
            lines["statistics"] = np.tile(statistics, (count, 1))
        return lines
    if side.prior is None or side.variances is None:
        return {"means": predicted}
    spread = uncertainty.without_entries(side.prior)
    spread = spread._replace(moments=None) if side.moments is None else spread
    return tables_of(spread.take(np.zeros(count, int)).moved_to(predicted))


def _marks(counts: np.ndarray) -> np.ndarray:
    return (counts > 0).astype(np.uint8)


def _zeros(side: Side, width: int) -> Paged:
    return mapped(side.vocabulary.paged_counts, partial(_zero_lines, width))


def _zero_lines(width: int, counts: np.ndarray) -> np.ndarray:
    return np.zeros((len(counts), width), np.float32)
