"""Phase 2: give each entry a key, and group the entries of each piece by block.

A key is the index on the long side, shifted left, plus the index on the short side. Sorting keys
puts entries in the order of a block.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import Vocabulary, to_numpy
from distcomplete.ingest.encode import Piece, load_sides
from distcomplete.ingest.staging import Staged, Staging

BLOCK_ENTRIES = 4_000_000


class Layout(NamedTuple):
    long: str  # "rows" or "columns"
    short: str
    width: int  # the length of the short side
    weighted: bool
    timed: bool

    @property
    def shift(self) -> int:
        return (self.width - 1).bit_length()

    @property
    def payload(self) -> list[str]:
        return ["values", "weights"] if self.weighted else ["values"]


def block_count(entries: int) -> int:
    if entries < 400_000:
        return 1 if entries < 50_000 else 2
    return 4 * math.ceil(entries / (4 * BLOCK_ENTRIES))


def block_bounds(counts: np.ndarray) -> np.ndarray:
    """Edges that share the entries out evenly. A row is never split, and no block is empty."""
    before = np.concatenate([[0], np.cumsum(counts)])
    total = int(before[-1])
    blocks = block_count(total)
    targets = np.arange(1, blocks) * total // blocks
    above = np.searchsorted(before, targets)
    low, high = before[np.maximum(above, 1) - 1], before[above]
    cuts = np.unique(np.where(targets - low < high - targets, low, high))
    edges = np.searchsorted(before, cuts[(cuts > 0) & (cuts < total)])
    return np.concatenate([[0], edges, [len(counts)]]).astype(np.int64)


def partition_piece(
    staging: Staging, number: int, piece: Piece, sides: Staged, layout: Layout, bounds: np.ndarray
) -> tuple[Staged, list[int]]:
    """The entries by block, in input order within each, and where each block's entries begin."""
    entries, legend, vocabularies = piece.entries.get(), piece.legend.get(), load_sides(sides)
    long, short = (
        _lookup_table(vocabularies[side], legend[side], legend[f"{side}_codes"])
        for side in (layout.long, layout.short)
    )
    keys = (long << layout.shift)[entries[layout.long]]
    keys += short[entries[layout.short]]
    names = layout.payload + ["times"] * layout.timed
    arrays = {"keys": keys} | {name: entries[name] for name in names if name in entries}
    block_of_code = np.searchsorted(bounds[1:-1], long, "right")
    blocks = block_of_code.astype(np.min_scalar_type(len(bounds)))[entries[layout.long]]
    order, edges = _grouping(blocks, len(bounds) - 1)
    grouped = {name: array[order] for name, array in arrays.items()}
    return staging.put("partitioned", str(number), grouped), edges.tolist()


def _grouping(labels: np.ndarray, groups: int) -> tuple[np.ndarray | slice, np.ndarray]:
    """The stable order that sorts small labels, and where each label then begins."""
    every = np.arange(groups + 1, dtype=labels.dtype)
    if (labels[1:] >= labels[:-1]).all():
        return slice(None), np.searchsorted(labels, every)
    if groups <= 8:  # A few scans beat even the radix sort below.
        members = [np.flatnonzero(labels == label) for label in range(groups)]
        return np.concatenate(members), np.cumsum([0, *map(len, members)])
    order = np.argsort(labels, kind="stable")
    return order, np.searchsorted(labels[order], every)


def _lookup_table(vocabulary: Vocabulary, ids: pa.Array, codes: np.ndarray) -> np.ndarray:
    """From a piece's codes to indices in the whole vocabulary."""
    table = np.zeros(codes[-1] + 1, np.int64)
    if ids.type == vocabulary.ids.type and pa.types.is_integer(ids.type):
        table[codes] = np.searchsorted(to_numpy(vocabulary.ids), to_numpy(ids))
    else:
        table[codes] = vocabulary.indices(ids)
    return table


def shares_by_block(pieces: list[tuple[Staged, list[int]]]) -> list[list[Staged]]:
    """For each block, its share of every piece, in input order."""
    shares: list[list[Staged]] = [[] for _ in pieces[0][1][1:]]
    for staged, edges in pieces:
        for share, (start, stop) in zip(shares, pairwise(edges), strict=True):
            if stop > start:
                share.append(staged.cut(start, stop))
    return shares
