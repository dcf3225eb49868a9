"""The best columns of each row, by index: a tile of scores at a time, in tasks on Dask."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from distcomplete.core.errors import InputError
from distcomplete.core.ids import UNKNOWN
from distcomplete.kernels import ranking as kernels
from distcomplete.model.factorization import Factorization
from distcomplete.model.pattern import SeenBlock
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine

WAVE_LINES = 1_000_000  # recommendations held at a time
TASK_SCORES = 2**27
TILE_ROWS, TILE_COLUMNS = 256, 512  # of scores that stay in cache
NONE = -2  # pads the list of a row with too few candidates; it is no index, and not UNKNOWN


@dataclass(frozen=True)
class Ranking:
    """For each row, columns from the best down. Of equal scores, the lower index goes first."""

    columns: np.ndarray
    scores: np.ndarray  # without the row's bias

    @classmethod
    def empty(cls, height: int, top: int) -> Ranking:
        return cls(np.full((height, top), NONE, np.int32), np.full((height, top), -np.inf))

    def best(self, top: int) -> Ranking:
        order = np.lexsort((self.columns, -self.scores))[:, :top]
        return Ranking(*(np.take_along_axis(a, order, 1) for a in (self.columns, self.scores)))

    def __add__(self, other: Ranking) -> Ranking:
        """The best of both, for the same rows."""
        columns, scores = [self.columns, other.columns], [self.scores, other.scores]
        return Ranking(np.hstack(columns), np.hstack(scores)).best(self.columns.shape[1])


def check_top(top: int) -> None:
    if isinstance(top, bool) or not isinstance(top, int | np.integer) or top < 1:
        raise InputError(f"top must be a whole number, at least 1, not {top!r}")


def best_columns(
    model: Factorization, rows: np.ndarray, top: int, engine: Engine
) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of `rows`, which may repeat or be UNKNOWN, and up to `top` unseen columns for each."""
    top = min(int(top), int(np.count_nonzero(model.columns.vocabulary.counts)))
    rank, height = _rank_short_side if model.transposed else _rank_long_side, WAVE_LINES // top + 1
    for start in range(0, len(rows), height):
        wave = slice(start, start + height)
        wanted, places = np.unique(rows[wave], return_inverse=True)
        with single_threaded_blas():
            columns = rank(model, wanted, top, engine)
        yield wave, columns[places]


def _rank_long_side(
    model: Factorization, wanted: np.ndarray, top: int, engine: Engine
) -> np.ndarray:
    """Each task has some rows of one block, and all columns."""
    bounds, loaders, _ = model.seen
    names = np.flatnonzero(model.columns.vocabulary.counts)
    height, edges = TASK_SCORES // len(names) + 1, wanted.searchsorted(bounds)
    shares = [(wanted[:1], _nothing_seen)] if edges[0] else []
    for load, start, (first, last) in zip(loaders, bounds[:-1], pairwise(edges), strict=True):
        for at in range(first, last, height):
            rows = wanted[at : min(at + height, last)]
            shares.append((rows, partial(_seen_by_rows, load, rows - start)))
    parts = engine.collect(
        _rank,
        engine.spread((model.rows.take(rows), seen) for rows, seen in shares),
        columns=(model.columns.means[names], names),
        top=top,
    )
    return np.vstack([part.columns for part in parts])


def _rank_short_side(
    model: Factorization, wanted: np.ndarray, top: int, engine: Engine
) -> np.ndarray:
    """Each task has all rows, and some columns of one block. Their rankings add up."""
    bounds, loaders, _ = model.seen
    rated = np.flatnonzero(model.columns.vocabulary.counts)
    width, edges = TASK_SCORES // len(wanted) + 1, rated.searchsorted(bounds)
    shares = []
    for load, start, (first, last) in zip(loaders, bounds[:-1], pairwise(edges), strict=True):
        for at in range(first, last, width):
            names = rated[at : min(at + width, last)]
            shares.append((load, start, model.columns.means[names], names))
    means = model.rows.take(wanted)
    height = len(model.rows.means)
    return engine.sum(
        _rank_in_block, engine.spread(shares), means=means, wanted=wanted, height=height, top=top
    ).columns


def _rank_in_block(
    share: tuple[Callable[[], SeenBlock], int, np.ndarray, np.ndarray],
    means: np.ndarray,
    wanted: np.ndarray,
    height: int,
    top: int,
) -> Ranking:
    load, start, column_means, names = share

    def seen() -> SeenBlock:
        # One more row, which is empty, is the one that UNKNOWN picks.
        by_row = load().matrix(height + 1).T.tocsr()[np.where(wanted == UNKNOWN, height, wanted)]
        return SeenBlock(by_row.indptr, by_row.indices + start)

    return _rank((means, seen), (column_means, names), top)


def _seen_by_rows(load: Callable[[], SeenBlock], rows: np.ndarray) -> SeenBlock:
    return load().take(rows)


def _nothing_seen() -> SeenBlock:
    return SeenBlock(np.zeros(2, np.int64), np.zeros(0, np.int32))


def _rank(
    rows: tuple[np.ndarray, Callable[[], SeenBlock]],
    columns: tuple[np.ndarray, np.ndarray],
    top: int,
) -> Ranking:
    (left, load), (right, names) = rows, columns
    left, right, names, seen = left.copy(), right.copy(), names.astype(np.int32), load()
    left[:, -1] = 1  # picks up the column's bias; the row's own changes no order
    indptr, excluded = seen.indptr.astype(np.int64), seen.indices.astype(np.int32)
    rough_left, rough_right = left.astype(np.float32), right.astype(np.float32)
    # A bound on the error of a dot product in single precision.
    margins = np.abs(left) @ np.abs(right).max(axis=0) * (left.shape[1] + 3) * 2.0**-23
    heaps, height = Ranking.empty(len(left), top), TILE_ROWS * max(TILE_COLUMNS // len(names), 1)
    for start in range(0, len(left), height):
        run = slice(start, start + height)
        for first in range(0, len(names), TILE_COLUMNS):
            span = slice(first, first + TILE_COLUMNS)
            kernels.keep_best(
                rough_left[run] @ rough_right[span].T,
                (left[run], margins[run], indptr[start:], excluded),
                (right[span], names[span]),
                (heaps.scores[run], heaps.columns[run]),
            )
    return heaps.best(top)
