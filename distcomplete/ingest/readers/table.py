"""A wide table held whole, to be given back with its holes filled and all else untouched."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError
from distcomplete.core.ids import same_type, to_arrow
from distcomplete.core.locations import Location
from distcomplete.ingest.readers import cells, frames, limits
from distcomplete.ingest.readers.arrays import as_floats, positions
from distcomplete.ingest.readers.batch import Source
from distcomplete.ingest.readers.files import open_files
from distcomplete.ingest.readers.formats import is_array_file, is_location, load_array, open_any
from distcomplete.ingest.readers.heading import no_data
from distcomplete.ingest.readers.names import role_of
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import Tabular
from distcomplete.ingest.readers.wide import Grid, find_grid
from distcomplete.store.outputs import open_writer, output_format


class Table(ABC):
    """`values` has the numeric columns as float64, with NaN in the holes."""

    def __init__(self, values: np.ndarray, row_ids: pa.Array, column_ids: pa.Array) -> None:
        self.values = values
        self.row_ids = row_ids
        self.column_ids = column_ids

    def merged(self, values: np.ndarray) -> np.ndarray:
        """The observed cells, and `values` in the holes."""
        if np.shape(values) != self.values.shape:
            raise ValueError(f"expected the shape {self.values.shape}, not {np.shape(values)}")
        return np.where(np.isnan(self.values), values, self.values)

    @abstractmethod
    def filled(self, values: np.ndarray) -> Any:
        """The table with `values` in its holes: of the kind that came in, or a frame for a file."""

    @abstractmethod
    def write(self, path: Location, values: np.ndarray) -> None:
        """Writes the filled table in the format of the path's extension."""


class _ArrayTable(Table):
    def __init__(self, name: str, array: np.ndarray, options: ReadOptions, from_file: bool) -> None:
        limits.check_shape(name, array.shape, array.size)
        values = as_floats(array, name, options)
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise InputError(f"{name}, row {row}, column {column}: the value is infinite")
        super().__init__(values, *map(positions, array.shape))
        self.array, self.from_file = array, from_file

    def filled(self, values: np.ndarray) -> Any:
        result = self.merged(values)
        if self.from_file:
            import pandas as pd

            return pd.DataFrame(result)
        if self.array.dtype.kind == "f":
            result = result.astype(self.array.dtype, copy=False)
        return np.ma.masked_invalid(result) if np.ma.isMaskedArray(self.array) else result

    def write(self, path: Location, values: np.ndarray) -> None:
        columns = [to_arrow(column) for column in self.merged(values).T]
        with open_writer(path, header=False) as writer:
            writer.write(pa.Table.from_arrays(columns, [str(i) for i in range(len(columns))]))


