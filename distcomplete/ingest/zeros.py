"""A grid that has every pair, and says with 0 which ones a row did not take."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from distcomplete.blocked.entries import EntryTile, entry_tiles
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import unwarned
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.pipeline import ingest

if TYPE_CHECKING:
    from distributed import Client

_FULL = 0.9  # of the cells. Among few entries, a 0 says that the row saw the column and passed.


def without_zeros(observations: Observations, client: Client | None = None) -> Observations:
    """For implicit feedback, where an entry is never listed again. Other data stays as it is."""
    full = observations.entries >= _FULL * math.prod(observations.shape)
    if not (full and observations.minimum == 0 < observations.maximum):
        return observations
    rows, columns, summary = observations.rows, observations.columns, observations.summary
    tiles, read = entry_tiles(observations), partial(_batches, rows.paged_ids, columns.paged_ids)
    parts = [Part(partial(read, tile), observations.entries // len(tiles)) for tile in tiles]
    source = Source(summary["source"], parts, {"layout": "long"}, rows.ids, columns.ids)
    with unwarned():  # All was said when the whole was read.
        return ingest(source, client=client)


def _batches(row_ids: Paged, column_ids: Paged, tile: EntryTile) -> Iterator[Batch]:
    rows, columns, values, weights = tile.load()
    kept = values > 0
    ids = row_ids.take(rows[kept]), column_ids.take(columns[kept])
    yield Batch(*ids, values[kept], None if weights is None else weights[kept])
