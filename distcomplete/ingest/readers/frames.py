"""Tables in memory: pandas, Arrow and Dask frames, and columns given one by one."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import as_ids, to_arrow
from distcomplete.ingest.readers import cells
from distcomplete.ingest.readers.arrays import sparse_source
from distcomplete.ingest.readers.batch import BATCH_ENTRIES, Source
from distcomplete.ingest.readers.names import role_of
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import (
    Chunk,
    Piece,
    Tabular,
    memory_pieces,
    numbered,
    typed_table,
)


def is_instance(value: Any, module: str, *names: str) -> bool:
    """Like isinstance, but imports nothing: a module that is not loaded has no instances."""
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, name, ())) for name in names)


def as_column(values: Any, name: str) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if getattr(values, "ndim", 1) != 1 or not hasattr(values, "__len__") or isinstance(values, str):
        raise InputError(f"{name}: each column must be a one-dimensional array")
    if is_instance(values, "polars", "Series"):
        return pa.chunked_array(values)
    if is_instance(getattr(values, "dtype", None), "pandas", "SparseDtype"):
        values = np.asarray(values)
    if type(values) is np.ndarray and values.dtype.kind in "biuf" and values.itemsize <= 8:
        return to_arrow(values)
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        import pandas as pd

        return to_arrow(["" if pd.isna(value) is True else str(value) for value in values])


def columns_table(
    name: str, names: Sequence[str], columns: Sequence[Any], options: ReadOptions, kind: str
) -> Tabular:
    arrays = [as_column(column, name) for column in columns]
    if len({len(array) for array in arrays}) > 1:
        lengths = ", ".join(f"{len(array):,}" for array in arrays)
        raise InputError(f"{name}: the columns differ in length: {lengths}")
    pieces = memory_pieces(arrays, f"{name}, position")
    return typed_table(name, names, arrays, pieces, options, kind)


def stream_table(source: Any, options: ReadOptions) -> Tabular:
    """Whatever has Arrow's stream interface: Arrow's own tables, Polars frames, DuckDB results."""
    try:
        table = source if isinstance(source, pa.Table) else pa.table(source)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read this {type(source).__name__} as a table: {error}") from None
    return columns_table("the table", table.column_names, table.columns, options, "arrow")


def _index_levels(frame: Any) -> int:
    """How many columns the index adds in front: none if it only counts the rows."""
    import pandas as pd

    index = frame.index
    counts = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))
    return 0 if counts and index.name is None else index.nlevels


def _frame_columns(frame: Any, levels: int) -> tuple[list[str], list[Any]]:
    # An index that repeats a column, as set_index(drop=False) leaves it, gets no name.
    labels = [n if n is not None and n not in frame.columns else "" for n in frame.index.names]
    columns = [frame.index.get_level_values(level) for level in range(levels)]
    columns += [column for _, column in frame.items()]
    return [str(name) for name in (*labels[:levels], *_column_labels(frame))], columns


def _column_labels(frame: Any) -> Any:
    """Without a level that only names the values, as `pivot_table(values=["rating"])` has."""
    labels = frame.columns
    varying = [k for k in range(labels.nlevels) if labels.get_level_values(k).nunique() > 1]
    return labels.get_level_values(varying[0]) if len(varying) == 1 else labels


def is_sparse_frame(source: Any, options: ReadOptions) -> bool:
    """Whether it is a sparse matrix with labels, and not a long table in sparse columns."""
    if not is_instance(source, "pandas", "DataFrame") or 0 in source.shape:
        return False
    types = set(source.dtypes)
    if not all(is_instance(t, "pandas", "SparseDtype") and t.subtype.kind in "biuf" for t in types):
        return False
    named = {"row", "column"} <= {role_of(str(name)) for name in source.columns}
    chosen = options.row_column or options.column_column or options.value_column
    return not (named or chosen or options.ignore_column or options.layout == "long")


def sparse_frame_source(frame: Any, options: ReadOptions) -> Source:
    """As in any sparse matrix, the stored cells are the observed ones."""
    import pandas as pd
    from scipy import sparse

    name, arrays = "the data frame", [column.array for _, column in frame.items()]
    rows = [array.sp_index.to_int_index().indices for array in arrays]
    columns = np.repeat(np.arange(len(arrays)), list(map(len, rows)))
    values = np.concatenate([array.sp_values.astype(float) for array in arrays])
    matrix = sparse.coo_array((values, (np.concatenate(rows), columns)), frame.shape)
    ids = [as_ids(as_column(labels, name), name) for labels in (frame.index, _column_labels(frame))]
    source = sparse_source(name, matrix, options, ids)
    filled = [array for array in arrays if not pd.isna(array.fill_value)]
    if count := sum(len(array) - array.npoints for array in filled):
        source.summary["unstored_cells"] = count
        warn(
            f"{name}: {count:,} cells that only have the fill value, {filled[0].fill_value}, are "
            "read as holes; if they are values, pass frame.sparse.to_dense()"
        )
    return source


def pandas_table(frame: Any, options: ReadOptions) -> Tabular:
    if frame.ndim == 1:
        frame = frame.to_frame("value")
    levels = _index_levels(frame)
    names, columns = _frame_columns(frame, levels)
    if levels == 2 and names == ["", "", "value"]:  # what `stack` returns
        names[:2] = ["row", "column"]
    table = columns_table("the data frame", names, columns, options, "pandas")
    return _indexed(table, frame, levels)


def _indexed(table: Tabular, frame: Any, levels: int) -> Tabular:
    return table._replace(index_names=tuple(frame.index.names[:levels]), unnumbered=levels)


def dask_table(frame: Any, options: ReadOptions) -> Tabular:
    """Only names and types are looked at here. Each partition is computed by its own task."""
    import dask

    name, meta = "the Dask frame", frame._meta
    # An index without known divisions may start again in each partition.
    levels = int(meta.index.name is not None or frame.known_divisions)
    names, columns = _frame_columns(meta, levels)
    pieces = [
        Piece(partial(_dask_chunks, dask.optimize(part)[0], number, levels), BATCH_ENTRIES)
        for number, part in enumerate(frame.to_delayed())
    ]
    sample = [as_column(column, name) for column in columns]
    return _indexed(typed_table(name, names, sample, pieces, options, "dask"), meta, levels)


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


def _dask_chunks(
    partition: Any, number: int, levels: int, wanted: Sequence[int], numeric: Sequence[int]
) -> Iterator[Chunk]:
    frame = compute_here(partition)
    place = f"the Dask frame, partition {number}, position"
    for start in range(0, len(frame), BATCH_ENTRIES):
        _, columns = _frame_columns(frame.iloc[start : start + BATCH_ENTRIES], levels)
        arrays = {i: cells.plain(as_column(columns[i], place)) for i in wanted}
        yield Chunk(arrays, numbered(place, start))
