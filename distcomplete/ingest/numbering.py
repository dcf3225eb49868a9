"""The second phase: give the distinct ids of a side their indices, in sorted order."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.blocked.paged import Paged, take
from distcomplete.ingest import bitmap, dictionary
from distcomplete.ingest.encode import PieceIds
from distcomplete.ingest.staging import Tasks

_SHARED_ENTRIES = 100_000  # From here on, work is worth sharing among threads.


class Numbering(NamedTuple):
    type: pa.DataType
    ids: Paged  # sorted
    lookups: list[Callable[[], np.ndarray]]  # for each piece, the indices of its entries
    buckets: np.ndarray  # edges of runs of indices that have about one task's worth of entries


def number_ids(tasks: Tasks, side: str, pieces: list[PieceIds]) -> Numbering:
    kind, size = _common_type(pieces), sum(piece.size for piece in pieces)
    count = math.ceil(size / tasks.staging.task_entries)
    splitters = _splitters(pieces, kind, max(count, 4) if size > _SHARED_ENTRIES else count)
    span = bitmap.span_of(pieces) if pa.types.is_int64(kind) else None
    if span is None:
        return Numbering(kind, *dictionary.number(tasks, side, pieces, splitters))
    return Numbering(kind, *bitmap.number(tasks, side, pieces, splitters, span))


def _common_type(pieces: list[PieceIds]) -> pa.DataType:
    """The type that the ids would have had in a single batch."""
    types = {piece.sample.type for piece in pieces}
    if len(types) == 1:
        return types.pop()
    unsigned = all(piece.extremes and piece.extremes[0] >= 0 for piece in pieces)
    return pa.uint64() if unsigned else pa.string()


def _splitters(pieces: list[PieceIds], kind: pa.DataType, count: int) -> pa.Array:
    """Ascending ids, at which up to `count` even runs of the entries begin: a sample sort."""
    sample = pa.concat_arrays([piece.sample.cast(kind) for piece in pieces])
    sample = sample.take(pc.sort_indices(sample))
    return take(sample, np.arange(count) * len(sample) // count).unique()
