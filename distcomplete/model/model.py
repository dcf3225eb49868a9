"""The fitted model, as users hold it."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from distcomplete.core.errors import InputError, warn
from distcomplete.core.locations import Location
from distcomplete.core.options import whole
from distcomplete.ingest.readers.options import ReadKeywords
from distcomplete.ingest.sources import read
from distcomplete.iteration.driver import CONVERGED, Record
from distcomplete.model import storage, uncertainty
from distcomplete.model.evaluation import evaluate
from distcomplete.model.factorization import Factorization
from distcomplete.model.lookup import axis_of, locate_pairs
from distcomplete.model.recommending import Recommending
from distcomplete.runtime.engine import Engine

if TYPE_CHECKING:
    import dask.array as da
    import pandas as pd
    from distributed import Client
    from numpy.typing import ArrayLike


class Model(Recommending):
    """A completed matrix, as `fit` and `load` return it.

    It never changes, and can be saved, pickled and shared between threads. A large one that was
    loaded, or fitted on a cluster, reads its numbers from storage as it needs them.

    Examples
    --------
    The examples of the methods use this model, of 50 rows and 20 columns.

    >>> import numpy as np, distcomplete as dc
    >>> random = np.random.default_rng(0)
    >>> table = random.normal(size=(50, 2)) @ random.normal(size=(2, 20))
    >>> table += random.normal(0, 0.1, table.shape)
    >>> table[random.random(table.shape) < 0.4] = np.nan
    >>> model = dc.fit(table, holdout=0.1)
    >>> model.shape
    (50, 20)
    """

    def __init__(self, factorization: Factorization, facts: dict[str, Any]) -> None:
        self._factorization = factorization
        self._facts = facts

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._factorization.rows.size, self._factorization.columns.size

    @property
    def row_ids(self) -> np.ndarray:
        """The ids of the rows: sorted, and then any that have only features or were folded in."""
        return self._factorization.rows.vocabulary.to_numpy()

    @property
    def column_ids(self) -> np.ndarray:
        """The ids of the columns: sorted, and then any that have only features."""
        return self._factorization.columns.vocabulary.to_numpy()

    @property
    def rank(self) -> int:
        """The number of factors of each id, without its bias."""
        return (self._factorization.ranker or self._factorization).rank

    @property
    def singular_values(self) -> np.ndarray:
        """Of the low-rank part, without the mean and the biases; or of the normalised clicks."""
        if self._factorization.ranker is not None:
            return np.sqrt(self._factorization.ranker.squares)
        return self._factorization.singular_values() * self._factorization.units.scale

    @property
    def stop_reason(self) -> str:
        """Why the fit ended, such as "converged" or "max_iter"."""
        return self._facts["stop_reason"]

    @property
    def converged(self) -> bool:
        """Whether the fit met its tolerance."""
        return self.stop_reason == CONVERGED

    @property
    def history(self) -> list[Record]:
        """One record for each iteration. It is a copy."""
        return copy.deepcopy(self._facts["history"])

    @property
    def summary(self) -> dict[str, Any]:
        """The size of the model, and how it was fitted."""
        factorization, units = self._factorization, self._factorization.units
        return {
            "rows": self.shape[0],
            "columns": self.shape[1],
            "entries": factorization.entries,
            "mean": units.mean,
            "minimum": units.minimum,
            "maximum": units.maximum,
            "offset": units.offset,
            "clipped": units.clip,
            "rank": self.rank,
            "iterations": len(self._facts["history"]),
            "converged": self.converged,
            "intervals": factorization.noise is not None,
            "feedback": "implicit" if factorization.implicit else "explicit",
            **({"blend": factorization.ranker.blend._asdict()} if factorization.ranker else {}),
            **{key: copy.deepcopy(fact) for key, fact in self._facts.items() if key != "history"},
        }

    def __repr__(self) -> str:
        rows, columns = self.shape
        kind = " of implicit feedback" * self._factorization.implicit
        return f"<Model{kind}: {rows:,} × {columns:,}, rank {self.rank}, {self.stop_reason}>"

    # A pickle names this class, so it must keep its module. All else in it is a versioned format.
    def __getstate__(self) -> dict[str, Any]:
        return storage.pickled(self._factorization, self._facts)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._factorization, self._facts = storage.read(storage.Pickle.checked(state))

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> np.ndarray:
        """The entries at these pairs of ids.

        Parameters
        ----------
        rows, columns : id or sequence of ids
            Of equal length. One id alone pairs with each on the other side.

        Returns
        -------
        numpy.ndarray
            A prediction for each pair. If an id has neither entries nor features, it is the mean
            plus the other id's bias.
            A model of implicit feedback predicts the mean value everywhere: see `score`.

        Examples
        --------
        >>> model.predict([0, 0, 17], [3, 4, 3]).shape
        (3,)
        """
        factorization = self._factorization
        if factorization.ranker is not None and factorization.ranker.typical:
            warn("a model of implicit feedback predicts only the mean count; use its `score`")
        return factorization.units.clipped(
            factorization.predict(*locate_pairs(factorization, rows, columns))
        )

    def is_cold(self, rows: ArrayLike, columns: ArrayLike) -> np.ndarray:
        """Which pairs have an id without training entries.

        Parameters
        ----------
        rows, columns : id or sequence of ids
            As for `predict`.

        Returns
        -------
        numpy.ndarray
            A boolean for each pair.

        Examples
        --------
        >>> model.is_cold([0, "stranger"], 3).tolist()
        [False, True]
        """
        factorization = self._factorization
        return factorization.is_cold(*locate_pairs(factorization, rows, columns, quiet=True))

    def interval(
        self, rows: ArrayLike, columns: ArrayLike, level: float = 0.9
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bounds that hold a new observation with probability `level`.

        Parameters
        ----------
        rows, columns : id or sequence of ids
            As for `predict`.
        level : float
            Between 0 and 1.

        Returns
        -------
        lower, upper : numpy.ndarray
            The bounds for each pair.

        Examples
        --------
        >>> lower, upper = model.interval(17, 3, level=0.8)
        >>> bool(lower < model.predict(17, 3) < upper)
        True
        """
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
        by: Literal["relevance", "prediction"] | None = None,
        client: Client | None = None,
        **read_options: Unpack[ReadKeywords],
    ) -> dict[str, Any]:
        """The errors of the predictions, on entries whose values are known.

        Parameters
        ----------
        source : path, frame, array or Observations
            Anything that `read` takes.
        holdout : float, optional
            Score only the entries that `fit(holdout=...)` left out of this source.
        level : float or None
            Also score the intervals of this level. None skips them.
        top : int, optional
            Also score each row's list of this many columns: 20 on implicit feedback, or with `by`.
        relevant : float, optional
            The least value that a list should hold. By default, the training mean; on implicit
            feedback, any above 0.
        by : {"relevance", "prediction"}, optional
            The order of those lists, as for `recommend`.
        client : distributed.Client, optional
            The cluster to run on. By default, threads.
        **read_options
            The keywords of `read`.

        Returns
        -------
        dict
            entries, cold, rmse, mae and nmae. With a level, also coverage and width. With `top`,
            also precision, recall, ndcg and catalogue_coverage, and the same of the most-popular
            list: popular_ndcg and so on.

        Examples
        --------
        >>> model.evaluate(table, holdout=0.1)["rmse"] < 0.2
        True
        """
        return evaluate(self, source, holdout, level, top, relevant, by, client, dict(read_options))

    def outliers(
        self,
        source: Any,
        *,
        top: int = 100,
        out: Location | None = None,
        client: Client | None = None,
        **read_options: Unpack[ReadKeywords],
    ) -> Any:
        """The entries that lie farthest from their predictions, such as slips of typing.

        Parameters
        ----------
        source : Observations, or anything that `read` takes
            The entries to search: usually those that the model was fitted on.
        top : int
            How many to list.
        out : path or URL, optional
            Write the lines to this CSV or Parquet file.
        client : distributed.Client, optional
            The cluster to run on.
        **read_options
            The keywords of `read`.

        Returns
        -------
        pandas.DataFrame or int
            `row`, `column`, `value`, `prediction` and `surprise`, which is their difference in
            standard deviations. With `out`, the number of lines written.

        Examples
        --------
        >>> entries = model.row_ids[:2], model.column_ids[:2], [3, 40]
        >>> model.outliers(entries, top=1).value.tolist()
        [40.0]
        """
        from distcomplete.model.outliers import outliers
        from distcomplete.model.recommendation import delivered

        top, observations = (
            whole(1).checked("top", top),
            read(source, client=client, **read_options),
        )
        return delivered(
            iter([outliers(self._factorization, observations, top, Engine(client))]), out
        )

    def fold_in(
        self,
        source: Any = None,
        *,
        row_features: Any = None,
        column_features: Any = None,
        **read_options: Unpack[ReadKeywords],
    ) -> Model:
        """A model that also has these rows, or ids with these features, without a refit.

        Parameters
        ----------
        source : path, frame, array or Observations, optional
            Anything that `read` takes. A row that this model knows is replaced, so give all of
            its entries.
        row_features, column_features : path or frame, optional
            With the columns of those given to `fit`. Ids without entries are placed by them, and
            the rows of `source` start from theirs.
        **read_options
            The keywords of `read`.

        Returns
        -------
        Model
            A new model.

        Examples
        --------
        >>> model.fold_in((["ada", "ada"], [3, 4], [1.5, -0.5])).shape
        (51, 20)
        """
        from distcomplete.model.fold_in import fold_in

        model, features = self._factorization, (row_features, column_features)
        if source is None and row_features is None and column_features is None:
            raise InputError("there is nothing to fold in: give entries, or features")
        for axis, given in enumerate(features):
            if given is not None:
                from distcomplete.model.described import read_for, with_described

                model = with_described(model, axis, read_for(model, axis, given))
        if source is not None:
            model = fold_in(model, read(source, **read_options))
        return Model(model, self._facts)

    def factors(self, side: Literal["rows", "columns"]) -> pd.DataFrame:
        """The numbers of one side, in the values' units.

        An entry is summary["offset"], plus both biases, plus the dot product of the factors.
        On implicit feedback the factors are those of `vectors`, and the biases are 0.

        Parameters
        ----------
        side : {"rows", "columns"}
            Whose numbers.

        Returns
        -------
        pandas.DataFrame
            A line for each id: id, bias, factor_1 and so on.

        Examples
        --------
        >>> model.factors("columns").columns[:3].tolist()
        ['id', 'bias', 'factor_1']
        """
        from distcomplete.model.export import factor_table

        if self._factorization.implicit:
            from distcomplete.model.recommendation import delivered

            frame: Any = delivered(self._embedded(None).tables(axis_of(side), "factor"), None)
            return frame.assign(bias=0.0)[["id", "bias", *frame.columns[1:]]]
        return factor_table(self._factorization, side).to_pandas()

    def to_dask(self, chunks: int | str | tuple[Any, ...] = "auto") -> da.Array:
        """The prediction of every entry, lazily.

        Parameters
        ----------
        chunks : int, str or tuple
            The size of the array's chunks, in any form that Dask takes.

        Returns
        -------
        dask.array.Array
            In the order of `row_ids` and `column_ids`.

        Examples
        --------
        >>> model.to_dask(chunks=(25, 20)).numblocks
        (2, 1)
        """
        from distcomplete.model.export import lazy_matrix

        return lazy_matrix(self._factorization, chunks)

    def truncate(self, rank: int) -> Model:
        """The model with only its largest singular values.

        Parameters
        ----------
        rank : int
            How many to keep, at most.

        Returns
        -------
        Model
            A new model. If it has lost any factor, it has no intervals.

        Examples
        --------
        >>> model.truncate(1).rank
        1
        """
        if not isinstance(rank, int | np.integer) or rank < 0:
            raise InputError(f"a rank is a whole number, at least 0, not {rank!r}")
        if self._factorization.implicit and rank < self.rank:
            raise InputError("a model of implicit feedback cannot be cut; fit it with --max-rank")
        return Model(self._factorization.truncated(rank), self._facts)

    def save(self, path: Location, *, client: Client | None = None) -> None:
        """Write the model, all or nothing.

        Parameters
        ----------
        path : path or URL
            The folder to write. It replaces an earlier model there, and nothing else.
        client : distributed.Client, optional
            The cluster whose workers write it. By default, threads.

        Examples
        --------
        >>> model.save("model.zarr")
        >>> dc.load("model.zarr").shape
        (50, 20)
        """
        archive = storage.write(self._factorization, self._facts, path, Engine(client))
        # What it was reading from may be a scratch store, or the model that it has replaced.
        self._factorization = storage.moved_to(archive, self._factorization)
