"""The fitted model, as users hold it."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location
from distcomplete.ingest.sources import read
from distcomplete.iteration.driver import CONVERGED, Record
from distcomplete.model import storage, uncertainty
from distcomplete.model.evaluation import evaluate
from distcomplete.model.factorization import Factorization
from distcomplete.model.lookup import is_cold, locate_pairs
from distcomplete.model.pattern import SMALL
from distcomplete.runtime.engine import Engine

if TYPE_CHECKING:
    import dask.array as da
    import pandas as pd
    from distributed import Client


class Model:
    """A completed matrix, as `fit` and `load` return it."""

    def __init__(self, factorization: Factorization, facts: dict[str, Any]) -> None:
        self._factorization = factorization
        self._facts = facts

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._factorization.rows.means), len(self._factorization.columns.means)

    @property
    def row_ids(self) -> np.ndarray:
        return self._factorization.rows.vocabulary.to_numpy()

    @property
    def column_ids(self) -> np.ndarray:
        return self._factorization.columns.vocabulary.to_numpy()

    @property
    def rank(self) -> int:
        return self._factorization.rank

    @property
    def singular_values(self) -> np.ndarray:
        """Of the low-rank part, without the mean and the biases."""
        return self._factorization.axes()[1] * self._factorization.units.scale

    @property
    def stop_reason(self) -> str:
        return self._facts["stop_reason"]

    @property
    def converged(self) -> bool:
        return self.stop_reason == CONVERGED

    @property
    def history(self) -> list[Record]:
        """One record for each iteration."""
        return self._facts["history"]

    @property
    def summary(self) -> dict[str, Any]:
        """The size of the model, and how it was fitted."""
        factorization, units = self._factorization, self._factorization.units
        return {
            "rows": self.shape[0],
            "columns": self.shape[1],
            "entries": int(factorization.rows.vocabulary.counts.sum()),
            "mean": units.mean,
            "minimum": units.minimum,
            "maximum": units.maximum,
            "offset": units.offset,
            "clipped": units.clip,
            "rank": self.rank,
            "iterations": len(self.history),
            "converged": self.converged,
            "intervals": factorization.noise is not None,
            **{key: copy.deepcopy(fact) for key, fact in self._facts.items() if key != "history"},
        }

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<Model: {rows:,} × {columns:,}, rank {self.rank}, {self.stop_reason}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle must not depend on a store that may be gone by the time it is read.
        return Model, (
            replace(self._factorization, seen=self._factorization.seen.in_memory()),
            self._facts,
        )

    def predict(self, rows: Any, columns: Any) -> np.ndarray:
        """The entries at these pairs of ids. One id alone pairs with each on the other side."""
        factorization = self._factorization
        return factorization.units.clipped(
            factorization.predict(*locate_pairs(factorization, rows, columns))
        )

    def is_cold(self, rows: Any, columns: Any) -> np.ndarray:
        """Which pairs have an id without training entries: they get the mean and the known bias."""
        return is_cold(*locate_pairs(self._factorization, rows, columns, quiet=True))

    def interval(
        self, rows: Any, columns: Any, level: float = 0.9
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds that hold a new observation with probability `level`."""
        pairs = locate_pairs(self._factorization, rows, columns)
        return uncertainty.intervals(self._factorization, *pairs, level)

    def evaluate(
        self,
        source: Any,
        *,
        holdout: float | None = None,
        level: float | None = 0.9,
        top: int | None = None,
        relevant: float | None = None,
        client: Client | None = None,
        **read_options: Any,
    ) -> dict[str, Any]:
        """The errors on the entries of `source`, or on those that `fit(holdout=...)` left out.

        With a `level`, also the coverage of the intervals. With `top`, also precision, recall and
        NDCG, where a value of at least `relevant` (by default the training mean) is relevant.
        """
        return evaluate(self, source, holdout, level, top, relevant, client, read_options)

    def recommend(
        self,
        rows: Any = None,
        *,
        top: int = 10,
        out: Location | None = None,
        client: Client | None = None,
    ) -> Any:
        """The `top` best columns that each row has no entry in: row, rank, column, prediction.

        Returns a DataFrame, or streams the lines to `out` and returns their number.
        """
        from distcomplete.model.recommendation import recommend

        return recommend(self._factorization, rows, top, out, Engine(client))

    def fold_in(self, source: Any, **read_options: Any) -> Model:
        """A model that also has the rows of `source`, solved without a refit.

        A row that this model knows is replaced, so give all of its entries.
        """
        from distcomplete.model.fold_in import fold_in

        return Model(fold_in(self._factorization, read(source, **read_options)), self._facts)

    def factors(self, side: str) -> pd.DataFrame:
        """The id, bias and factors of each of the "rows" or "columns", in the values' units.

        An entry is summary["offset"], plus both biases, plus the dot product of the factors.
        """
        from distcomplete.model.export import factor_table

        return factor_table(self._factorization, side).to_pandas()

    def to_dask(self, chunks: Any = "auto") -> da.Array:
        """The prediction of every entry, lazily, in the order of `row_ids` and `column_ids`."""
        from distcomplete.model.export import lazy_matrix

        return lazy_matrix(self._factorization, chunks)

    def truncate(self, rank: int) -> Model:
        """The model with only its `rank` largest singular values."""
        if not isinstance(rank, int | np.integer) or rank < 0:
            raise InputError(f"a rank is a whole number, at least 0, not {rank!r}")
        return Model(self._factorization.truncated(rank), self._facts)

    def save(self, path: Location, *, client: Client | None = None) -> None:
        """Write the model, all or nothing. It replaces an earlier model, and nothing else."""
        factorization = self._factorization
        archive = storage.write(factorization, self._facts, path, Engine(client))
        large = factorization.rows.vocabulary.counts.sum() > SMALL
        if large or factorization.seen.owner is not None:
            # What it was reading from may be a scratch store, or the model that it has replaced.
            width = factorization.oriented(*self.shape)[1]
            seen = storage.stored_seen(archive, factorization.seen.bounds, width)
            self._factorization = replace(factorization, seen=seen if large else seen.in_memory())
