"""The exact top N of inner products, by a scan of the columns, a tile of scores at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.kernels import scan as kernels
from distcomplete.lists.query import Lists, Pairs, Query, RowRanges

TILE_SCORES, TILE_COLUMNS = 2**17, 2**10  # of scores that stay in cache


class Scan(NamedTuple):
    """Some columns, in memory. A score is scale · (probe · vector)."""

    vectors: np.ndarray
    scales: np.ndarray  # float32; NaN for a column that is never listed
    names: np.ndarray  # their indices, increasing
    rough: np.ndarray  # the vectors in single precision
    largest: np.ndarray  # in size, of each of their components

    @classmethod
    def of(cls, vectors: np.ndarray, scales: np.ndarray, names: np.ndarray | None = None) -> Scan:
        """A scale of 0 keeps a column out."""
        vectors = np.require(vectors, requirements=["C", "W"])
        largest = np.maximum(vectors.max(axis=0, initial=0), -vectors.min(axis=0, initial=0))
        scales = np.where(scales > 0, scales, np.nan).astype(np.float32)
        names = (np.arange(len(vectors)) if names is None else names).astype(np.int32)
        return cls(vectors, scales, names, vectors.astype(np.float32, copy=False), largest)

    def best(self, probes: np.ndarray, query: Query, top: int) -> Lists:
        """There is a probe for each row of the query."""
        left, rules, excluded = np.ascontiguousarray(probes, "f8"), query.rules, _excluded(query)
        if rules.allowed_by_row:
            return self._among(left, rules.allowed_by_row.pairs(), excluded, query, top)
        heaps, rough = Lists.empty(len(left), top), left.astype(np.float32)
        # A bound on the error of a dot product in single precision.
        margins = np.abs(left) @ self.largest * ((left.shape[1] + 3) * 2.0**-23)
        height, lines = TILE_SCORES // min(len(self.names), TILE_COLUMNS), excluded.ranges()
        for start in range(0, len(self.names), TILE_COLUMNS):
            span = slice(start, start + TILE_COLUMNS)
            names, scales = self.names[span], self.scales[span]
            if rules.allowed is not None or len(rules.denied):
                scales = np.where(rules.offers(names), scales, np.float32("nan"))
            for run in (slice(row, row + height) for row in range(0, len(left), height)):
                kernels.keep_best(
                    rough[run] @ self.rough[span].T,
                    (left[run], margins[run]),
                    tuple(lines.part(run)),
                    (self.vectors[span], scales, names),
                    (heaps.columns[run], heaps.scores[run]),
                )
        return Lists.of(*heaps.pairs(), top)

    def _among(
        self, left: np.ndarray, pairs: Pairs, excluded: Pairs, query: Query, top: int
    ) -> Lists:
        pairs = Pairs.of(np.unique(pairs.keys), len(left))
        places = self.names.searchsorted(pairs.columns).clip(max=len(self.names) - 1)
        kept = (self.names[places] == pairs.columns) & query.rules.offers(pairs.columns)
        kept &= ~np.isin(pairs.keys, excluded.keys)
        pairs, places, scores = pairs.where(kept), places[kept], np.empty(kept.sum())
        kernels.pair_scores(pairs.indptr, places, left, self.vectors, scores)
        return Lists.of(pairs, scores * self.scales[places], top)


def best_of(scores: np.ndarray, query: Query, top: int) -> Lists:
    """From every score of each row, which is spoilt."""
    (height, width), rules, excluded = scores.shape, query.rules, _excluded(query)
    scores[:, ~rules.offers(np.arange(width))] = scores[excluded.rows, excluded.columns] = np.nan
    pairs = (rules.allowed_by_row or RowRanges.alike(height, np.arange(width, dtype="i4"))).pairs()
    pairs = Pairs.of(np.unique(pairs.keys), height) if rules.allowed_by_row else pairs
    return Lists.of(pairs, scores[pairs.rows, pairs.columns], top)


def _excluded(query: Query) -> Pairs:
    """Increasing within each row."""
    history, rules, height = query.history, query.rules, len(query.rows)
    had = Pairs(*history[:2]).keys[history.bars & (not rules.repeats)]
    keys = np.sort(np.r_[had, (rules.denied_by_row or RowRanges.alike(0)).pairs().keys])
    return Pairs.of(keys, height)
