"""The likeliest columns of a sample of rows, and the score that each term gives them.

Only that sample's entries come to the driver. Each column block scores its own columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.lists.projection import Projection
from distcomplete.lists.ranker import TOTAL, Ranker
from distcomplete.lists.top import NONE, Catalogue, Probes, owners_of
from distcomplete.runtime.engine import Blocked
from distcomplete.solvers.ranking.interactions import Embedding, Interactions

CANDIDATES = 150  # for each row
MOST_ROWS, LEAST_ROWS, SCORES = 4000, 1000, 2**30  # the sample shrinks as the columns grow
ROWS_AT_ONCE = 500
TOP = 20  # the length of the lists that are judged


class Candidates(NamedTuple):
    """Each array ends in the two axes (row, candidate)."""

    columns: np.ndarray  # NONE pads
    scores: np.ndarray  # under the blend that they were picked by
    features: np.ndarray  # the scores of the terms, then the two logarithms of the scale

    def plus(self, other: Candidates) -> Candidates:
        both = [np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)]
        order = np.argsort(-both[1], axis=1, kind="stable")[:, :CANDIDATES]
        return Candidates(*(each[..., np.arange(len(order))[:, None], order] for each in both))


class Sample(NamedTuple):
    candidates: Candidates
    hits: np.ndarray  # which candidates are validation entries
    held: np.ndarray  # the number of each row's validation entries
    popular_hits: np.ndarray | None = None  # likewise in a list of the most popular, the baseline


def sample(data: Interactions, embedding: Embedding, seed: int) -> Sample | None:
    """None if no row has both training and validation entries."""
    rows, columns = data.problem.sides
    own = rows.blocks, data.strengths[0]
    if not (eligible := rows.sum(_count_eligible, *own)):
        return None
    share = np.clip(SCORES // len(columns), LEAST_ROWS, MOST_ROWS) / eligible
    starts = data.problem.engine.spread(rows.bounds[:-1].tolist())
    drawn = rows.collect(_draw, *own, starts, share=share, seed=seed, width=len(columns))
    given, held = (vstack(each, "csr") for each in zip(*drawn, strict=True))
    strengths, scales = data.normalised
    values, _ = columns.half_sweep(_normalised, scales[0], strengths[1], scales[1])
    found = [
        _candidates(data, embedding, values, given[start : start + ROWS_AT_ONCE])
        for start in range(0, given.shape[0], ROWS_AT_ONCE)
    ]
    candidates = Candidates(*(np.concatenate(each, axis=-2) for each in zip(*found, strict=True)))
    keys = np.arange(held.shape[0])[:, None] * len(columns) + candidates.columns
    hits = np.isin(keys, owners_of(held) * len(columns) + held.indices)
    totals = np.concatenate(columns.collect(_totals, embedding.statistics))
    hits &= candidates.columns != NONE
    return Sample(candidates, hits, np.diff(held.indptr), popular_hits(totals, given, held))


def popular_hits(totals: np.ndarray, given: csr_array, held: csr_array) -> np.ndarray:
    """For each row, which of the most popular columns that it lacks are validation entries."""
    order = np.argsort(-totals, kind="stable")
    hits = np.zeros((given.shape[0], TOP), bool)
    rows = (np.split(each.indices, each.indptr[1:-1]) for each in (given, held))
    for row, (had, wanted) in enumerate(zip(*rows, strict=True)):
        first = order[: TOP + len(had)]
        listed = first[~np.isin(first, had)][:TOP]
        hits[row, : len(listed)] = (listed[:, None] == wanted).any(axis=1)
    return hits


def _totals(statistics: np.ndarray) -> np.ndarray:
    return statistics[:, TOTAL]


def _candidates(
    data: Interactions, embedding: Embedding, values: Blocked, given: csr_array
) -> Candidates:
    """`values` are those of A, by columns."""
    (ranker, vectors, statistics, _), (rows, columns) = embedding, data.problem.sides
    starts = data.problem.engine.spread(columns.bounds[:-1].tolist())
    touched, places = np.unique(given.indices, return_inverse=True)
    lines = columns.collect(_lines, starts, vectors, statistics, wanted=touched)
    compact = csr_array((given.data, places, given.indptr), (given.shape[0], len(touched)))
    projection = Projection(ranker, compact, *map(np.concatenate, zip(*lines, strict=True)))
    near = projection.near
    near = csr_array((near.data, touched[near.indices], near.indptr), given.shape)
    own = starts, columns.blocks, values
    neighbours = columns.sum(_neighbours, *own, near=near, height=len(rows))
    probes = Probes(projection.vectors(), ranker.blend.remainder * neighbours)
    shared = {"probes": probes, "terms": projection.terms(), "given": given, "ranker": ranker}
    return columns.sum(_score, *own, vectors, statistics, **shared)


def _eligible(entries: Entries, strengths: np.ndarray) -> np.ndarray:
    pattern, held = entries.pattern, _held(entries).astype(np.float32)
    return (pattern.row_sums(strengths) > 0) & (pattern.row_sums(held) > 0)


def _held(entries: Entries) -> np.ndarray:
    return entries.validation & (entries.values != 0)


def _count_eligible(entries: Entries, strengths: np.ndarray) -> int:
    return int(_eligible(entries, strengths).sum())


def _draw(
    entries: Entries, strengths: np.ndarray, start: int, share: float, seed: int, width: int
) -> tuple[csr_array, csr_array]:
    pattern = entries.pattern
    drawn = np.random.default_rng([seed, start]).random(pattern.height) < share
    chosen = np.flatnonzero(drawn & _eligible(entries, strengths))
    given, held = (_matrix(pattern, v, width)[chosen] for v in (strengths, _held(entries)))
    given.eliminate_zeros()
    held.eliminate_zeros()
    return given, held


def _normalised(
    entries: Entries, others: np.ndarray, strengths: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, None]:
    return strengths * entries.pattern.by_row(own) * others[entries.pattern.indices], None


def _matrix(pattern: Pattern, values: np.ndarray, width: int) -> csr_array:
    compressed = values, pattern.indices.view(np.int32), pattern.indptr.astype(np.int32)
    return csr_array(compressed, (pattern.height, width))


def _lines(
    start: int, vectors: np.ndarray, statistics: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    own = wanted[slice(*wanted.searchsorted([start, start + len(vectors)]))] - start
    return vectors[own], statistics[own]


def _neighbours(
    start: int, entries: Entries, values: np.ndarray, near: csr_array, height: int
) -> csr_array:
    pattern = entries.pattern
    return near[:, start : start + pattern.height] @ _matrix(pattern, values, height)


def _score(
    start: int,
    entries: Entries,
    values: np.ndarray,
    vectors: np.ndarray,
    statistics: np.ndarray,
    probes: Probes,
    terms: list[tuple[slice, np.ndarray]],
    given: csr_array,
    ranker: Ranker,
) -> Candidates:
    assert probes.neighbours is not None
    takers = _matrix(entries.pattern, values, probes.neighbours.shape[1]).T.tocsr()
    catalogue = Catalogue.of(vectors, ranker.scales(vectors, statistics), takers)
    excluded, top = given[:, start : start + len(vectors)], min(CANDIDATES, len(vectors))
    columns, scores = catalogue.among(np.asarray(vectors.any(axis=1))).best(probes, excluded, top)
    listed, places = columns != NONE, np.maximum(columns, 0)
    pattern = Pattern.over(top * np.arange(len(places) + 1), places.ravel(), len(vectors))
    dots = np.stack([_dots(pattern, part, vectors[:, place]) for place, part in terms[:-1]])
    dots = dots.reshape(-1, *places.shape)
    # What the other terms leave of the score is the remainder, neighbours and all.
    others = np.tensordot([1, *ranker.blend[:4]], dots, 1)
    remainder = (np.where(listed, scores, 0) / catalogue.scales[places] - others) / ranker.blend[4]
    logarithms = ranker.scale_logarithms(vectors, statistics)[:, places]
    features = np.concatenate([dots, remainder[None], logarithms], dtype=np.float32) * listed
    return Candidates(np.where(listed, start + columns, NONE), scores, features)


def _dots(pattern: Pattern, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if not left.shape[1]:
        return np.zeros(len(pattern.indices), np.float32)
    return pattern.sample(left.astype(np.float32), right)
