"""The second phase: give the distinct ids of a side their indices, in sorted order.

No process holds them all. Each batch sends its distinct ids to the tasks that own their ranges. An
owner sorts what it gets into a page of the vocabulary, and answers each batch with the places of
its ids in that page. Integers that lie close together take a shorter way, in bitmap.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from xxhash import xxh3_64_intdigest

from distcomplete.blocked.paged import Paged, take
from distcomplete.core.ids import to_numpy
from distcomplete.ingest import bitmap
from distcomplete.ingest.parse import StagedIds
from distcomplete.ingest.shuffle import Grouped, Share, put_by_label, shuffle
from distcomplete.ingest.staging import Staged, Staging, Tasks, concatenated, only, paged

_PREFIX_BYTES = 256  # of a text id, which settle its range
_CHUNK_IDS = 2**16


class Numbering(NamedTuple):
    type: pa.DataType
    ids: Paged  # sorted
    lookups: list[Callable[[], np.ndarray]]  # for each batch, the indices of its entries
    buckets: np.ndarray  # edges of runs of indices that have about one task's worth of entries


def number_ids(tasks: Tasks, side: str, batches: list[StagedIds]) -> Numbering:
    kind, size = _common_type(batches), sum(batch.size for batch in batches)
    count = math.ceil(size / tasks.staging.task_entries)
    splitters = _splitters(batches, kind, count)
    span = bitmap.span_of(batches) if pa.types.is_int64(kind) else None
    if span is None:
        return Numbering(kind, *_number_by_dictionary(tasks, side, batches, splitters))
    return Numbering(kind, *bitmap.number(tasks, side, batches, splitters, span))


def _common_type(batches: list[StagedIds]) -> pa.DataType:
    """The type that the ids would have had in a single batch."""
    types = {batch.sample.type for batch in batches}
    if len(types) == 1:
        return types.pop()
    unsigned = all(batch.extremes and batch.extremes[0] >= 0 for batch in batches)
    return pa.uint64() if unsigned else pa.string()


def _splitters(batches: list[StagedIds], kind: pa.DataType, count: int) -> pa.Array:
    """Ascending ids, at which up to `count` even runs of the entries begin: a sample sort."""
    sample = pa.concat_arrays([batch.sample.cast(kind) for batch in batches])
    sample = sample.take(pc.sort_indices(sample))
    return take(sample, np.arange(count) * len(sample) // count).unique()


def _number_by_dictionary(
    tasks: Tasks, side: str, batches: list[StagedIds], splitters: pa.Array
) -> tuple[Paged, list[Callable[[], np.ndarray]], np.ndarray]:
    staging = tasks.staging
    keys = np.unique(_keys(splitters, _key_width(splitters)))
    limits = staging.put(f"batches/limits-{side}", {"keys": keys})
    asks = [(staging, side, *each, splitters.type, limits) for each in enumerate(batches)]
    questions, codes = zip(*tasks.run(_ask, asks), strict=True)
    staging.clear(f"batches/given-{side}")
    shares = shuffle(tasks, f"questions-{side}", list(questions), len(keys))
    owners = tasks.run(_answer, [(staging, side, share) for share in shares])
    staging.clear(f"questions-{side}")
    pages, sizes, answers = zip(*owners, strict=True)
    ids = paged(pages, sizes)
    bounds = staging.put(f"batches/bounds-{side}", {"bounds": ids.bounds})
    shares = shuffle(tasks, f"batches/answers-{side}", list(answers), len(batches))
    lookups: list[Callable[[], np.ndarray]] = [
        partial(_indices, *each, bounds) for each in zip(codes, shares, strict=True)
    ]
    return ids, lookups, ids.bounds


def _key_width(ids: pa.Array) -> int:
    if pa.types.is_integer(ids.type):
        return 8
    return int(np.clip(to_numpy(pc.binary_length(ids)).max(), 1, _PREFIX_BYTES))


def _keys(ids: pa.Array, width: int) -> np.ndarray:
    """What NumPy can search: integers as they are, and the first bytes of text."""
    if pa.types.is_integer(ids.type):
        return to_numpy(ids)
    starts = pc.binary_slice(ids.view(pa.binary()), 0, width).view(pa.string())
    return np.frombuffer(pc.ascii_rpad(starts, width, "\0").buffers()[2], f"S{width}", len(ids))


def _ask(
    staging: Staging, side: str, number: int, batch: StagedIds, kind: pa.DataType, limits: Staged
) -> tuple[Grouped, Staged]:
    """The batch's distinct ids by range, and its entries' codes."""
    ids, codes, keys = only(batch.ids), batch.codes, only(limits)
    if codes is None:
        encoded = ids.dictionary_encode()
        ids = encoded.dictionary
        codes = staging.put(f"batches/codes-{side}-{number}", {"codes": to_numpy(encoded.indices)})
    ids = ids.cast(kind)
    ranges = [
        np.searchsorted(keys[1:], _keys(ids[start : start + _CHUNK_IDS], keys.itemsize), "right")
        for start in range(0, len(ids), _CHUNK_IDS)
    ]
    records = {
        "ids": ids,
        "codes": np.arange(len(ids), dtype=np.int32),
        "batches": np.full(len(ids), number, np.int32),
    }
    path = f"questions-{side}/0/{number}"
    return put_by_label(staging, path, records, np.concatenate(ranges)), codes


def _answer(staging: Staging, side: str, share: Share) -> tuple[Staged, int, Grouped]:
    """The page, its size, and the answers by batch. Every range holds an id: its splitter."""
    asked = concatenated(share.parts())
    encoded = asked["ids"].dictionary_encode()
    order = pc.sort_indices(encoded.dictionary)
    places = np.empty(len(order), np.int32)
    places[to_numpy(order).view(np.int64)] = np.arange(len(order))
    answers = {
        "codes": asked["codes"],
        "places": places.take(to_numpy(encoded.indices)),
        "pages": np.full(len(encoded), share.label, np.int32),
    }
    page = staging.put(f"ids-{side}/{share.label}", {"ids": encoded.dictionary.take(order)})
    path = f"batches/answers-{side}/0/{share.label}"
    return page, len(order), put_by_label(staging, path, answers, asked["batches"])


def _indices(codes: Staged, share: Share, bounds: Staged) -> np.ndarray:
    answers = concatenated(share.parts())
    table = np.empty(len(answers["codes"]), np.int64)
    table[answers["codes"]] = only(bounds).take(answers["pages"]) + answers["places"]
    return table.take(only(codes))


def lookalikes(tasks: Tasks, side: str, ids: Paged) -> tuple[int, list[str]]:
    """How many text ids repeat another but for case, width or normalisation, and one such pair."""
    if np.all(tasks.run(_in_one_case, zip(ids.pages)), axis=0).any():
        return 0, []
    pages = [(tasks.staging, f"batches/folded-{side}-{k}", p) for k, p in enumerate(ids.pages)]
    return tasks.one(_repeats, tasks.run(_folded, pages), ids)


def _in_one_case(load: Callable[[], pa.Array]) -> list[bool]:
    """Whether the ids are all ASCII in lower case, and whether in upper case."""
    plain = bool(to_numpy(pc.string_is_ascii(ids := load())).all())
    return [plain and one_case(ids).equals(ids) for one_case in (pc.ascii_lower, pc.ascii_upper)]


def _folded(staging: Staging, path: str, load: Callable[[], pa.Array]) -> Staged:
    folded = pc.utf8_lower(pc.utf8_normalize(load(), "NFKD")).view(pa.binary()).to_pylist()
    return staging.put(path, {"hashes": np.fromiter(map(xxh3_64_intdigest, folded), np.uint64)})


def _repeats(pages: list[Staged], ids: Paged) -> tuple[int, list[str]]:
    hashes = np.concatenate([only(page) for page in pages])
    ordered = np.sort(hashes)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeats):
        return 0, []
    pair = np.flatnonzero(hashes == hashes[np.isin(hashes, repeats).argmax()])[:2].tolist()
    return len(repeats), [ids.span(at, at + 1)[0].as_py() for at in pair]
