"""The second pass over a table: its stretches are filled on Dask, and handed on in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from dask.system import CPU_COUNT

from distcomplete.ingest.formats.cells import as_text, whole_numbers
from distcomplete.runtime.engine import Engine
from distcomplete.tables.encoding import Cells
from distcomplete.tables.imputer import Imputer
from distcomplete.tables.layout import categories
from distcomplete.tables.layout.census import Census
from distcomplete.tables.layout.layout import NAMED, Layout
from distcomplete.tables.method import Method
from distcomplete.tables.options import FillOptions
from distcomplete.tables.source.table import Patch, Stretch

CELLS_AT_ONCE = 4_000_000  # in the stretches of one round of tasks, unless there are more threads


class Filled(NamedTuple):
    """A stretch, and its fills in the learners' columns: NaN wherever nothing was filled."""

    stretch: Stretch
    start: int
    fills: np.ndarray


@dataclass
class Patcher:
    census: Census
    method: Method
    options: FillOptions
    counts: np.ndarray = field(init=False)  # of the fills so far in each of the learners' columns
    empty_rows: int = 0
    empty_labels: list[object] = field(default_factory=list)  # of the first few

    def __post_init__(self) -> None:
        self.counts = np.zeros(len(self.layout.columns), int)

    @property
    def layout(self) -> Layout:
        return self.method.layout

    @property
    def wanted(self) -> np.ndarray:
        """Which of the learners' columns are to be filled. An index is only evidence."""
        table = self.layout.table
        others = [self.options.categories and k >= table.index_levels for k in self.layout.levels]
        return np.array([True] * len(self.layout.table.numeric) + others, bool)

    @property
    def whole(self) -> np.ndarray:
        """Which numeric columns stay integers. Floats could not even hold the largest ones."""
        census = self.census
        return census.whole & (self.options.whole_numbers | (census.largest > 2**53))

    def stretches(self, engine: Engine) -> Iterator[Filled]:
        layout, census, start = self.layout, self.census, 0
        stretches = iter(
            [census.sample] if census.complete else layout.table.stretches(census.height)
        )
        threads = sum(engine.client.nthreads().values()) if engine.client else CPU_COUNT
        width = max(len(layout.table.names), 1)
        at_once = max(min(threads, 16), min(CELLS_AT_ONCE // (census.height * width), 4 * threads))
        while some := list(islice(stretches, at_once)):
            ends = start + np.cumsum([len(stretch.numbers) for stretch in some])
            places = list(map(np.arange, [start, *ends[:-1]], ends))
            data = list(map(layout.are_data, places))
            asked = [
                layout.cells(stretch).take(rows) for stretch, rows in zip(some, data, strict=True)
            ]
            if self.method.filled is not None:
                answers = [
                    self.method.filled[at[rows]] for at, rows in zip(places, data, strict=True)
                ]
            elif self.method.imputer is None:
                answers = [cells.values for cells in asked]
            else:
                answers = engine.collect(_fill, engine.spread(asked), imputer=self.method.imputer)
            for stretch, at, rows, cells, answer in zip(
                some, places, data, asked, answers, strict=True
            ):
                fills = np.full((len(at), len(self.counts)), np.nan)
                fills[rows] = answer
                layout.fill_totals(fills, stretch, int(at[0]))
                fills[~(np.isnan(layout.values(stretch)) & self.wanted)] = np.nan
                whole = np.flatnonzero(self.whole)
                fills[:, whole] = np.round(fills[:, whole]) + 0.0  # not −0
                self._count(filled := Filled(stretch, int(at[0]), fills), cells, rows)
                yield filled
            start = int(ends[-1])

    def patch(self, filled: Filled) -> Patch:
        layout = self.layout
        numbers = filled.fills[:, : len(layout.table.numeric)]
        levels = {
            index: categories.decode(filled.fills[:, column], each)
            for column, (index, each) in enumerate(layout.levels.items(), len(layout.table.numeric))
            if self.wanted[column] and self.census.holes[index]
        }
        holed = self.census.holes[layout.table.numeric] > 0
        return Patch(filled.stretch, numbers, holed, self.whole, levels)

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
        if self.options.categories:
            names = [text for each in layout.levels.values() for text in as_text(each).to_pylist()]
            firsts = np.cumsum(
                [0] * (len(layout.table.numeric) + 1) + [*map(len, layout.levels.values())]
            )
            codes = np.where(numeric, np.nan, firsts[columns] + values)
            lines["category"] = categories.decode(codes, pa.array(names, pa.string()))
        if level := self.options.interval:
            imputer, unknown = self.method.imputer, [np.full(filled.fills.shape, np.nan)] * 2
            ends = imputer.interval(filled.fills, level) if imputer else unknown
            for name, end in zip(("lower", "upper"), ends, strict=True):
                lines[name] = pa.array(end[places], from_pandas=True)
        return pa.table(lines)

    def _count(self, filled: Filled, cells: Cells, data: np.ndarray) -> None:
        self.counts += np.count_nonzero(~np.isnan(filled.fills), axis=0)
        empty = np.flatnonzero(data)[np.isnan(cells.values).all(axis=1)]
        self.empty_rows += len(empty)
        empty, label = empty[: NAMED - len(self.empty_labels)], self.layout.table.label
        if label is None:
            self.empty_labels += (filled.start + empty).tolist()
        else:
            self.empty_labels += whole_numbers(
                filled.stretch.columns[label].take(empty)
            ).to_pylist()


def _fill(cells: Cells, imputer: Imputer) -> np.ndarray:
    return imputer.fill(cells)
