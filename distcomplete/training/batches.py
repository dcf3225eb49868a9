"""Entries to be predicted, in batches that are worth reading a model's pages for.

Scattered entries touch every page of a long side. A batch therefore has about as many entries as
there are ids to read, as far as memory allows, and reads grow with the data.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from distcomplete.blocked.entries import EntryList, EntryTile, entry_tiles
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.blocked.splits import split_loaders
from distcomplete.training.ids import ROWS
from distcomplete.training.tables import mapped
from distcomplete.training.training_set import TrainingSet

MOST_ENTRIES = 2**22  # that blocks are joined to reach


class TileBatch(NamedTuple):
    tiles: list[EntryTile]

    def load(self) -> EntryList:
        return EntryList.join([tile.load() for tile in self.tiles])

    def meeting(self, rows: range) -> TileBatch:
        """Without the tiles that have none of these rows."""
        return TileBatch([tile for tile in self.tiles if _meet(tile.spans[ROWS], rows)])


def batch_size(training: TrainingSet, others: Iterable[Paged] = ()) -> int:
    """Zero if all is in memory."""
    tables = *(side.known for side in training.sides), *others
    return min(sum(len(table) for table in tables if not table.in_memory), MOST_ENTRIES)


def batches_of(
    training: TrainingSet, observations: Observations, holdout: float | None = None
) -> list[TileBatch]:
    """Of all entries, or of those that a hold-out leaves out of a fit."""
    loaders = None if holdout is None else split_loaders(observations, holdout, held_out=True)
    tiles, ids = entry_tiles(observations, loaders), (observations.rows, observations.columns)
    size = batch_size(training, (vocabulary.paged_ids for vocabulary in ids))
    step = max(math.ceil(size * len(tiles) / (observations.entries * (holdout or 1))), 1)
    return [TileBatch(tiles[start : start + step]) for start in range(0, len(tiles), step)]


def indices_in(training: TrainingSet, observations: Observations) -> tuple[Paged, Paged]:
    """The model's index of each row and each column of the data."""
    return (
        mapped(observations.rows.paged_ids, training.rows.locate),
        mapped(observations.columns.paged_ids, training.columns.locate),
    )


def _meet(first: range, second: range) -> bool:
    return first.start < second.stop and second.start < first.stop
