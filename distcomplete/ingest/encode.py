"""The first phase: parse the parts of a source, once, into staged pieces of bounded size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import joined, take
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.ingest.readers.batch import Batch, Part
from distcomplete.ingest.staging import Staged, Staging

SIDES = ("rows", "columns")
_SAMPLES = 64  # of the ids in a full piece
_EXAMPLES = 5


class PieceIds(NamedTuple):
    """One side's ids of a piece's entries."""

    ids: Staged  # one for each entry, or, where there are codes, the distinct ones
    codes: Staged | None  # for each entry, its place in `ids`; text has them, to save room
    size: int
    extremes: tuple[int, int] | None  # of integers
    sample: pa.Array


class Piece(NamedTuple):
    rows: PieceIds
    columns: PieceIds
    payload: Staged  # values, and any weights and times
    weighted: bool
    timed: bool

    def staged(self) -> list[Staged]:
        sides = [one for side in (self.rows, self.columns) for one in (side.ids, side.codes)]
        return [one for one in (*sides, self.payload) if one is not None]


class Encoded(NamedTuple):
    pieces: list[Piece]
    examples: dict[str, list[Any]]  # the first few distinct ids and values
    skipped: int
    missing: int


def runs_of_parts(parts: list[Part], size: int) -> list[list[Part]]:
    """Small neighbours share a task, so that a source of many small files has few pieces."""
    runs: list[list[Part]] = []
    room = 0
    for part in parts:
        if not runs or part.entries > room:
            runs.append([])
            room = size
        runs[-1].append(part)
        room -= part.entries
    return runs


def encode_parts(staging: Staging, number: int, parts: list[Part]) -> Encoded:
    pieces: list[Piece] = []
    examples: dict[str, list[Any]] = {}
    left_out = np.zeros(2, np.int64)

    def batches() -> Iterator[Batch]:
        for batch in (batch for part in parts for batch in part.batches()):
            left_out[:] += batch.skipped, batch.missing
            yield from _slices(batch, staging.task_entries)

    for batch in _coalesced(batches(), staging.task_entries):
        examples = examples or _examples(batch)
        pieces.append(_stage(staging, f"{number}-{len(pieces)}", batch))
    return Encoded(pieces, examples, *left_out.tolist())


def _slices(batch: Batch, most: int) -> Iterator[Batch]:
    size = len(batch.values)
    count = math.ceil(size / most)
    for number in range(count):
        cut = slice(number * size // count, (number + 1) * size // count)
        fields: list[Any] = [None if field is None else field[cut] for field in batch[:5]]
        yield Batch(*fields)


def _coalesced(batches: Iterable[Batch], most: int) -> Iterator[Batch]:
    """Neighbours of the same types, joined up to `most` entries."""
    waiting: list[Batch] = []
    size = 0
    for batch in batches:
        if waiting and (size + len(batch.values) > most or _types(batch) != _types(waiting[0])):
            yield _joined(waiting)
            waiting, size = [], 0
        waiting.append(batch)
        size += len(batch.values)
    if waiting:
        yield _joined(waiting)


def _types(batch: Batch) -> tuple[Any, ...]:
    return batch.rows.type, batch.columns.type, batch.weights is None, batch.times is None


def _joined(batches: list[Batch]) -> Batch:
    columns = zip(*(batch[:5] for batch in batches), strict=True)
    fields: list[Any] = [None if column[0] is None else joined(column) for column in columns]
    return Batch(*fields)


def _examples(batch: Batch) -> dict[str, list[Any]]:
    first = {"rows": batch.rows, "columns": batch.columns, "values": to_arrow(batch.values[:2000])}
    return {name: array[:2000].unique()[:_EXAMPLES].to_pylist() for name, array in first.items()}


def _stage(staging: Staging, name: str, batch: Batch) -> Piece:
    fields = {"values": batch.values, "weights": batch.weights, "times": batch.times}
    payload = {key: field for key, field in fields.items() if field is not None}
    return Piece(
        _stage_ids(staging, "rows", name, batch.rows),
        _stage_ids(staging, "columns", name, batch.columns),
        staging.put(f"pieces/{name}", payload),
        "weights" in payload,
        "times" in payload,
    )


def _stage_ids(staging: Staging, side: str, name: str, ids: pa.Array) -> PieceIds:
    path = f"pieces/given-{side}/{name}"
    count = math.ceil(_SAMPLES * len(ids) / staging.task_entries)
    # Even steps could fall in with a period of the data. The sample only balances the work.
    steps = np.arange(count) + np.random.default_rng(list(path.encode())).random(count)
    sample = take(ids, np.minimum(steps * len(ids) / count, len(ids) - 1).astype(np.int64))
    if pa.types.is_integer(ids.type):
        numbers = to_numpy(ids)
        extremes = int(numbers.min()), int(numbers.max())
        return PieceIds(staging.put(path, {"ids": ids}), None, len(ids), extremes, sample)
    encoded = ids.dictionary_encode()
    codes = staging.put(f"pieces/codes-{side}/{name}", {"codes": to_numpy(encoded.indices)})
    return PieceIds(staging.put(path, {"ids": encoded.dictionary}), codes, len(ids), None, sample)


def stage_declared(staging: Staging, side: str, ids: pa.Array | None) -> list[PieceIds]:
    """Ids that a source declares, as pieces without entries."""
    size = staging.task_entries
    return [
        _stage_ids(staging, side, f"declared-{start}", ids[start : start + size])
        for start in range(0, 0 if ids is None else len(ids), size)
        if ids is not None
    ]
