"""The mathematics of relevance: how a row's entries turn into a score for every column.

X holds the strengths of the entries, and A = D_r^-¼ X D_c^-¼ ≈ U Σ Vᵀ, where the D are its totals.
A row a of A gives column j the score

    scale_j · (a V g(Σ) Vᵀ + c · a (AᵀA − V Σ² Vᵀ) + least squares + popularity)_j

With g = σ²/(σ² + λ) the first two terms are EASE (Steck, "Embarrassingly Shallow Autoencoders for
Sparse Data") without its n×n inverse: beyond the sketch, g is nearly c·σ². The third is weighted
least squares (Hu, Koren and Volinsky, "Collaborative Filtering for Implicit Feedback Datasets").
Nothing is stored for a row, so a visitor is scored just as a known row is.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.entries import entry_tiles
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError
from distcomplete.kernels import implicit as kernels
from distcomplete.runtime.states import state_type

Array = np.ndarray
POWER = 0.25  # of the totals, in A
CONFIDENCE = 10.0  # of an entry in an average row and column, beyond that of an empty cell
ROW_DAMPING, COLUMN_DAMPING = 0.5, 0.3  # the powers of their totals by which that falls
LEAST_SQUARES_UNIT = 0.3  # brings that term to about the size of the others
TOTAL, DIAGONAL, REACH = range(3)  # a column's statistics: of X, of AᵀA, and see REACH_OF_ROW

# A list may visit so many entries of other rows. Coming to a row costs as much as REACH_OF_ROW do.
BUDGET, REACH_OF_ROW = 2**21, 64


@state_type("Blend")
class Blend(NamedTuple):
    """What a fit tunes. The first five weigh terms against that of g, which has weight 1.

    The defaults are where the search starts, and stays if the held-out pairs do not object.
    """

    flat: float = 0.1  # the filter 1 − g
    leading: float = -0.15  # the filter σ/σ₁
    least_squares: float = 0.4
    popularity: float = 0.45
    remainder: float = 1.0
    tilt: float = 0.08  # the power of the column's total in its scale
    leverage: float = 1.4  # that of 1/(1 − the filter's diagonal), which is 1 in EASE


@state_type("Ranker")
class Ranker(NamedTuple):
    """All but the columns' vectors, which are [V, least squares · D_c^-¼, D_c^¾ / ΣX]."""

    squares: Array  # σ²
    gram: Array  # of the least-squares factors, which is diagonal
    penalty: float  # on those factors
    total: float  # ΣX
    means: tuple[float, float]  # of the rows' totals, and of the columns'
    typical: float  # the value of strength 1; or 0 if every entry has that strength
    height: int  # the rows that it was fitted on
    blend: Blend = Blend()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Ranker:
        arrays: dict[str, Any] = {
            name: np.array(stored[name], np.float64) for name in ("squares", "gram")
        }
        others: dict[str, Any] = {
            "means": tuple(stored["means"]),
            "blend": Blend(**stored["blend"]),
        }
        return cls(**stored | arrays | others)

    def to_json(self) -> dict[str, Any]:
        lists = {"squares": self.squares.tolist(), "gram": self.gram.tolist()}
        return self._asdict() | lists | {"means": list(self.means), "blend": self.blend._asdict()}

    @property
    def rank(self) -> int:
        return len(self.squares) + len(self.gram)

    @property
    def spectral(self) -> slice:
        """Where V lies in a vector."""
        return slice(len(self.squares))

    @property
    def weighted(self) -> slice:
        """Where the least-squares factors lie."""
        return slice(len(self.squares), self.rank)

    @property
    def ridge(self) -> float:
        """λ. It has a floor, since the last singular values of a blocky matrix are rounding."""
        return 2 * float(max(self.squares[-1], 1e-4 * self.squares[0])) if self.rank else 1.0

    @property
    def slope(self) -> float:
        """c, which is g/σ² at half of the last σ²."""
        return 1 / (1.25 * self.ridge)

    @property
    def filters(self) -> Array:
        """g, and the two filters that a blend may add to it."""
        squares = self.squares
        shrunk = squares / (squares + self.ridge)
        return np.stack([shrunk, 1 - shrunk, np.sqrt(squares / squares.max(initial=0))])

    def filter_diagonal(self, singular_vectors: Array, diagonal: Array) -> Array:
        """That of V g Vᵀ + c (AᵀA − V Σ² Vᵀ), from that of AᵀA."""
        gains = (self.filters[0] - self.slope * self.squares).astype(np.float32)
        own = np.einsum("jk,k,jk->j", singular_vectors, gains, singular_vectors)
        return own + self.slope * diagonal

    def scale_logarithms(self, vectors: Array, statistics: Array) -> Array:
        """The two logarithms whose blend is that of each column's scale."""
        leverage = self.filter_diagonal(vectors[:, self.spectral], statistics[:, DIAGONAL])
        popularity = statistics[:, TOTAL] / self.means[1]
        return np.stack([np.log(popularity), -np.log1p(-np.clip(leverage, 0, 0.9))])

    def scales(self, vectors: Array, statistics: Array) -> Array:
        return np.exp(np.array(self.blend[-2:]) @ self.scale_logarithms(vectors, statistics))


def strengths(values: Array, typical: float, weights: Array | None = None) -> Array:
    """A count tells less the more it grows: 0 gives 0, and the typical count 1."""
    sizes = np.log2(1 + values.astype(np.float64) / typical) if typical else np.ones(len(values))
    return (sizes if weights is None else sizes * weights).astype(np.float32)


def refuse_negative_counts(observations: Observations) -> None:
    if observations.minimum >= 0:
        return
    for tile in entry_tiles(observations):
        rows, columns, values, _ = tile.load()
        if (values < 0).any():
            at = [int(np.argmax(values < 0))]
            row, column = observations.rows.take(rows[at]), observations.columns.take(columns[at])
            raise InputError(
                f"implicit feedback takes counts, which cannot be negative, but row "
                f"{row[0].as_py()!r} has {values[at][0]:g} in column {column[0].as_py()!r}; drop "
                "such lines, or fit the values with --feedback explicit"
            )


def damping(totals: Array, mean: float, power: float) -> Array:
    """An id's factor in the confidence of its entries: each of many tells less."""
    return ((totals / mean) ** -power).astype(np.float32)


def solve_weighted(
    entries: tuple[Array, Array, Array, Array], table: Array, base: Array, steps: int
) -> tuple[Array, float]:
    """The kernel of that name: each row's solution, and the fall of their quadratics."""
    kinds = np.int64, np.uint32, np.float32, np.float32
    arrays = tuple(np.require(a, kind, ["C", "W"]) for a, kind in zip(entries, kinds, strict=True))
    solved = np.zeros((len(entries[0]) - 1, len(base)), np.float32)
    table, work = np.require(table, np.float32, ["C", "W"]), np.empty((4, len(base)), np.float32)
    fall = kernels.solve_weighted(arrays, table, base.astype(np.float32), steps, work, solved)
    return solved, fall
