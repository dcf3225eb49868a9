"""Parquet and Arrow files."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from distcomplete.core.errors import InputError
from distcomplete.ingest.readers import cells
from distcomplete.ingest.readers.batch import BATCH_ENTRIES
from distcomplete.ingest.readers.files import File, unreadable
from distcomplete.ingest.readers.lakes import DeltaFile
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import (
    Chunk,
    Piece,
    Tabular,
    check_width,
    memory_pieces,
    numbered,
    sample_rows,
    typed_table,
)


@contextmanager
def _open(file: File) -> Iterator[pq.ParquetFile]:
    with file.open() as stream:
        try:
            # Without a buffer's size, a whole row group is read at once, however large.
            seekable = stream if file.plain else io.BytesIO(stream.read())
            yield pq.ParquetFile(seekable, buffer_size=2**20, pre_buffer=False)
        except UnicodeError as error:
            raise unreadable(file.name, error) from None


def _index_first(schema: pa.Schema) -> list[str]:
    """The columns, with those that were a pandas index in front, as a CSV export has them."""
    try:
        index = json.loads((schema.metadata or {})[b"pandas"])["index_columns"]
    except (KeyError, ValueError, TypeError):
        index = []
    return sorted(schema.names, key=lambda name: name not in index)


def _shown(names: list[str]) -> list[str]:
    return ["" if name in ("__index_level_0__", "__null_dask_index__") else name for name in names]


def open_parquet(file: File, options: ReadOptions) -> Tabular:
    with _open(file) as parquet:
        check_width(file.name, len(parquet.schema_arrow))
        names = _index_first(parquet.schema_arrow)
        shown = _shown(names)
        if isinstance(file.path, DeltaFile):  # A column that was dropped stays in its files.
            names = [name for name in names if name in file.path.names]
            shown = [file.path.names[name] for name in names]
        if len(set(names)) < len(names):
            raise InputError(f"{file.name}: two columns have the same name")
        sizes = [parquet.metadata.row_group(i).num_rows for i in range(parquet.num_row_groups)]
        head = next(parquet.iter_batches(sample_rows(len(names)), use_threads=False), None)
        sample = [
            pa.nulls(0, parquet.schema_arrow.field(name).type) if head is None else head[name]
            for name in names
        ]
        for column in sample:
            column.validate(full=True)
    rows = max(1000, 4 * BATCH_ENTRIES // max(len(names), 4))
    pieces, first = [], 1
    for groups in _runs(sizes, rows if file.plain else sum(sizes)):
        count = sum(sizes[group] for group in groups)
        pieces.append(Piece(partial(_chunks, file, names, groups, first, rows), count, file.path))
        first += count
    return typed_table(file.name, shown, sample, pieces, options, "parquet")


def _runs(sizes: list[int], rows: int) -> Iterator[list[int]]:
    """Runs of row groups with about that many rows."""
    run, count = [], 0
    for group, size in enumerate(sizes):
        run.append(group)
        count += size
        if count and (count >= rows or group == len(sizes) - 1):
            yield run
            run, count = [], 0


def _chunks(
    file: File,
    names: list[str],
    groups: list[int],
    first: int,
    rows: int,
    wanted: Sequence[int],
    numeric: Sequence[int],
) -> Iterator[Chunk]:
    with _open(file) as parquet:
        for batch in parquet.iter_batches(rows, groups, [names[i] for i in wanted], False):
            batch.validate(full=True)
            columns = {index: cells.plain(batch[names[index]]) for index in wanted}
            chunk = Chunk(columns, numbered(f"{file.name}, row", first))
            if isinstance(file.path, DeltaFile) and len(file.path.deleted):
                numbers = np.arange(first - 1, first - 1 + len(batch))
                chunk = chunk.take(np.flatnonzero(~np.isin(numbers, file.path.deleted)))
            yield chunk
            first += len(batch)


def open_feather(file: File, options: ReadOptions) -> Tabular:
    with file.open() as stream:
        table = pa.ipc.open_file(pa.py_buffer(stream.read())).read_all()
        table.validate(full=True)
    names = _index_first(table.schema)
    arrays = [table.column(table.column_names.index(name)) for name in names]
    pieces = memory_pieces(arrays, f"{file.name}, row", 1)
    return typed_table(file.name, _shown(names), arrays, pieces, options, "arrow")
