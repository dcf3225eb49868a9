"""Wide tables: a line per row of the matrix, with holes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import groupby, takewhile
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import same_type, to_arrow, to_numpy
from distcomplete.core.options import flag
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.formats import cells, tabular
from distcomplete.ingest.formats.arrays import grid_batches, positions
from distcomplete.ingest.formats.names import is_index, names_ids, names_labels
from distcomplete.ingest.formats.tabular import Checks, Chunk, Piece, Tabular
from distcomplete.ingest.layouts import margins
from distcomplete.ingest.options import LONG_OPTIONS, NO_COLUMN, ReadOptions

_RUN_CELLS = 200_000
_LATE_COLUMNS = 50  # More empty ones are the rare items of a sparse matrix, and not worth a pass.
_PROBED_COLUMNS = 24  # the fullest ones decide whether a row is a margin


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
    own_codes: Mapping[int, tuple[str, ...]] = {}

    def read(self, chunk: Chunk) -> tuple[pa.Array | None, np.ndarray, Checks]:
        for index in self.own_codes.keys() & self.numeric:
            own = self.notation._replace(codes=self.own_codes[index])
            blanked = cells.without_codes(chunk.columns[index], own)
            chunk = chunk._replace(columns=chunk.columns | {index: blanked})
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
            keep = ~checks.bad & ~_is_among(rows, self.margins)
            if not keep.all():
                rows, values = rows.filter(to_arrow(keep)), values[keep]
            rows = cells.finish_ids(rows, self.style, "row ids")
            yield from grid_batches(values, rows, self.column_ids, skipped)


def _is_among(ids: pa.Array, labels: tuple[str, ...]) -> np.ndarray:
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
    for option in LONG_OPTIONS:
        if getattr(options, option):
            raise InputError(f"{table.name}: {flag(option)} is for long tables, and this is wide")
    columns, usable = table.columns, tabular.usable_columns(table, options)
    notation = table.notation
    if options.row_column is None and 0 in usable and (codes := _count_column(table)) is not None:
        notation = notation._replace(codes=tuple(dict.fromkeys(notation.codes + codes)))
        label, usable = None, usable[1:]
    else:
        label = _label_column(table, options, usable)
    others = [i for i in usable if i != label and table.levels <= i < len(columns) - table.keys]
    usable = [i for i in others if not is_filler(table, i)]
    _find_late_text(table, [i for i in usable if columns[i].kind == "empty"])
    numeric = [i for i in usable if columns[i].numeric and not _holds_ids(table, i)]
    spare = [] if table.typed else sorted(set(others) - set(numeric))
    if not numeric:
        raise InputError(
            f"{table.name}: none of the columns {table.labels()} holds numbers; `fill` fills text "
            "with --categories"
        )
    if mixed := [i for i in usable if not columns[i].numeric and len(columns[i].numbers)]:
        word = min(columns[mixed[0]].words, key=lambda word: bool(cells.LIMIT.fullmatch(word)))
        warn(
            f"{table.name}: left out {table.labels(mixed)}: more text than numbers, such as "
            f"{word[:40]!r} ({tabular.word_advice(word)})"
        )
    worded = (i for i in usable if not len(columns[i].numbers) and columns[i].words)
    if marked := [i for i in worded if all(map(cells.is_numeric, columns[i].words))]:
        warn(
            f"{table.name}: left out {table.labels(marked)}: numbers such as "
            f"{columns[marked[0]].words[0][:40]!r} are not written like the others; check --decimal"
        )
    style = "exact" if label is None else table.id_style(label)
    titles = [table.label(i) for i in numeric]
    wordy = {
        i: table.label(i) for i in spare if not (columns[i].numeric and len(columns[i].numbers))
    }
    ids = _column_ids(table, numeric)
    return Grid(label, style, numeric, titles, ids, notation, wordy, own_codes=table.own_codes)


def _find_late_text(table: Tabular, empty: list[int]) -> None:
    """Reads on to the first cells of the columns that are empty in the sample."""
    if not 0 < len(empty) <= _LATE_COLUMNS or table.summary["format"] == "dask":
        return
    for chunk in table.chunks(tuple(empty)):
        for index in list(empty):
            numbers, bad = cells.parse_numbers(chunk.columns[index], table.notation_of(index))
            words = cells.as_text(chunk.columns[index]).filter(to_arrow(bad)).to_pylist()
            count = int(np.isfinite(numbers).sum())
            if sum(not cells.LIMIT.fullmatch(word) for word in words) > count:
                table.columns[index].kind = "text"
            if words or count:
                empty.remove(index)
        if not empty:
            return


def is_filler(table: Tabular, index: int) -> bool:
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


def _grid_of_part(first: Tabular, grid: Grid, table: Tabular) -> Grid:
    if table is first:
        return grid
    tabular.same_columns(
        table, range(len(table.columns)), first
    )  # refuses one that the first file lacks
    label = None if grid.label is None else tabular.same_columns(first, [grid.label], table)[0]
    numeric = tabular.same_columns(first, grid.numeric, table)
    notation = table.notation._replace(codes=grid.notation.codes)
    wordy = dict(
        zip(tabular.same_columns(first, grid.wordy, table), grid.wordy.values(), strict=True)
    )
    return grid._replace(
        label=label, numeric=numeric, notation=notation, wordy=wordy, own_codes=table.own_codes
    )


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
            grid, row_ids, summary = _without_margins(first, grid, row_ids, partial(_read, tables))
        if grid.label is not None:
            if options.row_column is None:
                _check_unique(name, first.key(grid.label), row_ids)
            row_ids = pc.unique(row_ids)
    parts = []
    for (own, piece), start in zip(_pieces(tables, grid), starts, strict=True):
        batches = partial(own.batches, piece, start, options.bad_lines == "skip")
        parts.append(Part(batches, piece.rows * len(own.numeric), piece.path))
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
    if numeric := list(+balance):
        raise InputError(
            f"{name}: column {numeric[0]!r} starts without numbers and goes on with them; name the "
            "text in it with --missing, or leave it out with --ignore-column"
        )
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


def _check_unique(name: str, label: str, ids: pa.Array) -> None:
    if len(pc.unique(ids)) < len(ids):
        repeated = Counter(ids.to_pylist()).most_common(1)[0][0]
        readings = {
            "lines that share a row": ["--row-column", label],
            "a row on each line": ["--row-column", NO_COLUMN],
            "an entry on each line": ["--layout", "long"],
        }
        problem = f"{name}: the row label {repeated!r} occurs more than once"
        raise AmbiguousInput.of(problem, readings)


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


def _without_margins(
    table: Tabular, grid: Grid, row_ids: pa.Array, read: Callable[[Grid], np.ndarray]
) -> tuple[Grid, pa.Array, dict[str, Any]]:
    """The grid and its row ids without margins, and their labels for the summary.

    `read` gives the numbers of a grid, in all rows.
    """
    rows = [] if grid.label is None else margins.end_labels(row_ids)
    columns = margins.end_labels(grid.column_ids) if table.header else []
    row_suspects, column_suspects = (
        margins.suspected_ends(rows, columns),
        margins.suspected_ends(columns, rows),
    )
    left_rows, left_columns = [], []
    if column_suspects:
        sample = np.array([table.columns[index].parsed for index in grid.numeric])
        if grid.label is not None:
            doubtful = {rows[end] for end in row_suspects}
            plain = [text not in doubtful for text in table.columns[grid.label].texts]
            sample = sample[:, plain] if sum(plain) > 2 else sample
        left_columns = margins.margins_among(sample, columns, column_suspects)
        if left_columns:
            kept = np.delete(np.arange(len(grid.numeric)), left_columns)
            grid = _only(grid, kept.tolist())
    if row_suspects:
        fullness = [-len(table.columns[index].numbers) for index in grid.numeric]
        probed = np.argsort(fullness, kind="stable")[:_PROBED_COLUMNS]
        left_rows = margins.margins_among(read(_only(grid, sorted(probed))), rows, row_suspects)
        if left_rows:
            grid = grid._replace(margins=tuple(rows[end] for end in left_rows))
            row_ids = row_ids.filter(to_arrow(~_is_among(row_ids, grid.margins)))
            row_ids = cells.finish_ids(row_ids, grid.style, table.name)
    found = _report(table.name, "row", rows, left_rows)
    found += _report(table.name, "column", columns, left_columns)
    if found:
        warn(
            f"{table.name}: left out the totals in {' and '.join(found)}; "
            "--margins keep reads them as data"
        )
    return grid, row_ids, {"margins": found} if found else {}


def _only(grid: Grid, positions: list[int]) -> Grid:
    return grid._replace(
        numeric=[grid.numeric[position] for position in positions],
        titles=[grid.titles[position] for position in positions],
        column_ids=cells.whole_numbers(grid.column_ids.take(to_arrow(np.array(positions)))),
    )


def _report(name: str, side: str, labels: list[str], left: list[int]) -> list[str]:
    if labels and -1 not in left and margins.names_total(labels[-1]):
        warn(
            f"{name}: the last {side}, {labels[-1]!r}, is read as data; remove it if it is a total"
        )
    return [f"{side} {labels[end]!r}" for end in left]
