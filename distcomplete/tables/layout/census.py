"""The first pass over a table: counts of its holes, and a bounded sample of its rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distcomplete.ingest.formats.detect import no_data
from distcomplete.ingest.options import ReadOptions
from distcomplete.tables.layout import categories
from distcomplete.tables.layout.times import Timeline, find_timeline
from distcomplete.tables.learners.gaussian import WIDE
from distcomplete.tables.source.table import Stretch, Table

ROWS = 20_000  # in the sample, and in a stretch
WIDE_CELLS = 10_000_000  # the same, for a wide table
PANEL_CELLS = 400_000  # the same, for several series in long form, which must be seen side by side
RUNS = 8  # of neighbouring rows, that the sample of a series consists of
SCARCE_ROWS = 300  # the known cells that each column has in the sample, if it has so many


@dataclass
class CellCounts:
    height: int  # of a stretch
    rows: int
    holes: np.ndarray  # in each column; 0 for one that is ignored
    whole: np.ndarray  # of each numeric column: whether it has only whole numbers
    largest: np.ndarray  # its largest magnitude
    timeline: Timeline | None
    sample: Stretch  # in the table's order, with its first and last rows
    positions: np.ndarray  # of the sample's rows

    @property
    def complete(self) -> bool:
        return len(self.positions) == self.rows


def stretch_height(width: int) -> int:
    return ROWS if width <= WIDE else min(ROWS, max(WIDE_CELLS // width, 100))


def sampled(numbers: np.ndarray, order: np.ndarray, height: int) -> np.ndarray:
    """The first rows in this order, and later ones that have a column which those lack."""
    known, wanted = ~np.isnan(numbers), min(SCARCE_ROWS, height // max(numbers.shape[1], 1))
    lacking = known[order][:, known[order[:height]].sum(axis=0) < wanted]
    return np.union1d(order[:height], order[(lacking & (lacking.cumsum(axis=0) <= wanted)).any(1)])


def take_census(table: Table, options: ReadOptions, advance: Callable[[int], None]) -> CellCounts:
    width = len(table.numeric)
    height = stretch_height(width)
    holes, whole, largest = np.zeros(len(table.names), int), np.ones(width, bool), np.zeros(width)
    rows, positions, keys, run = 0, np.empty(0, int), np.empty(0, np.uint64), 1
    sample, timeline = None, None
    for stretch in table.stretches(height):
        numbers = stretch.numbers
        if sample is None and (timeline := find_timeline(table, stretch, options)):
            if timeline.keys:
                measured = set(table.numeric) - {*timeline.columns, *timeline.keys}
                height = max(height, PANEL_CELLS // max(len(measured), 1))
            run = max(height // RUNS, 1)
        holes[table.numeric] += np.isnan(numbers).sum(axis=0)
        for index in set(table.usable) - set(table.numeric):
            holes[index] += categories.is_hole(
                stretch.columns[index], table.hole_words(index)
            ).sum()
        whole &= ~(np.trunc(numbers) - numbers != 0).any(axis=0, where=~np.isnan(numbers))
        largest = np.fmax(largest, np.fmax.reduce(np.abs(numbers)))
        # The rows with the lowest hashes stay. A series is sampled in runs.
        own = rows + np.arange(len(numbers))
        positions, keys = np.r_[positions, own], np.r_[keys, pd.util.hash_array(own // run)]
        sample = Stretch.joined([stretch] if sample is None else [sample, stretch])
        kept = sampled(sample.numbers, np.argsort(keys, kind="stable"), height)
        sample = sample.take(kept := np.union1d(kept, [0, len(keys) - 1]))
        rows, positions, keys = rows + len(numbers), positions[kept], keys[kept]
        advance(len(numbers))
    if sample is None:
        raise no_data(table.name)
    return CellCounts(height, rows, holes, whole, largest, timeline, sample, positions)
