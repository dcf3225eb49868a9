"""Opening a table of named columns: each keeps its type, and each cell its spelling."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.core.locations import Location
from distcomplete.ingest.batch import Source
from distcomplete.ingest.files.streams import File, listing, open_files
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.arrays import is_array_file, load_array, positions
from distcomplete.ingest.formats.detect import is_location, no_data, open_any
from distcomplete.ingest.formats.names import names_ids, role_of
from distcomplete.ingest.formats.tabular import (
    Checks,
    Chunk,
    Column,
    Tabular,
    as_column,
    is_instance,
    usable_columns,
)
from distcomplete.ingest.layouts.evidence import LEAST_LINES
from distcomplete.ingest.layouts.margins import names_total
from distcomplete.ingest.layouts.wide import Grid, find_grid, is_filler
from distcomplete.ingest.options import ReadOptions
from distcomplete.store.outputs import output_format
from distcomplete.tables.source.limits import has_limits, with_stand_ins
from distcomplete.tables.source.table import ArrayTable, Patch, Stretch, Table, nullable, one_type

_AFFIXES = re.compile(r"[-+−]?(\D*?)-?[\d.](?:.*\d)?(\D*)")
_ALSO_LEVELS = {"none", "nil"}  # spellings of a missing number that a category may well have


class ColumnTable(Table):
    def __init__(
        self,
        source: Any,
        table: Tabular,
        grid: Grid,
        options: ReadOptions,
        files: list[File],
        coded: list[int],
    ) -> None:
        self.source, self.table, self.grid, self.files = source, table, grid, files
        semicolons = table.summary.get("separator") == ";" or grid.notation.decimal == ","
        self.header, self.separator = table.header, ";" if semicolons else ","
        self.name, self.numeric, self.label = table.name, grid.numeric, grid.label
        self.names = [c.name if table.header else str(i) for i, c in enumerate(table.columns)]
        self.usable, self.index_levels = usable_columns(table, options), table.levels
        self.notation, self.header_lines, self.coded = grid.notation, table.header_lines, coded
        # Where every row has an id or a date, a blank line is no row.
        named = self.label is not None or any(map(_names_rows, table.columns))
        self.skips_blanks = named and not table.typed
        self.header_in_doubt = not (table.header or table.typed or options.header or grid.numeric)
        self.limited: dict[int, str] = {}  # the columns with limits of detection, and one of each

    def key(self, index: int) -> str:
        return self.table.key(index)

    def hole_words(self, index: int) -> frozenset[str]:
        notation = self.table.notation_of(index)
        codes = {code.strip().lower() for code in notation.codes}
        codes |= {f"{code:{form}}" for code in notation.numeric_codes for form in ("", ".15g")}
        return frozenset(codes if self.table.typed else cells.MISSING - _ALSO_LEVELS | codes)

    def notes(self) -> dict[str, str]:
        notes = {}
        if self.header_lines:
            words = listing([cell[:40] for cell in self.header_lines[1] if cell])
            notes["header"] = f"the header has {len(self.header_lines)} lines; the second: {words}"
        if self.header_in_doubt:
            notes["no header"] = (
                "the first line is read as data; if it has names, give --header yes"
            )
        if self.limited:
            found = listing([f"{cell} in {self.names[k]}" for k, cell in self.limited.items()])
            notes["limits"] = f"limits stay as written, and count as values beyond them: {found}"
        return notes

    def find(self, key: str, option: str) -> int:
        return self.table.find(key, option)

    def is_numeric(self, index: int) -> bool:
        return self.table.columns[index].numeric

    def has_fractions(self, index: int) -> bool:
        return self.table.columns[index].kind == "number"

    def _chunks(self) -> Iterator[Stretch]:
        every, grid = range(len(self.names)), self.grid._replace(label=None)
        for chunk in self.table.chunks(every):
            _, values, checks = grid.read(chunk)
            if checks.problems:
                _, values, checks = grid.read(self._within_limits(chunk, checks))
            checks.settle(False, "; mend it, or leave the column alone with --ignore-column")
            stretch = Stretch(np.ascontiguousarray(values), [chunk.columns[i] for i in every])
            if self.skips_blanks:
                blank = np.logical_and.reduce(list(map(cells.is_empty, stretch.columns)))
                stretch = stretch.take(np.flatnonzero(~blank))
            yield stretch

    def _within_limits(self, chunk: Chunk, checks: Checks) -> Chunk:
        """Any other bad cell ends the work, so those of the first pass are limits."""
        columns = dict(chunk.columns)
        for bad, index, _ in checks.problems:
            if cells.is_text(text := chunk.columns[index]):
                self.limited.setdefault(index, text[int(bad.argmax())].as_py())
                sample, notation = self.table.columns[index], self.table.notation_of(index)
                columns[index] = with_stand_ins(text, sample, notation)
        return chunk._replace(columns=columns)

    def arrow(self, patch: Patch, path: Location | None = None) -> pa.Table:
        kind = None if path is None else output_format(path)
        as_text = kind not in (None, ".parquet", ".xlsx")
        columns = list(patch.stretch.columns)
        for index, fills in patch.levels.items():
            columns[index] = pc.coalesce(*one_type([fills, columns[index]]))
        if not as_text and not self.table.typed:
            columns = [cells.whole_numbers(column) for column in columns]
            for index in self.coded:  # as 1.0 and 2.0
                sample = self.table.columns[index]
                if cells.is_text(columns[index]) and not (sample.words or sample.padded):
                    numbers, bad = cells.parse_numbers(columns[index], self.notation)
                    columns[index] = columns[index] if bad.any() else nullable(numbers)
        for position, (index, values) in enumerate(
            zip(self.numeric, patch.merged().T, strict=True)
        ):
            old, holes = patch.stretch.columns[index], np.isnan(patch.stretch.numbers[:, position])
            if (as_text or index in self.limited) and cells.is_text(old):
                columns[index] = self._spelled(index, old, np.where(holes, values, np.nan))
                if kind == ".xlsx":
                    columns[index] = _numbers_and_words(columns[index], self.notation)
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
            if index not in self.numeric or index in self.limited:
                before = cells.as_text(cells.plain(as_column(old, self.name)))
                kept = pc.equal(before, cells.as_text(cells.plain(new))).fill_null(False)
                rows = np.flatnonzero(~np.asarray(kept) & np.asarray(new.is_valid()))
                column, fills = old.copy(), new.take(rows).to_pylist()
                if index in self.limited and not isinstance(old.dtype, pd.StringDtype):
                    numbers = cells.parse_numbers(cells.plain(new.take(rows)), self.notation)[0]
                    column, fills = old.astype(object), numbers.tolist()
                column.iloc[rows] = fills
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


def _names_rows(column: Column) -> bool:
    ids = column.kind in ("integer", "text") and len(column.texts) > LEAST_LINES and column.unique
    return (ids or column.kind == "date") and not column.holes


def _numbers_and_words(text: pa.Array, notation: cells.Notation) -> pa.Array:
    """For a sheet, in which each cell has its own type."""
    numbers, words = cells.parse_numbers(text, notation)
    return pa.UnionArray.from_sparse(pa.array(words.astype(np.int8)), [nullable(numbers), text])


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


def read_table(
    source: Any, options: ReadOptions, categories: bool = False, category: Sequence[str] = ()
) -> Table:
    """One wide table, data frame or array. No line is ever skipped: all must come back.

    With `categories` it needs no numeric column, and a frame's categorical ones are not numeric.
    Nor are those that `category` names.
    """
    if options.layout not in (None, "wide"):
        raise InputError(f"only a wide table can be filled, not one with --layout {options.layout}")
    wide = replace(options, layout="wide", bad_lines="error")
    files = open_files(source, options.member) if is_location(source) else []
    array = None
    if len(files) == 1 and is_array_file(files[0]):
        name, array = files[0].name, load_array(files[0])
    elif isinstance(source, np.ndarray | list):
        name, array = "the array", source if np.ma.isMaskedArray(source) else _as_array(source)
    if isinstance(array, np.ndarray):
        if category or options.missing_in:
            raise InputError(f"{name}: --category and --missing-in need a table or a data frame")
        return ArrayTable(name, array, wide, files)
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
    named = [table.find(key, "category") for key in category]
    if clash := set(named) - set(usable_columns(table, options)):
        raise InputError(f"{name}: {table.labels(sorted(clash))} is both ignored and a category")
    coded = named + ([table.levels + k for k in _categorical(source)] if categories else [])
    first = table.columns[0]
    if first.numeric and first.words and all(map(names_total, first.words)):  # as below the years
        coded.append(0)
    for column in filter(has_limits, table.columns):
        column.kind = "number"
    inner = range(table.levels, len(table.columns) - table.keys)
    measured = (table.columns[k] for k in inner if k not in coded and not is_filler(table, k))
    if (categories or named) and not any(c.numeric and not names_ids(c.name) for c in measured):
        grid = Grid(None, "exact", [], [], positions(0), table.notation, {})
    else:
        # Whatever their levels look like, they are not among the numbers.
        others = (*wide.ignore_column, *(table.key(k) for k in coded))
        grid = find_grid(table, replace(wide, ignore_column=others))
    for index in coded:
        table.columns[index].kind = "text"
    return ColumnTable(source, table, grid, wide, files, named)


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
