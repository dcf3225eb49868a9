"""The best columns of each row, by index: a tile of scores at a time, in tasks on Dask."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError
from distcomplete.kernels import ranking as kernels
from distcomplete.model.factorization import Factorization
from distcomplete.model.pattern import COLUMNS, ROWS, Tile
from distcomplete.model.side import Side
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine

RELEVANCE, PREDICTION = "relevance", "prediction"  # the orders of a list
WAVE_LINES = 1_000_000  # recommendations held at a time
TASK_SCORES = 2**27
TASK_ROWS = 2048  # at least, so that reading the columns costs little beside scoring them
HELD_COLUMNS = 2**16  # whose factors a task holds at a time
TILE_ROWS, TILE_COLUMNS = 256, 512  # of scores that stay in cache
NONE = -2  # pads the list of a row with too few candidates; it is no index, and not UNKNOWN


@dataclass(frozen=True)
class Ranking:
    """For each row, columns from the best down. Of equal scores, the lower index goes first."""

    rows: np.ndarray  # increasing
    columns: np.ndarray
    scores: np.ndarray  # without the row's bias

    @classmethod
    def empty(cls, rows: np.ndarray, top: int) -> Ranking:
        shape = len(rows), top
        return cls(rows, np.full(shape, NONE, np.int32), np.full(shape, -np.inf))

    def best(self, top: int) -> Ranking:
        order = np.lexsort((self.columns, -self.scores))[:, :top]
        columns, scores = (np.take_along_axis(a, order, 1) for a in (self.columns, self.scores))
        return Ranking(self.rows, columns, scores)

    def __add__(self, other: Ranking) -> Ranking:
        """The rows of both, and the best of both where they share a row."""
        top = self.columns.shape[1]
        if self.rows[-1] < other.rows[0]:
            pairs = zip(vars(self).values(), vars(other).values(), strict=True)
            return Ranking(*map(np.concatenate, pairs))
        both = Ranking.empty(np.union1d(self.rows, other.rows), 2 * top)
        for each, half in (self, slice(top)), (other, slice(top, None)):
            places = both.rows.searchsorted(each.rows)
            both.columns[places, half], both.scores[places, half] = each.columns, each.scores
        return both.best(top)


def chosen_order(model: Factorization, by: str | None) -> str:
    if by not in (None, RELEVANCE, PREDICTION):
        raise InputError(f"by is '{RELEVANCE}' or '{PREDICTION}', not {by!r}")
    if by == PREDICTION and model.implicit:
        raise InputError(
            "a model of implicit feedback has no ratings to predict, so its order is by relevance"
        )
    return by or (RELEVANCE if model.implicit else PREDICTION)


def check_top(top: int) -> None:
    if isinstance(top, bool) or not isinstance(top, int | np.integer) or top < 1:
        raise InputError(f"top must be a whole number, at least 1, not {top!r}")


def best_columns(
    model: Factorization, rows: Paged, top: int, engine: Engine
) -> Iterator[tuple[range, np.ndarray, np.ndarray]]:
    """Waves of `rows`, which may repeat or be UNKNOWN.

    For each wave: its places in `rows`, its rows, and up to `top` unseen columns for each.
    """
    top, columns = min(int(top), model.columns.size), model.columns.without_posterior()
    for start in range(0, len(rows), height := WAVE_LINES // top + 1):
        wave = rows.span(start, start + height)
        wanted, places = np.unique(wave, return_inverse=True)
        shares, means = engine.spread(_shares(model, wanted)), model.rows.take(wanted)
        with single_threaded_blas():
            best = engine.sum(_rank, shares, wanted=wanted, means=means, columns=columns, top=top)
        yield range(start, start + len(wave)), wave, best.columns[places]


def _shares(model: Factorization, wanted: np.ndarray) -> Iterator[tuple[Tile, slice]]:
    """Each task has some rows of one tile, and all of its columns."""
    for tile in model.seen.tiles:
        own = tile.share(ROWS, wanted)
        height = max(TASK_SCORES // max(len(tile.spans[COLUMNS]), 1), TASK_ROWS)
        yield from ((tile, slice(at, min(at + height, own.stop))) for at in own[::height])


def _rank(
    share: tuple[Tile, slice], wanted: np.ndarray, means: np.ndarray, columns: Side, top: int
) -> Ranking:
    tile, own = share
    heaps, left, span = Ranking.empty(wanted[own], top), means[own].copy(), tile.spans[COLUMNS]
    left[:, -1] = 1  # picks up the column's bias; the row's own changes no order
    indptr, excluded, _ = tile.lines(ROWS, heaps.rows)
    seen = indptr.astype(np.int64), excluded.astype(np.int32)
    for names, right in columns.rated(span, HELD_COLUMNS):
        _offer(heaps, left, seen, right, names.astype(np.int32))
    return heaps.best(top)


def _offer(
    heaps: Ranking,
    left: np.ndarray,
    seen: tuple[np.ndarray, np.ndarray],
    right: np.ndarray,
    names: np.ndarray,
) -> None:
    (indptr, excluded), height = seen, TILE_ROWS * max(TILE_COLUMNS // len(names), 1)
    rough_left, rough_right = left.astype(np.float32), right.astype(np.float32)
    # A bound on the error of a dot product in single precision.
    margins = np.abs(left) @ np.abs(right).max(axis=0) * (left.shape[1] + 3) * 2.0**-23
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
