"""The ways in: the entries of a source in whatever layout it has, or its pairs of ids alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import to_arrow
from distcomplete.core.options import flag
from distcomplete.ingest.batch import Source
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.detect import is_location, open_any, with_data
from distcomplete.ingest.formats.frames import is_sparse_frame, sparse_frame_source
from distcomplete.ingest.formats.tabular import Checks, Tabular, is_instance, same_columns
from distcomplete.ingest.layouts.evidence import is_long
from distcomplete.ingest.layouts.lists import lists_source
from distcomplete.ingest.layouts.logs import find_log
from distcomplete.ingest.layouts.long import long_source
from distcomplete.ingest.layouts.roles import find_pair, find_roles
from distcomplete.ingest.layouts.wide import wide_source
from distcomplete.ingest.options import EXTRA_OPTIONS, LIST_LAYOUTS, NO_COLUMN, ReadOptions


def open_source(source: Any, options: ReadOptions) -> Source:
    """Looks at the start of each file to settle how to read it; the parts read the rest."""
    if isinstance(source, tuple) and len(source) == 4 and not is_location(source):
        if source[3] is None:
            source = source[:3]
        else:
            options = replace(options, weight_column="weight")
    if is_sparse_frame(source, options):
        return _as_source("the data frame", sparse_frame_source(source, options), options)
    return _as_source(*open_any(source, options, partitions=True), options)


def _as_source(name: str, opened: list[Tabular] | Source, options: ReadOptions) -> Source:
    if isinstance(opened, Source):
        for option in (option for option in EXTRA_OPTIONS if getattr(options, option)):
            raise InputError(f"{name}: {flag(option)} is for long tables, and this is a matrix")
        return opened
    tables = with_data(name, opened)
    if options.layout in LIST_LAYOUTS:
        result = lists_source(name, tables, options)
    elif (log := find_log(tables[0], options)) or is_long(tables[0], options):
        result = long_source(name, tables, log or find_roles(tables[0], options), options)
    else:
        result = wide_source(name, tables, options)
    if len(tables) > 1:
        result.summary["files"] = len(tables)
    return result


def read_pairs(source: Any, options: ReadOptions) -> Iterator[tuple[pa.Array, pa.Array]]:
    """Row and column ids in input order, a pair for each line of data, with or without a value."""
    if is_instance(source, "numpy", "ndarray") and source.shape[1:] == (2,):
        options = replace(options, layout="long")
    name, opened = open_any(source, options, partitions=True)
    if isinstance(opened, Source) or options.layout in ("wide", *LIST_LAYOUTS):
        parts = _as_source(name, opened, options).parts
        return ((batch.rows, batch.columns) for part in parts for batch in part.batches())
    tables = with_data(name, opened)
    log = find_log(tables[0], replace(options, value_column=NO_COLUMN))
    found = read_ids(tables, log[:2] if log else find_pair(tables[0], options), options)
    return ((rows, columns) for rows, columns in found)


def read_ids(
    tables: list[Tabular], indices: Sequence[int], options: ReadOptions
) -> Iterator[list[pa.Array]]:
    """The ids in these columns of the first table, chunk by chunk. The last are column ids."""
    matched = [same_columns(tables[0], indices, table) for table in tables]
    return chain.from_iterable(map(partial(_ids, options), tables, matched))


def _ids(options: ReadOptions, table: Tabular, columns: list[int]) -> Iterator[list[pa.Array]]:
    styles, skipped = [table.id_style(index) for index in columns], 0
    # Only a line that is blank throughout may go without a line of output.
    wanted = columns if table.typed else range(len(table.columns))
    for chunk in table.chunks(wanted):
        checks = Checks(chunk, table.notation, blanks=not table.typed)
        sides = list(map(checks.ids, columns, styles, ("row", "column")[-len(columns) :]))
        skipped += checks.settle(options.bad_lines == "skip")
        if checks.problems:
            sides = [ids.filter(to_arrow(~checks.bad)) for ids in sides]
        if len(sides[0]):
            yield list(map(cells.finish_ids, sides, styles, [table.name] * 2))
    if skipped:
        warn(f"{table.name}: skipped {skipped:,} bad lines, which have no line in the output")
