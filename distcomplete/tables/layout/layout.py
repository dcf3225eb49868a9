"""Which rows and columns of a table the learners see, and as what."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from distcomplete.ingest.formats.cells import as_text
from distcomplete.ingest.formats.names import is_index, names_ids
from distcomplete.ingest.options import NO_COLUMN, ReadOptions
from distcomplete.tables.encoding import Cells, Schema
from distcomplete.tables.hidden.trial import LONG
from distcomplete.tables.layout import categories, totals
from distcomplete.tables.layout.census import CellCounts
from distcomplete.tables.layout.times import Timeline, find_periods
from distcomplete.tables.learners.slots import cycles
from distcomplete.tables.source.table import Stretch, Table

NAMED = 5  # rows or columns in a note


@dataclass(frozen=True)
class Layout:
    """The learners' columns are the numeric ones, then the categories."""

    table: Table
    levels: dict[int, pa.Array]  # of each category, by its place in the table
    periods: np.ndarray  # of the numbers
    timeline: Timeline | None = None
    total_rows: dict[int, tuple[str, np.ndarray]] = field(default_factory=dict)  # label and fills
    total_columns: dict[int, tuple[np.ndarray, totals.Formula]] = field(default_factory=dict)
    ids: tuple[int, ...] = ()  # and free text

    @classmethod
    def plain(cls, table: Table) -> Layout:
        """Every row and every numeric column, and nothing else."""
        return cls(table, {}, np.full(len(table.numeric), np.nan))

    @classmethod
    def find(cls, table: Table, census: CellCounts, options: ReadOptions) -> Layout:
        sample, timeline = census.sample, census.timeline
        periods = find_periods([table.names[index] for index in table.numeric])
        periods[options.time_column == NO_COLUMN] = np.nan
        others = sorted(set(table.usable) - {*table.numeric, timeline.column if timeline else -1})
        others = [index for index in others if census.holes[index] < census.rows]
        if timeline and len(census.positions) > LONG:  # Their indicators would only take room.
            others = [index for index in others if index not in {*timeline.keys} - {*table.coded}]
        found = {
            k: categories.find_levels(sample.columns[k], table.hole_words(k), k in table.coded)
            for k in others
            if k in table.coded
            or not (_is_id(table.names[k]) or pa.types.is_temporal(sample.columns[k].type))
        }
        levels = {index: each for index, each in found.items() if each is not None and len(each)}
        rows, columns, labels = {}, {}, _labels(table, sample)
        if options.margins == "drop":
            rows = totals.total_rows(sample.numbers, labels)
            data = np.delete(sample.numbers, list(rows), 0)
            columns = totals.total_columns(data, ~np.isnan(periods))
        return cls(
            table,
            levels,
            periods,
            timeline,
            {int(census.positions[row]): (labels[row], line) for row, line in rows.items()},
            columns,
            tuple(index for index in others if index not in levels),
        )

    @property
    def columns(self) -> list[int]:
        """The place in the table of each of the learners' columns."""
        return [*self.table.numeric, *self.levels]

    def wanted(self, categories: bool) -> np.ndarray:
        """Which of the learners' columns are to be filled. An index is only evidence."""
        table = self.table
        others = [(categories or k in table.coded) and k >= table.index_levels for k in self.levels]
        return np.array([True] * len(table.numeric) + others, bool)

    @property
    def is_series(self) -> bool:
        return self.timeline is not None or not np.isnan(self.periods).all()

    def schema(self, cells: Cells, whole: bool) -> Schema:
        """`whole` says that the cells are all that the table has."""
        levels = np.array([0] * len(self.periods) + list(map(len, self.levels.values())), int)
        periods = np.r_[self.periods, np.full(len(self.levels), np.nan)]
        # A time that is one of the numbers is evidence as such, and may have holes to fill.
        line = self.timeline
        apart = line is not None and (line.parts or line.column not in self.columns)
        return Schema(levels, periods, cycles(cells.times if apart else None, whole))

    def values(self, stretch: Stretch) -> np.ndarray:
        words = self.table.hole_words
        codes = [
            categories.encode(stretch.columns[k], each, words(k)) for k, each in self.levels.items()
        ]
        return np.column_stack([stretch.numbers, *codes])

    def cells(self, stretch: Stretch) -> Cells:
        """To the learners, a column of totals is empty."""
        values = self.values(stretch)
        values[:, list(self.total_columns)] = np.nan
        if self.timeline is None:
            return Cells(values)
        return Cells(values, self.timeline.times(stretch), self.timeline.groups(stretch))

    def are_data(self, positions: np.ndarray) -> np.ndarray:
        return ~np.isin(positions, list(self.total_rows))

    def fill_totals(self, fills: np.ndarray, stretch: Stretch, start: int) -> None:
        """Each by its own rule, which takes the fills only where no term is known."""
        for position, (_, line) in self.total_rows.items():
            if 0 <= position - start < len(fills):
                fills[position - start, : len(line)] = line
        for column, (terms, rule) in self.total_columns.items():
            known = rule(stretch.numbers.T[terms])
            fills[:, column] = np.where(np.isnan(known), rule(fills.T[: len(terms)][terms]), known)

    def notes(self) -> dict[str, str]:
        """What was found, in words."""
        names, notes = self.table.names, self.table.notes()
        if self.timeline:
            keys = " and ".join(repr(names[key]) for key in self.timeline.keys)
            notes["time"] = (
                f"the rows are a series in {listed([names[k] for k in self.timeline.columns])}"
            )
            notes["time"] += f", one for each {keys}" if keys else ""
        if not np.isnan(self.periods).all():
            ends = (self.columns[end(self.periods)] for end in (np.nanargmin, np.nanargmax))
            notes["periods"] = "the columns {!r} to {!r} are a series".format(
                *(names[k] for k in ends)
            )
        rows = [label or position for position, (label, _) in self.total_rows.items()]
        sums = [f"row {listed(rows)}"] * bool(rows)
        sums += [f"column {names[self.columns[k]]!r}" for k in self.total_columns]
        if sums:
            notes["totals"] = (
                f"left out the totals in {' and '.join(sums)}, which mislead the learners; "
                "--margins keep reads them as data"
            )
        if ids := [names[index] for index in self.ids if not is_index(names[index])]:
            notes["ids"] = f"left out as ids, dates or free text: {listed(ids)}"
        return notes


def listed(names: Sequence[object], count: int | None = None) -> str:
    """The first few of `count` names."""
    more = (len(names) if count is None else count) > NAMED
    return ", ".join([*map(repr, names[:NAMED]), *["..."] * more])


def _is_id(name: str) -> bool:
    """Not `label` or `subject`, which may as well be a category."""
    return names_ids(name) and bool(re.search("(?i)id$", name))


def _labels(table: Table, stretch: Stretch) -> list[str]:
    """Of the rows: from their ids, or else from the first column of text."""
    texts = (index for index in table.usable if not table.is_numeric(index))
    index = next(texts, None) if table.label is None else table.label
    if index is None:
        return [""] * len(stretch.numbers)
    return [label or "" for label in as_text(stretch.columns[index]).to_pylist()]
