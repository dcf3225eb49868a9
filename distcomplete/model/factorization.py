"""The numbers of a model: an entry is offset + scale · (a_i + b_j + u_i · v_j)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import UNKNOWN, Vocabulary
from distcomplete.kernels import ranking as kernels
from distcomplete.linalg.inference import Posterior, Prior
from distcomplete.linalg.lowrank import principal_axes
from distcomplete.model.pattern import SMALL, Seen

NOISY = 0.01  # the share of the variance left unexplained above which predictions are clipped
SIDE_NAMES = "row", "column"


def distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices that occur, increasing, and the place of each index among them."""
    if not len(indices) or np.ptp(indices) > 8 * len(indices):
        return np.unique(indices, return_inverse=True)
    shifted = indices - (least := indices.min())  # Marking beats sorting where they are dense.
    occurs = np.zeros(shifted.max() + 1, bool)
    occurs[shifted] = True
    return np.flatnonzero(occurs) + least, (np.cumsum(occurs) - 1)[shifted]


class Side(NamedTuple):
    vocabulary: Vocabulary  # its counts are of training entries
    means: np.ndarray  # [factors, bias] of each id; zero where it has no entries
    prior: Prior | None = None  # of a refined model
    # A refined model stores the posterior of at least one side. That of the other, if not stored,
    # follows from the pattern, in which each of its ids then has all its entries in one tile.
    variances: np.ndarray | None = None
    moments: np.ndarray | None = None

    @property
    def size(self) -> int:
        return len(self.vocabulary)

    @property
    def factors(self) -> np.ndarray:
        return self.means[:, :-1]

    @property
    def biases(self) -> np.ndarray:
        return self.means[:, -1]

    def locate(self, ids: pa.Array) -> np.ndarray:
        """The index of each id, or UNKNOWN where the fit saw no entry of it."""
        indices = self.vocabulary.indices(ids)
        return np.where(self.vocabulary.counts[indices] > 0, indices, UNKNOWN)

    def take(self, indices: np.ndarray) -> np.ndarray:
        means = self.means[indices].astype(np.float64)
        means[indices == UNKNOWN] = 0
        return means

    def posterior(self, indices: np.ndarray | slice) -> Posterior:
        assert self.variances is not None
        stored = Posterior(self.means, self.variances, self.moments).take(indices)
        return stored._replace(means=stored.means.astype(np.float32, copy=False))

    def without_posterior(self) -> Side:
        return self._replace(variances=None, moments=None)


class Units(NamedTuple):
    offset: float
    scale: float
    mean: float  # takes the offset's place in a cold prediction
    minimum: float
    maximum: float
    clip: bool
    mean_weight: float

    def clipped(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.minimum, self.maximum) if self.clip else values

    def values(self, entries: np.ndarray, cold: np.ndarray) -> np.ndarray:
        """Entries of the unit-size problem, in the user's units. Not yet clipped."""
        return np.where(cold, self.mean, self.offset) + self.scale * entries


@dataclass(frozen=True)
class Factorization:
    rows: Side
    columns: Side
    units: Units
    seen: Seen
    noise: float | None = None  # a variance; None if the fit could not estimate it
    calibration: np.ndarray | None = None

    @property
    def rank(self) -> int:
        return self.rows.factors.shape[1]

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.rows, self.columns

    @property
    def entries(self) -> int:
        return int(self.rows.vocabulary.counts.sum())

    @property
    def refined(self) -> bool:
        return any(side.variances is not None for side in self.sides)

    def settled(self) -> Factorization:
        """With its pattern in memory, if that is small."""
        return replace(self, seen=self.seen.in_memory()) if self.entries <= SMALL else self

    def predict(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """At indices, which may be UNKNOWN. Not yet clipped."""
        entries = np.empty(len(rows))
        tables = (np.ascontiguousarray(side.means) for side in self.sides)
        kernels.entries(*tables, rows.astype(np.int64), columns.astype(np.int64), entries)
        return self.units.values(entries, (rows == UNKNOWN) | (columns == UNKNOWN))

    def axes(self) -> tuple[np.ndarray, ...]:
        """(T, σ, V): the row factors times T are U · diag(σ), for the SVD of the low-rank part."""
        left = self.rows.factors.astype(np.float64)
        return principal_axes(left.T @ left, self.columns.factors)

    def truncated(self, rank: int) -> Factorization:
        """The best approximation of this rank. Its errors are not those that the fit measured."""
        if rank >= self.rank:
            return self
        transform, values, right = self.axes()
        roots = np.sqrt(np.maximum(values[:rank], np.finfo(float).tiny))
        factors = self.rows.factors @ (transform[:, :rank] / roots), right[:, :rank] * roots
        rows, columns = (
            Side(side.vocabulary, np.column_stack([kept, side.biases]).astype(side.means.dtype))
            for side, kept in zip(self.sides, factors, strict=True)
        )
        return Factorization(rows, columns, self.units, self.seen)
