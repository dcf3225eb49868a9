"""The ids most like a given one, by cosine."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, to_arrow
from distcomplete.lists import pipeline
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.lister import Lister
from distcomplete.lists.pipeline import Candidates, Query
from distcomplete.lists.top import NONE, Catalogue, Probes, pattern_of
from distcomplete.runtime.engine import Engine
from distcomplete.training.ids import COLUMNS, KnownIds, ids_of


class BySimilarity(NamedTuple):
    """Its inner product is vector_i · diag(gains) · vector_j + slope · line_i · line_j."""

    catalogue: Catalogue  # its scales are 1/length
    gains: np.ndarray
    lines: csr_array | None = None
    slope: float = 0.0

    @classmethod
    def of_factors(cls, means: Paged) -> BySimilarity:
        factors = means.whole()[:, :-1]
        lengths = np.einsum("ik,ik->i", factors, factors)
        return cls(Catalogue.of(factors, _inverse_roots(lengths)), np.ones(factors.shape[1]))

    @classmethod
    def of_pattern(cls, relevance: ByRelevance, axis: int) -> BySimilarity:
        """The ranker's filter, V g Vᵀ + c (AᵀA − V Σ² Vᵀ), or its mirror image for the rows."""
        ranker = relevance.ranker
        vectors = relevance.catalogue.vectors[:, ranker.spectral]
        if axis == COLUMNS:
            lines, takers = relevance.by_column, relevance.catalogue.takers
        else:
            lines = relevance.normalised(relevance.entries)
            takers = lines.T.tocsr()
            vectors = lines @ (vectors / np.sqrt(ranker.squares, dtype=np.float32))
        lengths = ranker.filter_diagonal(vectors, lines.power(2).sum(axis=1))
        catalogue = Catalogue.of(
            vectors, _inverse_roots(lengths * (np.diff(lines.indptr) > 0)), takers
        )
        return cls(
            catalogue, ranker.filters[0] - ranker.slope * ranker.squares, lines, ranker.slope
        )

    @property
    def task_rows(self) -> int:
        return pipeline.TASK_ROWS

    def candidates(self, query: Query) -> Iterator[Candidates]:
        neighbours = None if self.lines is None else self.slope * self.lines[query.rows]
        probes = Probes(self.catalogue.vectors[query.rows] * self.gains, neighbours)
        yield Candidates(np.arange(len(query.rows)), self.catalogue, probes)


def similar_tables(
    lister: Lister, axis: int, given: ArrayLike | None, top: int, engine: Engine
) -> Iterator[pa.Table]:
    if isinstance(lister.order, ByRelevance):
        order = BySimilarity.of_pattern(lister.order, axis)
    else:
        order = BySimilarity.of_factors((lister.order.rows, lister.order.columns)[axis])
    side, scales = lister.training.sides[axis], order.catalogue.scales
    top = min(top, side.size)
    wanted = _wanted(side, given, np.isfinite(scales))
    for start in range(0, max(len(wanted), 1), height := pipeline.WAVE_LINES // top + 1):
        wave = wanted[start : start + height]
        itself = pattern_of(np.arange(len(wave)), wave, (len(wave), side.size))
        others, scores = pipeline.best_lists(order, Query(wave, itself), top, engine)
        owners, places = where = np.nonzero(others != NONE)
        cosines = np.clip(scores[where] * scales[wave[owners]], -1, 1)
        ids = map(side.vocabulary.take, (wave[owners], others[where]))
        fields = next(ids), to_arrow(places + 1), next(ids), to_arrow(cosines)
        yield pa.Table.from_arrays(fields, ["id", "rank", "similar", "score"])


def _wanted(side: KnownIds, given: ArrayLike | None, placed: np.ndarray) -> np.ndarray:
    if np.count_nonzero(placed) < 2:
        raise InputError("the model has fewer than two ids with a vector, so none are similar")
    if given is None:
        return np.flatnonzero(placed)
    ids = ids_of(given, "ids")
    indices = side.vocabulary.indices(ids)
    known = (indices != UNKNOWN) & placed[indices]
    if not known.all():
        first = ids[int(np.argmin(known))]
        if not known.any():
            raise InputError(
                f"every id asked for is unknown on this side of the model: the first is "
                f"{first.as_py()!r}, and the model's look like {side.example!r}"
            )
        warn(
            f"{np.count_nonzero(~known):,} of {len(ids):,} ids are unknown to the model (the first "
            f"is {first.as_py()!r}), and get no list"
        )
    return indices[known]


def _inverse_roots(squares: np.ndarray) -> np.ndarray:
    return np.where(squares > 1e-30, squares, np.nan) ** -0.5
