"""Number any ids, with no process holding them all.

Each piece sends its distinct ids to the tasks that own their ranges. An owner sorts what it gets
into a page of the vocabulary, and answers each piece with the places of its ids in that page.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.blocked.paged import Paged
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.ingest.encode import PieceIds
from distcomplete.ingest.shuffle import Grouped, Share, put_by_label, shuffle
from distcomplete.ingest.staging import Staged, Staging, Tasks, concatenated, only, paged

_PREFIX_BYTES = 256  # of a text id, which settle its range
_CHUNK_IDS = 2**16


def number(
    tasks: Tasks, side: str, pieces: list[PieceIds], splitters: pa.Array
) -> tuple[Paged, list[Callable[[], np.ndarray]], np.ndarray]:
    staging = tasks.staging
    keys = np.unique(_keys(splitters, _key_width(splitters)))
    limits = staging.put(f"pieces/limits-{side}", {"keys": keys})
    asks = [(staging, side, *each, splitters.type, limits) for each in enumerate(pieces)]
    questions, codes = zip(*tasks.run(_ask, asks), strict=True)
    staging.clear(f"pieces/given-{side}")
    shares = shuffle(tasks, f"questions-{side}", list(questions), len(keys))
    owners = tasks.run(_answer, [(staging, side, share) for share in shares])
    staging.clear(f"questions-{side}")
    pages, sizes, answers = zip(*owners, strict=True)
    ids = paged(pages, sizes)
    bounds = staging.put(f"pieces/bounds-{side}", {"bounds": ids.bounds})
    shares = shuffle(tasks, f"pieces/answers-{side}", list(answers), len(pieces))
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
    staging: Staging, side: str, number: int, piece: PieceIds, kind: pa.DataType, limits: Staged
) -> tuple[Grouped, Staged]:
    """The piece's distinct ids by range, and its entries' codes."""
    ids, codes, keys = only(piece.ids), piece.codes, only(limits)
    if codes is None:
        encoded = ids.dictionary_encode()
        ids = encoded.dictionary
        codes = staging.put(f"pieces/codes-{side}-{number}", {"codes": to_numpy(encoded.indices)})
    ids = ids.cast(kind)
    ranges = [
        np.searchsorted(keys[1:], _keys(ids[start : start + _CHUNK_IDS], keys.itemsize), "right")
        for start in range(0, len(ids), _CHUNK_IDS)
    ]
    records = {
        "ids": ids,
        "codes": np.arange(len(ids), dtype=np.int32),
        "pieces": np.full(len(ids), number, np.int32),
    }
    path = f"questions-{side}/0/{number}"
    return put_by_label(staging, path, records, np.concatenate(ranges)), codes


def _answer(staging: Staging, side: str, share: Share) -> tuple[Staged, int, Grouped]:
    """The page, its size, and the answers by piece. Every range holds an id: its splitter."""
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
    path = f"pieces/answers-{side}/0/{share.label}"
    return page, len(order), put_by_label(staging, path, answers, asked["pieces"])


def _indices(codes: Staged, share: Share, bounds: Staged) -> np.ndarray:
    answers = concatenated(share.parts())
    table = np.empty(len(answers["codes"]), np.int64)
    table[answers["codes"]] = only(bounds).take(answers["pages"]) + answers["places"]
    return table.take(only(codes))


def lookalikes(ids: Paged) -> tuple[int, list[str]]:
    """How many text ids repeat another in a different Unicode normalisation, and one such pair."""
    spellings: dict[str, list[str]] = {}
    for load in ids.pages:
        page = load()
        for one in page.filter(pc.invert(pc.string_is_ascii(page))).to_pylist():
            if not unicodedata.is_normalized("NFC", one):
                spellings.setdefault(unicodedata.normalize("NFC", one), []).append(one)
    if not spellings:
        return 0, []
    composed = to_arrow(list(spellings))
    for load in ids.pages:
        for one in composed.filter(pc.is_in(composed, value_set=load())).to_pylist():
            spellings[one].insert(0, one)
    alike = [forms for forms in spellings.values() if len(forms) > 1]
    return sum(len(forms) - 1 for forms in alike), alike[0][:2] if alike else []
