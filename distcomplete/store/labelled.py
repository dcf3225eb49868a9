"""Matrices with their ids, as a Zarr group that xarray opens. It appears whole or not at all."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from distcomplete.core.locations import Location
from distcomplete.store.folder import Folder
from distcomplete.store.manifest import METADATA
from distcomplete.store.whole_folder import check_replaceable, whole_folder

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


def check_group(location: Location, names: Sequence[str]) -> None:
    """Only a group that this module wrote is replaced. `names` are the arrays that it may have."""
    check_replaceable(location, METADATA, MARK, {*DIMENSIONS, *names}.__contains__)


@contextmanager
def labelled_group(
    location: Location, variables: Sequence[Variable], attributes: dict[str, float]
) -> Iterator[Folder]:
    """The folder to put the chunks in. The group's metadata comes last."""
    with whole_folder(location) as folder:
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
