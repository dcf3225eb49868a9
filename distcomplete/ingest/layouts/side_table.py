"""A table that describes the rows or the columns of a matrix: ids, then anything about them."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import EmptyInput, InputError, warn
from distcomplete.core.ids import as_ids, same_type, to_arrow
from distcomplete.ingest.batch import Source
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.detect import open_any, with_data
from distcomplete.ingest.formats.names import is_index, names_ids, role_of, stands_in_for
from distcomplete.ingest.formats.tabular import Checks, Tabular, same_columns, usable_columns
from distcomplete.ingest.layouts.detect import read_ids
from distcomplete.ingest.layouts.evidence import candidates
from distcomplete.ingest.layouts.roles import find_pair
from distcomplete.ingest.options import ReadOptions


def read_side_table(source: Any, options: ReadOptions | None = None, side: str = "") -> pa.Table:
    """Any file or frame as named columns: the ids first, numbers as float64, the rest as text.

    A missing cell is null, and a list is text such as `Crime|Drama`. Without a header the columns
    are named by their numbers from 1. `side`, "rows" or "columns", picks the file of a zip archive
    that is named like a table of users or of items.
    """
    options = options or ReadOptions()
    name, tables = _open(source, options, side)
    first = tables[0]
    key, *others = _used_columns(first, options, side)
    ids, columns, skipped = [], [], 0
    for table in tables:
        wanted = same_columns(first, (key, *others), table)
        style = table.id_style(wanted[0])
        for chunk in table.chunks(wanted):
            checks = Checks(chunk, table.notation)
            found = checks.ids(wanted[0], style, side.removesuffix("s") or "line's")
            skipped += checks.settle(options.bad_lines == "skip")
            keep = to_arrow(~checks.bad)
            ids.append(cells.finish_ids(found.filter(keep), style, table.name))
            columns.append([_flat(chunk.columns[index]).filter(keep) for index in wanted[1:]])
    if skipped:
        warn(f"{name}: skipped {skipped:,} bad lines")
    arrays = [_typed(list(parts), first.notation) for parts in zip(*columns, strict=True)]
    return pa.Table.from_arrays(
        [pa.concat_arrays(same_type(ids)), *arrays], _distinct_names(first, [key, *others])
    )


def _open(source: Any, options: ReadOptions, side: str = "") -> tuple[str, list[Tabular]]:
    # Said to be long, an array is a table of columns and not a matrix.
    name, opened = open_any(source, replace(options, layout="long"), side)
    if isinstance(opened, Source):
        raise InputError(f"{name}: expected a table whose first column holds the ids, not a matrix")
    return name, with_data(name, opened)


def read_selection(source: Any) -> tuple[pa.Array | None, pa.Array]:
    """The row ids and column ids of a table of pairs; or None, and the ids of a list of columns.

    A list has one column, or a line for each column id and no rows, as a table of products has.
    """
    options, none = ReadOptions(), as_ids([])
    try:
        tables = _open(source, options)[1]
    except EmptyInput:  # as on a night when nothing is out of stock
        return None, none
    first = tables[0]
    key = _used_columns(first, options, "columns")[0]
    roles = [role_of(column.name) or stands_in_for(column.name) for column in first.columns]
    catalogue = roles[key] == "column" and first.columns[key].unique and "row" not in roles
    named = [i for i in candidates(first, options) if i >= first.levels or roles[i]]
    if catalogue or len(named) == 1:
        found = [ids for (ids,) in read_ids(tables, [key] if catalogue else named, options)]
        return None, pa.concat_arrays(same_type([none, *found]))
    parts = [(none, none), *read_ids(tables, find_pair(first, options), options)]
    rows, columns = (pa.concat_arrays(same_type(each)) for each in zip(*parts, strict=True))
    return rows, columns


def _used_columns(table: Tabular, options: ReadOptions, side: str = "") -> list[int]:
    """The ids first. Not a saved index that only numbers the lines, nor nameless empty columns."""
    columns = table.columns
    used = [
        i for i in usable_columns(table, options) if columns[i].name or columns[i].kind != "empty"
    ]
    if table.header and len(columns) > 1 and is_index(columns[0].name):
        after = columns[1]
        like_ids = after.unique and after.kind in ("integer", "text")
        if names_ids(after.name) or (columns[0].kind == "integer" and like_ids):
            used = [index for index in used if index]
    if not used:
        raise InputError(f"{table.name}: no column is left for the ids")
    first, keys = columns[used[0]], [i for i in used if i >= len(columns) - table.keys]
    role = side.removesuffix("s")
    if role_of(first.name) != role:  # The ids may be in the names of the folders.
        ids = [i for i in keys if role_of(columns[i].name) == role]
        if not names_ids(first.name):
            ids += [i for i in keys if names_ids(columns[i].name) and len(first.texts) == 1]
        ids += keys if first.kind == "number" else []
        used.sort(key=lambda index: index not in ids[:1])
    return used


def _flat(column: pa.Array) -> pa.Array:
    if not hasattr(column, "value_lengths"):
        return column
    lists = column.to_pylist()
    return to_arrow(["|".join(map(str, items or ())) for items in lists])


def _typed(parts: list[pa.Array], notation: cells.Notation) -> pa.Array:
    """Numbers only if every cell is one. A code such as 007 is text."""
    parsed = [cells.parse_numbers(part, notation) for part in parts]
    text = pa.concat_arrays([cells.as_text(part) for part in parts])
    values, bad = (np.concatenate(each) for each in zip(*parsed, strict=True))
    column = to_arrow(values)
    if bad.any() or pc.any(pc.match_substring_regex(text, r"^0[0-9]+$")).as_py():
        column = text
    return pc.if_else(to_arrow(np.isnan(values) & ~bad), pa.nulls(1, column.type)[0], column)


def _distinct_names(table: Tabular, indices: list[int]) -> list[str]:
    names = [table.label(index) for index in indices]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{table.name}: {count} columns are named {name!r}; rename them")
    return names
