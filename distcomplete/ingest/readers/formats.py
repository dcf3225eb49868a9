"""Which reader a file or object needs. Files are known by their content, not their names."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.locations import local_form, redact
from distcomplete.ingest.readers import arrays, frames, numpy_files
from distcomplete.ingest.readers.arff import is_arff, open_arff
from distcomplete.ingest.readers.batch import Source
from distcomplete.ingest.readers.delimited import open_delimited
from distcomplete.ingest.readers.files import File, is_document, open_files, open_zip
from distcomplete.ingest.readers.lines import Lines, detect_encoding
from distcomplete.ingest.readers.matrix_market import open_matrix_market
from distcomplete.ingest.readers.names import role_of
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.partitions import with_partitions
from distcomplete.ingest.readers.tabular import Tabular

_REFUSED = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded because it can run code",
    rb"(?s).{257}ustar": "a tar archive; unpack it first",
    rb"\x89HDF|MATLAB \d": "an HDF5 or MATLAB file; save the matrix as .npy, .npz or .mtx",
    rb"SQLite format 3": "a database; export the table as CSV or Parquet",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, not a table",
}


def is_location(source: Any) -> bool:
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(each, str | os.PathLike) for each in source)
    return isinstance(source, str | os.PathLike)


def open_any(
    source: Any, options: ReadOptions, side: str = "", partitions: bool = False
) -> tuple[str, list[Tabular] | Source]:
    """The source's name, and its tables that have data; or, for a matrix, the finished source.

    With `side`, "rows" or "columns", a zip archive gives its table of those and not its entries.
    The folders of a partitioned table give columns; with `partitions`, so do those above a file
    that is named by itself.
    """
    if is_location(source):
        several = isinstance(source, list | tuple)
        name = redact(source[0] if several else source)
        name += f" and {len(source) - 1} more" if several and len(source) > 1 else ""
        files = open_files(source, options.member, side)
        opened = _open_files(files, options)
        alone = not partitions and not several and files[0].path == local_form(source)
        paths = [_path(file, alone) for file in files]
    else:
        paths = [""]
        opened = [open_object(source, options)]
        name = opened[0].name
    tables = [each for each in opened if isinstance(each, Tabular)]
    if matrices := [each for each in opened if isinstance(each, Source)]:
        if len(opened) > 1:
            raise InputError(f"{matrices[0].name}: a whole matrix cannot be one of several files")
        return name, matrices[0]
    return name, [table for table in with_partitions(tables, paths) if table.columns]


def has_data(table: Tabular) -> bool:
    return bool(table.columns[0].texts) or table.summary["format"] == "dask"


def _open_files(files: list[File], options: ReadOptions) -> list[Tabular | Source]:
    opened: list[Tabular | Source] = []
    first = None
    for file in files:
        each = open_file(file, options)
        if isinstance(each, Tabular) and each.columns:
            first = first or each
            if header := _header_like(first, each):
                each = open_file(file, replace(options, header=header))
        if file.member:
            each.summary["member"] = file.member
        opened.append(each)
    ranged = [isinstance(each, Tabular) and bool(each.unnumbered) for each in opened]
    if any(ranged):  # Of the slices of a frame, the first has an index that counts from 0.
        again = zip(files, opened, ranged, strict=True)
        return [each if done else open_file(file, options, True) for file, each, done in again]
    return opened


def _path(file: File, alone: bool) -> str:
    if alone:
        return file.member or ""
    return f"{file.path}/{file.member}" if file.member else file.path


def _header_like(first: Tabular, later: Tabular) -> str | None:
    """A short part can mislead the detection of its header; then the first part decides."""
    if later.header and not first.header:
        return None if has_data(later) and all(role_of(c.name) for c in later.columns) else "no"
    top = [column.texts[:1] for column in later.columns]
    return "yes" if not later.header and top == [[c.name] for c in first.columns] else None


def open_file(file: File, options: ReadOptions, counted: bool = False) -> Tabular | Source:
    head = file.read(2**16)
    if head.startswith(b"PAR1"):
        from distcomplete.ingest.readers.parquet import open_parquet

        return open_parquet(file, options, counted)
    if head.startswith(b"ARROW1"):
        from distcomplete.ingest.readers.parquet import open_feather

        return open_feather(file, options, counted)
    if is_array_file(file):
        return _open_array_file(file, options)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from distcomplete.ingest.readers.sheets import open_workbook

        return open_workbook(file, options)
    for magic, what in _REFUSED.items():
        if re.match(magic, head):
            raise InputError(f"{file.name}: this is {what}")
    return _open_text(Lines(file, detect_encoding(file.name, head, options.encoding)), options)


def _open_text(lines: Lines, options: ReadOptions) -> Tabular | Source:
    sample = lines.sample((options.skip_rows or 0) + 30)
    if re.match(rb"(?i)\s*%%matrixmarket", sample):
        return open_matrix_market(lines, options)
    if is_arff(sample):
        return open_arff(lines, options)
    if re.match(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*[\[\]]', sample) and not options.separator:
        from distcomplete.ingest.readers.records import open_json

        return open_json(lines, sample, options)
    return open_delimited(lines, sample, options)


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
    return (numpy_files.load_npz if file.read(2) == b"PK" else numpy_files.load_npy)(file)


def _open_array_file(file: File, options: ReadOptions) -> Tabular | Source:
    array = load_array(file)
    if isinstance(array, np.memmap) and not _is_table(file.name, array, options):
        rows = partial(numpy_files.mapped_rows, file)
        return arrays.dense_source(file.name, array.shape, rows, options, file.path)
    return _open_matrix(file.name, array, options)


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
    load = np.asanyarray if isinstance(array, np.ndarray) else frames.compute_here
    return partial(load, array[start:stop])


def _open_matrix(name: str, matrix: Any, options: ReadOptions) -> Tabular | Source:
    if hasattr(matrix, "tocoo"):
        return arrays.sparse_source(name, matrix, options)
    if isinstance(matrix, np.matrix | np.memmap):
        matrix = np.asarray(matrix)
    if not (isinstance(matrix, np.ndarray) and _is_table(name, matrix, options)):
        return arrays.dense_source(name, matrix.shape, partial(_in_memory, matrix), options)
    if names := matrix.dtype.names:
        return frames.columns_table(name, names, [matrix[n] for n in names], options, "array")
    table = frames.columns_table(name, [""] * matrix.shape[1], list(matrix.T), options, "array")
    return table._replace(header=False)


def open_object(source: Any, options: ReadOptions) -> Tabular | Source:
    if isinstance(source, tuple) and len(source) in (2, 3, 4):
        names = ["row", "column", "value", "weight"][: len(source)]
        return frames.columns_table("the arrays", names, source, options, "arrays")
    if frames.is_instance(source, "pandas", "DataFrame", "Series"):
        return frames.pandas_table(source, options)
    if frames.is_instance(source, "dask.dataframe", "DataFrame"):
        return frames.dask_table(source, options)
    if frames.is_instance(source, "polars", "LazyFrame"):
        source = source.collect()
    if hasattr(source, "__arrow_c_stream__") and not isinstance(source, pa.ChunkedArray):
        return frames.stream_table(source, options)
    if hasattr(source, "tocoo"):
        return _open_matrix("the sparse matrix", source, options)
    if isinstance(source, np.ndarray) or frames.is_instance(source, "dask.array", "Array"):
        return _open_matrix("the array", source, options)
    if isinstance(source, Mapping):
        names = [str(name) for name in source]
        return frames.columns_table("the columns", names, list(source.values()), options, "arrays")
    if isinstance(source, list) and source and isinstance(source[0], tuple | list | dict):
        return _open_rows(source, options)
    raise InputError(
        f"cannot read this {type(source).__name__}: give a path, a data frame, a sparse matrix, "
        "an array with NaN, or a tuple of arrays (rows, columns) or (rows, columns, values)"
    )


def _open_rows(rows: list[Any], options: ReadOptions) -> Tabular | Source:
    if any(type(row) is not type(rows[0]) or len(row) != len(rows[0]) for row in rows):
        raise InputError("the list: its items differ in kind or length")
    if isinstance(rows[0], dict):
        return open_object({name: [row.get(name) for row in rows] for name in rows[0]}, options)
    columns = [list(column) for column in zip(*rows, strict=True)]
    table = frames.columns_table("the list", [""] * len(columns), columns, options, "list")
    return table._replace(header=False)