class _ColumnTable(Table):
    def __init__(self, source: Any, table: Tabular, grid: Grid) -> None:
        self.source, self.table, self.grid = source, table, grid
        every = range(len(table.columns))
        blocks, columns = [], []
        for chunk in (chunk for piece in table.pieces for chunk in piece.chunks(every, [])):
            _, values, checks = grid._replace(label=None).read(chunk)
            checks.settle(False, "; mend it, or leave the column alone with --ignore-column")
            blocks.append(values)
            columns.append(chunk.columns)
        if not any(map(len, blocks)):
            raise no_data(table.name)
        self.columns = [pa.concat_arrays(_one_type([each[i] for each in columns])) for i in every]
        values = np.ascontiguousarray(np.concatenate(blocks))
        if grid.label is not None and not table.typed:  # blank lines are not rows
            keep = ~np.logical_and.reduce([cells.is_empty(column) for column in self.columns])
            self.columns = [column.filter(to_arrow(keep)) for column in self.columns]
            values = values[keep]
        super().__init__(values, self._row_ids(len(values)), grid.column_ids)

    def _row_ids(self, count: int) -> pa.Array:
        """The labels, if each row has one of its own; else positions."""
        if self.grid.label is not None:
            ids, bad = cells.parse_ids(self.columns[self.grid.label], self.grid.style)
            if not bad.any() and len(pc.unique(ids)) == count:
                return cells.finish_ids(ids, self.grid.style, self.table.name)
        return positions(count)

    def _arrow(self, values: np.ndarray, as_text: bool = False) -> pa.Table:
        columns, merged = list(self.columns), self.merged(values)
        if not as_text and not self.table.typed:
            columns = [cells.whole_numbers(column) for column in columns]
        for position, index in enumerate(self.grid.numeric):
            holes, old = np.isnan(self.values[:, position]), self.columns[index]
            new = to_arrow(merged[:, position])
            if as_text and cells.is_text(old):
                text = pc.replace_substring(new.cast(pa.string()), ".", self.grid.notation.decimal)
                columns[index] = pc.if_else(to_arrow(holes), text, old)
            elif holes.any() or cells.is_text(old):
                columns[index] = new.cast(old.type) if pa.types.is_float32(old.type) else new
        header = self.table.header
        names = [c.name if header else str(i) for i, c in enumerate(self.table.columns)]
        return pa.Table.from_arrays(columns, names)

    def filled(self, values: np.ndarray) -> Any:
        if frames.is_instance(self.source, "pandas", "DataFrame"):
            return self._filled_frame(values)
        table = self._arrow(values)
        return table if isinstance(self.source, pa.Table) else table.to_pandas()

    def _filled_frame(self, values: np.ndarray) -> Any:
        frame, merged = self.source.copy(), self.merged(values)
        levels = self.table.levels
        for position, index in enumerate(self.grid.numeric):
            if np.isnan(self.values[:, position]).any():
                column, dtype = index - levels, frame.dtypes.iloc[index - levels]
                frame.isetitem(column, merged[:, position])
                if dtype.kind == "f":
                    frame.isetitem(column, frame.iloc[:, column].astype(dtype))
        return frame

    def write(self, path: Location, values: np.ndarray) -> None:
        as_text = output_format(path) not in (".parquet", ".xlsx")
        semicolons = self.table.summary.get("separator") == ";" or self.grid.notation.decimal == ","
        separator = ";" if semicolons else ","
        with open_writer(path, header=self.table.header, separator=separator) as writer:
            writer.write(self._arrow(values, as_text))


def _one_type(arrays: list[pa.Array]) -> list[pa.Array]:
    return arrays if len({array.type for array in arrays}) == 1 else same_type(arrays)


def read_table(source: Any, options: ReadOptions) -> Table:
    """One wide file, data frame or array. No line is ever skipped: all must come back."""
    if options.layout not in (None, "wide"):
        raise InputError(f"only a wide table can be filled, not one with --layout {options.layout}")
    wide = replace(options, layout="wide", bad_lines="error")
    if is_location(source):
        files = open_files(source, options.member)
        if len(files) > 1:
            raise InputError(f"{files[0].name}: fill one file at a time, not {len(files)}")
        if is_array_file(files[0]) and isinstance(array := load_array(files[0]), np.ndarray):
            return _ArrayTable(files[0].name, array, wide, from_file=True)
    elif isinstance(source, np.ndarray | list):
        array = source if np.ma.isMaskedArray(source) else _as_array(source)
        return _ArrayTable("the array", array, wide, from_file=False)
    name, opened = open_any(source, wide)
    if isinstance(opened, Source):
        raise InputError(f"{name}: only a wide table or a dense array can be filled; use `fit`")
    if not opened:
        raise no_data(name)
    table = opened[0]
    roles = {role_of(column.name) for column in table.columns}
    if options.layout is None and {"row", "column", "value"} <= roles:
        raise InputError(
            f"{name}: this looks like a long table, with a line per entry; "
            "use `fit` and `predict`, or insist with --layout wide"
        )
    return _ColumnTable(source, table, find_grid(table, wide))


def _as_array(source: Any) -> np.ndarray:
    try:
        return np.asarray(source)
    except ValueError:
        raise InputError("the list: its rows differ in length") from None
