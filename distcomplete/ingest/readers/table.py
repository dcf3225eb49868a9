"""Opening a wide table, to be given back with its holes filled and all else untouched."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location
from distcomplete.ingest.readers import frames, limits
from distcomplete.ingest.readers.arrays import as_floats, positions
from distcomplete.ingest.readers.batch import Source
from distcomplete.ingest.readers.column_table import ColumnTable
from distcomplete.ingest.readers.files import File, open_files
from distcomplete.ingest.readers.formats import is_array_file, is_location, load_array, open_any
from distcomplete.ingest.readers.grid import Grid, find_grid
from distcomplete.ingest.readers.heading import no_data
from distcomplete.ingest.readers.names import names_ids, role_of
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.row_blocks import Block, Patch, Table, nullable
from distcomplete.ingest.readers.tabular import Tabular


class _ArrayTable(Table):
    def __init__(
        self, name: str, array: np.ndarray, options: ReadOptions, files: list[File]
    ) -> None:
        limits.check_shape(name, array.shape, array.size)
        self.name, self.array, self.options, self.files = name, array, options, files
        self.numeric = self.usable = list(range(array.shape[1]))
        self.names = list(map(str, self.numeric))

    def _chunks(self) -> Iterator[Block]:
        height = 2**22 // max(len(self.names), 1) + 1
        for start in range(0, len(self.array), height):
            values = as_floats(self.array[start : start + height], self.name, self.options)
            if np.isinf(values).any():
                row, column = np.argwhere(np.isinf(values))[0] + [start, 0]
                raise InputError(f"{self.name}, row {row}, column {column}: the value is infinite")
            yield Block(values, [])

    def filled(self, patches: Iterable[Patch]) -> Any:
        result = np.concatenate([patch.merged() for patch in patches])
        if self.files:
            import pandas as pd

            return pd.DataFrame(result)
        if self.array.dtype.kind == "f":
            result = result.astype(self.array.dtype, copy=False)
        return np.ma.masked_invalid(result) if np.ma.isMaskedArray(self.array) else result

    def arrow(self, patch: Patch, path: Location | None = None) -> pa.Table:
        return pa.Table.from_arrays(list(map(nullable, patch.merged().T)), self.names)


def read_table(source: Any, options: ReadOptions, categories: bool = False) -> Table:
    """One wide table, data frame or array. No line is ever skipped: all must come back.

    With `categories` it needs no numeric column, and a frame's categorical ones are not numeric.
    """
    if options.layout not in (None, "wide"):
        raise InputError(f"only a wide table can be filled, not one with --layout {options.layout}")
    wide = replace(options, layout="wide", bad_lines="error")
    files = open_files(source, options.member) if is_location(source) else []
    if len(files) == 1 and is_array_file(files[0]):
        if isinstance(array := load_array(files[0]), np.ndarray):
            return _ArrayTable(files[0].name, array, wide, files)
    elif isinstance(source, np.ndarray | list):
        array = source if np.ma.isMaskedArray(source) else _as_array(source)
        return _ArrayTable("the array", array, wide, files)
    name, opened = open_any(source, wide)
    if isinstance(opened, Source):
        raise InputError(f"{name}: only a wide table or a dense array can be filled; use `fit`")
    if not opened:
        raise no_data(name)
    table = _as_one(opened)
    roles = {role_of(column.name) for column in table.columns}
    if options.layout is None and {"row", "column", "value"} <= roles:
        raise InputError(
            f"{name}: this looks like a long table, with a line per entry; "
            "use `fit` and `predict`, or insist with --layout wide"
        )
    coded = [table.levels + k for k in _categorical(source)] if categories else []
    inner = range(table.levels, len(table.columns) - table.keys)
    measured = (table.columns[k] for k in inner if k not in coded)
    if categories and not any(c.numeric and not names_ids(c.name) for c in measured):
        grid = Grid(None, "exact", [], [], positions(0), table.notation, {})
    else:
        # Whatever their levels look like, they are not among the numbers.
        others = (*wide.ignore_column, *(table.label(k) for k in coded))
        grid = find_grid(table, replace(wide, ignore_column=others))
    for index in coded:
        table.columns[index].kind = "text"
    return ColumnTable(source, table, grid, wide, files)


def _categorical(source: Any) -> list[int]:
    pandas = frames.is_instance(source, "pandas", "DataFrame")
    if pandas or frames.is_instance(source, "polars", "DataFrame"):
        names = (str(kind).lower() for kind in source.dtypes)
        return [k for k, name in enumerate(names) if name.startswith(("categor", "enum"))]
    return []


def _as_one(parts: list[Tabular]) -> Tabular:
    first = next((part for part in parts if part.columns[0].texts), parts[0])
    for part in parts:
        if [column.name for column in part.columns] != [column.name for column in first.columns]:
            raise InputError(f"{part.name}: its columns are not those of {first.name}")
    return first._replace(pieces=[piece for part in parts for piece in part.pieces])


def _as_array(source: Any) -> np.ndarray:
    try:
        return np.asarray(source)
    except ValueError:
        raise InputError("the list: its rows differ in length") from None
