"""Vectors for an inner-product index, and how closely they keep the model's own order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import to_arrow
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.lister import Lister
from distcomplete.lists.query import NONE
from distcomplete.training.ids import ROWS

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


def vector_tables(lister: Lister, axis: int, name: str = "vector") -> Iterator[pa.Table]:
    order, side = lister.order, lister.sides[axis].known
    known = _rows(lister) if axis == ROWS else np.flatnonzero(order.scan.scales > 0)
    for own in np.split(known, range(IDS_AT_ONCE, len(known), IDS_AT_ONCE)):
        numbers = order.row_vectors(lister.query(own)) if axis == ROWS else order.scan.vectors[own]
        names = ["id", *(f"{name}_{k + 1}" for k in range(numbers.shape[1]))]
        yield pa.Table.from_arrays([side.vocabulary.take(own), *map(to_arrow, numbers.T)], names)


def agreement(lister: Lister) -> tuple[float, float]:
    """On a sample of the rows, both lists leaving out the row's own entries."""
    known, order = _rows(lister), lister.order
    query = lister.query(known[:: len(known) // SAMPLE_ROWS + 1])
    exact = lister.best(query, TOP).columns
    near = order.scan.best(order.row_vectors(query), query, WIDE_TOP).columns
    found = (exact[:, :, None] == near[:, None, :])[exact != NONE]
    if not len(found):
        return 1.0, 1.0
    return float(found[:, :TOP].any(axis=1).mean()), float(found.any(axis=1).mean())


def _rows(lister: Lister) -> np.ndarray:
    """Those that have a vector."""
    rows, order = lister.sides[ROWS].known, lister.order
    by_entries = isinstance(order, ByRelevance) and order.from_features[ROWS] is None
    return np.flatnonzero((rows.vocabulary.paged_counts if by_entries else rows.known).whole())
