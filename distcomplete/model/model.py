"""The fitted model, as users hold it."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distcomplete.engine.graphs import Engine
from distcomplete.errors import InputError, warn
from distcomplete.ids import UNKNOWN, as_ids
from distcomplete.iteration.driver import CONVERGED, Record
from distcomplete.locations import Location
from distcomplete.model import storage, uncertainty
from distcomplete.model.parameters import Parameters
from distcomplete.model.seen import SMALL
from distcomplete.reading import read

if TYPE_CHECKING:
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
            "rank": self.rank,
            "iterations": len(self.history),
            "converged": self.converged,
            "intervals": parameters.noise is not None,
            **{key: copy.deepcopy(fact) for key, fact in self._facts.items() if key != "history"},
        }

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<Model: {rows:,} × {columns:,}, rank {self.rank}, {self.stop_reason}>"

    def predict(self, rows: Any, columns: Any) -> np.ndarray:
        """The entries at these pairs of ids. One id alone pairs with each on the other side."""
        return self._parameters.units.clipped(
            self._parameters.predict(*self._locate(rows, columns))
        )

    def is_cold(self, rows: Any, columns: Any) -> np.ndarray:
        """Which pairs have an id without training entries. They get the mean plus the known bias."""
        row_indices, column_indices = self._locate(rows, columns, check=False)
        return (row_indices == UNKNOWN) | (column_indices == UNKNOWN)

    def interval(
        self, rows: Any, columns: Any, level: float = 0.9
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds that hold a new observation with probability `level`."""
        return uncertainty.intervals(self._parameters, *self._locate(rows, columns), level)

    def fold_in(self, source: Any, **read_options: Any) -> Model:
        """A model that also has the rows of `source`, solved without a refit.

        A row that this model knows is replaced, so give all of its entries.
        """
        from distcomplete.model.fold_in import fold_in

        return Model(fold_in(self._parameters, read(source, **read_options)), self._facts)

    def truncate(self, rank: int) -> Model:
        """The model with only its `rank` largest singular values."""
        if not isinstance(rank, int | np.integer) or rank < 0:
            raise InputError(f"a rank is a whole number, at least 0, not {rank!r}")
        return Model(self._parameters.truncated(rank), self._facts)

    def save(self, path: Location, *, client: Client | None = None) -> None:
        """Write the model, all or nothing. It replaces an earlier model, and nothing else."""
        parameters = self._parameters
        archive = storage.write(parameters, self._facts, path, Engine(client))
        if parameters.rows.vocabulary.counts.sum() > SMALL:
            # What it was reading from may be the very model that this one has replaced.
            width = parameters.oriented(*self.shape)[1]
            seen = storage.stored_seen(archive, parameters.seen.bounds, width)
            self._parameters = replace(parameters, seen=seen)

    def _locate(self, rows: Any, columns: Any, check: bool = True) -> tuple[np.ndarray, np.ndarray]:
        found = []
        sides = self._parameters.rows, self._parameters.columns
        for name, side, given in zip(("row", "column"), sides, (rows, columns), strict=True):
            ids = as_ids([given] if np.isscalar(given) else given, f"{name}s")
            found.append(side.locate(ids))
            if check and len(ids) and (found[-1] == UNKNOWN).all():
                warn(
                    f"every {name} id asked for is unknown to the model: the first is "
                    f"{ids[0].as_py()!r}, and the model's look like {side.vocabulary.ids[0].as_py()!r}"
                )
        if len(found[0]) != len(found[1]) and not (np.isscalar(rows) or np.isscalar(columns)):
            raise InputError(f"{len(found[0])} row ids do not pair with {len(found[1])} column ids")
        row_indices, column_indices = np.broadcast_arrays(*found)
        return row_indices, column_indices
