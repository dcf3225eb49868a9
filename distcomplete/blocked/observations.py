"""The observed entries of a matrix, as row blocks in memory or in a store."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import xxhash

from distcomplete.blocked.block import Block, BlockLoader
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import StoreError
from distcomplete.core.locations import Location, redact
from distcomplete.store.archive import Archive, Receipt, Writer, read_consistently
from distcomplete.store.arrays import Arrays, flatten

KIND = "observations"
VERSION = 1
StoredBlock = tuple[Receipt, str]  # with the digest of its content


class Observations:
    """The observed entries of a matrix, as `distcomplete.read` returns them."""

    def __init__(
        self,
        rows: Vocabulary,
        columns: Vocabulary,
        bounds: np.ndarray,
        loaders: list[BlockLoader],
        facts: dict[str, Any],
        location: str | None = None,
    ) -> None:
        self.rows = rows
        self.columns = columns
        self.transposed = len(columns) > len(rows)
        self.long, self.short = (columns, rows) if self.transposed else (rows, columns)
        self.bounds = bounds
        self.loaders = loaders
        self.location = location
        self.shape = (len(rows), len(columns))
        self.entries: int = facts["entries"]
        self.mean: float = facts["mean"]
        self.minimum: float = facts["minimum"]
        self.maximum: float = facts["maximum"]
        self.weighted: bool = facts["weighted"]
        self._facts = facts

    @property
    def row_ids(self) -> np.ndarray:
        """The ids of the rows, sorted."""
        return self.rows.to_numpy()

    @property
    def column_ids(self) -> np.ndarray:
        """The ids of the columns, sorted."""
        return self.columns.to_numpy()

    @property
    def summary(self) -> dict[str, Any]:
        """What was read: counts, range, duplicates, lines left out, and the layout detected."""
        return self.describe()

    def describe(self) -> dict[str, Any]:
        return {"rows": self.shape[0], "columns": self.shape[1], **copy.deepcopy(self._facts)}

    def __repr__(self) -> str:
        place = f" in {redact(self.location)}" if self.location else ""
        return (
            f"<Observations: {self.shape[0]:,} × {self.shape[1]:,}, {self.entries:,} entries "
            f"from {self.minimum:g} to {self.maximum:g}{place}>"
        )

    @cached_property
    def digest(self) -> str:
        """Names the content, whatever the order of the input and wherever it is kept."""
        return self._digest(_digest_of(_arrays(load())) for load in self.loaders)

    def _digest(self, block_digests: Iterable[str]) -> str:
        ids = _digest_of({"rows": self.rows.ids, "columns": self.columns.ids})
        return xxhash.xxh3_128_hexdigest(" ".join([ids, *block_digests]).encode())

    def save(self, location: Location) -> None:
        """Write a store, all or nothing. It replaces an earlier store, and nothing else."""
        with Writer.begin(location, KIND, VERSION) as writer:
            blocks = [put_block(writer, n, load()) for n, load in enumerate(self.loaders)]
            saved = self.commit(writer, blocks)
        if saved.location == self.location:
            self.loaders = saved.loaders

    def commit(self, writer: Writer, blocks: list[StoredBlock]) -> Observations:
        """Finish a store whose blocks are written, and return its observations."""
        index = {
            "row_ids": self.rows.ids,
            "row_counts": self.rows.counts,
            "column_ids": self.columns.ids,
            "column_counts": self.columns.counts,
            "bounds": self.bounds,
        }
        archive = writer.commit(
            [writer.put("index", index), *(receipt for receipt, _ in blocks)],
            {"summary": self._facts, "digest": self._digest(digest for _, digest in blocks)},
        )
        return self._stored(archive, index)

    @classmethod
    def open(cls, location: Location) -> Observations:
        """The observations of a store. Blocks are read when they are needed."""
        return read_consistently(location, KIND, lambda a: cls._stored(a, a.get("index")), VERSION)

    @classmethod
    def _stored(cls, archive: Archive, index: dict[str, Any]) -> Observations:
        rows = Vocabulary(index["row_ids"], index["row_counts"])
        columns = Vocabulary(index["column_ids"], index["column_counts"])
        bounds, facts = index["bounds"], archive.attributes["summary"]
        stored = cls(rows, columns, bounds, [], facts, archive.location)
        place = redact(archive.location)
        if not _rises(bounds, len(stored.long)):
            raise StoreError(f"{place}: damaged: its blocks do not cover its rows")
        for number, (start, stop) in enumerate(pairwise(bounds.tolist())):
            name, shape = _block_name(number), (stop - start, len(stored.short))
            load = partial(_load, archive.loader(name), start, shape, f"{place}: {name}")
            stored.loaders.append(load)
        stored.digest = archive.attributes["digest"]
        return stored


def held(block: Block) -> BlockLoader:
    """The loader of a block in memory."""
    return partial(Block, *block)


def put_block(writer: Writer, number: int, block: Block) -> StoredBlock:
    arrays = _arrays(block)
    return writer.put(_block_name(number), arrays), _digest_of(arrays)


def _block_name(number: int) -> str:
    return f"block-{number:05}"


def _arrays(block: Block) -> dict[str, np.ndarray]:
    return {name: field for name, field in block._asdict().items() if isinstance(field, np.ndarray)}


def _digest_of(arrays: Arrays) -> str:
    state = xxhash.xxh3_128()
    for name, array in flatten(arrays).items():
        state.update(f"{name} {array.dtype} {len(array)}".encode())
        state.update(np.ascontiguousarray(array).data)
    return state.hexdigest()


def _load(
    read: Callable[[], dict[str, Any]], start: int, shape: tuple[int, int], place: str
) -> Block:
    block = Block(start, **read())
    if not (_well_formed(block, shape) and _in_order(block)):
        raise StoreError(f"{place} is damaged: it is not a valid sparse block")
    return block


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
        and all((a.dtype, a.shape) == (np.float64, (size,)) for a in numbers)
        and all(np.isfinite(a).all() for a in numbers)
        and (block.weights is None or (block.weights > 0).all())
    )


def _in_order(block: Block) -> bool:
    rising = np.ones(len(block.indices) + 1, bool)
    rising[1:-1] = block.indices[1:] > block.indices[:-1]
    rising[block.indptr] = True
    return bool(rising.all())
