"""Purchases net of returns: a pair counts only if its quantities sum above 0."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.blocked.paged import take
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.ingest.batch import Batch
from distcomplete.ingest.parse import StagedBatch, stage
from distcomplete.ingest.staging import Staged, Staging, Tasks, only


def purchases(tasks: Tasks, batches: list[StagedBatch]) -> list[StagedBatch]:
    """The lines that bought what was kept, each as 1. Only pairs with a return are gathered."""
    returned = pa.concat_arrays(tasks.run(_returned, zip(batches))).unique()
    pairs = tasks.staging.put("batches/returned", {"pairs": returned})
    sums = np.zeros(len(returned))
    for places, quantities in tasks.run(_quantities, [(batch, pairs) for batch in batches]):
        np.add.at(sums, places, quantities)
    undone = tasks.staging.put("batches/undone", {"pairs": returned.filter(to_arrow(sums <= 0))})
    kept = tasks.run(_kept, [(tasks.staging, *each, undone) for each in enumerate(batches)])
    return [batch for batch in kept if batch]


def _pairs(batch: StagedBatch) -> pa.Array:
    rows, columns = (side.get().cast(pa.string()) for side in (batch.rows, batch.columns))
    return pc.binary_join_element_wise(rows, columns, to_arrow(["\0"])[0])


def _returned(batch: StagedBatch) -> pa.Array:
    return _pairs(batch).filter(to_arrow(batch.payload.get()["values"] < 0))


def _quantities(batch: StagedBatch, pairs: Staged) -> tuple[np.ndarray, np.ndarray]:
    places = to_numpy(pc.index_in(_pairs(batch), only(pairs)), -1)
    return places[places >= 0], batch.payload.get()["values"][places >= 0]


def _kept(staging: Staging, number: int, batch: StagedBatch, undone: Staged) -> StagedBatch | None:
    arrays = batch.arrays()
    lines = np.flatnonzero(
        (arrays["values"] > 0) & ~to_numpy(pc.is_in(_pairs(batch), only(undone)))
    )
    arrays = {name: take(array, lines) for name, array in arrays.items()}
    bought = Batch(**arrays)._replace(values=np.ones(len(lines)))
    return stage(staging, f"bought-{number}", bought) if len(lines) else None
