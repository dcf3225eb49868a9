"""Hold-out splits. An entry's side depends on its two ids alone, so it is stable as data grows.

A smaller share holds out a subset of what a larger share does. Scheduled jobs rely on both facts
from one release to the next, so the hash must never change.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.block import Block, BlockLoader
from distcomplete.blocked.events import EventBlock, EventLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.sampling import Pattern
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.ids import hash_ids, mix


class Split(NamedTuple):
    """Draws two independent numbers for each entry of one block."""

    own_ids: Callable[[], pa.Array]
    others: Vocabulary
    transposed: bool

    def held_out(self, block: Block, share: float) -> np.ndarray:
        """The entries that the user's hold-out keeps from the fit."""
        return self._draw(block) < np.uint64(min(int(share * 2**64), 2**64 - 1))

    def for_validation(self, block: Block, share: float) -> np.ndarray:
        """The entries on which a fit judges its own choices."""
        return self._draw(block).astype(np.uint32) < np.uint32(share * 2**32)

    def _draw(self, block: Block) -> np.ndarray:
        pattern = Pattern.of(block.indptr, block.indices, len(self.others))
        keys = [hash_ids(self.own_ids()), self.others.hashes_at(pattern.columns)]
        # The user's columns are mixed once more, or (a, b) and (b, a) would fall on one side.
        keys[not self.transposed] = mix(~keys[not self.transposed])
        draws = pattern.by_row(keys[0])
        draws ^= keys[1][pattern.indices]
        return mix(draws)


def splits(observations: Observations) -> list[Split]:
    ids, spans = observations.long.paged_ids, pairwise(observations.bounds.tolist())
    return [Split(ids.loader(*span), observations.short, observations.transposed) for span in spans]


def split_loaders(observations: Observations, share: float, *, held_out: bool) -> list[BlockLoader]:
    """The blocks with only the held-out entries, or only the others."""
    if not share and not held_out:
        return list(observations.loaders)
    return [
        partial(_load_side, loader, split, share, held_out)
        for loader, split in zip(observations.loaders, splits(observations), strict=True)
    ]


def split_events(observations: Observations, share: float, *, held_out: bool) -> list[EventLoader]:
    """The same for the events, which go with the entry of their pair."""
    events, ids = observations.events, observations.rows.paged_ids
    if events is None or (not share and not held_out):
        return list(events.loaders) if events else []
    spans = pairwise(events.bounds.tolist())
    draws = (Split(ids.loader(*span), observations.columns, False) for span in spans)
    return [
        partial(_load_events, loader, split, share, held_out)
        for loader, split in zip(events.loaders, draws, strict=True)
    ]


def _load_events(loader: EventLoader, split: Split, share: float, held_out: bool) -> EventBlock:
    events = loader()
    pairs = Block(events.start, events.indptr, events.columns, events.values)
    return events.where(split.held_out(pairs, share) == held_out)


def _load_side(loader: BlockLoader, split: Split, share: float, held_out: bool) -> Block:
    block = loader()
    kept = np.flatnonzero(split.held_out(block, share) == held_out)
    weights = None if block.weights is None else block.weights[kept]
    indptr = np.searchsorted(kept, block.indptr)
    return Block(block.start, indptr, block.indices[kept], block.values[kept], weights)
