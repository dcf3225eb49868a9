"""Dense and sparse matrices, whose ids are positions from 0; .npy and .npz, never unpickled."""

from __future__ import annotations

import io
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.core.locations import is_url
from distcomplete.ingest.batch import BATCH_ENTRIES, Batch, Part, Source
from distcomplete.ingest.files import limits
from distcomplete.ingest.files.folders import unreadable
from distcomplete.ingest.files.streams import File, is_document, listing, open_zip
from distcomplete.ingest.formats.cells import Notation
from distcomplete.ingest.formats.tabular import Tabular, columns_table
from distcomplete.ingest.options import ReadOptions

_PART_CELLS = 4 * BATCH_ENTRIES
_MALFORMED = (ValueError, TypeError, KeyError, IndexError, OverflowError, SyntaxError, TokenError)


def positions(count: int, first: int = 0) -> pa.Array:
    return to_arrow(np.arange(first, first + count, dtype=np.int64))


def grid_batches(
    values: np.ndarray, rows: pa.Array, columns: pa.Array, skipped: int
) -> Iterator[Batch]:
    """The cells that are not NaN, row by row; at least one batch."""
    step = max(1, BATCH_ENTRIES // max(values.shape[1], 1))
    for start in range(0, max(len(values), 1), step):
        block = values[start : start + step]
        present = ~np.isnan(block)
        i, j = np.nonzero(present)
        ids = rows.take(to_arrow(i + start)), columns.take(to_arrow(j))
        yield Batch(*ids, block[present], skipped=0 if start else skipped)


def as_floats(array: Any, name: str, options: ReadOptions) -> np.ndarray:
    """The array in float64, with NaN for what is masked or has a missing code."""
    if array.dtype.kind not in "biufO":
        raise InputError(f"{name}: values must be real numbers, not {array.dtype}")
    data = np.asarray(np.ma.getdata(array))
    holes = np.ma.getmask(array)
    if codes := Notation(codes=options.missing).numeric_codes:
        coded = np.isin(data, np.array(codes, data.dtype if data.dtype.kind == "f" else float))
        holes = holes | coded
    try:
        return np.asarray(np.where(holes, np.nan, data) if holes.any() else data, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: values must be real numbers ({error})") from None


def _infinite(name: str, row: int, column: int) -> InputError:
    return InputError(
        f"{name}, row {row}, column {column}: the value is infinite; "
        "--bad-lines skip leaves such values out"
    )


def _dense_batches(
    load: Callable[[], Any], first: int, name: str, options: ReadOptions
) -> Iterator[Batch]:
    values = as_floats(load(), name, options)
    bad = np.isinf(values)
    if skipped := int(np.count_nonzero(bad)):
        if options.bad_lines != "skip":
            row, column = np.argwhere(bad)[0]
            raise _infinite(name, first + row, column)
        values = np.where(bad, np.nan, values)
    yield from grid_batches(
        values, positions(len(values), first), positions(values.shape[1]), skipped
    )


def _dense_source(
    name: str,
    shape: tuple[int, ...],
    rows: Callable[[int, int], Callable[[], Any]],
    options: ReadOptions,
    path: str | None = None,
) -> Source:
    """`rows(start, stop)` gives a loader of those rows that can be sent to a worker."""
    limits.check_shape(name, shape, math.prod(shape))
    step = max(1, _PART_CELLS // max(shape[1], 1))
    parts = []
    for start in range(0, shape[0], step):
        batches = partial(_dense_batches, rows(start, start + step), start, name, options)
        parts.append(Part(batches, min(step, shape[0] - start) * shape[1], path))
    summary = {"layout": "wide", "format": "array"}
    return Source(name, parts, summary, positions(shape[0]), positions(shape[1]))


def _sparse_batches(
    rows: np.ndarray, columns: np.ndarray, data: np.ndarray, name: str, options: ReadOptions
) -> Iterator[Batch]:
    values = as_floats(data, name, options)
    bad, finite = np.isinf(values), np.isfinite(values)
    if bad.any() and options.bad_lines != "skip":
        raise _infinite(name, rows[bad][0], columns[bad][0])
    if not finite.all():
        rows, columns, values = rows[finite], columns[finite], values[finite]
    skipped = int(np.count_nonzero(bad))
    row_ids, column_ids = (to_arrow(ids.astype(np.int64, copy=False)) for ids in (rows, columns))
    missing = len(data) - len(values) - skipped
    yield Batch(row_ids, column_ids, values, skipped=skipped, missing=missing)


def _labelled(batches: Callable[[], Iterator[Batch]], ids: Sequence[pa.Array]) -> Iterator[Batch]:
    for batch in batches():
        yield batch._replace(rows=ids[0].take(batch.rows), columns=ids[1].take(batch.columns))


def sparse_source(
    name: str, matrix: Any, options: ReadOptions, ids: Sequence[pa.Array] | None = None
) -> Source:
    """Every stored entry is a value, also a zero; repeated ones are passed on, not summed.

    `ids` are those of the rows and of the columns, if they are not their positions.
    """
    limits.check_shape(name, matrix.shape, matrix.nnz)
    entries = matrix.tocoo(copy=False)
    arrays, parts = (entries.row, entries.col, entries.data), []
    for start in range(0, len(entries.data), BATCH_ENTRIES):
        rows, columns, data = (array[start : start + BATCH_ENTRIES] for array in arrays)
        batches = partial(_sparse_batches, rows, columns, data, name, options)
        parts.append(Part(partial(_labelled, batches, ids) if ids else batches, len(data)))
    declared = [side.unique() for side in ids] if ids else map(positions, matrix.shape)
    return Source(name, parts, {"layout": "long", "format": "sparse"}, *declared)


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
    except _MALFORMED as error:
        raise unreadable(name, error) from None


def _load_npy(file: File) -> np.ndarray:
    if not file.plain or is_url(file.path):
        return _parse(file.name, file.read())
    try:
        with file.open() as stream:
            _read_header(stream)
        return np.load(file.path, mmap_mode="r", allow_pickle=False)
    except _MALFORMED as error:
        raise unreadable(file.name, error) from None


def _load_rows(file: File, start: int, stop: int) -> np.ndarray:
    return _load_npy(file)[start:stop]


def _load_npz(file: File) -> Any:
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
    except _MALFORMED as error:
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


def is_array_file(file: File) -> bool:
    head = file.read(6)
    if not head.startswith(b"PK\x03\x04"):
        return head == b"\x93NUMPY"
    with file.open() as stream:
        seekable = stream if file.plain else io.BytesIO(stream.read())
        names = open_zip(seekable, file.name).namelist()
    if not is_document(names):
        raise InputError(f"{file.name}: this is an archive within an archive; unpack it first")
    return names[0].endswith(".npy")


def load_array(file: File) -> Any:
    return (_load_npz if file.read(2) == b"PK" else _load_npy)(file)


def open_array_file(file: File, options: ReadOptions) -> Tabular | Source:
    array = load_array(file)
    if isinstance(array, np.memmap) and not _is_table(file.name, array, options):
        rows = partial(partial, _load_rows, file)
        return _dense_source(file.name, array.shape, rows, options, file.path)
    return open_matrix(file.name, array, options)


def _is_table(name: str, array: np.ndarray, options: ReadOptions) -> bool:
    """Whether an array lists entries, and is not itself the matrix."""
    if array.dtype.names and array.ndim == 1:
        return True
    if array.ndim != 2 or options.layout == "wide":
        return False
    if options.layout or options.value_column:
        return True
    if array.shape[1] == 3 and len(array) > 10 and array.dtype.kind in "iuf":
        ids = np.ma.filled(array[:10_000, :2].astype(float), np.nan)
        if (ids == np.trunc(ids)).all():
            raise InputError(
                f"{name}: cannot tell whether the three columns are row, column and value "
                "(--layout long) or the matrix itself (--layout wide)"
            )
    return False


def _in_memory(array: Any, start: int, stop: int) -> Any:
    load = np.asanyarray if isinstance(array, np.ndarray) else compute_here
    return partial(load, array[start:stop])


def open_matrix(name: str, matrix: Any, options: ReadOptions) -> Tabular | Source:
    if hasattr(matrix, "tocoo"):
        return sparse_source(name, matrix, options)
    if isinstance(matrix, np.matrix | np.memmap):
        matrix = np.asarray(matrix)
    if not (isinstance(matrix, np.ndarray) and _is_table(name, matrix, options)):
        return _dense_source(name, matrix.shape, partial(_in_memory, matrix), options)
    if names := matrix.dtype.names:
        return columns_table(name, names, [matrix[n] for n in names], options, "array")
    table = columns_table(name, [""] * matrix.shape[1], list(matrix.T), options, "array")
    return table._replace(header=False)


def compute_here(collection: Any) -> Any:
    """Computes a Dask collection inside the calling task."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not distributed.futures_of(collection):
        return collection.compute(scheduler="synchronous")
    try:
        distributed.get_worker()
    except ValueError:
        return collection.compute()
    with distributed.worker_client() as client:  # frees this thread while it waits
        return client.compute(collection).result()
