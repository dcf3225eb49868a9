"""Where arrays wait between two phases: in memory, or in scratch files that workers share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distcomplete.blocked.paged import Paged, joined
from distcomplete.blocked.storage import narrowed
from distcomplete.core.errors import ClusterError, StoreError
from distcomplete.ingest.batch import Source
from distcomplete.ingest.progress import Meter
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.monitor import monitor_of
from distcomplete.runtime.visibility import require_visible
from distcomplete.store.archive import SCRATCH, ArchiveWriter
from distcomplete.store.arrays import Arrays, flatten, unflatten
from distcomplete.store.folder import Folder

if TYPE_CHECKING:
    from distributed import Client


FEWEST_ENTRIES = 2**16  # of one task: a millisecond's work, which is what a task costs
HELD_ENTRIES = 2**19  # of one task: few enough for the processor's cache
SPILLED_ENTRIES = 2**21  # of one task: enough for long reads
WORKER_BYTES = 350 * 10**6  # a worker peaks at 1.5 times this, with the libraries and one task


class Held(NamedTuple):
    """Arrays of one length, in memory."""

    arrays: dict[str, Any]

    def get(self) -> dict[str, Any]:
        return dict(self.arrays)

    def cut(self, start: int, stop: int) -> Held:
        return Held({name: array[start:stop] for name, array in self.arrays.items()})


class StagedArrays(NamedTuple):
    """A stretch of arrays of one length, which lie end to end in a file."""

    folder: Folder
    name: str
    extents: dict[str, tuple[int, str, str]]  # first byte, type in the file, true type
    nbytes: int  # of the whole file
    start: int
    stop: int

    def get(self) -> dict[str, Any]:
        flat = {}
        for key in self.extents:
            if key.endswith(".offsets"):
                offsets = self._read(key, self.start, self.stop + 1)
                text = key.removesuffix(".offsets") + ".utf8"
                flat[key] = offsets - offsets[0]
                flat[text] = self._read(text, int(offsets[0]), int(offsets[-1]))
            elif not key.endswith(".utf8"):
                flat[key] = self._read(key, self.start, self.stop)
        return unflatten(flat)

    def _read(self, key: str, start: int, stop: int) -> np.ndarray:
        offset, stored, true = self.extents[key]
        width = np.dtype(stored).itemsize
        try:
            data = self.folder.read(self.name, offset + start * width, (stop - start) * width)
        except FileNotFoundError:
            raise StoreError(f"{self.folder}: the working file {self.name} is gone") from None
        if len(data) != (stop - start) * width:
            raise StoreError(f"{self.folder}: the working file {self.name} was truncated")
        return np.frombuffer(data, stored).astype(true, copy=False)

    def cut(self, start: int, stop: int) -> StagedArrays:
        return self._replace(start=self.start + start, stop=self.start + stop)


Staged = Held | StagedArrays


class Staging(NamedTuple):
    """Holds arrays in memory, or, given a writer, under its generation."""

    writer: ArchiveWriter | None
    task_entries: int  # The blocks do not depend on it.

    @classmethod
    def of(
        cls, writer: ArchiveWriter | None, entries: int, client: Client | None = None
    ) -> Staging:
        """With a task for each thread, unless that makes them too small or too large."""
        share = math.ceil(entries / Engine(client).threads())
        least, most = (HELD_ENTRIES, SPILLED_ENTRIES) if writer else (FEWEST_ENTRIES, HELD_ENTRIES)
        return cls(writer, min(max(share, least), most))

    def put(self, path: str, arrays: Arrays) -> Staged:
        if self.writer is None:
            return Held(dict(arrays))
        extents, chunks, size = {}, [], 0
        for key, array in flatten(arrays).items():
            stored = np.ascontiguousarray(narrowed(array))
            extents[key] = (size, stored.dtype.str, array.dtype.str)
            chunks.append(stored.data)
            size += stored.nbytes
        folder, name = self.writer.generation, f"{SCRATCH}/{path}"
        folder.write(name, chunks, durable=False)
        return StagedArrays(folder, name, extents, size, 0, len(next(iter(arrays.values()))))

    def clear(self, *paths: str) -> None:
        """Only between phases: until its phase ends, any task may be run again."""
        if self.writer is not None:
            for path in paths:
                self.writer.generation.delete(f"{SCRATCH}/{path}")


class Tasks(NamedTuple):
    """Runs the phases of one ingest."""

    staging: Staging
    client: Client | None
    meter: Meter

    def run(self, function: Callable[..., Any], arguments: Iterable[Sequence[Any]]) -> list[Any]:
        arguments = list(arguments)
        if self.client is None and len(arguments) < 2:
            return [function(*each) for each in arguments]
        return Engine(self.client).run(function, arguments, self.meter.tick)

    def one(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.run(function, [arguments])[0]


def only(staged: Staged) -> Any:
    """The one array of something staged."""
    (array,) = staged.get().values()
    return array


def paged(pages: Sequence[Staged], sizes: Sequence[int]) -> Paged:
    return Paged(np.cumsum([0, *sizes]), [partial(only, page) for page in pages])


def concatenated(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {name: joined([part[name] for part in parts]) for name in parts[0]}


def require_shared(client: Client | None, source: Source, writer: ArchiveWriter) -> None:
    """On a cluster, workers read the source and write the store themselves."""
    if client is None:
        return
    shared = "on a file system or in object storage that the driver and all workers share"
    require_visible(client, [p.path for p in source.parts if p.path], f"put the source {shared}")
    require_visible(client, [writer.generation.location], f"ingest to a store {shared}")


def require_memory(client: Client | None, entries: int) -> None:
    if client is None or entries < SPILLED_ENTRIES:
        return
    for worker, limit in sorted(monitor_of(client).run(_memory_limit).items()):
        if isinstance(limit, int) and 0 < limit < WORKER_BYTES:
            raise ClusterError(
                f"the worker {worker} may use {limit / 1e6:,.0f} MB of memory, and reading this "
                f"much data takes {WORKER_BYTES / 1e6:,.0f} MB; raise its memory limit"
            )


def _memory_limit(dask_worker: Any) -> int | None:
    return dask_worker.memory_manager.memory_limit
