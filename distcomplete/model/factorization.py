"""The numbers of a model: an entry is offset + scale · (a_i + b_j + u_i · v_j)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distcomplete.blocked.paged import Paged
from distcomplete.core.ids import UNKNOWN
from distcomplete.kernels import ranking as kernels
from distcomplete.linalg.lowrank import principal_axes
from distcomplete.model.features import SideFeatures
from distcomplete.model.pattern import SMALL, Seen
from distcomplete.model.ranker import Ranker
from distcomplete.model.side import Side, mapped

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NOISY = 0.01  # the share of the variance left unexplained above which predictions are clipped
SIDE_NAMES = "row", "column"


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
    rank: int
    entries: int  # that it was fitted on
    units: Units
    seen: Seen
    noise: float | None = None  # a variance; None if the fit could not estimate it
    calibration: np.ndarray | None = None
    ranker: Ranker | None = None  # of implicit feedback; the weights in `seen` are then strengths
    features: tuple[SideFeatures, SideFeatures] = (SideFeatures(), SideFeatures())

    @property
    def implicit(self) -> bool:
        return self.ranker is not None

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.rows, self.columns

    @property
    def refined(self) -> bool:
        return any(side.variances is not None for side in self.sides)

    def matrix(self) -> csr_array:
        """The weights of the entries, in memory."""
        return self.seen.matrix((self.rows.size, self.columns.size))

    def settled(self) -> Factorization:
        """With its pattern in memory too, if all of it is small."""
        small = self.entries <= SMALL and all(side.in_memory for side in self.sides)
        return replace(self, seen=self.seen.in_memory()) if small else self

    def for_tasks(self, intervals: bool) -> Factorization:
        """Without what predictions do not need, since it would travel to every worker."""
        lean = replace(self, features=(self.features[0].for_tasks(), self.features[1].for_tasks()))
        if not intervals:
            rows, columns = (side.without_posterior() for side in self.sides)
            return replace(lean, rows=rows, columns=columns, seen=Seen([]))
        recomputed = sum(side.variances is not None for side in self.sides) == 1
        return replace(lean, seen=Seen(self.seen.tiles if recomputed else []))

    def predict(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """At indices, which may be UNKNOWN. Not yet clipped."""
        entries = np.empty(len(rows))
        (left, own_rows), (right, own_columns) = map(Side.table_for, self.sides, (rows, columns))
        kernels.entries(left, right, own_rows, own_columns, entries)
        return self.units.values(entries, (rows == UNKNOWN) | (columns == UNKNOWN))

    def is_cold(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Which pairs of located indices have an id without entries."""
        rows, columns = self.rows.with_entries(rows), self.columns.with_entries(columns)
        return (rows == UNKNOWN) | (columns == UNKNOWN)

    def singular_values(self) -> np.ndarray:
        return principal_axes(_gram(self.rows.means), _triangle(self.columns.means))[1]

    def truncated(self, rank: int) -> Factorization:
        """The best approximation of this rank. Its errors are not those that the fit measured."""
        if rank >= self.rank:
            return self
        left, right = self.rows.means, self.columns.means
        # With right = Q·R, the singular vectors are those that R gives, times Q = right·R⁺.
        factor = right.whole()[:, :-1] if right.in_memory else _triangle(right)
        transform, values, vectors = principal_axes(_gram(left), factor)
        roots = np.sqrt(np.maximum(values[:rank], np.finfo(float).tiny))
        left = mapped(left, partial(_times, transform[:, :rank] / roots))
        if right.in_memory:
            right = Paged.of(_with_factors(vectors[:, :rank] * roots, right.whole()))
        else:
            right = mapped(
                right, partial(_times, np.linalg.pinv(factor) @ vectors[:, :rank] * roots)
            )
        rows = Side(self.rows.vocabulary, left, placed=self.rows.placed)
        columns = Side(self.columns.vocabulary, right, placed=self.columns.placed)
        return Factorization(rows, columns, rank, self.entries, self.units, self.seen)


def _gram(means: Paged) -> np.ndarray:
    pages = (page()[:, :-1].astype(np.float64) for page in means.pages)
    return np.sum([factors.T @ factors for factors in pages], axis=0)


def _triangle(means: Paged) -> np.ndarray:
    """R of the factors' QR decomposition, a page at a time (TSQR: Demmel et al., 2012)."""
    triangles = [np.linalg.qr(page()[:, :-1].astype(np.float64), "r") for page in means.pages]
    return np.asarray(np.linalg.qr(np.vstack(triangles), "r"))


def _times(transform: np.ndarray, means: np.ndarray) -> np.ndarray:
    return _with_factors(means[:, :-1] @ transform, means)


def _with_factors(factors: np.ndarray, means: np.ndarray) -> np.ndarray:
    return np.column_stack([factors, means[:, -1]]).astype(means.dtype)
