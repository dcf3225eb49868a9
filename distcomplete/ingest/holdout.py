"""Hold-outs by time and by last event. Each part is read anew from its own events alone.

So no later event reaches the earlier part, not even through the count or the value of a repeated
pair. The random hold-out needs none of this, and is in blocked/splits.py.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distcomplete.blocked.events import AgeScale, EventLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError, unwarned
from distcomplete.ingest.batch import NO_TIME, Batch, Part, Source
from distcomplete.ingest.pipeline import ingest
from distcomplete.runtime.engine import Engine

if TYPE_CHECKING:
    from distributed import Client


class Division(NamedTuple):
    """Both parts have all the ids, at the same indices."""

    train: Observations
    test: Observations
    cut: float | None  # of a split by time: the test's events come after it


def divide(
    observations: Observations, split: str, share: float, client: Client | None = None
) -> Division:
    """`split` is "time", for the latest `share` of the events, or "last", for each row's last."""
    events, summary = observations.events, observations.summary
    if events is None or not (events.timed if split == "time" else events.ordered):
        flags = "--time-column" if split == "time" else "--time-column or --order-column"
        raise InputError(
            f"{summary['source']}: --split {split} needs to know what came later, and nothing that "
            f"was read says so; read it with {flags}, or use --split random"
        )
    cut = AgeScale.of(events.loaders, Engine(client)).cut(share) if split == "time" else None
    rows, columns = observations.rows, observations.columns
    read = partial(_batches, rows.paged_ids, columns.paged_ids, cut)
    applied = "window", "quantity_column"
    detected = {key: value for key, value in summary["detected"].items() if key not in applied}
    detected |= {"time_unit": "date"} if events.dated else {}

    def part(held_out: bool, name: str) -> Observations:
        size = events.count // len(events.loaders)
        parts = [Part(partial(read, held_out, load), size) for load in events.loaders]
        source = Source(name, parts, detected, rows.ids, columns.ids)
        with unwarned():  # All was said when the whole was read.
            return ingest(source, duplicates=summary["duplicate_rule"], client=client)

    later = "the latest events" if split == "time" else "the last events of rows with several"
    test = part(True, f"{summary['source']}, {later}")
    return Division(part(False, summary["source"]), test, cut)


def _batches(
    rows: Paged, columns: Paged, cut: float | None, held_out: bool, load: EventLoader
) -> Iterator[Batch]:
    block = load()
    later = block.is_last() if cut is None or block.times is None else block.times > cut
    block = block.where(later == held_out)
    times = None if block.times is None else np.maximum(block.times, NO_TIME)
    ids = rows.take(block.rows), columns.take(block.columns)
    yield Batch(*ids, block.values, block.weights, times, block.steps, block.kinds)
