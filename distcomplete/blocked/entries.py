"""Observations as the user sees them: by row and column, whichever side the blocks split."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations


class EntryList(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    weights: np.ndarray | None

    @classmethod
    def join(cls, parts: Sequence[EntryList]) -> EntryList:
        if len(parts) == 1:
            return parts[0]
        rows, columns, values, weights = zip(*parts, strict=True)
        joined = None if weights[0] is None else np.concatenate(weights)
        return cls(np.concatenate(rows), np.concatenate(columns), np.concatenate(values), joined)


class EntryTile(NamedTuple):
    spans: tuple[range, range]  # the rows and the columns that its entries lie in
    load: Callable[[], EntryList]


def entry_tiles(
    observations: Observations, loaders: Sequence[BlockLoader] | None = None
) -> list[EntryTile]:
    """One for each block. `loaders` may give a part of each block's entries instead of all."""
    flipped, whole = observations.transposed, range(len(observations.short))
    runs = (range(*edges) for edges in pairwise(observations.bounds.tolist()))
    return [
        EntryTile((whole, run) if flipped else (run, whole), partial(_listed, load, flipped))
        for run, load in zip(runs, loaders or observations.loaders, strict=True)
    ]


def all_entries(observations: Observations) -> EntryList:
    """In memory."""
    return EntryList.join([tile.load() for tile in entry_tiles(observations)])


def _listed(load: BlockLoader, flipped: bool) -> EntryList:
    block = load()
    long = np.repeat(block.start + np.arange(block.height), np.diff(block.indptr))
    rows, columns = (block.indices, long) if flipped else (long, block.indices)
    return EntryList(rows, columns, block.values, block.weights)
