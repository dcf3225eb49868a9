"""A model with more rows, or with ids that have only features, without a refit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distcomplete.blocked.entries import all_entries
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN
from distcomplete.features.support import bounded
from distcomplete.lists.ranker import refuse_negative_counts
from distcomplete.lists.scorer import Scorer
from distcomplete.model.parts import Parts
from distcomplete.ratings.fold_in import NewRows, described_lines, solve_rows
from distcomplete.ratings.predictor import Predictor, tables_of
from distcomplete.training.events import histories_of
from distcomplete.training.history import History, strengths
from distcomplete.training.ids import SIDE_NAMES
from distcomplete.training.tables import SideTables, mapped, with_lines, zeros

if TYPE_CHECKING:
    from distcomplete.features.table import FeatureTable


def with_rows(parts: Parts, new: Observations) -> Parts:
    """A row that the model knows is replaced. Columns that it does not know are not added."""
    from scipy.sparse import coo_array

    training, entries = parts.training, _entries(parts, new)
    counts, old = entries.counts, training.rows
    places = old.vocabulary.indices(new.rows.ids).astype(np.int64)
    lines = {"counts": counts, "placed": counts > 0}
    if isinstance(parts.fitted, Predictor):  # To a scorer, a row is its entries.
        solved = solve_rows(parts.fitted, entries, places)
        lines |= tables_of(solved.moved_to(solved.means * (counts > 0)[:, None]))

    added = places == UNKNOWN
    replaced = ~added & (counts > 0)
    more = int(counts.sum()) - int(old.counts_at(places[replaced]).sum())
    rows, columns = parts.sides()
    rows = with_lines(rows, new.rows.ids, places, replaced, lines)
    places[added] = old.size + np.arange(added.sum())

    known = entries.indices != UNKNOWN
    where = places.repeat(counts), entries.indices[known]
    extra = coo_array((entries.weights[known], where), (len(rows.vocabulary), training.shape[1]))
    seen = training.seen.with_rows(extra, old.size, places[added | replaced])
    if histories := training.histories:
        changed, own = np.flatnonzero(added | replaced), _history(parts, new, entries)
        histories = histories.with_rows(places[changed], own.take(changed))
    changes = {"seen": seen, "histories": histories, "entries": training.entries + more}
    return parts.with_sides([rows, columns], **changes)


def read_features(parts: Parts, axis: int, source: object) -> FeatureTable:
    """More features, encoded as those of the fit were."""
    from distcomplete.features.table import FeatureTable

    name, cold_start = SIDE_NAMES[axis], parts.fitted.cold_starts[axis]
    if cold_start is None:
        raise InputError(
            f"this model cannot use {name} features: "
            f"fit it with --{name}-features, and do not truncate it"
        )
    known = parts.training.sides[axis].vocabulary
    return FeatureTable.read(source, name, known, cold_start.decoded())


def with_described(parts: Parts, axis: int, table: FeatureTable) -> Parts:
    """An id that has entries keeps its numbers."""
    part, old, places = parts.fitted, parts.training.sides[axis], table.indices
    if (cold_start := part.cold_starts[axis]) is None:
        return parts
    numbers = bounded(
        table.matrix @ cold_start.coefficients + cold_start.intercept, cold_start.bounds
    )
    if isinstance(part, Scorer):
        lines, coefficients = {"vectors": numbers}, None
    else:
        lines = described_lines(part, axis, numbers)
        coefficients = part.sides[axis].features.prior_coefficients
    sides = parts.sides()
    side = _with_room(sides[axis], lines)
    side.tables.setdefault("placed", mapped(old.vocabulary.paged_counts, _marks))
    known, lines["placed"] = places != UNKNOWN, np.ones(len(places), np.uint8)
    side = with_lines(side, table.ids, places, known & (old.counts_at(places) == 0), lines)
    if coefficients is not None:
        means = {"prior_means": table.matrix @ coefficients}
        places = np.where(known, places, old.size + np.cumsum(~known) - 1)
        side = with_lines(_with_room(side, means), table.ids, places, places >= 0, means)
    sides[axis] = side
    return parts.with_sides(sides, seen=parts.training.seen.extended(axis, old.size, len(side[0])))


def _entries(parts: Parts, new: Observations) -> NewRows:
    training, (rows, own_columns, values, weights) = parts.training, all_entries(new)
    columns = training.columns.locate(new.columns.ids)[own_columns]
    known = columns != UNKNOWN
    if not known.all():
        example = new.columns.ids[own_columns[np.argmin(known)]].as_py()
        if not known.any():
            raise InputError(
                f"none of the new rows' columns, such as {example!r}, is known to the model"
            )
        warn(
            f"{np.count_nonzero(~known):,} of {len(known):,} new entries are in columns that the "
            f"model does not know, such as {example!r}; those columns stay cold until a refit"
        )
    if isinstance(parts.fitted, Scorer):
        if parts.predictor is None and training.units.minimum >= 0:
            refuse_negative_counts(new)
        weights = np.full(len(values), training.units.mean_weight) if weights is None else weights
        weights = strengths(values, parts.fitted.ranker.typical, weights)
    return NewRows.of(training.units, len(new.rows), (rows, columns), values, weights)


def _history(parts: Parts, new: Observations, entries: NewRows) -> History:
    """Of the new rows, in the model's columns."""
    training, typical = parts.training, parts.scorer.ranker.typical if parts.scorer else 0.0
    if events := histories_of(new, training, typical):
        history = events.whole()
        columns = training.columns.locate(new.columns.ids)[history.columns]
        history = history._replace(columns=columns.astype(np.int32))
    else:
        weights = entries.weights if training.feedback == "implicit" else None
        history = History.of(entries.indptr, entries.indices, weights)
    return history.where(history.columns != UNKNOWN)


def _with_room(side: SideTables, lines: dict[str, np.ndarray]) -> SideTables:
    """With zeros for the tables that it lacks."""
    lacking = {k: zeros(side.vocabulary, lines[k].shape[1]) for k in lines.keys() - side.tables}
    return side._replace(tables=side.tables | lacking)


def _marks(counts: np.ndarray) -> np.ndarray:
    return (counts > 0).astype(np.uint8)
