"""Long tables: a line per entry."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.paged import take
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.names import role_of, stands_in_for
from distcomplete.ingest.formats.tabular import Checks, Chunk, Piece, Tabular, same_columns
from distcomplete.ingest.layouts.roles import Roles, find_roles, warn_of_doubts
from distcomplete.ingest.options import ReadOptions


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
        arrays = Batch(rows, columns, values, weights, times).arrays()
        if (drop := checks.bad | missing).any():
            arrays = {name: take(array, np.flatnonzero(~drop)) for name, array in arrays.items()}
        for side, style in zip(("rows", "columns"), self.styles, strict=True):
            style = style if checks.problems else "exact"
            arrays[side] = cells.finish_ids(arrays[side], style, self.name)
        left_out = int(np.count_nonzero(missing & ~checks.bad))
        return Batch(**arrays, skipped=skipped, missing=left_out)


def _bad_weight(cell: object) -> str:
    problem = "is missing" if cell in (None, "") else f"{str(cell)[:60]} is not positive"
    return f"the weight {problem}"


def _bad_time(cell: object) -> str:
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
