"""The ids most like a given one, by cosine."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, to_arrow
from distcomplete.model.factorization import Factorization
from distcomplete.model.lookup import ids_of
from distcomplete.model.orders import TASK_ROWS
from distcomplete.model.pattern import COLUMNS
from distcomplete.model.ranking import NONE, WAVE_LINES
from distcomplete.model.recommender import Recommender
from distcomplete.model.scores import Catalogue, Lists, Queries, pattern_of
from distcomplete.model.side import Side
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine


class Space(NamedTuple):
    """Its inner product is vector_i · diag(gains) · vector_j + slope · line_i · line_j."""

    catalogue: Catalogue  # its scales are 1/length
    gains: np.ndarray
    lines: csr_array | None = None
    slope: float = 0.0

    @classmethod
    def of_factors(cls, side: Side) -> Space:
        factors = side.means.whole()[:, :-1]
        lengths = np.einsum("ik,ik->i", factors, factors)
        return cls(Catalogue.of(factors, _inverse_roots(lengths)), np.ones(factors.shape[1]))

    @classmethod
    def of_pattern(cls, recommender: Recommender, axis: int) -> Space:
        """The ranker's filter, V g Vᵀ + c (AᵀA − V Σ² Vᵀ), or its mirror image for the rows."""
        ranker = recommender.ranker
        vectors = recommender.catalogue.vectors[:, ranker.spectral]
        if axis == COLUMNS:
            lines, takers = recommender.by_column, recommender.catalogue.takers
        else:
            lines = recommender.normalised(recommender.entries)
            takers = lines.T.tocsr()
            vectors = lines @ (vectors / np.sqrt(ranker.squares, dtype=np.float32))
        lengths = ranker.filter_diagonal(vectors, lines.power(2).sum(axis=1))
        catalogue = Catalogue.of(
            vectors, _inverse_roots(lengths * (np.diff(lines.indptr) > 0)), takers
        )
        return cls(
            catalogue, ranker.filters[0] - ranker.slope * ranker.squares, lines, ranker.slope
        )

    def nearest(self, own: np.ndarray, top: int) -> Lists:
        catalogue, scales = self.catalogue, self.catalogue.scales[own]
        neighbours = None if self.lines is None else self.slope * self.lines[own]
        queries = Queries(catalogue.vectors[own] * self.gains, neighbours)
        itself = pattern_of(np.arange(len(own)), own, (len(own), len(catalogue.scales)))
        columns, scores = catalogue.best(queries, itself, top)
        return Lists(columns, np.clip(scores * scales[:, None], -1, 1))


def similar_tables(
    model: Factorization, space: Space, axis: int, given: Any, top: int, engine: Engine
) -> Iterator[pa.Table]:
    side, top = model.sides[axis], min(top, model.sides[axis].size)
    wanted = _wanted(side, given, np.isfinite(space.catalogue.scales))
    for start in range(0, max(len(wanted), 1), height := WAVE_LINES // top + 1):
        wave = wanted[start : start + height]
        parts = engine.spread(np.split(wave, range(TASK_ROWS, len(wave), TASK_ROWS)))
        with single_threaded_blas():
            found = engine.collect(_nearest, parts, space=space, top=top)
        others, scores = map(np.concatenate, zip(*found, strict=True))
        owners, places = where = np.nonzero(others != NONE)
        ids = map(side.vocabulary.take, (wave[owners], others[where]))
        fields = next(ids), to_arrow(places + 1), next(ids), to_arrow(scores[where])
        yield pa.Table.from_arrays(fields, ["id", "rank", "similar", "score"])


def _wanted(side: Side, given: Any, placed: np.ndarray) -> np.ndarray:
    if np.count_nonzero(placed) < 2:
        raise InputError("the model has fewer than two ids with a vector, so none are similar")
    if given is None:
        return np.flatnonzero(placed)
    ids = ids_of(given, "ids")
    indices = side.vocabulary.indices(ids)
    known = (indices != UNKNOWN) & placed[indices]
    if not known.all():
        first, sample = ids[int(np.argmin(known))], side.vocabulary.paged_ids.span(0, 1)[0]
        if not known.any():
            raise InputError(
                f"every id asked for is unknown on this side of the model: the first is "
                f"{first.as_py()!r}, and the model's look like {sample.as_py()!r}"
            )
        warn(
            f"{np.count_nonzero(~known):,} of {len(ids):,} ids are unknown to the model (the first "
            f"is {first.as_py()!r}), and get no list"
        )
    return indices[known]


def _nearest(own: np.ndarray, space: Space, top: int) -> Lists:
    return space.nearest(own, top)


def _inverse_roots(squares: np.ndarray) -> np.ndarray:
    return np.where(squares > 1e-30, squares, np.nan) ** -0.5
