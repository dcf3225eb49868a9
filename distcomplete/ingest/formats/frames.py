"""Tables in memory: pandas, Polars, Arrow and Dask frames, and lists of rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import as_ids
from distcomplete.ingest.batch import BATCH_ENTRIES, Source
from distcomplete.ingest.formats import cells, tabular
from distcomplete.ingest.formats.arrays import compute_here, open_matrix, sparse_source
from distcomplete.ingest.formats.names import role_of
from distcomplete.ingest.formats.tabular import Chunk, Piece, Tabular
from distcomplete.ingest.options import ReadOptions


def stream_table(source: Any, options: ReadOptions) -> Tabular:
    """Whatever has Arrow's stream interface: Arrow's own tables, Polars frames, DuckDB results."""
    try:
        table = source if isinstance(source, pa.Table) else pa.table(source)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read this {type(source).__name__} as a table: {error}") from None
    return tabular.columns_table("the table", table.column_names, table.columns, options, "arrow")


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
    if not tabular.is_instance(source, "pandas", "DataFrame") or 0 in source.shape:
        return False
    types = set(source.dtypes)
    if not all(
        tabular.is_instance(t, "pandas", "SparseDtype") and t.subtype.kind in "biuf" for t in types
    ):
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
    ids = [
        as_ids(tabular.as_column(labels, name), name)
        for labels in (frame.index, _column_labels(frame))
    ]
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
    table = tabular.columns_table("the data frame", names, columns, options, "pandas")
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
    sample = [tabular.as_column(column, name) for column in columns]
    return _indexed(tabular.typed_table(name, names, sample, pieces, options, "dask"), meta, levels)


def _dask_chunks(
    partition: Any, number: int, levels: int, wanted: Sequence[int], numeric: Sequence[int]
) -> Iterator[Chunk]:
    frame = compute_here(partition)
    place = f"the Dask frame, partition {number}, position"
    for start in range(0, len(frame), BATCH_ENTRIES):
        _, columns = _frame_columns(frame.iloc[start : start + BATCH_ENTRIES], levels)
        arrays = {i: cells.plain(tabular.as_column(columns[i], place)) for i in wanted}
        yield Chunk(arrays, tabular.numbered(place, start))


def open_object(source: Any, options: ReadOptions) -> Tabular | Source:
    if isinstance(source, tuple) and len(source) in (2, 3, 4):
        names = ["row", "column", "value", "weight"][: len(source)]
        return tabular.columns_table("the arrays", names, source, options, "arrays")
    if tabular.is_instance(source, "pandas", "DataFrame", "Series"):
        return pandas_table(source, options)
    if tabular.is_instance(source, "dask.dataframe", "DataFrame"):
        return dask_table(source, options)
    if tabular.is_instance(source, "polars", "LazyFrame"):
        source = source.collect()
    if hasattr(source, "__arrow_c_stream__") and not isinstance(source, pa.ChunkedArray):
        return stream_table(source, options)
    if hasattr(source, "tocoo"):
        return open_matrix("the sparse matrix", source, options)
    if isinstance(source, np.ndarray) or tabular.is_instance(source, "dask.array", "Array"):
        return open_matrix("the array", source, options)
    if isinstance(source, Mapping):
        names = [str(name) for name in source]
        return tabular.columns_table("the columns", names, list(source.values()), options, "arrays")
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
    table = tabular.columns_table("the list", [""] * len(columns), columns, options, "list")
    return table._replace(header=False)
