"""Named arrays to the files of a Zarr group, and back.

Zarr works on a dictionary here and never sees the disk: it neither syncs what it writes nor
notices a chunk that is missing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import to_arrow, to_numpy

Arrays = Mapping[str, np.ndarray | pa.Array]
CHUNK_BYTES = 64 * 2**20
_ID_SUFFIXES = (".ids", ".offsets", ".utf8")


def flatten(arrays: Arrays) -> dict[str, np.ndarray]:
    """NumPy arrays alone: integer ids become NAME.ids, text NAME.offsets and NAME.utf8."""
    flat = {}
    for name, array in arrays.items():
        if name != owner(name):
            raise ValueError(f"the ending of the array name {name!r} is reserved for ids")
        if not isinstance(array, pa.Array):
            flat[name] = np.asarray(array)
        elif pa.types.is_integer(array.type):
            flat[f"{name}.ids"] = to_numpy(array)
        else:
            flat[f"{name}.offsets"], flat[f"{name}.utf8"] = _text_buffers(array)
    return flat


def _text_buffers(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    if array.null_count or array.type not in (pa.string(), pa.large_string()):
        raise TypeError(f"Arrow arrays must hold integers or text and no nulls, not {array.type}")
    if len(array) == 0:
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    array = array.cast(pa.large_string())
    _, offsets, text = array.buffers()
    offsets = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
    return offsets - offsets[0], np.frombuffer(text, np.uint8)[offsets[0] : offsets[-1]]


def owner(flat_name: str) -> str:
    """The name that an array had before `flatten`."""
    return flat_name.rpartition(".")[0] if flat_name.endswith(_ID_SUFFIXES) else flat_name


def unflatten(flat: Mapping[str, np.ndarray]) -> dict[str, Any]:
    arrays = {}
    for key, array in flat.items():
        name = owner(key)
        if key == name:
            arrays[name] = array
        elif key.endswith(".ids"):
            arrays[name] = to_arrow(array)
        elif key.endswith(".offsets"):
            arrays[name] = _text(array, flat[f"{name}.utf8"])
    return arrays


def _text(offsets: np.ndarray, utf8: np.ndarray) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(utf8)]
    array = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
    array.validate(full=True)
    return array.cast(pa.string())


def encode(array: np.ndarray, name: str = "") -> dict[str, bytes]:
    """The files of one Zarr array: its zarr.json and every chunk."""
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    files: dict[str, Any] = {}
    stored = zarr.create_array(
        files,
        shape=array.shape,
        dtype=array.dtype,
        chunks=_chunk_shape(array),
        compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        # xarray needs names, and takes equal ones in a group for equal lengths.
        dimension_names=[f"{name}_dim_{axis}" for axis in range(array.ndim)],
        zarr_format=3,
        config={"write_empty_chunks": True},
    )
    if array.size:
        stored[...] = array
    return {file: buffer.to_bytes() for file, buffer in files.items()}


def _chunk_shape(array: np.ndarray) -> tuple[int, ...]:
    shape = [max(1, length) for length in array.shape]
    if shape:
        shape[0] = math.ceil(shape[0] / max(1, math.ceil(array.nbytes / CHUNK_BYTES)))
    return tuple(shape)


def decode(files: Mapping[str, bytes]) -> np.ndarray:
    import zarr
    from zarr.buffer.cpu import Buffer

    store: dict[str, Any] = {name: Buffer.from_bytes(data) for name, data in files.items()}
    return np.asarray(zarr.open_array(store, mode="r", zarr_format=3)[...])
