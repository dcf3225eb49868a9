"""Long tables: a line per entry."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.blocked.paged import take
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, positions_in, to_arrow, to_numpy
from distcomplete.ingest.ambiguity import AmbiguousInput
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.files.streams import listing
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.names import hints_at, names_quantity, role_of, stands_in_for
from distcomplete.ingest.formats.tabular import Checks, Chunk, Piece, Tabular, same_columns
from distcomplete.ingest.layouts.evidence import FEW_CODES
from distcomplete.ingest.layouts.margins import names_total
from distcomplete.ingest.layouts.roles import Roles, warn_of_doubts
from distcomplete.ingest.options import NO_COLUMN, ReadOptions
from distcomplete.ingest.times import UNITS, units_of, usual_unit

_DATES: tuple[str, ...] = ("%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y")
_DATES += ("%d-%b-%Y", "%d %b %Y", "%b %d, %Y")
_TAIL = 100  # blank lines that may follow the totals


class Times(NamedTuple):
    """How to read the column of times."""

    pattern: str | None
    unit: int | None  # of the first lines, if they are Unix times
    windowed: bool  # if not, a change of unit is only a doubt
    needed: bool  # for a window, or to decide between duplicates; if not, no fault stops a read


class LongReader(NamedTuple):
    roles: Roles
    styles: tuple[str, str]
    notation: cells.Notation
    skip_bad: bool
    name: str
    times: Times | None
    kinds: dict[str, float]
    guests: bool  # whether a line may lack its row id
    totals: bool  # whether a last line of totals is left out

    def batches(self, piece: Piece) -> Iterator[Batch]:
        roles = self.roles
        wanted = [index for index in roles if index is not None]
        numeric = [
            index for index in (roles.value, roles.quantity, roles.weight) if index is not None
        ]
        for chunk in piece.chunks([0] * (self.totals and 0 not in wanted) + wanted, numeric):
            total = _last_total(chunk.columns[0]) if self.totals else None
            chunk = chunk._replace(columns={index: chunk.columns[index] for index in wanted})
            if total is None:
                yield self.batch(chunk)
                continue
            lines = np.arange(len(chunk.columns[roles.row]))
            batch = self.batch(chunk.take(lines[lines != total]))
            said = f"{chunk.place(total)}: left out the totals; --margins keep reads them as data"
            yield batch._replace(doubts={**batch.doubts, "total": partial(str, said)})

    def batch(self, chunk: Chunk) -> Batch:
        roles, checks = self.roles, Checks(chunk, self.notation)
        rows = checks.ids(roles.row, self.styles[0], "row")
        if self.guests and checks.problems and (guests := self._guests(checks)).any():
            return self.batch(chunk.take(np.flatnonzero(~guests)))._replace(
                guests=int(guests.sum())
            )
        columns = checks.ids(roles.column, self.styles[1], "column")
        valued = roles.value if roles.quantity is None else roles.quantity
        values = np.ones(len(rows)) if valued is None else checks.numbers(valued)
        weights = times = order = kinds = None
        if roles.event is not None and self.kinds:
            kinds, strengths = self._kinds(checks, roles.event)
            values = np.where(strengths > 0, strengths if valued is None else values, np.nan)
        missing = np.isnan(values)
        if roles.weight is not None:
            checks.notation = self.notation._replace(codes=())
            weights = checks.numbers(roles.weight, "weight")
            checks.add(~(weights > 0) & ~missing, roles.weight, _bad_weight)
        if roles.time is not None and self.times:
            times = _read_times(checks, roles.time, self.times)
        if roles.order is not None:
            order, bad = cells.parse_times(chunk.columns[roles.order], None)
            checks.add(bad, roles.order, lambda cell: f"the order {str(cell)[:60]!r} is no number")
        skipped = checks.settle(self.skip_bad)
        arrays = Batch(rows, columns, values, weights, times, order, kinds).arrays()
        if (drop := checks.bad | missing).any():
            arrays = {name: take(array, np.flatnonzero(~drop)) for name, array in arrays.items()}
        for side, style in zip(("rows", "columns"), self.styles, strict=True):
            style = style if checks.problems else "exact"
            arrays[side] = cells.finish_ids(arrays[side], style, self.name)
        left_out = int(np.count_nonzero(missing & ~checks.bad))
        return Batch(**arrays, skipped=skipped, missing=left_out, doubts=checks.doubts)

    def _guests(self, checks: Checks) -> np.ndarray:
        rows, columns = (checks.chunk.columns[index] for index in self.roles[:2])
        nameless = checks.bad & cells.is_among(cells.as_text(rows), cells.MISSING)
        return nameless & ~cells.is_empty(columns)

    def _kinds(self, checks: Checks, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The position of each line's kind, and its weight, which is 0 for a kind not named."""
        text = cells.as_text(checks.chunk.columns[index])
        kinds = positions_in(to_arrow(list(self.kinds)), text)
        advice = "has no weight, so such lines are left out; give it one with --event, if only 0"
        unnamed = (kinds == UNKNOWN) & ~checks.bad
        checks.doubt("kind", unnamed, index, lambda cell: f"the kind {cell!r:.60} {advice}")
        return kinds.astype(np.uint8), np.array([*self.kinds.values(), 0])[kinds]


def _last_total(first: pa.Array) -> int | None:
    """The last line, if its first cell is a word for a total that no other line has."""
    if not cells.is_text(first):
        return None
    tail = first[-_TAIL:].to_pylist()
    while tail and not tail[-1]:
        tail.pop()
    if not (tail and names_total(tail[-1])):
        return None
    rows = np.flatnonzero(to_numpy(pc.equal(first, tail[-1])))
    return int(rows[0]) if len(rows) == 1 and rows[0] else None


