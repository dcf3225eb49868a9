"""NumPy's .npy and SciPy's .npz. Nothing is unpickled."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from functools import partial
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from distcomplete.core.errors import InputError
from distcomplete.core.locations import is_url
from distcomplete.ingest.readers import limits
from distcomplete.ingest.readers.files import File, listing, open_zip, unreadable

_DAMAGE = (ValueError, TypeError, KeyError, IndexError, OverflowError, SyntaxError, TokenError)


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if header[2].hasobject:
        raise ValueError("it holds Python objects, which are never unpickled")
    return header


def _parse(name: str, data: bytes) -> np.ndarray:
    """The array as a view of the bytes, so that a declared shape reserves no memory."""
    stream = io.BytesIO(data)
    try:
        shape, fortran, dtype = _read_header(stream)
        array = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        return array.reshape(shape, order="F" if fortran else "C")
    except _DAMAGE as error:
        raise unreadable(name, error) from None


def is_mapped(file: File) -> bool:
    return file.plain and not is_url(file.path)


def load_npy(file: File) -> np.ndarray:
    if not is_mapped(file):
        return _parse(file.name, file.read())
    try:
        with file.open() as stream:
            _read_header(stream)
        return np.load(file.path, mmap_mode="r", allow_pickle=False)
    except _DAMAGE as error:
        raise unreadable(file.name, error) from None


def mapped_rows(file: File, start: int, stop: int) -> Callable[[], np.ndarray]:
    return partial(_load_rows, file, start, stop)


def _load_rows(file: File, start: int, stop: int) -> np.ndarray:
    return load_npy(file)[start:stop]


def load_npz(file: File) -> Any:
    """A sparse matrix, or the only array."""
    data = file.read()
    with file.open(), open_zip(io.BytesIO(data), file.name) as archive:
        limits.check_expansion(file.name, len(data), sum(i.file_size for i in archive.infolist()))
        try:
            members = {name[:-4]: archive.read(name) for name in archive.namelist()}
        except (RuntimeError, ValueError) as error:
            raise unreadable(file.name, error) from None
    arrays = {name: _parse(file.name, content) for name, content in members.items()}
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    if not {"format", "shape", "data"} <= arrays.keys():
        raise InputError(f"{file.name}: choose with --member among {listing(list(arrays))}")
    try:
        return _sparse(file.name, arrays)
    except InputError:
        raise
    except _DAMAGE as error:
        raise unreadable(file.name, error) from None


def _sparse(name: str, arrays: dict[str, np.ndarray]) -> Any:
    from scipy import sparse

    shape = tuple(int(size) for size in arrays["shape"])
    limits.check_shape(name, shape, arrays["data"].size)
    kind = str(arrays["format"].astype(str))
    if kind == "coo":
        indices = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return sparse.coo_array((arrays["data"], tuple(indices)), shape)
    if kind == "dia":
        return sparse.dia_array((arrays["data"], arrays["offsets"]), shape)
    build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[kind]
    matrix = build((arrays["data"], arrays["indices"], arrays["indptr"]), shape, copy=True)
    matrix.check_format(full_check=True)  # SciPy's conversions trust the indices
    return matrix
