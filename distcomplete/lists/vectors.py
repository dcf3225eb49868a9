"""Vectors for an inner-product index, and how closely they keep the model's own order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import to_arrow
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.lister import Lister
from distcomplete.lists.top import NONE, Probes
from distcomplete.runtime.engine import Engine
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
    catalogue = lister.order.catalogue
    known = _rows(lister) if axis == ROWS else np.flatnonzero(catalogue.scales > 0)
    for own in np.split(known, range(IDS_AT_ONCE, len(known), IDS_AT_ONCE)):
        if axis == ROWS:
            numbers = lister.order.row_vectors(own).T
        else:
            numbers = catalogue.vectors[own].T * catalogue.scales[own]
        names = ["id", *(f"{name}_{k + 1}" for k in range(len(numbers)))]
        ids = lister.training.sides[axis].vocabulary.take(own)
        yield pa.Table.from_arrays([ids, *map(to_arrow, numbers)], names)


def agreement(lister: Lister) -> tuple[float, float]:
    """On a sample of the rows, both lists leaving out the row's own entries."""
    known, order = _rows(lister), lister.order
    query = lister.query(known[:: len(known) // SAMPLE_ROWS + 1]).loaded()
    exact = lister.lists(query, TOP, Engine()).columns
    near = order.catalogue.best(Probes(order.row_vectors(query.rows)), query.history, WIDE_TOP)
    found = (exact[:, :, None] == near.columns[:, None, :])[exact != NONE]
    if not len(found):
        return 1.0, 1.0
    return float(found[:, :TOP].any(axis=1).mean()), float(found.any(axis=1).mean())


def _rows(lister: Lister) -> np.ndarray:
    """Those that have a vector."""
    rows, order = lister.training.rows, lister.order
    by_entries = isinstance(order, ByRelevance) and order.described_rows is None
    return np.flatnonzero((rows.vocabulary.paged_counts if by_entries else rows.known).whole())
