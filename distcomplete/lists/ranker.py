"""The mathematics of relevance: the signals that a row's history gives a column.

X holds the strengths of the entries, and A = D_r^-¼ X D_c^-¼ ≈ U Σ Vᵀ, where the D are its totals.
A history a is a row of X D_c^-¼, at unit length. With events in order there are two more, in which
older events fade. For column j the signals are:

    taste           a V g(Σ) Vᵀ, for each history
    low rank, flat, leading   the same with cσ², 1 − g and σ/σ₁ in place of g
    remainder       c · a (AᵀA − V Σ² Vᵀ), where the first table holds AᵀA
    least squares   Hu, Koren and Volinsky, "Collaborative Filtering for Implicit Feedback Datasets"
    base            (taste + remainder + least squares + popularity) · scale_j
    tables          a T, for each history and each table of neighbours
    votes, peak, walk   the first table's terms counted, squared, and as shares of their lines
    marks           with events in order: how often and how lately the row has had j
    statistics      of j: its popularity, leverage, diagonal of AᵀA, trends and share of repeats
    the row         its length, and the age of its last event

With g = σ²/(σ² + λ), taste plus remainder is EASE (Steck, "Embarrassingly Shallow Autoencoders for
Sparse Data") without its n×n inverse: beyond the sketch, g is nearly c·σ². The base is a good score
by itself, and `blend.py` learns a better one. No number is fitted for a row, so a visitor is scored
just as a known row is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.blocked.entries import entry_tiles
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError
from distcomplete.kernels import implicit as kernels
from distcomplete.runtime.states import state_type
from distcomplete.training.history import History

Array = np.ndarray
POWER = 0.25  # of the totals, in A
CONFIDENCE = 10.0  # of an entry in an average row and column, beyond that of an empty cell
ROW_DAMPING, COLUMN_DAMPING = 0.5, 0.3  # the powers of their totals by which that falls
STEPS = 4  # of conjugate gradients, for each id
# The base's constants lie amid those that a search finds on validation pairs of four public sets.
FLAT, LEADING = 0.1, -0.15  # weigh the filters 1 − g and σ/σ₁ against g
TERMS = 0.12, 0.45  # weigh least squares and popularity against taste
TILT, LEVERAGE = 0.08, 1.4  # in the scale: powers of the total, and of 1/(1 − filter's diagonal)
BASE_WEIGHTS = {
    "flat": FLAT,
    "leading": LEADING,
    "remainder": 1.0,
    "tilt": TILT,
    "leverage": LEVERAGE,
}
BASE_WEIGHTS |= dict(zip(("least_squares", "popularity"), TERMS, strict=True))
# An event's age is the share of all events that came later, so that no unit needs tuning.
TRENDS = 0.2, 0.04, 0.008  # half-lives, in age, of a column's counts
HALF_LIVES = 8.0, 32.0, TRENDS[1], TRENDS[0]  # of RECENT and the counts: in events, and in age


class Widths(NamedTuple):
    """What a scorer works with. The signals' names are in the order that the kernel writes them."""

    histories: int
    tables: int
    marks: int  # of an entry
    sums: tuple[str, ...]  # signals that span orders of magnitude
    of_columns: tuple[str, ...]  # these and the next are logarithms
    of_rows: tuple[str, ...]

    @property
    def signals(self) -> tuple[str, ...]:
        return self.sums + self.of_columns + self.of_rows


_FIRST = (
    "base",
    "least_squares",
    "remainder",
    "votes",
    "peak",
    "walk",
    "low_rank",
    "flat",
    "leading",
)
_MARKS = "strength", "recent", "latest", "age", "later", "count", "count_recent", "week", "season"
PLAIN = Widths(
    1, 1, 1, (*_FIRST, "taste", "together"), ("popularity", "leverage", "diagonal"), ("length",)
)
ORDERED = Widths(
    3,
    3,
    len(_MARKS),
    (
        *_FIRST,
        *(
            k + own
            for k in ("taste", "together", "near", "next")
            for own in ("", "_recent", "_latest")
        ),
        *(f"own_{name}" for name in _MARKS),
    ),
    ("popularity", "trend_slow", "trend", "trend_fast", "trend_last_tenth", "repeated"),
    ("length", "idle"),
)


