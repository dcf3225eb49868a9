"""Matrices with their ids, as a Zarr group that xarray opens. It appears whole or not at all."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, is_url
from distcomplete.store import generations
from distcomplete.store.atomic import refuse_inside_archive
from distcomplete.store.folder import Folder, folder_at
from distcomplete.store.manifest import METADATA

DIMENSIONS = "row", "column"
MARK, VERSION = "distcomplete_matrix", 1  # an attribute of the group


class Variable(NamedTuple):
    name: str
    dtype: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    def put(self, folder: Folder, corner: Sequence[int], values: np.ndarray) -> None:
        """The chunk that starts at this corner."""
        files: dict[str, Any] = {}
        self._replace(shape=values.shape).create(files)[...] = values
        number = ".".join(str(at // size) for at, size in zip(corner, self.chunks, strict=True))
        chunk = files[f"{self.name}/c{'.0' * len(corner)}"]
        folder.write(f"{self.name}/c.{number}", [chunk.to_bytes()])

    def create(self, files: dict[str, Any]) -> Any:
        """The digits of a prediction do not compress. A lost chunk reads as NaN, not as 0."""
        import zarr
        from zarr.codecs import Crc32cCodec

        return zarr.create_array(
            files,
            name=self.name,
            shape=self.shape,
            dtype=self.dtype,
            chunks=self.chunks,
            fill_value=np.nan if self.dtype == "float64" else None,
            compressors=[Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=[self.name] if self.name in DIMENSIONS else DIMENSIONS,
            config={"write_empty_chunks": True},
        )


def check_replaceable(location: Location, names: Sequence[str]) -> None:
    """Only a group that this module wrote is replaced. `names` are the arrays that it may have."""
    refuse_inside_archive(location)
    folder = folder_at(location)
    folder.check_access()
    found, remote = set(folder.children()), is_url(folder.location)
    ours = METADATA in found and MARK.encode() in folder.read(METADATA)
    if ours and remote:
        raise InputError(f"{folder}: object storage cannot replace a matrix whole; use a new name")
    left_by_a_kill = remote and METADATA not in found
    if found and not ((ours or left_by_a_kill) and found <= {METADATA, *DIMENSIONS, *names}):
        raise InputError(f"{folder}: holds something else than a matrix; not overwriting it")


@contextmanager
def labelled_group(
    location: Location, variables: Sequence[Variable], attributes: dict[str, float]
) -> Iterator[Folder]:
    """The folder to put the chunks in. The group's metadata comes last."""
    target = folder_at(location)
    with _in_place(target) if is_url(target.location) else _beside(target) as folder:
        yield folder
        files = _metadata(variables, attributes)
        for name in sorted(files, key=METADATA.__eq__):
            folder.write(name, [files[name]])
        folder.sync(files)


def _metadata(variables: Sequence[Variable], attributes: dict[str, float]) -> dict[str, bytes]:
    import zarr

    files: dict[str, Any] = {}
    zarr.create_group(files, attributes={MARK: VERSION, **attributes})
    for variable in variables:
        variable.create(files)
    with warnings.catch_warnings(
        action="ignore"
    ):  # It is no part of the standard; xarray wants it.
        zarr.consolidate_metadata(files)
    return {name: buffer.to_bytes() for name, buffer in files.items()}


@contextmanager
def _in_place(target: Folder) -> Iterator[Folder]:
    for name in target.children():
        target.delete(name)
    target.create()
    try:
        yield target
    except BaseException:
        with suppress(OSError):
            for name in target.children():
                target.delete(name)
        raise


@contextmanager
def _beside(target: Folder) -> Iterator[Folder]:
    place = os.path.realpath(target.location)
    room = Folder(os.path.join(os.path.dirname(place), f".{os.path.basename(place)}.unfinished"))
    for orphan in filter(generations.writer_has_ended, room.children()):
        room.delete(orphan)
    new, old = generations.new_name("new"), generations.new_name("old")
    try:
        (room / new).create()
        yield room / new
        with suppress(FileNotFoundError):
            os.rename(place, (room / old).location)
        os.rename((room / new).location, place)
    finally:
        if not os.path.exists(place) and old in room.children():  # stopped between the two
            os.rename((room / old).location, place)
        room.delete(new)
        room.delete(old)
        room.delete_if_empty()
