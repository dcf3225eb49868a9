"""Which known cells to hide, so that the errors on them foretell those in the holes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from distcomplete.tables.encoding import Cells, Schema
from distcomplete.tables.learners.gaussian import are_scarce

SHARE = 0.1  # of the known cells, in one round
SCARCE_SHARE = 0.3  # the same, in a column that has few
WANTED = 200  # hidden cells in a column; a small table takes several rounds to reach that
MOST_ROUNDS, MOST_CELLS = 5, 50_000  # the cells are those of the table, times the rounds
COPIES = 6  # the most of a series' gaps in one round
WINDOWS = 12  # of time, of which only some get the copy where there are many holes
LONG_SERIES, OUTAGES = 20_000, (1, 4, 16, 64)  # rows; and the runs of them that it loses too
TOGETHER = 0.3  # the correlation from which two columns' holes are one block


def rounds(cells: Cells, schema: Schema, random: np.random.Generator) -> list[np.ndarray]:
    """A mask of hidden cells for each round. Every column keeps a known cell."""
    known, periods = ~np.isnan(cells.values), schema.periods
    needed = np.ceil(WANTED / (SHARE * known.sum(axis=0).mean()))
    count = int(max(1, min(needed, MOST_ROUNDS, MOST_CELLS // known.size)))
    scarce = have_few(known)
    shares = np.where(scarce, SCARCE_SHARE, SHARE)
    if cells.times is not None:  # The time and the series' names are seldom missing.
        shares[(cells.are_times | (schema.levels > 0)) & known.all(axis=0)] = 0
    draws, masks = random.random(known.shape), []
    if cells.times is None and np.isnan(periods).all():
        draws = _in_blocks(draws, ~known, random)
    for number in range(count):
        gaps = _borrowed_gaps(cells, periods, random) & known
        rest = np.maximum(shares - gaps.sum(axis=0) / known.sum(axis=0), shares / 10)
        hidden = gaps | (known & ((draws - number * shares) % 1 < rest))
        # So few cells should not be spent on rows that are emptier than those of the real holes.
        hidden[hidden[:, scarce].any(axis=1)] &= scarce
        masks.append(hidden & (known & ~hidden).any(axis=0))
    return masks


def have_few(known: np.ndarray) -> np.ndarray:
    """The scarce columns in which the usual share would be too few hidden cells."""
    return are_scarce(known) & (known.sum(axis=0) < WANTED / SHARE)


def hide(cells: Cells, mask: np.ndarray) -> Cells:
    """Where the time is also one of the columns, it is hidden with it."""
    times = cells.times
    if times is not None:
        times = np.where(mask[:, cells.are_times].any(axis=1), np.nan, times)
    return Cells(np.where(mask, np.nan, cells.values), times, cells.groups)


def _in_blocks(draws: np.ndarray, holes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Columns that are missing together share their draws, in as many rows as they do that.

    Otherwise one result of a laboratory would be guessed from the next, which no hole has.
    """
    holed = np.flatnonzero(holes.any(axis=0))
    if not 1 < len(holed) <= 2000:
        return draws
    alike = np.corrcoef(holes[:, holed].T) - np.eye(len(holed))
    blocks = connected_components(alike > max(TOGETHER, 5 / np.sqrt(len(holes))))[1]
    for block in np.flatnonzero(np.bincount(blocks) > 1):
        rows = random.random(len(draws)) < alike[blocks == block].max(axis=1).mean()
        draws[np.ix_(rows, holed[blocks == block])] = random.random((rows.sum(), 1))
    return draws


def _borrowed_gaps(cells: Cells, periods: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The holes of a series, moved as they are: with their runs, empty rows and blocks.

    Single cells would flatter interpolation where the real holes are long outages.
    """
    holes, gaps = np.isnan(cells.values), np.zeros(cells.values.shape, bool)
    if cells.times is not None:
        groups = np.zeros(len(holes)) if cells.groups is None else cells.groups
        lines, ticks = (np.unique(each, return_inverse=True)[1] for each in (groups, cells.times))
        gaps = _moved(holes, lines, ticks, random)
        if len(holes) >= LONG_SERIES:  # A sample may lack the table's rare outages.
            order, columns = np.argsort(cells.times), holes.any(axis=0)
            for length in OUTAGES * 3:
                gaps[order[random.integers(len(holes)) :][:length]] |= columns
    elif len(series := np.argsort(periods)[: np.count_nonzero(~np.isnan(periods))]):
        lines, ticks = np.indices((len(holes), len(series))).reshape(2, -1)
        moved = _moved(holes[:, series].reshape(-1, 1), lines, ticks, random)
        gaps[:, series] = moved.reshape(len(holes), -1)
    return gaps


def _moved(
    holes: np.ndarray, groups: np.ndarray, ticks: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """What most series lack at once moves to other times, and the rest to other series."""
    count, length, moved = groups.max() + 1, ticks.max() + 1, np.zeros(holes.shape, bool)
    common = holes & (pd.DataFrame(holes).groupby(ticks).transform("mean").to_numpy() > 0.5)
    keys, rows = np.unique(groups * length + ticks, return_index=True)
    wanted = SHARE / max(holes[:, holes.any(axis=0)].mean() if holes.any() else 1, SHARE / COPIES)
    for _ in range(max(round(wanted), 1)):
        across, along = (round(random.uniform(0.1, 0.9) * size) for size in (count, length))
        kept = (random.permutation(WINDOWS) < 1.5 * wanted * WINDOWS)[:, None]
        for source, key, window in (
            (common, groups * length + (ticks + along) % length, ticks * WINDOWS // length),
            (
                holes & ~common,
                (groups + across) % count * length + ticks,
                groups * WINDOWS // count,
            ),
        ):
            found = np.searchsorted(keys, key).clip(max=len(keys) - 1)
            moved |= source[rows[found]] & (keys[found] == key)[:, None] & kept[window]
    return moved
