"""The first phase: parse the parts of a source, once, into staged batches of bounded size."""

from __future__ import annotations

import errno
import math
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import take
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.core.locations import is_url
from distcomplete.ingest.batch import LEFT_OUT, Batch, Part, Source
from distcomplete.ingest.staging import Staged, StagedArrays, Staging, Tasks, concatenated, only
from distcomplete.ingest.times import Clock, Histogram
from distcomplete.store.archive import ArchiveWriter

SIDES = ("rows", "columns")
_SAMPLES = 64  # of the ids in a full batch
_EXAMPLES = 5
AMPLE_BYTES = 200  # of disk for an entry, with which there is no need to look closer


class StagedIds(NamedTuple):
    """One side's ids of a batch's entries."""

    ids: Staged  # one for each entry, or, where there are codes, the distinct ones
    codes: Staged | None  # for each entry, its place in `ids`; text has them, to save room
    size: int
    extremes: tuple[int, int] | None  # of integers
    sample: pa.Array

    def get(self) -> pa.Array:
        return take(only(self.ids), only(self.codes)) if self.codes else only(self.ids)


class StagedBatch(NamedTuple):
    rows: StagedIds
    columns: StagedIds
    payload: Staged  # values, and any weights, times, order and kinds
    fields: frozenset[str]  # the names of those
    times: Histogram | None

    def arrays(self) -> dict[str, Any]:
        return {"rows": self.rows.get(), "columns": self.columns.get(), **self.payload.get()}

    def staged(self) -> list[Staged]:
        sides = [one for side in (self.rows, self.columns) for one in (side.ids, side.codes)]
        return [one for one in (*sides, self.payload) if one is not None]


class Parsed(NamedTuple):
    batches: list[StagedBatch]
    examples: dict[str, list[Any]]  # the first few distinct ids and values
    left_out: Counter[str]
    doubts: dict[str, int]  # by subject, the first of its parts that has one


def parse(tasks: Tasks, source: Source) -> tuple[list[StagedBatch], dict[str, Any]]:
    """The batches, and for the summary some examples and the counts of lines left out."""
    runs = _runs_of_parts(source.parts, tasks.staging.task_entries)
    parsed = _parse_if_room(tasks, source.name, runs)
    each_run = zip(runs, parsed, strict=True)
    warn_of_first(
        tasks.run, [(run[n], what) for run, one in each_run for what, n in one.doubts.items()]
    )
    left_out = {key: sum(one.left_out[key] for one in parsed) for key in LEFT_OUT}
    if not (batches := [batch for one in parsed for batch in one.batches]):
        lines = ", ".join(f"{count:,} {key}" for key, count in left_out.items() if count)
        raise InputError(f"{source.name}: no entries" + (f" ({lines})" if lines else ""))
    _warn_of_losses(source, sum(batch.rows.size for batch in batches), **left_out)
    return batches, {**left_out, "examples": next(one.examples for one in parsed if one.batches)}


def _warn_of_losses(source: Source, kept: int, skipped: int, missing: int, guests: int) -> None:
    found, lines = source.summary, kept + skipped + missing + guests
    if guests:
        warn(
            f"{source.name}: left out {guests:,} of {lines:,} lines as guests': they have no row id"
        )
    if skipped > kept:
        advice = "; if each lists ids, give --layout lists or --layout baskets"
        warn(f"{source.name}: skipped {skipped:,} bad lines and read {kept:,} entries{advice}")
    if missing > kept and "value_column" in found and "events" not in found:
        warn(
            f"{source.name}: left out {missing:,} of {lines:,} lines, which have no value in "
            f"{found['value_column']!r}; if the lines are events, give --value-column none"
        )


def warn_of_first(run: Callable[..., list[str]], doubts: list[tuple[Part, str]]) -> None:
    """Of the doubts on each subject. `run` runs tasks, as `Engine.run` does."""
    firsts = {subject: (part, subject) for part, subject in reversed(doubts)}
    for message in run(Part.doubt, firsts.values()) if firsts else ():
        warn(message)


def within_window(
    tasks: Tasks, batches: list[StagedBatch], clock: Clock, start: float
) -> list[StagedBatch]:
    """The events after `start`. Ids that have no others are gone with the rest."""
    timed = [
        (tasks.staging, n, batch, clock, start) for n, batch in enumerate(batches) if batch.times
    ]
    return [batch for batch in tasks.run(_later, timed) if batch]


def _later(
    staging: Staging, number: int, batch: StagedBatch, clock: Clock, start: float
) -> StagedBatch | None:
    arrays = batch.arrays()
    kept = np.flatnonzero(clock.seconds(arrays["times"]) > start)
    arrays = {name: take(array, kept) for name, array in arrays.items()}
    return stage(staging, f"window-{number}", Batch(**arrays)) if len(kept) else None


