"""The fitted model, as users hold it."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distcomplete.engine.graphs import Engine
from distcomplete.errors import InputError
from distcomplete.iteration.driver import CONVERGED, Record
from distcomplete.locations import Location
from distcomplete.model import storage, uncertainty
from distcomplete.model.evaluation import evaluate
from distcomplete.model.lookup import is_cold, locate_pairs
from distcomplete.model.parameters import Parameters
from distcomplete.model.seen import SMALL
from distcomplete.reading import read

if TYPE_CHECKING:
    import dask.array as da
    import pandas as pd
    from distributed import Client


class Model:
    """A completed matrix, as `fit` and `load` return it."""

    def __init__(self, parameters: Parameters, facts: dict[str, Any]) -> None:
        self._parameters = parameters
        self._facts = facts

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._parameters.rows.means), len(self._parameters.columns.means)

    @property
    def row_ids(self) -> np.ndarray:
        return self._parameters.rows.vocabulary.to_numpy()

    @property
    def column_ids(self) -> np.ndarray:
        return self._parameters.columns.vocabulary.to_numpy()

    @property
    def rank(self) -> int:
        return self._parameters.rank

    @property
    def singular_values(self) -> np.ndarray:
        """Of the low-rank part, without the mean and the biases."""
        return self._parameters.axes()[1] * self._parameters.units.scale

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
        parameters, units = self._parameters, self._parameters.units
        return {
            "rows": self.shape[0],
            "columns": self.shape[1],
            "entries": int(parameters.rows.vocabulary.counts.sum()),
            "mean": units.mean,
            "minimum": units.minimum,
            "maximum": units.maximum,
            "offset": units.offset,
            "clipped": units.clip,
            "rank": self.rank,
            "iterations": len(self.history),
            "converged": self.converged,
            "intervals": parameters.noise is not None,
            **{key: copy.deepcopy(fact) for key, fact in self._facts.items() if key != "history"},
        }

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<Model: {rows:,} × {columns:,}, rank {self.rank}, {self.stop_reason}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle must not depend on a store that may be gone by the time it is read.
        return Model, (
            replace(self._parameters, seen=self._parameters.seen.in_memory()),
            self._facts,
        )

    def predict(self, rows: Any, columns: Any) -> np.ndarray:
        """The entries at these pairs of ids. One id alone pairs with each on the other side."""
        parameters = self._parameters
        return parameters.units.clipped(
            parameters.predict(*locate_pairs(parameters, rows, columns))
        )

    def is_cold(self, rows: Any, columns: Any) -> np.ndarray:
        """Which pairs have an id without training entries: they get the mean and the known bias."""
        return is_cold(*locate_pairs(self._parameters, rows, columns, quiet=True))

    def interval(
        self, rows: Any, columns: Any, level: float = 0.9
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds that hold a new observation with probability `level`."""
        pairs = locate_pairs(self._parameters, rows, columns)
        return uncertainty.intervals(self._parameters, *pairs, level)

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

        return recommend(self._parameters, rows, top, out, Engine(client))

    def fold_in(self, source: Any, **read_options: Any) -> Model:
        """A model that also has the rows of `source`, solved without a refit.

        A row that this model knows is replaced, so give all of its entries.
        """
        from distcomplete.model.fold_in import fold_in

        return Model(fold_in(self._parameters, read(source, **read_options)), self._facts)

    def factors(self, side: str) -> pd.DataFrame:
        """The id, bias and factors of each of the "rows" or "columns", in the values' units.

        An entry is summary["offset"], plus both biases, plus the dot product of the factors.
        """
        from distcomplete.model.export import factor_table

        return factor_table(self._parameters, side).to_pandas()

    def to_dask(self, chunks: Any = "auto") -> da.Array:
        """The prediction of every entry, lazily, in the order of `row_ids` and `column_ids`."""
        from distcomplete.model.export import lazy_matrix

        return lazy_matrix(self._parameters, chunks)

    def truncate(self, rank: int) -> Model:
        """The model with only its `rank` largest singular values."""
        if not isinstance(rank, int | np.integer) or rank < 0:
            raise InputError(f"a rank is a whole number, at least 0, not {rank!r}")
        return Model(self._parameters.truncated(rank), self._facts)

    def save(self, path: Location, *, client: Client | None = None) -> None:
        """Write the model, all or nothing. It replaces an earlier model, and nothing else."""
        parameters = self._parameters
        archive = storage.write(parameters, self._facts, path, Engine(client))
        large = parameters.rows.vocabulary.counts.sum() > SMALL
        if large or parameters.seen.owner is not None:
            # What it was reading from may be a scratch store, or the model that it has replaced.
            width = parameters.oriented(*self.shape)[1]
            seen = storage.stored_seen(archive, parameters.seen.bounds, width)
            self._parameters = replace(parameters, seen=seen if large else seen.in_memory())
