"""The numbers of a model: an entry is offset + scale · (a_i + b_j + u_i · v_j)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import UNKNOWN, Vocabulary
from distcomplete.kernels import ranking as kernels
from distcomplete.linalg.inference import Posterior, Prior
from distcomplete.linalg.lowrank import principal_axes
from distcomplete.model.pattern import Seen

Item = TypeVar("Item")


class Side(NamedTuple):
    vocabulary: Vocabulary  # its counts are of training entries
    means: np.ndarray  # [factors, bias] of each id; zero where it has no entries
    prior: Prior | None = None  # of a refined model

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
    transposed: bool  # the blocks, and so `seen`, split the columns
    units: Units
    seen: Seen
    noise: float | None = None  # a variance; None if the fit could not estimate it
    posterior: Posterior | None = None  # of the shorter side, in a refined model
    calibration: np.ndarray | None = None

    @property
    def rank(self) -> int:
        return self.rows.factors.shape[1]

    @property
    def sides(self) -> dict[str, Side]:
        return {"row": self.rows, "column": self.columns}

    def oriented(self, of_rows: Item, of_columns: Item) -> tuple[Item, Item]:
        """(rows, columns) to (blocked side, other side), and back."""
        return (of_columns, of_rows) if self.transposed else (of_rows, of_columns)

    def predict(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """At indices, which may be UNKNOWN. Not yet clipped."""
        entries = np.empty(len(rows))
        tables = (np.ascontiguousarray(side.means) for side in (self.rows, self.columns))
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
            for side, kept in zip((self.rows, self.columns), factors, strict=True)
        )
        return replace(
            self, rows=rows, columns=columns, noise=None, posterior=None, calibration=None
        )
