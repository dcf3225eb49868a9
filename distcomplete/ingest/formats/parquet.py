"""Parquet and Arrow files."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import to_arrow
from distcomplete.ingest.batch import BATCH_ENTRIES
from distcomplete.ingest.files.folders import unreadable
from distcomplete.ingest.files.lakes import DeltaFile
from distcomplete.ingest.files.streams import File
from distcomplete.ingest.formats import cells, tabular
from distcomplete.ingest.formats.tabular import Chunk, Piece, Tabular
from distcomplete.ingest.options import ReadOptions


@contextmanager
def _open(file: File) -> Iterator[pq.ParquetFile]:
    with file.open() as stream:
        try:
            # Without a buffer's size, a whole row group is read at once, however large.
            seekable = stream if file.plain else io.BytesIO(stream.read())
            yield pq.ParquetFile(seekable, buffer_size=2**20, pre_buffer=False)
        except UnicodeError as error:
            raise unreadable(file.name, error) from None


class _Field(NamedTuple):
    """A column of the table, and where a file has it."""

    name: str
    stored: str | range | None  # its name in the file, the numbers that it holds, or nowhere
    type: pa.DataType | None = None  # to cast to
    indexes: bool = False  # it is part of a pandas index

    def of(self, rows: pa.RecordBatch | pa.Table, first: int) -> pa.Array:
        """The column in these rows, of which the first has that position in the file."""
        if isinstance(self.stored, range):
            own = self.stored[first : first + len(rows)]
            return to_arrow(np.arange(own.start, own.stop, own.step))
        column = pa.nulls(len(rows), self.type) if self.stored is None else rows[self.stored]
        if self.type and not pa.types.is_nested(self.type):
            column = column.cast(self.type, safe=False)
        return column


def _fields(file: File, schema: pa.Schema, height: int, counted: bool) -> list[_Field]:
    """The columns, with a pandas index in front as a CSV export has it."""
    tabular.check_width(file.name, len(schema))
    if len(set(schema.names)) < len(schema):
        raise InputError(f"{file.name}: two columns have the same name")
    if isinstance(file.path, DeltaFile):
        return [_Field(*each) for each in file.path.columns_in(schema)]
    try:
        levels = list(json.loads((schema.metadata or {})[b"pandas"])["index_columns"])
        index = [_level(file, level, schema, height, counted) for level in levels]
    except (KeyError, ValueError, TypeError, OverflowError):
        levels, index = [], []
    return [*filter(None, index), *(_Field(n, n) for n in schema.names if n not in levels)]


def _level(
    file: File, level: str | dict, schema: pa.Schema, height: int, counted: bool
) -> _Field | None:
    """pandas keeps an index of evenly spaced integers as its start and its step alone."""
    if isinstance(level, str):
        nameless = level.startswith(("__index_level_", "__null_dask_index__"))
        name = "" if nameless else level
        return _Field(name, level, indexes=True) if level in schema.names else None
    numbers, name = range(level["start"], level["stop"], level["step"]), level["name"]
    if name in schema.names or not (name or counted or numbers != range(len(numbers))):
        return None
    if len(numbers) == height:
        return _Field("" if name is None else str(name), numbers, indexes=True)
    if name:  # The rows were filtered or partitioned after pandas had described them.
        warn(f"{file.name}: its index {name!r} was not saved; write it with index=True to keep it")
    return None


def _table(
    file: File, fields: list[_Field], head: pa.Table, pieces: list[Piece], options: ReadOptions
) -> Tabular:
    sample = [field.of(head, 0) for field in fields]
    table = tabular.typed_table(
        file.name, [f.name for f in fields], sample, pieces, options, "parquet"
    )
    for field, column in zip(fields, table.columns, strict=True):
        if field.stored is None and tabular.kind_of_type(field.type) in ("text", "date"):
            column.kind = tabular.kind_of_type(field.type)
    index_names = tuple(field.name or None for field in fields if field.indexes)
    ranges = sum(isinstance(field.stored, range) for field in fields)
    return table._replace(index_names=index_names, unnumbered=ranges)


def open_parquet(file: File, options: ReadOptions, counted: bool = False) -> Tabular:
    """With `counted`, even an index that only counts the rows from 0 is a column."""
    with _open(file) as parquet:
        schema = parquet.schema_arrow
        sizes = [parquet.metadata.row_group(i).num_rows for i in range(parquet.num_row_groups)]
        fields = _fields(file, schema, sum(sizes), counted)
        first_rows = islice(
            parquet.iter_batches(tabular.sample_rows(len(schema)), use_threads=False), 1
        )
        head = pa.Table.from_batches(first_rows, schema)
        head.validate(full=True)
        rows = max(1000, 4 * BATCH_ENTRIES // max(len(schema), 4))
        pieces, first = [], 0
        for groups in _runs(sizes, rows if file.plain else sum(sizes)):
            count = sum(sizes[group] for group in groups)
            chunks = partial(_chunks, file, fields, groups, first, rows)
            pieces.append(Piece(chunks, count, file.path))
            first += count
        return _table(file, fields, head, pieces, options)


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
    fields: list[_Field],
    groups: list[int],
    first: int,
    rows: int,
    wanted: Sequence[int],
    numeric: Sequence[int],
) -> Iterator[Chunk]:
    stored = [name for index in wanted if isinstance(name := fields[index].stored, str)]
    with _open(file) as parquet:
        for batch in parquet.iter_batches(rows, groups, stored, False):
            batch.validate(full=True)
            columns = {index: cells.plain(fields[index].of(batch, first)) for index in wanted}
            chunk = Chunk(columns, tabular.numbered(f"{file.name}, row", first + 1))
            if isinstance(file.path, DeltaFile) and len(file.path.deleted):
                numbers = np.arange(first, first + len(batch))
                chunk = chunk.take(np.flatnonzero(~np.isin(numbers, file.path.deleted)))
            yield chunk
            first += len(batch)


def open_feather(file: File, options: ReadOptions, counted: bool = False) -> Tabular:
    with file.open() as stream:
        table = pa.ipc.open_file(pa.py_buffer(stream.read())).read_all()
        table.validate(full=True)
    fields = _fields(file, table.schema, len(table), counted)
    pieces = tabular.memory_pieces([field.of(table, 0) for field in fields], f"{file.name}, row", 1)
    return _table(file, fields, table, pieces, options)._replace(summary={"format": "arrow"})
