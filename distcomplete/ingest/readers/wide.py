"""Wide tables: a line per row of the matrix, with holes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import same_type, to_arrow
from distcomplete.core.options import flag
from distcomplete.ingest.readers import cells
from distcomplete.ingest.readers.arrays import grid_batches, positions
from distcomplete.ingest.readers.batch import Batch, Part, Source
from distcomplete.ingest.readers.layout import same_column, usable_columns
from distcomplete.ingest.readers.long import Checks
from distcomplete.ingest.readers.names import is_index, names_ids
from distcomplete.ingest.readers.options import NO_COLUMN, ReadOptions
from distcomplete.ingest.readers.tabular import Chunk, Piece, Tabular


class Grid(NamedTuple):
    """Where a wide table has its labels and its numbers."""

    label: int | None
    style: str
    numeric: list[int]
    titles: list[str]  # of the numeric columns, for messages
    column_ids: pa.Array
    notation: cells.Notation
    wordy: dict[int, str]  # titles of the columns left out because the sample has no numbers

    def read(self, chunk: Chunk) -> tuple[pa.Array | None, np.ndarray, Checks]:
        checks = Checks(chunk, self.notation)
        labels = None if self.label is None else checks.ids(self.label, self.style, "row")
        values = np.empty((len(checks.bad), len(self.numeric)), order="F")
        for position, (index, title) in enumerate(zip(self.numeric, self.titles, strict=True)):
            values[:, position] = checks.numbers(index, where=f" in column {title!r}")
        return labels, values, checks

    def batches(self, piece: Piece, first: int, skip_bad: bool) -> Iterator[Batch]:
        wanted = self.numeric if self.label is None else [self.label, *self.numeric]
        for chunk in piece.chunks(wanted, self.numeric):
            labels, values, checks = self.read(chunk)
            skipped = checks.settle(skip_bad)
            rows = positions(len(values), first) if labels is None else labels
            first += len(values)
            if checks.problems:
                rows, values = rows.filter(to_arrow(~checks.bad)), values[~checks.bad]
            rows = cells.finish_ids(rows, self.style, "row ids")
            for index, batch in enumerate(grid_batches(values, rows, self.column_ids)):
                yield batch._replace(skipped=0 if index else skipped)


def find_grid(table: Tabular, options: ReadOptions) -> Grid:
    for option in ("column_column", "value_column", "weight_column"):
        if getattr(options, option):
            raise InputError(f"{table.name}: {flag(option)} is for long tables, and this is wide")
    columns, usable = table.columns, usable_columns(table, options)
    notation = table.notation
    if options.row_column is None and 0 in usable and (codes := _count_column(table)) is not None:
        notation = notation._replace(codes=tuple(dict.fromkeys(notation.codes + codes)))
        label, usable = None, usable[1:]
    else:
        label = _label_column(table, options, usable)
    others = [i for i in usable if i != label and i >= table.levels]
    usable = [i for i in others if not _is_filler(table, i)]
    numeric = [i for i in usable if columns[i].numeric and not _holds_ids(table, i)]
    spare = [i for i in others if i not in numeric and not table.typed]
    if not numeric:
        raise InputError(f"{table.name}: none of the columns {table.labels()} holds numbers")
    if mixed := [i for i in usable if not columns[i].numeric and len(columns[i].numbers)]:
        warn(
            f"{table.name}: left out {table.labels(mixed)}: more text than numbers; if text such "
            f"as {columns[mixed[0]].words[0][:40]!r} means missing, name it with --missing"
        )
    style = "exact" if label is None else table.id_style(label)
    titles = [table.label(i) for i in numeric]
    wordy = {
        i: table.label(i) for i in spare if not (columns[i].numeric and len(columns[i].numbers))
    }
    return Grid(label, style, numeric, titles, _column_ids(table, numeric), notation, wordy)


def _is_filler(table: Tabular, index: int) -> bool:
    """A nameless empty column, as separators at the ends of lines make, or a saved index."""
    column = table.columns[index]
    return table.header and is_index(column.name) and (index == 0 or column.kind == "empty")


def _holds_ids(table: Tabular, index: int) -> bool:
    column = table.columns[index]
    named = column.name.lower().endswith("id") and names_ids(column.name)
    return column.kind == "integer" and (named or column.padded)


def _count_column(table: Tabular) -> tuple[str, ...] | None:
    """If the first column counts each row's entries, the missing code that makes it so."""
    first, *others = table.columns
    if first.kind != "integer" or first.holes or first.words or len(set(first.texts)) < 3:
        return None
    if len(others) < 3 or not all(column.numeric for column in others):
        return None
    texts = to_arrow([text for column in others for text in column.texts])
    grid = cells.parse_numbers(texts, table.notation)[0].reshape(len(others), -1)
    present = np.isfinite(grid)
    if not present.any() or len(first.numbers) != grid.shape[1]:
        return None
    for code in (None, grid[present].max(), grid[present].min()):
        if np.mean((present & (grid != code)).sum(axis=0) == first.numbers) >= 0.95:
            return () if code is None else (f"{code:.15g}",)
    return None


