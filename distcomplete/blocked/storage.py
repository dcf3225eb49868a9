"""The format of a store of observations. docs/storage.md describes it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xxhash

from distcomplete.blocked import vocabulary
from distcomplete.blocked.block import Block, BlockLoader
from distcomplete.blocked.events import EventBlock
from distcomplete.blocked.paged import Array, Paged, page_name
from distcomplete.blocked.vocabulary import Page, Span, Vocabulary
from distcomplete.core.errors import StoreError
from distcomplete.core.locations import redact
from distcomplete.store.archive import Archive, ArchiveWriter, Receipt
from distcomplete.store.arrays import flatten

KIND = "observations"
VERSION = 3
HELD_IDS = 2**16  # A side with no more ids is read when its store is opened.
StoredBlock = tuple[Receipt, str]  # with the digest of its content
EventBlocks = tuple[np.ndarray, list[Any], str]  # bounds, loaders or StoredBlocks, and digest


def narrowed(array: np.ndarray) -> np.ndarray:
    """The same numbers in fewer bytes, where that loses nothing."""
    if array.dtype == np.float64:
        with np.errstate(over="ignore", under="ignore"):
            single = array.astype(np.float32)
        return single if (single == array).all() else array
    if array.dtype.kind == "i" and len(array):
        largest = max(int(array.max()), -1 - int(array.min()))
        return array.astype(np.min_scalar_type(-1 - largest), copy=False)
    return array


def put_block(writer: ArchiveWriter, number: int, block: Block | EventBlock) -> StoredBlock:
    arrays = _arrays(block)
    stored = {name: narrowed(a) if a.dtype.kind == "f" else a for name, a in arrays.items()}
    name = page_name("block" if isinstance(block, Block) else "events", number)
    return writer.put(name, stored), block_digest(block)


def commit(
    writer: ArchiveWriter,
    rows: Vocabulary,
    columns: Vocabulary,
    bounds: np.ndarray,
    blocks: list[StoredBlock],
    facts: dict[str, Any],
    run: Callable[..., list[Any]],
    events: EventBlocks | None = None,
) -> Archive:
    """Finish a store whose blocks are written. `run` runs tasks, as `Engine.run` does."""
    receipts, attributes = [receipt for receipt, _ in blocks], dict[str, Any]()
    if events:
        receipts += [receipt for receipt, _ in events[1]]
        attributes["events"] = {"bounds": events[0], "digest": events[2]}
    pages = [
        (writer, name, n, side.paged_ids.loader(*span), side.paged_counts.loader(*span))
        for name, side in (("rows", rows), ("columns", columns))
        for n, span in enumerate(pairwise([*range(0, len(side), vocabulary.PAGE_IDS), len(side)]))
    ]
    for (_, name, *_), (receipt, page) in zip(pages, run(_put_page, pages), strict=True):
        receipts.append(receipt)
        attributes.setdefault(name, []).append(page)
    (digest,) = run(content_digest, [(rows.paged_ids, columns.paged_ids, [d for _, d in blocks])])
    return writer.commit(
        receipts, {"summary": facts, "digest": digest, "bounds": bounds, **attributes}
    )


def _put_page(
    writer: ArchiveWriter,
    name: str,
    number: int,
    ids: Callable[[], Array],
    counts: Callable[[], Array],
) -> tuple[Receipt, Page]:
    return vocabulary.put_page(writer, name, number, Span(ids(), counts()))


def contents(archive: Archive) -> tuple[Vocabulary, Vocabulary, np.ndarray, list[BlockLoader]]:
    """The rows, the columns, the bounds and the loaders."""
    if "bounds" not in archive.attributes:
        from distcomplete.compat.stores import unpaged_index

        sides, bounds = unpaged_index(archive)
    else:
        sides = [Vocabulary.stored(archive, s, archive.attributes[s]) for s in ("rows", "columns")]
        sides = [side.in_memory() if len(side) <= HELD_IDS else side for side in sides]
        bounds = np.array(archive.attributes["bounds"])
    place, (width, height) = redact(archive.location), sorted(map(len, sides))
    if not _rises(bounds, height):
        raise StoreError(f"{place}: damaged: its blocks do not cover its rows")
    loaders: list[BlockLoader] = []
    for number, (start, stop) in enumerate(pairwise(bounds.tolist())):
        name, shape = page_name("block", number), (stop - start, width)
        loaders.append(partial(load_block, archive.loader(name), start, shape, f"{place}: {name}"))
    return sides[0], sides[1], bounds, loaders


def events_in(archive: Archive, height: int, width: int) -> EventBlocks | None:
    if "events" not in archive.attributes:
        return None
    found, place = archive.attributes["events"], redact(archive.location)
    if not _rises(bounds := np.array(found["bounds"]), height):
        raise StoreError(f"{place}: damaged: its events do not cover its rows")
    kinds, loaders = len(archive.attributes["summary"]["events"]["kinds"]), []
    for number, (start, stop) in enumerate(pairwise(bounds.tolist())):
        name, shape = page_name("events", number), (stop - start, width)
        read = archive.loader(name)
        loaders.append(partial(_load_events, read, start, shape, kinds, f"{place}: {name}"))
    return bounds, loaders, found["digest"]


def _load_events(
    read: Callable[[], dict[str, Any]], start: int, shape: tuple[int, int], kinds: int, place: str
) -> EventBlock:
    arrays = {k: a.astype(np.float64) if a.dtype == np.float32 else a for k, a in read().items()}
    block = EventBlock(start, **arrays)
    if not (
        _well_formed(Block(start, block.indptr, block.columns, block.values, block.weights), shape)
        and all(array is None or array.shape == block.columns.shape for array in block[3:])
        and (block.kinds is None or ((block.kinds >= 0) & (block.kinds < kinds)).all())
    ):
        raise StoreError(f"{place} is damaged: it is not a valid block of events")
    return block


def content_digest(rows: Paged, columns: Paged, block_digests: Iterable[str]) -> str:
    """Checkpoints and jobs know their data by this, so it must never change."""
    state = xxhash.xxh3_128()
    _digest_ids(state, "rows", rows)
    _digest_ids(state, "columns", columns)
    return xxhash.xxh3_128_hexdigest(" ".join([state.hexdigest(), *block_digests]).encode())


def _digest_ids(state: xxhash.xxh3_128, name: str, ids: Paged) -> None:
    """As `block_digest` would take the whole flattened ids, but a page at a time."""

    def pages(key: str) -> Iterable[np.ndarray]:
        return (np.ascontiguousarray(flatten({name: load()})[key]) for load in ids.pages)

    key, first = next(iter(flatten({name: ids.span(0, 1)}).items()))
    if key.endswith(".ids"):
        state.update(f"{key} {first.dtype} {len(ids)}".encode())
    else:
        state.update(f"{key} int64 {len(ids) + 1}".encode() + bytes(8))
        size = 0
        for offsets in pages(key):
            state.update((offsets[1:] + size).data)
            size += int(offsets[-1])
        key = f"{name}.utf8"
        state.update(f"{key} uint8 {size}".encode())
    for page in pages(key):
        state.update(page.data)


def block_digest(block: Block | EventBlock) -> str:
    state = xxhash.xxh3_128()
    for name, array in _arrays(block).items():
        state.update(f"{name} {array.dtype} {len(array)}".encode())
        state.update(np.ascontiguousarray(array).data)
    return state.hexdigest()


def _arrays(block: Block | EventBlock) -> dict[str, np.ndarray]:
    return {name: field for name, field in block._asdict().items() if isinstance(field, np.ndarray)}


def load_block(
    read: Callable[[], dict[str, Any]], start: int, shape: tuple[int, int], place: str
) -> Block:
    block = Block(start, **read())
    if not (_well_formed(block, shape) and _in_order(block)):
        raise StoreError(f"{place} is damaged: it is not a valid sparse block")
    weights = None if block.weights is None else block.weights.astype(np.float64, copy=False)
    return block._replace(values=block.values.astype(np.float64, copy=False), weights=weights)


def _rises(edges: np.ndarray, end: int) -> bool:
    if edges.dtype != np.int64 or edges.ndim != 1 or len(edges) < 2:
        return False
    return bool(edges[0] == 0 and edges[-1] == end and (edges[1:] >= edges[:-1]).all())


def _well_formed(block: Block, shape: tuple[int, int]) -> bool:
    """Digests catch accidents. This keeps a store that another program wrote from the kernels."""
    size = block.indices.size
    numbers = [block.values] if block.weights is None else [block.values, block.weights]
    return bool(
        _rises(block.indptr, size)
        and block.height == shape[0]
        and (block.indices.dtype, block.indices.ndim) == (np.int32, 1)
        and block.indices.view(np.uint32).max(initial=0) < shape[1]
        and all(a.dtype in (np.float32, np.float64) and a.shape == (size,) for a in numbers)
        and all(np.isfinite(a).all() for a in numbers)
        and (block.weights is None or (block.weights > 0).all())
    )


def _in_order(block: Block) -> bool:
    rising = np.ones(len(block.indices) + 1, bool)
    rising[1:-1] = block.indices[1:] > block.indices[:-1]
    rising[block.indptr] = True
    return bool(rising.all())
