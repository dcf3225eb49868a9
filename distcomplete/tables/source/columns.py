"""Opening a table of named columns: each keeps its type, and each cell its spelling."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.core.locations import Location
from distcomplete.ingest.batch import Source
from distcomplete.ingest.files.streams import File, open_files
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.arrays import is_array_file, load_array, positions
from distcomplete.ingest.formats.detect import is_location, no_data, open_any
from distcomplete.ingest.formats.names import names_ids, role_of
from distcomplete.ingest.formats.tabular import Tabular, as_column, is_instance, usable_columns
from distcomplete.ingest.layouts.wide import Grid, find_grid
from distcomplete.ingest.options import ReadOptions
from distcomplete.store.outputs import output_format
from distcomplete.tables.source.table import ArrayTable, Patch, Stretch, Table, nullable, one_type

_AFFIXES = re.compile(r"[-+−]?(\D*?)-?[\d.](?:.*\d)?(\D*)")
_ALSO_LEVELS = {"none", "nil"}  # spellings of a missing number that a category may well have


class ColumnTable(Table):
    def __init__(
        self, source: Any, table: Tabular, grid: Grid, options: ReadOptions, files: list[File]
    ) -> None:
        self.source, self.table, self.grid, self.files = source, table, grid, files
        semicolons = table.summary.get("separator") == ";" or grid.notation.decimal == ","
        self.header, self.separator = table.header, ";" if semicolons else ","
        self.name, self.numeric, self.label = table.name, grid.numeric, grid.label
        self.names = [c.name if table.header else str(i) for i, c in enumerate(table.columns)]
        self.usable, self.index_levels = usable_columns(table, options), table.levels
        codes = {code.strip().lower() for code in options.missing}
        self.hole_words = frozenset(codes if table.typed else cells.MISSING - _ALSO_LEVELS | codes)

    def find(self, key: str, option: str) -> int:
        return self.table.find(key, option)

    def is_numeric(self, index: int) -> bool:
        return self.table.columns[index].numeric

    def has_fractions(self, index: int) -> bool:
        return self.table.columns[index].kind == "number"

    def _chunks(self) -> Iterator[Stretch]:
        every = range(len(self.names))
        for chunk in (chunk for piece in self.table.pieces for chunk in piece.chunks(every, [])):
            _, values, checks = self.grid._replace(label=None).read(chunk)
            checks.settle(False, "; mend it, or leave the column alone with --ignore-column")
            stretch = Stretch(np.ascontiguousarray(values), [chunk.columns[i] for i in every])
            if self.label is not None and not self.table.typed:  # blank lines are not rows
                blank = np.logical_and.reduce(list(map(cells.is_empty, stretch.columns)))
                stretch = stretch.take(np.flatnonzero(~blank))
            yield stretch

    def arrow(self, patch: Patch, path: Location | None = None) -> pa.Table:
        as_text = path is not None and output_format(path) not in (".parquet", ".xlsx")
        columns = list(patch.stretch.columns)
        for index, fills in patch.levels.items():
            columns[index] = pc.coalesce(*one_type([fills, columns[index]]))
        if not as_text and not self.table.typed:
            columns = [cells.whole_numbers(column) for column in columns]
        for position, (index, values) in enumerate(
            zip(self.numeric, patch.merged().T, strict=True)
        ):
            old, holes = patch.stretch.columns[index], np.isnan(patch.stretch.numbers[:, position])
            if as_text and cells.is_text(old):
                columns[index] = self._spelled(index, old, np.where(holes, values, np.nan))
            elif patch.holed[position] or cells.is_text(old):
                columns[index] = _typed(old, values, holes, patch.whole[position])
        return pa.Table.from_arrays(columns, self.names)

    def _spelled(self, index: int, old: pa.Array, fills: np.ndarray) -> pa.Array:
        """With the file's decimal mark, and the currency or per cent sign that the column has."""
        text = nullable(fills).cast(pa.string())
        text = pc.replace_substring(text, ".", self.grid.notation.decimal)
        amounts = filter(cells.AFFIXED.fullmatch, self.table.columns[index].texts)
        if match := _AFFIXES.fullmatch(next(amounts, "")):
            text = pc.binary_join_element_wise(match[1], text, match[2], "")
        return pc.coalesce(text, old)

    def filled(self, patches: Iterable[Patch]) -> Any:
        parts, changed = [], set()
        for patch in patches:
            parts.append(self.arrow(patch).columns)
            changed |= {*np.compress(patch.holed, self.numeric), *patch.levels}
        columns = [
            pa.chunked_array(one_type([each.chunk(0) for each in part]))
            for part in zip(*parts, strict=True)
        ]
        if is_instance(self.source, "pandas", "DataFrame"):
            return self._filled_frame({int(index): columns[index] for index in changed})
        if is_instance(self.source, "polars", "DataFrame", "LazyFrame"):
            return with_polars_columns(self.source, {int(k): columns[k] for k in changed})
        table = pa.Table.from_arrays(columns, self.names)
        return table if isinstance(self.source, pa.Table) else table.to_pandas()

    def _filled_frame(self, changed: dict[int, pa.ChunkedArray]) -> Any:
        import pandas as pd

        frame = self.source.copy()
        for index, new in changed.items():
            place = index - self.index_levels
            old = frame.iloc[:, place]
            if index not in self.numeric:
                before = cells.as_text(cells.plain(as_column(old, self.name)))
                kept = pc.equal(before, cells.as_text(cells.plain(new))).fill_null(False)
                rows = np.flatnonzero(~np.asarray(kept) & np.asarray(new.is_valid()))
                column = old.copy()
                column.iloc[rows] = new.take(rows).to_pylist()
            elif pa.types.is_integer(new.type) and old.dtype.kind != "f":
                column = pd.array(new.to_pylist(), old.dtype if old.dtype.kind in "iu" else "Int64")
            else:
                column = pd.Series(new.to_numpy(), frame.index, float)
                column = column.astype(old.dtype) if old.dtype.kind == "f" else column
            frame.isetitem(place, column)
        return frame


def with_polars_columns(frame: Any, changed: dict[int, pa.Array]) -> Any:
    """Integers become floats, unless their fills are whole. Other types stay."""
    import polars as pl

    schema, columns = list(frame.collect_schema().items()), []
    for index, values in changed.items():
        name, kind = schema[index]
        column = pl.Series(name, values)
        kept = kind in (pl.Categorical, pl.Enum, pl.Float32)
        columns.append(column.cast(kind) if kept else column)
    return frame.with_columns(columns)


def _typed(old: pa.Array, values: np.ndarray, holes: np.ndarray, whole: bool) -> pa.Array:
    new = nullable(values)
    if pa.types.is_float32(old.type):
        return new.cast(old.type)
    if not whole or pa.types.is_floating(old.type):
        return new
    if pa.types.is_integer(old.type):  # A float would round the largest of them.
        fills = nullable(np.where(holes, values, np.nan)).cast(old.type, safe=False)
        return pc.if_else(to_arrow(holes), fills, old)
    return new.cast(pa.int64()) if np.nanmax(np.abs(values), initial=0) < 2**53 else new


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
            return ArrayTable(files[0].name, array, wide, files)
    elif isinstance(source, np.ndarray | list):
        array = source if np.ma.isMaskedArray(source) else _as_array(source)
        return ArrayTable("the array", array, wide, files)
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
    pandas = is_instance(source, "pandas", "DataFrame")
    if pandas or is_instance(source, "polars", "DataFrame"):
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