@state_type("Spectra")
class Ranker(NamedTuple):
    """All that the signals need, but for the columns' own numbers."""

    squares: Array  # σ²
    gram: Array  # of the least-squares factors, which is diagonal
    penalty: float  # on those factors
    total: float  # ΣX
    means: tuple[float, float]  # of the rows' totals, and of the columns'
    typical: float  # the value of strength 1; or 0 if every entry has that strength
    ordered: bool = False
    clock: Array | None = None  # two lines: rising times, and the age at each

    @classmethod
    def of(cls, arrays: dict[str, Array]) -> Ranker:
        penalty, total, rows, columns, typical, ordered = arrays["numbers"].tolist()
        numbers = penalty, total, (rows, columns), typical, bool(ordered)
        return cls(arrays["squares"], arrays["gram"], *numbers, arrays.get("clock"))

    def arrays(self) -> dict[str, Array | None]:
        numbers = np.array([self.penalty, self.total, *self.means, self.typical, self.ordered])
        return {"squares": self.squares, "gram": self.gram, "numbers": numbers, "clock": self.clock}

    @property
    def rank(self) -> int:
        return len(self.squares) + len(self.gram)

    @property
    def widths(self) -> Widths:
        return ORDERED if self.ordered else PLAIN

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
        """That of taste, and those of the signals low rank, flat and leading."""
        squares = self.squares
        shrunk, leading = squares / (squares + self.ridge), squares / squares.max(initial=0)
        taste = shrunk + FLAT * (1 - shrunk) + LEADING * np.sqrt(leading)
        return np.stack([taste, self.slope * squares, 1 - shrunk, np.sqrt(leading)]).astype(
            np.float32
        )

    def ages(self, history: History) -> Array:
        if self.clock is None or history.times is None:
            return np.zeros(len(history.columns), np.float32)
        return np.interp(history.times, self.clock[0], self.clock[1], left=1).astype(np.float32)

    def statistics(self, vectors: Array, sums: Array, counts: Array) -> Array:
        """Of columns, in the order that `kernels.signals` names.

        `sums` has their totals in X, the diagonal of AᵀA, and their shares of the rows. With events
        in order, `counts` has theirs: plain, for each of TRENDS, and in the latest tenth.
        """
        (totals, diagonal, takers), filters = sums.T, self.filters
        own = (
            vectors**2 @ (np.stack([filters[0], 1 - filters[2]]) - filters[1]).T
            + self.slope * diagonal[:, None]
        )
        popularity, leverage = np.log(totals / self.means[1]), -np.log1p(-own[:, 1].clip(0, 0.9))
        shown = [popularity, leverage, np.log(diagonal / np.sqrt(totals) + 1e-6)]
        share = trending = takers
        if self.ordered:  # From those two, a blend would learn which columns won in one period.
            shown[1:] = [*np.log(counts[:, 1:].T + 0.3), np.log((counts[:, 0] + 1) / (totals + 1))]
        if self.clock is not None:
            share, trending = counts[:, 2] / self.total, counts[:, -1]
        listed = diagonal > 0
        hidden = [
            totals**-POWER,
            damping(totals, self.means[1], COLUMN_DAMPING),
            totals ** (1 - POWER) / self.total * listed,
            np.exp(TILT * popularity + LEVERAGE * leverage) * listed,
            np.sqrt(own[:, 0].clip(0)) * listed,
        ]
        return np.column_stack([*hidden, share, takers, trending, *shown]).astype(np.float32)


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
                f"{row[0].as_py()!r} has {values[at][0]:g} in column {column[0].as_py()!r}; if "
                "those are returns, give --quantity-column in place of --value-column, or else fit "
                "the values with --feedback explicit"
            )


def damping(totals: Array, mean: float, power: float) -> Array:
    """An id's factor in the confidence of its entries: each of many tells less."""
    return ((totals / mean) ** -power).astype(np.float32)


def solve_weighted(entries: tuple[Array, ...], table: Array, base: Array) -> tuple[Array, float]:
    """The kernel of that name: each row's solution, and the fall of their quadratics."""
    solved = np.zeros((len(entries[0]) - 1, len(base)), np.float32)
    work = np.empty((4, len(base)), np.float32)
    return solved, kernels.solve_weighted(entries, table, base, STEPS, work, solved)
