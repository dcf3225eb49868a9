"""Phase 1: replace the ids of each batch by small codes, and gather the vocabularies."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import Vocabulary, to_arrow, to_numpy
from distcomplete.ingest.readers.batch import Batch, Part
from distcomplete.ingest.staging import Staged, Staging

SIDES = ("rows", "columns")
MERGE_FAN_IN = 16
_HELD_PIECE_ENTRIES = 500_000  # small enough for the processor's cache, and to share among threads
_SPILLED_PIECE_ENTRIES = 2_000_000
Sides = dict[str, Vocabulary]


class Piece(NamedTuple):
    """One encoded batch."""

    entries: Staged  # codes of rows and columns, values, and any weights and times
    legend: Staged  # for each side, the distinct ids and their codes
    weighted: bool
    timed: bool


class EncodedPart(NamedTuple):
    pieces: list[Piece]
    vocabularies: Staged
    skipped: int
    missing: int


def encode_part(staging: Staging, number: int, part: Part) -> EncodedPart:
    pieces: list[Piece] = []
    seen: list[Sides] = []
    skipped = missing = 0
    size = _HELD_PIECE_ENTRIES if staging.writer is None else _SPILLED_PIECE_ENTRIES
    for whole in part.batches():
        skipped, missing = skipped + whole.skipped, missing + whole.missing
        for batch in _slices(whole, size):
            piece, sides = _encode_batch(staging, f"{number}-{len(pieces)}", batch)
            pieces.append(piece)
            seen.append(sides)
            if len(seen) > MERGE_FAN_IN:
                seen = [_merge_sides(seen)]
    vocabularies = stage_sides(staging, f"part-{number}", _merge_sides(seen))
    return EncodedPart(pieces, vocabularies, int(skipped), int(missing))


def _slices(batch: Batch, size: int) -> Iterator[Batch]:
    for start in range(0, len(batch.values), size):
        cut = slice(start, start + size)
        fields: list[Any] = [None if field is None else field[cut] for field in batch[:5]]
        yield Batch(*fields)


def _encode_batch(staging: Staging, name: str, batch: Batch) -> tuple[Piece, Sides]:
    fields = {"values": batch.values, "weights": batch.weights, "times": batch.times}
    entries = {key: field for key, field in fields.items() if field is not None}
    legend, sides = {}, {}
    for side, ids in zip(SIDES, (batch.rows, batch.columns), strict=True):
        codes, sides[side], legend[f"{side}_codes"] = _encode_ids(ids)
        entries[side] = codes if staging.writer is None else codes.astype(np.int32, copy=False)
        legend[side] = sides[side].ids
    piece = Piece(
        staging.put("encoded", name, entries),
        staging.put("encoded", f"{name}-legend", legend),
        "weights" in entries,
        "times" in entries,
    )
    return piece, sides


def _encode_ids(ids: pa.Array) -> tuple[np.ndarray, Vocabulary, np.ndarray]:
    """A code for each id; the distinct ids; and their codes, ascending."""
    if close := _close_integers(ids):
        return close[0], *_tally(*close)
    encoded = ids.dictionary_encode()
    codes = to_numpy(encoded.indices)
    distinct = Vocabulary(encoded.dictionary, np.bincount(codes))
    return codes, distinct, np.arange(len(distinct))


def _close_integers(ids: pa.Array) -> tuple[np.ndarray, int] | None:
    """Integers that lie close together, less a base, are their own codes: no hashing."""
    if not pa.types.is_int64(ids.type) or len(ids) == 0:
        return None
    numbers = to_numpy(ids)
    low, high = int(numbers.min()), int(numbers.max())
    table_size = 4 * len(numbers) + 1024
    if low >= 0 and high < table_size:
        return numbers, 0
    return (numbers - low, low) if high - low < table_size else None


def _tally(codes: np.ndarray, base: int) -> tuple[Vocabulary, np.ndarray]:
    counts = np.bincount(codes)
    used = np.flatnonzero(counts)
    return Vocabulary(to_arrow(used + base), counts[used]), used


def declared(ids: pa.Array | None) -> Vocabulary:
    ids = to_arrow(np.empty(0, np.int64)) if ids is None else ids
    return Vocabulary(ids, np.zeros(len(ids), np.int64))


def _merge_sides(many: list[Sides]) -> Sides:
    if len(many) == 1:
        return many[0]
    return {side: union([sides[side] for sides in many]) for side in SIDES}


def union(parts: list[Vocabulary]) -> Vocabulary:
    """Sorted, and of the type that the ids would have had in a single batch."""
    parts = [part for part in parts if len(part)] or [declared(None)]
    types = {part.ids.type for part in parts}
    if all(map(pa.types.is_integer, types)) and len(types) > 1:
        with suppress(pa.ArrowInvalid):  # Negative ids beside huge ones are left to become text.
            parts = [Vocabulary(part.ids.cast(pa.uint64()), part.counts) for part in parts]
    if types == {pa.int64()} and (
        close := _close_integers(pa.concat_arrays([p.ids for p in parts]))
    ):
        distinct, used = _tally(*close)
        counts = np.bincount(close[0], np.concatenate([part.counts for part in parts]))
        return Vocabulary(distinct.ids, counts[used].astype(np.int64))
    return Vocabulary.merge(parts)


def merge_staged(staging: Staging, name: str, many: list[Staged]) -> Staged:
    return stage_sides(staging, name, _merge_sides([load_sides(one) for one in many]))


def stage_sides(staging: Staging, name: str, sides: Sides) -> Staged:
    ids = {side: sides[side].ids for side in SIDES}
    return staging.put("encoded", name, ids | {f"{s}_counts": sides[s].counts for s in SIDES})


def load_sides(staged: Staged) -> Sides:
    arrays = staged.get()
    return {side: Vocabulary(arrays[side], arrays[f"{side}_counts"]) for side in SIDES}