def _label_column(table: Tabular, options: ReadOptions, usable: list[int]) -> int | None:
    if options.row_column is not None:
        given = options.row_column
        return None if given == NO_COLUMN else table.find(given, "row_column")
    usable = [i for i in usable if table.columns[i].kind != "empty" or not table.header]
    usable = [i for i in usable if i == usable[0] or names_ids(table.columns[i].name)]
    if not usable:
        return None
    index, first = usable[0], table.columns[usable[0]]
    if table.header and is_index(first.name):
        return index if first.unique and first.kind != "number" else None
    if first.kind != "number" and (names_ids(first.name) or index < table.levels):
        return index
    for other in usable[1:]:
        if table.columns[other].kind != "number" and table.columns[other].unique:
            return other
    if not first.numeric or (first.padded and first.kind == "integer"):
        return index if first.unique else None
    counts_up = len(first.numbers) == len(first.texts) >= 5 and (np.diff(first.numbers) == 1).all()
    return index if counts_up and first.kind == "integer" else None


def _column_ids(table: Tabular, numeric: list[int]) -> pa.Array:
    if not table.header:
        return positions(len(numeric))
    names = [table.columns[index].name for index in numeric]
    if "" in names:
        raise InputError(
            f"{table.name}: column {numeric[names.index('')] + 1} has numbers and no name; "
            "name it, leave it out with --ignore-column, or check --header and --skip-rows"
        )
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{table.name}: {count} columns are named {name!r}; rename them, or check --header"
        )
    return cells.whole_numbers(to_arrow(names))


def _grid_of_part(first: Tabular, grid: Grid, table: Tabular) -> Grid:
    if table is first:
        return grid
    for index in range(len(table.columns)):
        same_column(table, index, first)  # refuses a column that the first file lacks
    label = None if grid.label is None else same_column(first, grid.label, table)
    numeric = [same_column(first, index, table) for index in grid.numeric]
    notation = table.notation._replace(codes=grid.notation.codes)
    wordy = {same_column(first, index, table): title for index, title in grid.wordy.items()}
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
    parts, declared, count = [], [positions(0)], 0
    balance: Counter[str] = Counter()
    for table in tables:
        own = _grid_of_part(first, grid, table)
        for piece in table.pieces:
            batches = partial(own.batches, piece, count, options.bad_lines == "skip")
            parts.append(Part(batches, piece.rows * len(grid.numeric), piece.path))
            if not lazy:
                declared.append(_survey(own, piece, count, balance))
                count += len(declared[-1])
    row_ids = pa.concat_arrays(same_type(declared))
    _check_character(name, balance)
    _warn_of_totals(name, row_ids, grid.column_ids)
    if grid.label is not None and options.row_column is None:
        _check_unique(name, first.label(grid.label), row_ids)
    row_ids = None if lazy else row_ids if grid.label is None else pc.unique(row_ids)
    return Source(name, parts, _summary(first, grid), row_ids, grid.column_ids)


def _check_character(name: str, balance: Counter[str]) -> None:
    if numeric := list(+balance):
        raise InputError(
            f"{name}: column {numeric[0]!r} starts without numbers and goes on with them; name the "
            "text in it with --missing, or leave it out with --ignore-column"
        )


def _warn_of_totals(name: str, row_ids: pa.Array, column_ids: pa.Array) -> None:
    for side, ids in (("row", row_ids), ("column", column_ids)):
        last = ids[-1].as_py() if len(ids) else ""
        if str(last).lower().rstrip(":") in ("total", "totals", "grand total", "sum"):
            warn(f"{name}: the last {side}, {last!r}, is read as data; remove it if it is a sum")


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
