"""Where entries wait between two phases: in memory, or in scratch files that workers share."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distcomplete.core.errors import StoreError
from distcomplete.ingest.readers.batch import Source
from distcomplete.runtime.visibility import require_visible
from distcomplete.store.archive import SCRATCH, Writer
from distcomplete.store.arrays import Arrays, flatten, unflatten
from distcomplete.store.folder import Folder


class Held(NamedTuple):
    """Arrays in memory."""

    arrays: dict[str, Any]

    def get(self) -> dict[str, Any]:
        return self.arrays

    def cut(self, start: int, stop: int) -> Held:
        return Held({name: array[start:stop] for name, array in self.arrays.items()})


class Spilled(NamedTuple):
    """Arrays that lie end to end in a file."""

    folder: Folder
    name: str
    extents: dict[str, tuple[np.dtype, int, int]]  # type, first byte, length

    def get(self) -> dict[str, Any]:
        return unflatten({name: self._read(*extent) for name, extent in self.extents.items()})

    def _read(self, dtype: np.dtype, offset: int, length: int) -> np.ndarray:
        data = self.folder.read(self.name, offset, length * dtype.itemsize)
        if len(data) != length * dtype.itemsize:
            raise StoreError(f"{self.folder}: the working file {self.name} was truncated")
        return np.frombuffer(data, dtype)

    def cut(self, start: int, stop: int) -> Spilled:
        extents = {
            name: (dtype, offset + start * dtype.itemsize, stop - start)
            for name, (dtype, offset, _) in self.extents.items()
        }
        return self._replace(extents=extents)


Staged = Held | Spilled


class Staging(NamedTuple):
    """Holds arrays in memory, or, given a writer, under its generation."""

    writer: Writer | None

    def put(self, phase: str, name: str, arrays: Arrays) -> Staged:
        if self.writer is None:
            return Held(dict(arrays))
        flat = {key: np.ascontiguousarray(array) for key, array in flatten(arrays).items()}
        extents, offset = {}, 0
        for key, array in flat.items():
            extents[key] = (array.dtype, offset, len(array))
            offset += array.nbytes
        path = f"{SCRATCH}/{phase}/{name}"
        self.writer.generation.write(path, [array.data for array in flat.values()], durable=False)
        return Spilled(self.writer.generation, path, extents)

    def clear(self, phase: str) -> None:
        if self.writer is not None:
            self.writer.generation.delete(f"{SCRATCH}/{phase}")


def joined(pieces: list[Staged], names: list[str]) -> dict[str, np.ndarray]:
    """The named arrays of the pieces, end to end. A piece without weights has weights of 1."""
    loaded = [piece.get() for piece in pieces]
    columns = {
        name: [one[name] if name in one else np.ones(len(one["values"])) for one in loaded]
        for name in names
    }
    return {name: a[0] if len(a) == 1 else np.concatenate(a) for name, a in columns.items()}


def require_shared(client: Any, source: Source, writer: Writer) -> None:
    """On a cluster, workers read the source and write the store themselves."""
    if client is None:
        return
    shared = "on a file system or in object storage that the driver and all workers share"
    require_visible(client, [p.path for p in source.parts if p.path], f"put the source {shared}")
    require_visible(client, [writer.generation.location], f"ingest to a store {shared}")
