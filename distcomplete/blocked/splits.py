"""Hold-out splits. An entry's side depends on its two ids alone, so it is stable as data grows.

A smaller share holds out a subset of what a larger share does. Scheduled jobs rely on both facts
from one release to the next, so the hash must never change.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.block import Block, BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.core.ids import mix


class Split(NamedTuple):
    """Draws two independent numbers for each entry of one block."""

    row_keys: np.ndarray
    column_keys: np.ndarray

    def held_out(self, block: Block, share: float) -> np.ndarray:
        """The entries that the user's hold-out keeps from the fit."""
        return self._draw(block) < np.uint64(min(int(share * 2**64), 2**64 - 1))

    def for_validation(self, block: Block, share: float) -> np.ndarray:
        """The entries on which a fit judges its own choices."""
        return self._draw(block).astype(np.uint32) < np.uint32(share * 2**32)

    def _draw(self, block: Block) -> np.ndarray:
        keys = np.repeat(self.row_keys, np.diff(block.indptr))
        keys ^= self.column_keys[block.indices]
        return mix(keys)


def splits(observations: Observations) -> list[Split]:
    # Columns are mixed once more, or (a, b) and (b, a) would always fall on one side.
    keys = observations.rows.hashes, mix(~observations.columns.hashes)
    long, short = keys[::-1] if observations.transposed else keys
    bounds = observations.bounds
    return [Split(long[bounds[k] : bounds[k + 1]], short) for k in range(len(bounds) - 1)]


def split_loaders(observations: Observations, share: float, *, held_out: bool) -> list[BlockLoader]:
    """The blocks with only the held-out entries, or only the others."""
    if not share and not held_out:
        return list(observations.loaders)
    return [
        partial(_load_side, loader, split, share, held_out)
        for loader, split in zip(observations.loaders, splits(observations), strict=True)
    ]


def _load_side(loader: BlockLoader, split: Split, share: float, held_out: bool) -> Block:
    block = loader()
    kept = np.flatnonzero(split.held_out(block, share) == held_out)
    weights = None if block.weights is None else block.weights[kept]
    indptr = np.searchsorted(kept, block.indptr)
    return Block(block.start, indptr, block.indices[kept], block.values[kept], weights)
