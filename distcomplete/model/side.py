"""The rows of a model, or its columns: numbers for each id, in memory or in pages on storage."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.ids import UNKNOWN
from distcomplete.linalg.inference import Posterior, Prior, packing

SHORT = 2**18  # ids of a side that is read whole, and that a cluster hands to the driver
# The fields with a line for each id, by stored name.
TABLES = (
    "means",
    "variances",
    "moments",
    "vectors",
    "statistics",
    "placed",
    "prior_means",
    "implied",
)


class Side(NamedTuple):
    vocabulary: Vocabulary  # its counts are of training entries
    means: Paged  # [factors, bias] of each id; zero where it is not `known`
    prior: Prior | None = None  # of a refined model
    # A refined model stores the posterior of at least one side. That of the other, if not stored,
    # follows from the pattern, in which each of its ids then has all its entries in one tile.
    variances: Paged | None = None
    moments: Paged | None = None  # packed, without padding
    # The columns of a model of implicit feedback have these, which `ranker` describes.
    vectors: Paged | None = None
    statistics: Paged | None = None
    placed: Paged | None = None  # if the user gave features: 1 where an id has those, or entries
    # Parts of the rows' prior means, which `features` describes.
    prior_means: Paged | None = None
    implied: Paged | None = None

    @classmethod
    def of(cls, vocabulary: Vocabulary, prior: Prior | None, tables: dict[str, Any]) -> Side:
        """From arrays or pages by name. A name that is not in TABLES is passed over."""
        own = {name: Paged.of(tables[name]) for name in TABLES if tables.get(name) is not None}
        return cls(vocabulary, prior=prior, **own)

    @property
    def size(self) -> int:
        return len(self.vocabulary)

    @property
    def in_memory(self) -> bool:
        return self.means.in_memory

    @property
    def tables(self) -> dict[str, Paged]:
        return {name: table for name in TABLES if (table := getattr(self, name)) is not None}

    @property
    def known(self) -> Paged:
        """Positive where an id has entries or features."""
        return self.vocabulary.paged_counts if self.placed is None else self.placed

    def locate(self, ids: pa.Array) -> np.ndarray:
        """The index of each id, or UNKNOWN where it is not `known`."""
        indices = self.vocabulary.indices(ids)
        return np.where(lines_at(self.known, indices) > 0, indices, UNKNOWN)

    def with_entries(self, indices: np.ndarray) -> np.ndarray:
        """Located indices, with UNKNOWN also for the ids that have only features."""
        if self.placed is None:
            return indices
        return np.where(self.counts_at(indices) > 0, indices, UNKNOWN)

    def counts_at(self, indices: np.ndarray) -> np.ndarray:
        return lines_at(self.vocabulary.paged_counts, indices)

    def take(self, indices: np.ndarray) -> np.ndarray:
        """The means, in double precision. Those of UNKNOWN are zeros."""
        return lines_at(self.means, indices).astype(np.float64)

    def table_for(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means that include those of these indices, and the line of each. UNKNOWN is negative."""
        if self.in_memory:
            return np.ascontiguousarray(self.means.whole()), indices.astype(np.int64)
        touched, places = distinct(indices)
        return lines_at(self.means, touched), places

    def posterior(self, indices: np.ndarray) -> Posterior:
        assert self.variances is not None
        means, moments = self.means.take(indices).astype(np.float32, copy=False), None
        if self.moments is not None:
            layout = packing(means.shape[1])
            moments = layout.table(len(means))
            moments[:, : len(layout.rows)] = self.moments.take(indices)
        return Posterior(means, self.variances.take(indices), moments)

    def without_posterior(self) -> Side:
        """Only what a prediction needs."""
        return Side(self.vocabulary, self.means, self.prior, placed=self.placed)

    def rated(self, span: range, step: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The indices in a span that are `known`, and their means, at most `step` at a time."""
        for start in span[::step]:
            stop = min(start + step, span.stop)
            if len(own := np.flatnonzero(self.known.span(start, stop))):
                yield start + own, self.means.span(start, stop)[own]


def tables_of(posterior: Posterior) -> dict[str, np.ndarray]:
    """As a side holds them."""
    tables = {"means": posterior.means, "variances": posterior.variances}
    if posterior.moments is not None:
        tables["moments"] = np.ascontiguousarray(posterior.moments[:, : len(posterior.layout.rows)])
    return tables


def mapped(table: Paged, function: Callable[[Any], Any]) -> Paged:
    """A function of each page: at once if they are in memory, and otherwise as each is read."""
    if table.in_memory:
        return Paged.of(function(table.whole()))
    return Paged(table.bounds, [partial(_applied, function, page) for page in table.pages])


def distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices that occur, increasing, and the place of each index among them."""
    if not len(indices) or np.ptp(indices) > 8 * len(indices):
        return np.unique(indices, return_inverse=True)
    shifted = indices - (least := indices.min())  # Marking beats sorting where they are dense.
    occurs = np.zeros(shifted.max() + 1, bool)
    occurs[shifted] = True
    return np.flatnonzero(occurs) + least, (np.cumsum(occurs) - 1)[shifted]


def _applied(function: Callable[[Any], Any], page: Callable[[], Any]) -> Any:
    return function(page())


def lines_at(table: Paged, indices: np.ndarray) -> np.ndarray:
    """Those of UNKNOWN are zeros."""
    taken = table.take(np.maximum(indices, 0))
    taken[indices == UNKNOWN] = 0
    return taken
