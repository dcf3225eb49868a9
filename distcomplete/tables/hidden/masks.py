"""Which known cells to hide, so that the errors on them foretell those in the holes."""

from __future__ import annotations

import numpy as np

from distcomplete.tables.encoding import Cells

SHARE = 0.1  # of the known cells, in one round
WANTED = 200  # hidden cells in a column; a small table takes several rounds to reach that
MOST_ROUNDS, MOST_CELLS = 5, 50_000  # the cells are those of the table, times the rounds


def rounds(cells: Cells, periods: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    """A mask of hidden cells for each round. Every column keeps a known cell."""
    known = ~np.isnan(cells.values)
    needed = np.ceil(WANTED / (SHARE * known.sum(axis=0).mean()))
    count = int(max(1, min(needed, MOST_ROUNDS, MOST_CELLS // known.size)))
    draws, masks = random.random(known.shape), []
    for number in range(count):
        gaps = _borrowed_gaps(cells, periods, random) & known
        rest = SHARE - gaps.sum(axis=0) / known.sum(axis=0)
        rest[_is_time(cells) & known.all(axis=0)] = 0
        hidden = gaps | (known & ((draws - number * SHARE) % 1 < rest))
        masks.append(hidden & (known & ~hidden).any(axis=0))
    return masks


def hide(cells: Cells, mask: np.ndarray) -> Cells:
    """Where the time is also one of the columns, it is hidden with it."""
    times = cells.times
    if times is not None:
        times = np.where(mask[:, _is_time(cells)].any(axis=1), np.nan, times)
    return Cells(np.where(mask, np.nan, cells.values), times, cells.groups)


def _is_time(cells: Cells) -> np.ndarray:
    times = np.nan if cells.times is None else cells.times[:, None]
    return np.all(cells.values == times, axis=0, where=~np.isnan(cells.values))


def _borrowed_gaps(cells: Cells, periods: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Some of a series' own gaps, moved to other rows.

    Single cells would flatter interpolation where the real holes are long outages.
    """
    holes, gaps = np.isnan(cells.values), np.zeros(cells.values.shape, bool)
    if cells.times is not None:
        keys = (cells.times,) if cells.groups is None else (cells.times, cells.groups)
        order = np.lexsort(keys)
        for column in range(holes.shape[1]):
            gaps[order, column] = _moved(holes[order, column], 1, random)
    if len(series := np.argsort(periods)[: np.count_nonzero(~np.isnan(periods))]):
        along = np.pad(holes[:, series], [(0, 0), (0, 1)])  # a gap ends with its row
        gaps[:, series] = _moved(along.ravel(), along.shape[1], random).reshape(along.shape)[:, :-1]
    return gaps


def _moved(holes: np.ndarray, stride: int, random: np.random.Generator) -> np.ndarray:
    """Whole runs of the holes, about `SHARE` of the length, shifted by a multiple of `stride`."""
    runs = np.cumsum(holes & ~np.r_[False, holes[:-1]])
    kept = random.random(runs[-1] + 1) * holes.mean() < SHARE
    shift = int(random.uniform(0.25, 0.75) * len(holes) / stride)
    return np.roll(holes & kept[runs], stride * shift)
