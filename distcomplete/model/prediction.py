"""Predictions for a file of pairs, streamed to another."""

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
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.source import read_pairs
from distcomplete.ingest.sources import READ_OPTIONS, is_store, read
from distcomplete.model import uncertainty
from distcomplete.model.batches import batch_size, batches_of
from distcomplete.model.factorization import SIDE_NAMES, Factorization
from distcomplete.model.lookup import warn_all_unknown
from distcomplete.runtime.engine import Engine
from distcomplete.store.outputs import open_writer

if TYPE_CHECKING:
    from distcomplete.model.model import Model

Pair = tuple[pa.Array, pa.Array]


def write_predictions(
    model: Model, pairs: Any, out: Location, *, level: float | None = None, **read_options: Any
) -> dict[str, int]:
    """Write a line for each pair, in their order, all or nothing. Counts `entries` and `cold`."""
    factorization, sides = model._factorization, model._factorization.sides
    if level is not None:
        uncertainty.check_intervals(factorization, level)
    counts, known = {"entries": 0, "cold": 0}, np.zeros(2, bool)
    first: list[pa.Scalar] = []
    with open_writer(out) as writer:
        for ids in _batches(factorization, pairs, read_options):
            rows, columns = factorization.rows.locate(ids[0]), factorization.columns.locate(ids[1])
            writer.write(_table(model, ids, rows, columns, level))
            counts["entries"] += len(rows)
            counts["cold"] += int(factorization.is_cold(rows, columns).sum())
            known |= [(rows != UNKNOWN).any(), (columns != UNKNOWN).any()]
            first = first or [each[0] for each in ids if len(each)]
        if not counts["entries"]:
            ids = sides[0].vocabulary.span(0, 0).ids, sides[1].vocabulary.span(0, 0).ids
            writer.write(_table(model, ids, np.arange(0), np.arange(0), level))
    for name, side, example, any_known in zip(SIDE_NAMES, sides, first, known, strict=False):
        if not any_known:
            warn_all_unknown(name, side, example)
    return counts


def _batches(model: Factorization, pairs: Any, read_options: dict[str, Any]) -> Iterator[Pair]:
    refuse_unknown(read_options, READ_OPTIONS)
    if not (isinstance(pairs, Observations) or is_store(pairs)):
        yield from _at_least(batch_size(model), read_pairs(pairs, ReadOptions(**read_options)))
        return
    observations = read(pairs, **read_options)
    for batch in batches_of(model, observations):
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
    model = whole._factorization
    centres = model.predict(rows, columns)
    fields = {"prediction": model.units.clipped(centres), "cold": model.is_cold(rows, columns)}
    if level is not None:
        deviations = uncertainty.deviations(model, rows, columns)
        fields["lower"], fields["upper"] = uncertainty.bounds(model, centres, deviations, level)
    if model.implicit:
        fields["score"] = whole._relevance(Engine()).scores(rows, columns, Engine())
    return pa.Table.from_arrays([*ids, *map(to_arrow, fields.values())], ["row", "column", *fields])
