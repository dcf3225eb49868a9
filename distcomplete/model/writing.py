"""A model's predictions, factors and vectors, streamed to a file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import joined
from distcomplete.core.ids import UNKNOWN, same_type, to_arrow
from distcomplete.core.locations import Location
from distcomplete.core.options import refuse_unknown
from distcomplete.ingest.layouts.detect import read_pairs
from distcomplete.ingest.options import ReadOptions
from distcomplete.ingest.reading import READ_OPTIONS, is_store, read
from distcomplete.lists.frames import Fields, as_frame, as_table
from distcomplete.lists.vectors import agreement, vector_tables
from distcomplete.ratings import intervals
from distcomplete.ratings.export import factor_tables
from distcomplete.runtime.engine import Engine
from distcomplete.store.outputs import open_writer
from distcomplete.training.batches import batch_size, batches_of
from distcomplete.training.ids import SIDE_NAMES, axis_of
from distcomplete.training.training_set import TrainingSet

if TYPE_CHECKING:
    from distcomplete.model.model import Model

Pair = tuple[pa.Array, pa.Array]


def delivered(tables: Iterable[pa.Table], out: Location | None) -> Any:
    """As a frame; or written to `out`, all or nothing, and counted."""
    if out is None:  # Floats would round the ids beside a missing one.
        return pa.concat_tables(tables).to_pandas(integer_object_nulls=True)
    lines = 0
    with open_writer(out) as writer:
        for table in tables:
            writer.write(table)
            lines += len(table)
    return lines


def listed(lines: Iterable[Fields], out: Location | None) -> Any:
    """Likewise."""
    return as_frame(list(lines)) if out is None else delivered(map(as_table, lines), out)


def write_factors(model: Model, side: str, out: Location) -> int:
    return delivered(factor_tables(model._parts.values, axis_of(side)), out)


def write_vectors(
    model: Model, side: str, by: str | None, out: Location
) -> tuple[int, float, float]:
    """The number of lines, and the two agreements that `Model.vectors` gives."""
    lister = model._lister(by, Engine())
    return delivered(vector_tables(lister, axis_of(side)), out), *agreement(lister)


def write_predictions(
    model: Model, pairs: Any, out: Location, *, level: float | None = None, **read_options: Any
) -> dict[str, int]:
    """Write a line for each pair, in their order, all or nothing. Counts `entries` and `cold`."""
    training = model._parts.training
    if level is not None:
        intervals.check_intervals(model._parts.predictor_for("intervals"), level)
    counts, known = {"entries": 0, "cold": 0}, np.zeros(2, bool)
    first: list[pa.Scalar] = []
    with open_writer(out) as writer:
        for ids in _batches(training, pairs, read_options):
            rows, columns = training.rows.locate(ids[0]), training.columns.locate(ids[1])
            writer.write(_table(model, ids, rows, columns, level))
            counts["entries"] += len(rows)
            counts["cold"] += int(training.is_cold(rows, columns).sum())
            known |= [(rows != UNKNOWN).any(), (columns != UNKNOWN).any()]
            first = first or [each[0] for each in ids if len(each)]
        if not counts["entries"]:
            ids = (
                training.rows.vocabulary.span(0, 0).ids,
                training.columns.vocabulary.span(0, 0).ids,
            )
            writer.write(_table(model, ids, np.arange(0), np.arange(0), level))
    for name, side, example, any_known in zip(
        SIDE_NAMES, training.sides, first, known, strict=False
    ):
        if not any_known:
            side.warn_all_unknown(name, example)
    return counts


def _batches(training: TrainingSet, pairs: Any, read_options: dict[str, Any]) -> Iterator[Pair]:
    refuse_unknown(read_options, READ_OPTIONS)
    if not (isinstance(pairs, Observations) or is_store(pairs)):
        yield from _at_least(batch_size(training), read_pairs(pairs, ReadOptions(**read_options)))
        return
    observations = read(pairs, **read_options)
    for batch in batches_of(training, observations):
        rows, columns, *_ = batch.load()
        yield observations.rows.take(rows), observations.columns.take(columns)


def _at_least(size: int, pairs: Iterable[Pair]) -> Iterator[Pair]:
    """Joined into batches of this size, but for the last."""
    held: list[Pair] = []
    for pair in pairs:
        held.append(pair)
        if sum(len(rows) for rows, _ in held) >= size:
            yield _joined(held)
            held = []
    if held:
        yield _joined(held)


def _joined(pairs: list[Pair]) -> Pair:
    rows, columns = (joined(same_type(ids)) for ids in zip(*pairs, strict=True))
    return rows, columns


def _table(
    whole: Model, ids: Pair, rows: np.ndarray, columns: np.ndarray, level: float | None
) -> pa.Table:
    parts, model = whole._parts, whole._parts.values
    centres = model.predict(rows, columns)
    cold = parts.training.is_cold(rows, columns)
    fields = {"prediction": model.units.clipped(centres), "cold": cold}
    if level is not None:
        deviations = intervals.deviations(model, rows, columns)
        fields["lower"], fields["upper"] = intervals.bounds(model, centres, deviations, level)
    if parts.training.feedback == "implicit":
        fields["score"] = whole._lister(None, Engine()).scores(rows, columns, Engine())
    return pa.Table.from_arrays([*ids, *map(to_arrow, fields.values())], ["row", "column", *fields])
