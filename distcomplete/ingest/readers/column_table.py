"""A table of named columns, to be filled: each keeps its type, and each cell its spelling."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.ids import to_arrow
from distcomplete.core.locations import Location
from distcomplete.ingest.readers import cells, frames
from distcomplete.ingest.readers.files import File
from distcomplete.ingest.readers.grid import Grid
from distcomplete.ingest.readers.layout import usable_columns
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.row_blocks import Block, Patch, Table, nullable, one_type
from distcomplete.ingest.readers.tabular import Tabular
from distcomplete.store.outputs import output_format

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

    def _chunks(self) -> Iterator[Block]:
        every = range(len(self.names))
        for chunk in (chunk for piece in self.table.pieces for chunk in piece.chunks(every, [])):
            _, values, checks = self.grid._replace(label=None).read(chunk)
            checks.settle(False, "; mend it, or leave the column alone with --ignore-column")
            block = Block(np.ascontiguousarray(values), [chunk.columns[i] for i in every])
            if self.label is not None and not self.table.typed:  # blank lines are not rows
                blank = np.logical_and.reduce(list(map(cells.is_empty, block.columns)))
                block = block.take(np.flatnonzero(~blank))
            yield block

    def arrow(self, patch: Patch, path: Location | None = None) -> pa.Table:
        as_text = path is not None and output_format(path) not in (".parquet", ".xlsx")
        columns = list(patch.block.columns)
        for index, fills in patch.levels.items():
            columns[index] = pc.coalesce(*one_type([fills, columns[index]]))
        if not as_text and not self.table.typed:
            columns = [cells.whole_numbers(column) for column in columns]
        for position, (index, values) in enumerate(
            zip(self.numeric, patch.merged().T, strict=True)
        ):
            old, holes = patch.block.columns[index], np.isnan(patch.block.numbers[:, position])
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
        if frames.is_instance(self.source, "pandas", "DataFrame"):
            return self._filled_frame({int(index): columns[index] for index in changed})
        if frames.is_instance(self.source, "polars", "DataFrame", "LazyFrame"):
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
                before = cells.as_text(cells.plain(frames.as_column(old, self.name)))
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
