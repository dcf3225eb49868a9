"""Vectors for an inner-product index, and how closely they keep the model's own order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import to_arrow
from distcomplete.model.factorization import Factorization
from distcomplete.model.orders import ByPrediction, ByRelevance
from distcomplete.model.pattern import ROWS
from distcomplete.model.ranking import NONE
from distcomplete.model.scores import Catalogue, Queries
from distcomplete.runtime.engine import Engine

if TYPE_CHECKING:
    import pandas as pd

SAMPLE_ROWS, TOP, WIDE_TOP = 500, 10, 100
IDS_AT_ONCE = 2**14


class Vectors(NamedTuple):
    """What `Model.vectors` returns. Each frame has id, vector_1, vector_2 and so on."""

    rows: pd.DataFrame
    columns: pd.DataFrame
    agreement: float  # the share of the model's top 10 that is in the inner products' top 10
    agreement_in_100: float  # and in their top 100


class Embedded(NamedTuple):
    model: Factorization
    order: ByPrediction | ByRelevance

    @property
    def catalogue(self) -> Catalogue:
        order = self.order
        return order.catalogue if isinstance(order, ByPrediction) else order.recommender.catalogue

    def known(self, axis: int) -> np.ndarray:
        rows = self.model.rows
        known = (
            rows.known
            if rows.vectors is not None or isinstance(self.order, ByPrediction)
            else rows.vocabulary.paged_counts
        )
        placed = known.whole() if axis == ROWS else self.catalogue.scales
        return np.flatnonzero(placed > 0)

    def at(self, axis: int, own: np.ndarray) -> np.ndarray:
        """No vector holds the sum over neighbours, so a row's leaves the remainder out."""
        if axis != ROWS:
            return self.catalogue.vectors[own] * self.catalogue.scales[own, None]
        if isinstance(self.order, ByPrediction):
            return np.column_stack([self.model.rows.take(own)[:, :-1], np.ones(len(own))])
        recommender, entries = self.order.recommender, self.order.entries[own]
        vectors = recommender.project(entries).vectors(remainder=False)
        return np.where(np.diff(entries.indptr)[:, None] > 0, vectors, recommender.profiles(own))

    def tables(self, axis: int, name: str = "vector") -> Iterator[pa.Table]:
        known = self.known(axis)
        for own in np.split(known, range(IDS_AT_ONCE, len(known), IDS_AT_ONCE)):
            numbers = self.at(axis, own).T
            names = ["id", *(f"{name}_{k + 1}" for k in range(len(numbers)))]
            ids = self.model.sides[axis].vocabulary.take(own)
            yield pa.Table.from_arrays([ids, *map(to_arrow, numbers)], names)

    def agreement(self) -> tuple[float, float]:
        """On a sample of the rows, both lists leaving out the row's own entries."""
        known = self.known(ROWS)
        request = self.order.request(known[:: len(known) // SAMPLE_ROWS + 1])
        exact = self.order.lists(request, TOP, Engine()).columns
        queries = Queries(self.at(ROWS, request.rows))
        near = self.catalogue.best(queries, request.entries, WIDE_TOP).columns
        found = (exact[:, :, None] == near[:, None, :])[exact != NONE]
        if not len(found):
            return 1.0, 1.0
        return float(found[:, :TOP].any(axis=1).mean()), float(found.any(axis=1).mean())
