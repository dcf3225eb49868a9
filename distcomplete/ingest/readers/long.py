"""Long tables: a line per entry."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.ingest.readers import cells
from distcomplete.ingest.readers.batch import Batch, Part, Source
from distcomplete.ingest.readers.layout import same_columns
from distcomplete.ingest.readers.names import role_of, stands_in_for
from distcomplete.ingest.readers.options import ReadOptions
from distcomplete.ingest.readers.roles import Roles, find_roles, warn_of_doubts
from distcomplete.ingest.readers.tabular import Chunk, Piece, Tabular


class Checks:
    """Gathers the bad lines of a chunk. With `blanks`, lines that are all blank do not count."""

    def __init__(self, chunk: Chunk, notation: cells.Notation, blanks: bool = True) -> None:
        self.chunk, self.notation, self.blanks = chunk, notation, blanks
        self.bad = np.zeros(len(next(iter(chunk.columns.values()))), bool)
        self.problems: list[tuple[np.ndarray, int, Callable[[Any], str]]] = []

    def add(self, bad: np.ndarray, index: int, describe: Callable[[Any], str]) -> None:
        if bad.any():
            self.bad |= bad
            self.problems.append((bad, index, describe))

    def ids(self, index: int, style: str, role: str) -> pa.Array:
        ids, bad = cells.parse_ids(self.chunk.columns[index], style)
        self.add(bad, index, lambda cell: f"the {role} id {cells.id_problem(cell)}")
        return ids

    def numbers(self, index: int, what: str = "value", where: str = "") -> np.ndarray:
        values, bad = cells.parse_numbers(self.chunk.columns[index], self.notation)
        self.add(bad, index, lambda cell: f"the {what} {_not_a_number(str(cell), where)}")
        self.add(
            np.isinf(values), index, lambda cell: f"the {what} {str(cell)[:60]}{where} is infinite"
        )
        return values

    def settle(self, skip: bool, advice: str = "; --bad-lines skip leaves such lines out") -> int:
        """Raises for the first bad line, or counts them. `bad` then marks the lines to drop."""
        if not self.problems:
            return self.chunk.skipped
        blank = np.logical_and.reduce([cells.is_empty(c) for c in self.chunk.columns.values()])
        rows = np.flatnonzero(self.bad & ~(blank & self.blanks))
        if len(rows) and not skip:
            row = int(rows[0])
            _, index, describe = next(problem for problem in self.problems if problem[0][row])
            problem = describe(self.chunk.columns[index][row].as_py())
            raise InputError(f"{self.chunk.place(row)}: {problem}{advice}")
        return self.chunk.skipped + len(rows)


def _not_a_number(cell: str, where: str) -> str:
    marked = cell.lstrip("+-").replace(",", "").replace(".", "").isdecimal()
    hint = "check --decimal" if marked else "if it means missing, name it with --missing"
    return f"{cell[:60]!r}{where} is not a number ({hint})"


class LongReader(NamedTuple):
    roles: Roles
    styles: tuple[str, str]
    notation: cells.Notation
    skip_bad: bool
    name: str

    def batches(self, piece: Piece) -> Iterator[Batch]:
        roles = self.roles
        wanted = [index for index in roles[:5] if isinstance(index, int)]
        numeric = [index for index in (roles.value, roles.weight) if index is not None]
        return map(self.batch, piece.chunks(wanted, numeric))

    def batch(self, chunk: Chunk) -> Batch:
        roles, checks = self.roles, Checks(chunk, self.notation)
        rows = checks.ids(roles.row, self.styles[0], "row")
        columns = checks.ids(roles.column, self.styles[1], "column")
        values = np.ones(len(rows)) if roles.value is None else checks.numbers(roles.value)
        missing = np.isnan(values)
        weights = times = None
        if roles.weight is not None:
            checks.notation = self.notation._replace(codes=())
            weights = checks.numbers(roles.weight, "weight")
            checks.add(~(weights > 0) & ~missing, roles.weight, _bad_weight)
        if roles.time is not None:
            times, bad = cells.parse_times(chunk.columns[roles.time], roles.time_format)
            checks.add(bad, roles.time, _bad_time)
        skipped = checks.settle(self.skip_bad)
        if (drop := checks.bad | missing).any():
            keep = ~drop
            rows, columns = rows.filter(to_arrow(keep)), columns.filter(to_arrow(keep))
            values = values[keep]
            weights, times = (None if each is None else each[keep] for each in (weights, times))
        rows, columns = (
            cells.finish_ids(ids, style if checks.problems else "exact", self.name)
            for ids, style in zip((rows, columns), self.styles, strict=True)
        )
        left_out = int(np.count_nonzero(missing & ~checks.bad))
        return Batch(rows, columns, values, weights, times, skipped, left_out)


def _bad_weight(cell: Any) -> str:
    return (
        "the weight is missing"
        if cell in (None, "")
        else f"the weight {str(cell)[:60]} is not positive"
    )


def _bad_time(cell: Any) -> str:
    return f"{str(cell)[:60]!r} is not a time (give --time-format, or --time-column none)"


def long_source(name: str, tables: list[Tabular], options: ReadOptions) -> Source:
    """The first table settles the roles; the others must have the same columns."""
    first = tables[0]
    roles = find_roles(first, options)
    warn_of_doubts(first, roles, options)
    used = {k: index for k, index in roles._asdict().items() if isinstance(index, int)}
    parts = []
    for table in tables:
        matching = same_columns(first, used.values(), table)
        own: dict[str, Any] = dict(zip(used, matching, strict=True))
        styles = table.id_style(own["row"]), table.id_style(own["column"])
        skip = options.bad_lines == "skip"
        reader = LongReader(roles._replace(**own), styles, table.notation, skip, table.name)
        parts += [Part(partial(reader.batches, p), p.rows, p.path) for p in table.pieces]
    summary = {"layout": "long", **first.summary}
    summary |= {f"{role}_column": first.label(index) for role, index in used.items()}
    names = [first.columns[index].name for index in roles[:2]]
    named = any(role_of(name) in ("row", "column") for name in names)
    named |= list(map(stands_in_for, names)) == ["row", "column"]
    if not (named or options.row_column or options.column_column):
        summary["by_position"] = True
    if roles.value is None:
        summary["pairs"] = True
    unused = [first.label(i) for i in range(len(first.columns)) if i not in used.values()]
    if unused:
        summary["ignored_columns"] = unused
    if options.missing:
        summary["missing_codes"] = list(options.missing)
    return Source(name, parts, summary)