def _parse_if_room(tasks: Tasks, name: str, runs: list[list[Part]]) -> list[Parsed]:
    """Where the disk may be too small, the first parts show what the whole source will take."""
    writer = tasks.staging.writer
    sizes = [sum(part.entries for part in run) for run in runs]
    arguments = [(tasks.staging, *each) for each in enumerate(runs)]
    tasks.meter.begin("parsing", len(runs))
    if writer is None or (free := free_bytes(writer)) > AMPLE_BYTES * sum(sizes):
        return tasks.run(_parse_parts, arguments)
    first = tasks.run(_parse_parts, arguments[:4])
    staged = [each for one in first for batch in one.batches for each in batch.staged()]
    written = sum(each.nbytes for each in staged if isinstance(each, StagedArrays))
    # At its peak, ingest holds the entries twice: what a phase reads, and what it writes.
    logged = any(batch.fields - {"values", "weights"} for one in first for batch in one.batches)
    copies = 4 if logged else 2  # Events are sorted beside the entries.
    if (needed := copies * written * sum(sizes) / max(sum(sizes[:4]), 1)) > free:
        problem = (
            f"reading {name} needs about {needed / 1e9:.3g} GB of working space, and "
            f"{free / 1e9:.3g} GB is free; make room, or put the store (without one, the model or "
            "TMPDIR) on a larger disk"
        )
        raise OSError(errno.ENOSPC, problem, writer.location)
    return first + tasks.run(_parse_parts, arguments[4:])


def free_bytes(writer: ArchiveWriter) -> float:
    usage = None if is_url(writer.location) else shutil.disk_usage(writer.generation.location)
    return usage.free if usage and usage.total else math.inf  # Some mounts report nothing.


def _runs_of_parts(parts: list[Part], size: int) -> list[list[Part]]:
    """Small neighbours share a task, so that a source of many small files has few batches."""
    runs: list[list[Part]] = []
    room = 0
    for part in parts:
        if not runs or part.entries > room:
            runs.append([])
            room = size
        runs[-1].append(part)
        room -= part.entries
    return runs


def _parse_parts(staging: Staging, number: int, parts: list[Part]) -> Parsed:
    batches: list[StagedBatch] = []
    examples: dict[str, list[Any]] = {}
    left_out = Counter[str]()
    doubts: dict[str, int] = {}

    def sliced() -> Iterator[Batch]:
        for at, batch in ((n, each) for n, part in enumerate(parts) for each in part.batches()):
            doubts.update(dict.fromkeys(batch.doubts, at) | doubts)
            left_out.update({key: getattr(batch, key) for key in LEFT_OUT})
            yield from _slices(batch, staging.task_entries)

    for batch in _coalesced(sliced(), staging.task_entries):
        examples = examples or _examples(batch)
        batches.append(stage(staging, f"{number}-{len(batches)}", batch))
    return Parsed(batches, examples, left_out, doubts)


def _slices(batch: Batch, most: int) -> Iterator[Batch]:
    size = len(batch.values)
    count = math.ceil(size / most)
    for number in range(count):
        cut = slice(number * size // count, (number + 1) * size // count)
        yield Batch(**{name: array[cut] for name, array in batch.arrays().items()})


def _coalesced(batches: Iterable[Batch], most: int) -> Iterator[Batch]:
    """Neighbours of the same types, joined up to `most` entries."""
    waiting: list[Batch] = []
    size = 0
    for batch in batches:
        if waiting and (size + len(batch.values) > most or _types(batch) != _types(waiting[0])):
            yield _joined(waiting)
            waiting, size = [], 0
        waiting.append(batch)
        size += len(batch.values)
    if waiting:
        yield _joined(waiting)


def _types(batch: Batch) -> tuple[object, ...]:
    return batch.rows.type, batch.columns.type, *batch.arrays()


def _joined(batches: list[Batch]) -> Batch:
    return Batch(**concatenated([batch.arrays() for batch in batches]))


def _examples(batch: Batch) -> dict[str, list[Any]]:
    first = {"rows": batch.rows, "columns": batch.columns, "values": to_arrow(batch.values[:2000])}
    return {name: array[:2000].unique()[:_EXAMPLES].to_pylist() for name, array in first.items()}


def stage(staging: Staging, name: str, batch: Batch) -> StagedBatch:
    payload = batch.arrays()
    rows, columns = (_stage_ids(staging, side, name, payload.pop(side)) for side in SIDES)
    times = None if batch.times is None else Histogram.of(batch.times)
    staged = staging.put(f"batches/{name}", payload)
    return StagedBatch(rows, columns, staged, frozenset(payload), times)


def _stage_ids(staging: Staging, side: str, name: str, ids: pa.Array) -> StagedIds:
    path = f"batches/given-{side}/{name}"
    count = math.ceil(_SAMPLES * len(ids) / staging.task_entries)
    # Even steps could fall in with a period of the data. The sample only balances the work.
    steps = np.arange(count) + np.random.default_rng(list(path.encode())).random(count)
    sample = take(ids, np.minimum(steps * len(ids) / count, len(ids) - 1).astype(np.int64))
    if pa.types.is_integer(ids.type):
        numbers = to_numpy(ids)
        extremes = int(numbers.min()), int(numbers.max())
        return StagedIds(staging.put(path, {"ids": ids}), None, len(ids), extremes, sample)
    encoded = ids.dictionary_encode()
    codes = staging.put(f"batches/codes-{side}/{name}", {"codes": to_numpy(encoded.indices)})
    return StagedIds(staging.put(path, {"ids": encoded.dictionary}), codes, len(ids), None, sample)


def stage_declared(staging: Staging, side: str, ids: pa.Array | None) -> list[StagedIds]:
    """Ids that a source declares, as batches without entries."""
    size = staging.task_entries
    return [
        _stage_ids(staging, side, f"declared-{start}", ids[start : start + size])
        for start in range(0, 0 if ids is None else len(ids), size)
        if ids is not None
    ]
