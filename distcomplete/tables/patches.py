"""The second pass over a table: its stretches are filled on Dask, and handed on in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, count, islice, pairwise, zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.ingest.formats.cells import as_text, whole_numbers
from distcomplete.runtime.engine import Engine
from distcomplete.tables.draws import seeds_of
from distcomplete.tables.encoding import Cells
from distcomplete.tables.imputer import Imputer
from distcomplete.tables.layout import categories
from distcomplete.tables.layout.census import CellCounts
from distcomplete.tables.layout.layout import NAMED, Layout
from distcomplete.tables.method import Method
from distcomplete.tables.options import FillOptions
from distcomplete.tables.source.table import Patch, Stretch, with_draw

CELLS_AT_ONCE = 4_000_000  # in the stretches of one round of tasks, unless there are more threads
MARGIN = 0.1  # the share of its neighbours' rows that a stretch of a series sees


class Question(NamedTuple):
    """What a task gets of a stretch."""

    cells: Cells
    own: slice  # the rows that are not its margins
    start: int


class Filled(NamedTuple):
    """A stretch, and its fills in the learners' columns: NaN wherever nothing was filled."""

    stretch: Stretch
    start: int
    fills: np.ndarray
    draw: int | None = None  # counted from 1


@dataclass
class Patcher:
    census: CellCounts
    method: Method
    options: FillOptions
    seed: int
    counts: np.ndarray = field(init=False)  # of the fills so far in each of the learners' columns
    empty_rows: int = 0
    empty_labels: list[object] = field(default_factory=list)  # of the first few
    first: Filled | None = None  # that has a fill, for the report

    def __post_init__(self) -> None:
        self.counts = np.zeros(len(self.layout.columns), int)

    @property
    def layout(self) -> Layout:
        return self.method.layout

    @property
    def wanted(self) -> np.ndarray:
        return self.layout.wanted(self.options.categories)

    @property
    def whole(self) -> np.ndarray:
        """Which numeric columns stay integers. Floats could not even hold the largest ones."""
        census = self.census
        return census.whole & (self.options.whole_numbers | (census.largest > 2**53))

    def stretches(self, engine: Engine) -> Iterator[Filled]:
        """Those of the table, or of each of its draws in turn."""
        draws = list(range(1, (self.options.draws or 0) + 1))
        threads, width = engine.threads(), max(len(self.layout.table.names), 1)
        fitting = CELLS_AT_ONCE // (self.census.height * width)
        at_once = max(min(threads, 16), min(fitting, 4 * threads))
        # A table of several stretches is read again for each draw.
        for together in [draws] if self.census.complete or not draws else map(list, zip(draws)):
            asked = self._questions()
            while some := list(islice(asked, at_once)):
                answers = self._answers([question for _, question in some], together, engine)
                for (stretch, question), found in zip(some, answers, strict=True):
                    for draw, values in zip_longest(together, found):
                        yield self._filled(stretch, question.start, values, draw)

    def _questions(self) -> Iterator[tuple[Stretch, Question]]:
        layout, census = self.layout, self.census

        def data() -> Iterator[tuple[Stretch, int, Cells]]:
            stretches = (
                [census.sample] if census.complete else layout.table.stretches(census.height)
            )
            for stretch, start in zip(stretches, count(0, census.height), strict=False):
                rows = layout.are_data(start + np.arange(len(stretch.numbers)))
                yield stretch, start, layout.cells(stretch).take(rows)

        margin, before = int(MARGIN * census.height) if layout.timeline else 0, list[Cells]()
        for own, following in pairwise(chain(data(), [None])):
            assert own is not None
            stretch, start, cells = own
            after = [following[2].take(slice(margin))] if following else []
            first = sum(len(each.values) for each in before)
            joined = Cells.joined([*before, cells, *after])
            yield stretch, Question(joined, slice(first, first + len(cells.values)), start)
            before = [cells.take(slice(-margin, None))] if margin else []

    def _answers(
        self, questions: list[Question], draws: list[int], engine: Engine
    ) -> list[list[np.ndarray]]:
        if (filled := self.method.filled) is not None:
            totals = np.array(list(self.layout.total_rows))
            return [[filled[q.start - np.sum(totals < q.start) :][: q.own.stop]] for q in questions]
        if (imputer := self.method.imputer) is None:
            return [[each.cells.values[each.own]] * max(len(draws), 1) for each in questions]
        asked = engine.spread(questions)
        return engine.collect(_answer, asked, imputer=imputer, draws=draws, seed=self.seed)

    def _filled(self, stretch: Stretch, start: int, values: np.ndarray, draw: int | None) -> Filled:
        layout, holes = self.layout, np.isnan(self.layout.values(stretch))
        fills, data = np.full(holes.shape, np.nan), layout.are_data(start + np.arange(len(holes)))
        fills[data] = values
        layout.fill_totals(fills, stretch, start)
        fills[~(holes & self.wanted)] = np.nan
        whole = np.flatnonzero(self.whole)
        fills[:, whole] = np.round(fills[:, whole]) + 0.0  # not −0
        filled = Filled(stretch, start, fills, draw)
        if draw in (None, 1):
            self._count(filled, np.flatnonzero(data & holes.all(axis=1)))
        return filled

    def patch(self, filled: Filled) -> Patch:
        layout = self.layout
        numbers = filled.fills[:, : len(layout.table.numeric)]
        levels = {
            index: categories.decode(filled.fills[:, column], each)
            for column, (index, each) in enumerate(layout.levels.items(), len(layout.table.numeric))
            if self.wanted[column] and self.census.holes[index]
        }
        holed = self.census.holes[layout.table.numeric] > 0
        return Patch(filled.stretch, numbers, holed, self.whole, levels, filled.draw)

    def cells(self, filled: Filled) -> pa.Table:
        """A line for each cell that was filled."""
        layout, table = self.layout, self.layout.table
        rows, columns = places = np.nonzero(~np.isnan(filled.fills))
        values, numeric = filled.fills[places], columns < len(layout.table.numeric)
        lines = {"row": pa.array(filled.start + rows)}
        if table.label is not None:
            lines["label"] = as_text(filled.stretch.columns[table.label]).take(rows)
        lines["column"] = pa.array([table.names[k] for k in layout.columns]).take(columns)
        lines["value"] = pa.array(values, mask=~numeric)
        if self.options.fills_levels:
            names = [text for each in layout.levels.values() for text in as_text(each).to_pylist()]
            firsts = np.cumsum(
                [0] * (len(layout.table.numeric) + 1) + [*map(len, layout.levels.values())]
            )
            codes = np.where(numeric, np.nan, firsts[columns] + values)
            lines["category"] = categories.decode(codes, pa.array(names, pa.string()))
        if level := self.options.interval:
            imputer, unknown = self.method.imputer, [np.full(filled.fills.shape, np.nan)] * 2
            ends = (
                imputer.interval(layout.cells(filled.stretch), filled.fills, level)
                if imputer
                else unknown
            )
            for name, end in zip(("lower", "upper"), ends, strict=True):
                lines[name] = pa.array(end[places], from_pandas=True)
        return with_draw(pa.table(lines), filled.draw)

    def _count(self, filled: Filled, empty: np.ndarray) -> None:
        if not self.counts.any():
            self.first = filled
        self.counts += np.count_nonzero(~np.isnan(filled.fills), axis=0)
        self.empty_rows += len(empty)
        empty, label = empty[: NAMED - len(self.empty_labels)], self.layout.table.label
        if label is None:
            self.empty_labels += (filled.start + empty).tolist()
        else:
            self.empty_labels += whole_numbers(
                filled.stretch.columns[label].take(empty)
            ).to_pylist()


def _answer(question: Question, imputer: Imputer, draws: list[int], seed: int) -> list[np.ndarray]:
    seeds = [seeds_of(seed, draw, question.start) for draw in draws]
    found = imputer.draws(question.cells, seeds) if draws else [imputer.fill(question.cells)]
    return [values[question.own] for values in found]
