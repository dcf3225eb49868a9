"""The lines that are new tonight: all of a new file, and what a changed one did not have."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import as_ids, hash_ids, to_arrow, to_numpy
from distcomplete.ingest.batch import Batch, Part
from distcomplete.jobs.digests import line_hashes
from distcomplete.jobs.parsing import PlanReader
from distcomplete.jobs.plan import Plan
from distcomplete.runtime.engine import Engine

COMPARED_ENTRIES = 4_000_000  # A larger file that has changed is compared on a sample of its rows.
Arrivals = dict[str, list[Part]]  # by the file's path
Hashing = Callable[[Batch], np.ndarray]


def find_arrivals(plan: Plan, parser: PlanReader, engine: Engine) -> Arrivals:
    arrivals, last_files = {}, plan.last_files
    for file in plan.fresh:
        _, parts, numbered = parser.reading()
        new: Callable[[Batch], Batch] = _as_strangers if numbered else _as_they_are
        if not numbered and file.name in last_files:
            earlier = parser.cached(last_files[file.name])
            if earlier and earlier.parts:
                share = min(1.0, COMPARED_ENTRIES / max(1, sum(p.entries for p in earlier.parts)))
                # The same pair at another time is news, where the earlier times were kept.
                timed = parser.is_current(last_files[file.name])
                hashing = partial(line_hashes, fields=["values", "times"] if timed else ["values"])
                found = engine.run(_hashes_in, [(part, hashing, share) for part in earlier.parts])
                new = partial(_without, np.concatenate(found), hashing, share)
        arrivals[file.path] = [changed(part, new) for part in parts[file.path]]
    return arrivals


def changed(part: Part, change: Callable[[Batch], Batch]) -> Part:
    return part._replace(batches=partial(_changed, part, change))


def where(batch: Batch, mask: np.ndarray) -> Batch:
    return Batch(*(_masked(field, mask) for field in batch))


def _masked(field: object, mask: np.ndarray) -> Any:
    if isinstance(field, pa.Array):
        return field.filter(mask)
    return field[mask] if isinstance(field, np.ndarray) else field


def _changed(part: Part, change: Callable[[Batch], Batch]) -> Iterator[Batch]:
    return (batch for batch in map(change, part.batches()) if len(batch.values))


def _as_they_are(batch: Batch) -> Batch:
    return batch


def _as_strangers(batch: Batch) -> Batch:
    """Rows without ids are numbered, and a number that the model knows means nothing."""
    return batch._replace(rows=to_arrow(-1 - to_numpy(as_ids(batch.rows))))


def _without(hashes: np.ndarray, hashing: Hashing, share: float, batch: Batch) -> Batch:
    batch = _sampled(batch, share)
    return where(batch, ~np.isin(hashing(batch), hashes))


def _hashes_in(part: Part, hashing: Hashing, share: float) -> np.ndarray:
    found = [hashing(_sampled(batch, share)) for batch in part.batches()]
    return np.concatenate([np.empty(0, np.uint64), *found])


def _sampled(batch: Batch, share: float) -> Batch:
    return batch if share == 1 else where(batch, hash_ids(batch.rows) < share * 2.0**64)
