"""Where a wide table has its labels and its numbers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.core.options import flag
from distcomplete.ingest.readers import cells
from distcomplete.ingest.readers.arrays import grid_batches, positions
from distcomplete.ingest.readers.batch import Batch
from distcomplete.ingest.readers.layout import usable_columns
from distcomplete.ingest.readers.long import Checks
from distcomplete.ingest.readers.names import is_index, names_ids, names_labels
from distcomplete.ingest.readers.options import NO_COLUMN, ReadOptions
from distcomplete.ingest.readers.tabular import Chunk, Piece, Tabular

_RUN_CELLS = 200_000


class Grid(NamedTuple):
    """The positions of the columns, and how to read them."""

    label: int | None
    style: str
    numeric: list[int]
    titles: list[str]  # of the numeric columns, for messages
    column_ids: pa.Array
    notation: cells.Notation
    wordy: dict[int, str]  # titles of the columns left out because the sample has no numbers
    margins: tuple[str, ...] = ()  # labels of the rows to leave out

    def read(self, chunk: Chunk) -> tuple[pa.Array | None, np.ndarray, Checks]:
        checks = Checks(chunk, self.notation)
        labels = None if self.label is None else checks.ids(self.label, self.style, "row")
        values = np.empty((len(self.numeric), len(checks.bad)))
        arrays = [chunk.columns[index] for index in self.numeric]
        # Short columns are parsed many at a time: a call for each would cost more than its cells.
        for run in _runs(arrays, max(1, _RUN_CELLS // max(len(checks.bad), 1))):
            numbers, bad = cells.parse_numbers(pa.concat_arrays(arrays[run]), self.notation)
            values[run] = numbers.reshape(values[run].shape)
            faulty = (bad | np.isinf(numbers)).reshape(values[run].shape).any(axis=1)
            for position in run.start + np.flatnonzero(faulty):
                where = f" in column {self.titles[position][:80]!r}"
                checks.numbers(self.numeric[position], where=where)
        return labels, values.T, checks

    def batches(self, piece: Piece, first: int, skip_bad: bool) -> Iterator[Batch]:
        wanted = self.numeric if self.label is None else [self.label, *self.numeric]
        for chunk in piece.chunks(wanted, self.numeric):
            labels, values, checks = self.read(chunk)
            skipped = checks.settle(skip_bad)
            rows = positions(len(values), first) if labels is None else labels
            first += len(values)
            keep = ~checks.bad & ~is_among(rows, self.margins)
            if not keep.all():
                rows, values = rows.filter(to_arrow(keep)), values[keep]
            rows = cells.finish_ids(rows, self.style, "row ids")
            for index, batch in enumerate(grid_batches(values, rows, self.column_ids)):
                yield batch._replace(skipped=0 if index else skipped)


def is_among(ids: pa.Array, labels: tuple[str, ...]) -> np.ndarray:
    if not labels:
        return np.zeros(len(ids), bool)
    return to_numpy(pc.is_in(cells.as_text(ids), to_arrow(labels)))


def _runs(arrays: list[pa.Array], most: int) -> Iterator[slice]:
    """Runs of neighbours that have one type."""
    start = 0
    for _, run in groupby(array.type for array in arrays):
        stop = start + sum(1 for _ in run)
        yield from (slice(at, min(at + most, stop)) for at in range(start, stop, most))
        start = stop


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
    others = [i for i in usable if i != label and table.levels <= i < len(columns) - table.keys]
    usable = [i for i in others if not _is_filler(table, i)]
    numeric = [i for i in usable if columns[i].numeric and not _holds_ids(table, i)]
    spare = [] if table.typed else sorted(set(others) - set(numeric))
    if not numeric:
        raise InputError(f"{table.name}: none of the columns {table.labels()} holds numbers")
    if mixed := [i for i in usable if not columns[i].numeric and len(columns[i].numbers)]:
        warn(
            f"{table.name}: left out {table.labels(mixed)}: more text than numbers; if text such "
            f"as {columns[mixed[0]].words[0][:40]!r} means missing, name it with --missing"
        )
    wordless = (i for i in usable if not columns[i].numeric and not len(columns[i].numbers))
    if marked := [i for i in wordless if all(map(cells.is_numeric, columns[i].words))]:
        warn(
            f"{table.name}: left out {table.labels(marked)}: numbers such as "
            f"{columns[marked[0]].words[0][:40]!r} are not written like the others; check --decimal"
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
    grid = np.array([column.parsed for column in others])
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
    front = list(takewhile(lambda i: not table.columns[i].numeric, usable))
    if usable and table.header and cells.is_numeric(table.columns[usable[0]].name):
        behind = (i for i in usable if table.columns[i].kind == "text" and table.columns[i].unique)
        usable = [i for i in behind if names_labels(table.columns[i].name)][:1] or usable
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
        if first.distinct == 1 and len(first.texts) > 2:  # as an indicator before the countries
            return next((i for i in front if table.columns[i].unique), None)
        return index if first.unique else None
    if first.kind == "integer" and first.unique and index == 0 and _heads_numbers(table):
        return index
    counts_up = len(first.numbers) == len(first.texts) >= 5 and (np.diff(first.numbers) == 1).all()
    return index if counts_up and first.kind == "integer" else None


def _heads_numbers(table: Tabular) -> bool:
    """Whether the first name is a word and the next ones are numbers, as in a pivot table."""
    corner, *names = (column.name for column in table.columns[:20])
    numbers = sum(map(cells.is_numeric, names))
    return not cells.is_numeric(corner) and numbers >= max(2, len(names) - 1)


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
