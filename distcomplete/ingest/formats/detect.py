"""Which reader a file or object needs. Files are known by their content, not their names."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import EmptyInput, InputError
from distcomplete.core.ids import to_arrow
from distcomplete.core.locations import local_form, redact
from distcomplete.ingest.batch import Source
from distcomplete.ingest.files.lakes import DeltaFile, partition_of
from distcomplete.ingest.files.streams import File, open_files
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.arff import is_arff, open_arff
from distcomplete.ingest.formats.arrays import is_array_file, open_array_file
from distcomplete.ingest.formats.delimited import open_delimited
from distcomplete.ingest.formats.frames import open_object
from distcomplete.ingest.formats.lines import Lines, detect_encoding
from distcomplete.ingest.formats.matrix_market import open_matrix_market
from distcomplete.ingest.formats.names import role_of
from distcomplete.ingest.formats.queries import open_query
from distcomplete.ingest.formats.ragged import open_ragged
from distcomplete.ingest.formats.surveys import open_survey
from distcomplete.ingest.formats.tabular import Chunk, Tabular, profile
from distcomplete.ingest.options import LIST_LAYOUTS, ReadOptions
from distcomplete.store.sql.database import is_database
from distcomplete.store.sql.query import SqlQuery

_REFUSED = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded because it can run code",
    rb"(?s).{257}ustar": "a tar archive; unpack it first",
    rb"\x89HDF|MATLAB \d": "an HDF5 or MATLAB file; save the matrix as .npy, .npz or .mtx",
    rb"SQLite format 3": 'a database; say what to read with --query "select * from TABLE"',
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, not a table",
}


def is_location(source: object) -> bool:
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(each, str | os.PathLike) for each in source)
    return isinstance(source, str | os.PathLike) and not is_database(source)


def open_any(
    source: Any, options: ReadOptions, side: str = "", partitions: bool = False
) -> tuple[str, list[Tabular] | Source]:
    """The source's name, and its tables that have data; or, for a matrix, the finished source.

    With `side`, "rows" or "columns", a zip archive gives its table of those and not its entries.
    The folders of a partitioned table give columns; with `partitions`, so do those above a file
    that is named by itself.
    """
    opened: list[Tabular | Source]
    if query := SqlQuery.of(source, options.query):
        name, opened, paths = query.database.name, [open_query(query, options)], [""]
    elif is_location(source):
        several = isinstance(source, list | tuple)
        name = redact(source[0] if several else source)
        name += f" and {len(source) - 1} more" if several and len(source) > 1 else ""
        files = open_files(source, options.member, side)
        opened = _open_files(files, options)
        alone = not partitions and not several and files[0].path == local_form(source)
        paths = ["" if alone else file.path for file in files]
        paths = [f"{p}/{f.member}" if f.member else p for p, f in zip(paths, files, strict=True)]
    else:
        opened = [open_object(source, options)]
        name, paths = opened[0].name, [""]
    tables = [each for each in opened if isinstance(each, Tabular)]
    if matrices := [each for each in opened if isinstance(each, Source)]:
        if len(opened) > 1:
            raise InputError(f"{matrices[0].name}: a whole matrix cannot be one of several files")
        if options.missing_in:
            raise InputError(f"{name}: a matrix has no named columns; give --missing")
        return name, matrices[0]
    return name, [table.with_codes(options) for table in _with_partitions(tables, paths)]


def with_data(name: str, tables: list[Tabular]) -> list[Tabular]:
    """A table whose sample shows nothing is read through: it has no lines, or only bad ones."""
    if tables := [table for table in tables if _has_data(table) or _has_lines(table)]:
        return tables
    raise no_data(name)


def _has_lines(table: Tabular) -> bool:
    return any(
        chunk.skipped or not all(cells.is_empty(c).all() for c in chunk.columns.values())
        for chunk in table.chunks(range(len(table.columns)))
    )


def _has_data(table: Tabular) -> bool:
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


def _header_like(first: Tabular, later: Tabular) -> str | None:
    """A short part can mislead the detection of its header; then the first part decides."""
    if later.header and not first.header:
        return None if _has_data(later) and all(role_of(c.name) for c in later.columns) else "no"
    top = [column.texts[:1] for column in later.columns]
    return "yes" if not later.header and top == [[c.name] for c in first.columns] else None


def open_file(file: File, options: ReadOptions, counted: bool = False) -> Tabular | Source:
    head = file.read(2**16)
    if head.startswith(b"PAR1"):
        from distcomplete.ingest.formats.parquet import open_parquet

        return open_parquet(file, options, counted)
    if head.startswith(b"ARROW1"):
        from distcomplete.ingest.formats.parquet import open_feather

        return open_feather(file, options, counted)
    if is_array_file(file):
        return open_array_file(file, options)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from distcomplete.ingest.formats.sheets import open_workbook

        return open_workbook(file, options)
    if survey := open_survey(file, head, options):
        return survey
    for magic, what in _REFUSED.items():
        if re.match(magic, head):
            raise InputError(f"{file.name}: this is {what}")
    return _open_text(Lines(file, detect_encoding(file.name, head, options.encoding)), options)


def _open_text(lines: Lines, options: ReadOptions) -> Tabular | Source:
    sample = lines.sample((options.skip_rows or 0) + 30)
    if re.match(rb"(?i)\s*%%matrixmarket", sample):
        return open_matrix_market(lines, options)
    if options.layout in LIST_LAYOUTS:
        return open_ragged(lines, sample, options)
    if is_arff(sample):
        return open_arff(lines, options)
    if re.match(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*[\[\]]', sample) and not options.separator:
        from distcomplete.ingest.formats.json_lines import open_json

        return open_json(lines, sample, options)
    return open_delimited(lines, sample, options)


def no_data(name: str) -> InputError:
    return EmptyInput(f"{name}: it is empty: there is no line of data")


def _with_partitions(tables: list[Tabular], paths: list[str]) -> Iterator[Tabular]:
    """Each table with a last column for each key that it lacks, of one type in all of them."""
    partitions = list(map(partition_of, paths))
    values = {
        key: _key_values([each.get(key, "") for each in partitions], key, paths[0])
        for key in {key for each in partitions for key in each}
    }
    for number, (table, partition) in enumerate(zip(tables, partitions, strict=True)):
        if not table.columns:
            continue
        present = {column.name.casefold() for column in table.columns}
        if keys := [key for key in partition if key.casefold() not in present]:
            texts = [[partition[key]] * len(table.columns[0].texts) for key in keys]
            own = (values[key].take(to_arrow(np.array([number]))) for key in keys)
            constants = dict(enumerate(own, len(table.columns)))
            pieces = [p._replace(chunks=partial(_keyed, p.chunks, constants)) for p in table.pieces]
            columns = table.columns + profile(keys, texts, cells.Notation())
            table = table._replace(columns=columns, pieces=pieces, keys=len(keys))
        yield table


def _key_values(texts: list[str], key: str, path: str) -> pa.Array:
    given = pc.if_else(to_arrow(np.array(texts) == ""), pa.nulls(1)[0], to_arrow(texts))
    if isinstance(path, DeltaFile) and key in path.schema.names:
        with suppress(pa.ArrowException):
            return given.cast(path.schema.field(key).type)
    return given.cast(cells.whole_numbers(given.drop_null()).type)


def _keyed(
    chunks: Callable[..., Iterator[Chunk]],
    constants: dict[int, pa.Array],
    wanted: Sequence[int],
    numeric: Sequence[int],
) -> Iterator[Chunk]:
    own = [index for index in wanted if index not in constants] or [0]
    for chunk in chunks(own, [index for index in numeric if index not in constants]):
        first = to_arrow(np.zeros(len(chunk.columns[own[0]]), np.int32))
        columns = chunk.columns | {index: value.take(first) for index, value in constants.items()}
        yield chunk._replace(columns={index: columns[index] for index in wanted})
