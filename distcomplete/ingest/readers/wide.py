"""Wide tables: a line per row of the matrix, with holes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError
from distcomplete.core.ids import same_type, to_arrow
from distcomplete.ingest.readers import cells
from distcomplete.ingest.readers.arrays import positions
from distcomplete.ingest.readers.batch import Part, Source
from distcomplete.ingest.readers.grid import Grid, find_grid
from distcomplete.ingest.readers.layout import same_columns
from distcomplete.ingest.readers.margins import without_margins
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.tabular import Piece, Tabular


def _grid_of_part(first: Tabular, grid: Grid, table: Tabular) -> Grid:
    if table is first:
        return grid
    same_columns(table, range(len(table.columns)), first)  # refuses one that the first file lacks
    label = None if grid.label is None else same_columns(first, [grid.label], table)[0]
    numeric = same_columns(first, grid.numeric, table)
    notation = table.notation._replace(codes=grid.notation.codes)
    wordy = dict(zip(same_columns(first, grid.wordy, table), grid.wordy.values(), strict=True))
    return grid._replace(label=label, numeric=numeric, notation=notation, wordy=wordy)


def _survey(grid: Grid, piece: Piece, first: int, balance: Counter[str]) -> pa.Array:
    """The row ids, also of rows without entries; and numbers less words in the other columns."""
    key = grid.numeric[0] if grid.label is None else grid.label
    found = [positions(0)]
    for chunk in piece.chunks([key, *grid.wordy], []):
        for index, title in grid.wordy.items():
            numbers, words = cells.parse_numbers(chunk.columns[index], grid.notation)
            balance[title] += int(np.isfinite(numbers).sum() - words.sum())
        if grid.label is None:
            found.append(positions(len(chunk.columns[key]), first))
            first += len(found[-1])
        else:
            ids, bad = cells.parse_ids(chunk.columns[key], grid.style)
            found.append(cells.finish_ids(ids.filter(to_arrow(~bad)), grid.style, "row ids"))
    return pa.concat_arrays(same_type(found))


def wide_source(name: str, tables: list[Tabular], options: ReadOptions) -> Source:
    first = tables[0]
    grid = find_grid(first, options)
    lazy = first.summary["format"] == "dask"  # its partitions are only ever computed by tasks
    if lazy and grid.label is None:
        raise InputError(f"{name}: a wide table needs a column of row ids; name it as row_column")
    row_ids, starts = None, [0] * sum(len(table.pieces) for table in tables)
    summary: dict[str, Any] = {}
    if not lazy:
        row_ids, starts = _row_ids(name, _pieces(tables, grid))
        if options.margins == "drop":
            grid, row_ids, summary = without_margins(first, grid, row_ids, partial(_read, tables))
        if grid.label is not None:
            if options.row_column is None:
                _check_unique(name, first.label(grid.label), row_ids)
            row_ids = pc.unique(row_ids)
    skip_bad = options.bad_lines == "skip"
    parts = [
        Part(
            partial(own.batches, piece, start, skip_bad), piece.rows * len(own.numeric), piece.path
        )
        for (own, piece), start in zip(_pieces(tables, grid), starts, strict=True)
    ]
    return Source(name, parts, _summary(first, grid) | summary, row_ids, grid.column_ids)


def _pieces(tables: list[Tabular], grid: Grid) -> Iterator[tuple[Grid, Piece]]:
    for table in tables:
        own = _grid_of_part(tables[0], grid, table)
        yield from ((own, piece) for piece in table.pieces)


def _row_ids(name: str, pieces: Iterator[tuple[Grid, Piece]]) -> tuple[pa.Array, list[int]]:
    """Those of all rows, and the number of rows before each piece."""
    found, starts = [positions(0)], [0]
    balance: Counter[str] = Counter()
    for grid, piece in pieces:
        found.append(_survey(grid, piece, starts[-1], balance))
        starts.append(starts[-1] + len(found[-1]))
    _check_character(name, balance)
    return pa.concat_arrays(same_type(found)), starts[:-1]


def _read(tables: list[Tabular], grid: Grid) -> np.ndarray:
    """The numbers of the rows that have a label."""
    blocks = [np.empty((0, len(grid.numeric)))]
    for own, piece in _pieces(tables, grid):
        assert own.label is not None
        for chunk in piece.chunks([own.label, *own.numeric], own.numeric):
            unlabelled = cells.parse_ids(chunk.columns[own.label], own.style)[1]
            blocks.append(own.read(chunk)[1][~unlabelled])
    return np.concatenate(blocks)


def _check_character(name: str, balance: Counter[str]) -> None:
    if numeric := list(+balance):
        raise InputError(
            f"{name}: column {numeric[0]!r} starts without numbers and goes on with them; name the "
            "text in it with --missing, or leave it out with --ignore-column"
        )


def _check_unique(name: str, label: str, ids: pa.Array) -> None:
    if len(pc.unique(ids)) < len(ids):
        repeated = Counter(ids.to_pylist()).most_common(1)[0][0]
        raise InputError(
            f"{name}: the row label {repeated!r} occurs more than once; give --row-column {label} "
            "if such lines are one row, --row-column none if they are not, or --layout long"
        )


def _summary(table: Tabular, grid: Grid) -> dict[str, Any]:
    summary = {"layout": "wide", **table.summary, "value_columns": len(grid.numeric)}
    if grid.label is not None:
        summary["row_column"] = table.label(grid.label)
    used = {grid.label, *grid.numeric}
    if unused := [table.label(i) for i in range(len(table.columns)) if i not in used]:
        summary["ignored_columns"] = unused
    if grid.notation.codes:
        summary["missing_codes"] = list(grid.notation.codes)
    return summary
