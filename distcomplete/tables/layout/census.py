"""The first pass over a table: counts of its holes, and a bounded sample of its rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distcomplete.ingest.formats.detect import no_data
from distcomplete.ingest.options import ReadOptions
from distcomplete.tables.hidden.trial import WIDE
from distcomplete.tables.layout import categories
from distcomplete.tables.layout.times import Timeline, find_timeline
from distcomplete.tables.source.table import Stretch, Table

ROWS = 20_000  # in the sample, and in a stretch
WIDE_CELLS = 10_000_000  # the same, for a wide table
RUN = 200  # rows of a series that are sampled together


@dataclass
class Census:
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


def take_census(table: Table, options: ReadOptions, advance: Callable[[int], None]) -> Census:
    width = len(table.numeric)
    height = stretch_height(width)
    holes, whole, largest = np.zeros(len(table.names), int), np.ones(width, bool), np.zeros(width)
    rows, positions, keys, run = 0, np.empty(0, int), np.empty(0, np.uint64), 1
    sample, timeline = None, None
    for stretch in table.stretches(height):
        numbers = stretch.numbers
        if sample is None and (timeline := find_timeline(table, stretch, options)):
            groups = timeline.groups(stretch)
            run = RUN * (1 if groups is None else len(np.unique(groups)))
        holes[table.numeric] += np.isnan(numbers).sum(axis=0)
        for index in set(table.usable) - set(table.numeric):
            holes[index] += categories.is_hole(stretch.columns[index], table.hole_words).sum()
        whole &= ~(np.trunc(numbers) - numbers != 0).any(axis=0, where=~np.isnan(numbers))
        largest = np.fmax(largest, np.fmax.reduce(np.abs(numbers)))
        # The rows with the lowest hashes stay. A series is sampled in runs.
        own = rows + np.arange(len(numbers))
        hashes = pd.util.hash_array(own // run)
        if timeline and (groups := timeline.groups(stretch)) is not None:
            hashes = pd.util.hash_array(hashes ^ groups)
        positions, keys = np.r_[positions, own], np.r_[keys, hashes]
        kept = np.union1d(np.argsort(keys, kind="stable")[:height], [0, len(keys) - 1])
        sample = Stretch.joined([stretch] if sample is None else [sample, stretch]).take(kept)
        rows, positions, keys = rows + len(numbers), positions[kept], keys[kept]
        advance(len(numbers))
    if sample is None:
        raise no_data(table.name)
    return Census(height, rows, holes, whole, largest, timeline, sample, positions)