def _read_times(checks: Checks, index: int, how: Times) -> np.ndarray:
    times, bad = cells.parse_times(checks.chunk.columns[index], how.pattern)
    if how.needed:
        checks.add(bad, index, _bad_time)
    else:
        checks.aside = index
        checks.doubt("time", bad, index, lambda cell: f"{_bad_time(cell)}, and counts as missing")
    if how.unit is not None:
        units, unit = units_of(times), UNITS[how.unit]
        mixed, problem = (units >= 0) & (units != how.unit), f"is not in {unit}, as others are"
        if how.windowed:
            checks.add(
                mixed, index, lambda cell: f"the time {cell} {problem}; write all in one unit"
            )
        else:
            guess = "; each is taken in the unit that makes it a likely date"
            checks.doubt("unit", mixed, index, lambda cell: f"the time {cell} {problem}{guess}")
    return times


def _find_times(table: Tabular, roles: Roles, options: ReadOptions) -> Times | None:
    """Times are read only if their format is beyond doubt."""
    if roles.time is None or options.time_column == NO_COLUMN:
        if options.window:
            raise InputError(
                f"{table.name}: --window needs times; name their column with --time-column, "
                f"among {table.labels()}"
            )
        return None
    column, pattern = table.columns[roles.time], options.time_format
    texts, windowed = to_arrow(column.texts), bool(options.window)
    needed = windowed or (roles.value is not None and options.duplicates in ("first", "last"))
    asked = windowed or (needed and options.time_column)
    if not pattern and 2 * cells.parse_times(texts, None)[1].sum() > len(texts):
        patterns = [date + clock for date in _DATES for clock in ("", " %H:%M", " %H:%M:%S")]
        fitting = [each for each in patterns if not cells.parse_times(texts, each)[1].any()]
        problem = (
            f"{table.name}: the format of times such as {column.words[0][:40]!r} in column "
            f"{table.label(roles.time)!r} is not certain without --time-format"
        )
        if asked and len(fitting) > 1:
            ways = {each.replace("%", ""): ["--time-format", each] for each in fitting}
            raise AmbiguousInput.of(problem, ways)
        if not asked and len(fitting) != 1:
            warn(f"{problem}, so they are not used")
            return None
        pattern = fitting[0] if fitting else None
    return Times(pattern, usual_unit(cells.parse_times(texts, pattern)[0]), windowed, needed)


def _bad_weight(cell: object) -> str:
    problem = "is missing" if cell in (None, "") else f"{str(cell)[:60]} is not positive"
    return f"the weight {problem}"


def _bad_time(cell: object) -> str:
    return f"{str(cell)[:60]!r} is not a time (give --time-format, or --time-column none)"


def long_source(name: str, tables: list[Tabular], roles: Roles, options: ReadOptions) -> Source:
    """The roles are those of the first table; the others must have the same columns."""
    first = tables[0]
    warn_of_doubts(first, roles, options)
    times = _find_times(first, roles, options)
    roles = roles if times else roles._replace(time=None)
    used = {k: index for k, index in roles._asdict().items() if index is not None}
    optional = times and not times.needed and first.columns[used["time"]].name.casefold()
    skip = options.bad_lines == "skip"
    log = roles.value is None or names_quantity(first.columns[roles.value].name)
    guests, parts = log and len(first.columns) > 2 and not skip, []
    for table in tables:
        wanted, present = dict(used), {column.name.casefold() for column in table.columns}
        if optional and table.header and optional not in present:
            del wanted["time"]
        matching = same_columns(first, wanted.values(), table)
        own: dict[str, Any] = {"time": None} | dict(zip(wanted, matching, strict=True))
        styles = table.id_style(own["row"]), table.id_style(own["column"])
        reader = LongReader(
            roles._replace(**own),
            styles,
            table.notation_of(own.get("value", own.get("quantity"))),
            skip,
            table.name,
            times,
            options.kinds,
            guests,
            options.margins == "drop" and not table.typed,
        )
        parts += [Part(partial(reader.batches, p), p.rows, p.path) for p in table.pieces]
    summary = {"layout": "long", **first.summary}
    summary |= {f"{role}_column": first.label(index) for role, index in used.items()}
    summary |= _about_events(first, roles, times, options)
    names = [first.columns[index].name for index in roles[:2]]
    named = any(role_of(name) in ("row", "column") for name in names)
    named |= ["row", "column"] in (list(map(stands_in_for, names)), list(map(hints_at, names)))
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


def _about_events(
    table: Tabular, roles: Roles, times: Times | None, options: ReadOptions
) -> dict[str, object]:
    """What the phases after parsing need to know, which a job keeps with a parsed file."""
    if roles.event is not None and not options.events:
        kinds = [kind for kind, _ in Counter(table.columns[roles.event].texts).most_common()]
        flags = ["--event-column", table.key(roles.event)]
        flags += [word for kind in kinds[:FEW_CODES] if kind for word in ("--event", f"{kind}=1")]
        warn(
            f"{table.name}: the kinds {listing(kinds)} count alike; to weigh them, change the "
            f"numbers in {shlex.join(flags)}"
        )
    column = None if roles.time is None else table.columns[roles.time]
    dates = times and column and (times.pattern or column.kind == "date")
    found = {"time_unit": dates and "date", "events": options.kinds, "window": options.window}
    return {key: value for key, value in found.items() if value}
