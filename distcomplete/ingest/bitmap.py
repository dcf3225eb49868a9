"""Number integers that lie close together, with no hashing and no sorting.

A bitmap marks the ids that occur. An id's index is then the count of marks before its own, which a
running count for each word gives at once (Jacobson's rank, 1989).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.ingest.parse import StagedIds
from distcomplete.ingest.staging import Staged, Staging, Tasks, only

WIDEST = 2**27  # Each batch reads the bitmap, which must not outweigh it.
TABLE_SPAN = 2**21  # up to which the index of every integer is worked out beforehand
_FAN_IN = 16
_PAGE_WORDS = 2**12


def span_of(batches: list[StagedIds]) -> range | None:
    """The integers that the bitmap would stand for, or None if they are too many."""
    lows, highs = zip(*(batch.extremes or () for batch in batches), strict=True)
    low, stop = min(lows), max(highs) + 1
    if 0 < low < stop // 2:
        low = 0  # which spares a subtraction
    widest = min(WIDEST, 32 * sum(batch.size for batch in batches) + 2**16)
    return range(low, stop) if stop - low <= widest else None


def number(
    tasks: Tasks, side: str, batches: list[StagedIds], splitters: pa.Array, span: range
) -> tuple[Paged, list[Callable[[], np.ndarray]], np.ndarray]:
    staging, path = tasks.staging, f"ids-{side}"
    staged, step = [batch.ids for batch in batches], min(_FAN_IN, math.ceil(len(batches) / 2))
    maps = tasks.run(_mark, [(staging, *run, span) for run in _runs(f"{path}/marks", staged, step)])
    while len(maps) > _FAN_IN:
        runs = _runs(f"{path}/union-{len(maps)}", maps, _FAN_IN)
        maps = tasks.run(_unite, [(staging, *run) for run in runs])
    firsts = to_numpy(splitters)[1:] - span.start
    bitmap, bounds, inner, table = tasks.one(_survey, staging, path, maps, firsts, len(span))
    words = math.ceil(len(span) / 64)
    pages = [
        partial(_marked, bitmap.cut(word, min(word + _PAGE_WORDS, words)), span.start + 64 * word)
        for word in range(0, words, _PAGE_WORDS)
    ]
    lookups: list[Callable[[], np.ndarray]] = [
        partial(_indices, batch.ids, span.start, table) for batch in batches
    ]
    return Paged(bounds, pages), lookups, np.r_[0, inner, bounds[-1]]


def _runs(path: str, staged: list[Staged], step: int) -> list[tuple[str, list[Staged]]]:
    return [(f"{path}-{at}", staged[at : at + step]) for at in range(0, len(staged), step)]


def _offsets(ids: Staged, base: int) -> np.ndarray:
    numbers = to_numpy(only(ids))
    return numbers - base if base else numbers


def _mark(staging: Staging, path: str, batches: list[Staged], span: range) -> Staged:
    present = np.zeros(64 * math.ceil(len(span) / 64), bool)
    for ids in batches:
        present[_offsets(ids, span.start)] = True
    return staging.put(path, {"words": np.packbits(present, bitorder="little").view("<u8")})


def _unite(staging: Staging, path: str, maps: list[Staged]) -> Staged:
    return staging.put(path, {"words": reduce(np.bitwise_or, map(only, maps))})


def _bits(words: np.ndarray) -> np.ndarray:
    return np.unpackbits(words.view(np.uint8), bitorder="little")


def _marked(words: Staged, base: int) -> pa.Array:
    return to_arrow(np.flatnonzero(_bits(only(words)).view(bool)) + base)


def _survey(
    staging: Staging, path: str, maps: list[Staged], splitters: np.ndarray, span: int
) -> tuple[Staged, np.ndarray, np.ndarray, Staged | None]:
    """The one bitmap, the edges of its pages, the splitters' indices, and what `_indices` needs."""
    bitmap = _unite(staging, f"{path}/whole", maps)
    words = only(bitmap)
    through = _running_counts(words)
    bounds = np.r_[0, through[_PAGE_WORDS - 1 : -1 : _PAGE_WORDS], through[-1]]
    table = None if through[-1] == span else bitmap
    if table is not None and span <= TABLE_SPAN:
        table = staging.put(
            f"{path}/table", {"indices": np.cumsum(_bits(words), dtype=np.int32) - 1}
        )
    return bitmap, bounds, _ranks(words, splitters), table


def _running_counts(words: np.ndarray) -> np.ndarray:
    return np.cumsum(np.bitwise_count(words), dtype=np.int64)


def _ranks(words: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    at = offsets >> 6
    from_here_on = np.bitwise_count(words.take(at) >> (offsets & 63).view(np.uint64))
    return _running_counts(words).take(at) - from_here_on


def _indices(ids: Staged, base: int, table: Staged | None) -> np.ndarray:
    offsets = _offsets(ids, base)
    if table is None:  # Every integer occurs.
        return offsets
    arrays = table.get()
    if "indices" in arrays:
        return arrays["indices"].take(offsets)
    return _ranks(arrays["words"], offsets)
