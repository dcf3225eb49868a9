"""The fitted model, as users hold it."""

from __future__ import annotations

import copy
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from distcomplete.compat import models as any_format
from distcomplete.core.errors import InputError, warn
from distcomplete.core.forks import fork_safe
from distcomplete.core.locations import Location
from distcomplete.core.options import refuse_unknown, whole
from distcomplete.ingest.options import ReadKeywords
from distcomplete.ingest.reading import READ_OPTIONS, read
from distcomplete.iteration.driver import CONVERGED, Record
from distcomplete.lists.lister import Lister
from distcomplete.lists.ranker import BASE_WEIGHTS
from distcomplete.lists.recommend import TOP, Request
from distcomplete.lists.rules import Filters
from distcomplete.lists.similar import BySimilarity
from distcomplete.lists.vectors import Vectors, agreement, vector_tables
from distcomplete.model import storage
from distcomplete.model.evaluation import evaluate
from distcomplete.model.fold_in import read_features, with_described, with_rows
from distcomplete.model.parts import PREDICTION, RELEVANCE, Parts
from distcomplete.model.splitting import HeldOut
from distcomplete.model.writing import delivered, listed
from distcomplete.ratings import export
from distcomplete.ratings.intervals import intervals
from distcomplete.ratings.outliers import outliers
from distcomplete.runtime.engine import Engine
from distcomplete.store.parts import names_parts
from distcomplete.store.sql.destination import destination
from distcomplete.training.ids import COLUMNS, ROWS, axis_of

if TYPE_CHECKING:
    import dask.array as da
    import pandas as pd
    from distributed import Client
    from numpy.typing import ArrayLike


By = Literal["relevance", "prediction"] | None
# What the summary says of a predictor that needed no fit, since all values are equal.
_UNFITTED = {"penalty": 0.0, "path": [], "gap": None, "refined": False, "at_rank_cap": False}
_THREADS = Engine()  # A request has no time to make its own.
_fitting = fork_safe(threading.Lock())  # so that threads do not each fit a scorer


class Model:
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

    def __init__(self, parts: Parts, facts: storage.Facts) -> None:
        self._parts, self._facts = parts, facts
        self._listers: dict[str, Lister] = {}
        self._similarities: dict[tuple[str, int], BySimilarity] = {}

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._parts.training.shape

    @property
    def row_ids(self) -> np.ndarray:
        """The ids of the rows: sorted, and then any that have only features or were folded in."""
        return self._parts.training.rows.vocabulary.to_numpy()

    @property
    def column_ids(self) -> np.ndarray:
        """The ids of the columns: sorted, and then any that have only features."""
        return self._parts.training.columns.vocabulary.to_numpy()

    @property
    def rank(self) -> int:
        """The number of factors of each id, without its bias."""
        return self._parts.fitted.rank

    @property
    def singular_values(self) -> np.ndarray:
        """Of the low-rank part, without the mean and the biases; or of the normalised clicks."""
        return self._parts.fitted.singular_values()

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
        parts, training = self._parts, self._parts.training
        units, unfitted = training.units, parts.predictor and training.feedback == "implicit"
        return {
            "rows": self.shape[0],
            "columns": self.shape[1],
            "entries": training.entries,
            "mean": units.mean,
            "minimum": units.minimum,
            "maximum": units.maximum,
            "offset": units.offset,
            "clipped": units.clip,
            "rank": self.rank,
            "iterations": len(self._facts["history"]),
            "converged": self.converged,
            "intervals": parts.values.noise is not None,
            "feedback": training.feedback,
            **(
                {"blend": {**BASE_WEIGHTS}, "signals": {}}
                if training.feedback == "implicit"
                else {}
            ),
            **copy.deepcopy(_UNFITTED if unfitted else {}),
            **{key: copy.deepcopy(fact) for key, fact in self._facts.items() if key != "history"},
        }

    def __repr__(self) -> str:
        rows, columns = self.shape
        kind = " of implicit feedback" * (self._parts.training.feedback == "implicit")
        return f"<Model{kind}: {rows:,} × {columns:,}, rank {self.rank}, {self.stop_reason}>"

    # A pickle names this class, so it must keep its module. All else in it is a versioned format.
    def __getstate__(self) -> dict[str, Any]:
        return storage.pickled(self._parts, self._facts)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Model.__init__(self, *any_format.read(storage.Pickle.checked(state)))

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
        values, units = self._parts.values, self._parts.training.units
        if self._parts.predictor is None and units.minimum < units.maximum:
            warn("a model of implicit feedback predicts only the mean count; use its `score`")
        return units.clipped(values.predict(*values.training.locate(rows, columns)))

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
        training = self._parts.training
        return training.is_cold(*training.locate(rows, columns, quiet=True))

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
        predictor = self._parts.predictor_for("intervals")
        return intervals(predictor, *predictor.training.locate(rows, columns), level)

    def recommend(
        self,
        rows: ArrayLike | None = None,
        *,
        top: int = 10,
        by: By = None,
        allow: Any = None,
        deny: Any = None,
        clicks: Any = None,
        explain: int = 0,
        repeats: bool = False,
        describe: Any = None,
        at_most: Mapping[str, int] | None = None,
        out: Location | None = None,
        table: str | None = None,
        client: Client | None = None,
        progress: bool = False,
    ) -> Any:
        """The best columns that each row has no entry in.

        Parameters
        ----------
        rows : id or sequence of ids, optional
            By default, every row.
        top : int
            The length of each list.
        by : {"relevance", "prediction"}, optional
            Relevance is what the row is likely to take, and from ratings also to like. It makes
            the better lists, and is the order on implicit feedback. For ratings the default is
            the highest prediction.
        allow, deny : ids, dict, frame or path, optional
            List only these columns, or never these. Column ids hold for all rows. A dict from row
            to columns, or pairs in a frame or a file, hold row by row.
        clicks : ids, dict, frame or path, optional
            In place of `rows`: the columns that a visitor took, the latest last; or that each of
            several took.
        explain : int
            Add this many of the row's own columns, those that did most for each line.
        repeats : bool
            Let a row's list hold what it has had, for buying again.
        describe : path or frame, optional
            A table whose first column holds the ids. Its others, such as a title, join the lines.
        at_most : dict, optional
            Such as {"genre": 2}: the most lines of a list that share a value of that column of it.
        out : path or URL, optional
            A CSV or Parquet file to stream the lines to; or a name that ends in "/", for a folder
            of Parquet parts that the tasks write themselves.
        table : str, optional
            Replace this table of the database whose URL `out` gives.
        client : distributed.Client, optional
            The cluster to run on. By default, threads.
        progress : bool
            Show progress on standard error.

        Returns
        -------
        pandas.DataFrame or int
            Lines of row, rank, column and prediction; by relevance also score, and with `explain`
            because_1 and so on. With `out`, their number.

        Examples
        --------
        >>> model.recommend([0, 17], top=2, by="relevance", deny=[3, 4])["rank"].tolist()
        [1, 2, 1, 2]
        """
        engine = Engine(client) if client else _THREADS
        lister, parts = self._lister(by, engine), self._parts
        known = None if clicks is not None else parts.training.rows
        filters = Filters.of(allow, deny, lister.sides[COLUMNS], known, repeats)
        request = Request.checked(lister, parts.for_lists, rows, clicks, filters, top, explain)
        request, out = request.with_descriptions(describe, at_most), destination(out, table)
        if out and names_parts(out):
            return request.write_parts(out, engine, progress)
        return listed(request.lines(engine, progress), out)

    def score(self, rows: ArrayLike, columns: ArrayLike) -> np.ndarray:
        """The relevance of these pairs of ids, by which `recommend` orders a row's columns.

        Parameters
        ----------
        rows, columns : id or sequence of ids
            As for `predict`.

        Returns
        -------
        numpy.ndarray
            A score for each pair, which compares only within a row. An unknown column has 0.

        Examples
        --------
        >>> model.score(17, [3, 4, 5]).shape
        (3,)
        """
        pairs, engine = self._parts.training.locate(rows, columns), Engine()
        return self._lister(RELEVANCE, engine).scores(*pairs, engine)

    def similar(
        self,
        ids: ArrayLike | None = None,
        side: Literal["rows", "columns"] = "columns",
        top: int = 10,
        *,
        by: By = None,
        allow: Any = None,
        deny: Any = None,
        describe: Any = None,
        out: Location | None = None,
        table: str | None = None,
        client: Client | None = None,
        progress: bool = False,
    ) -> Any:
        """The columns most like each of these, or the rows.

        Parameters
        ----------
        ids : id or sequence of ids, optional
            By default, every one of that side.
        side : {"columns", "rows"}
            Whose ids they are.
        top : int
            The length of each list.
        by : {"relevance", "prediction"}, optional
            Alike in where their entries are, which is the default on implicit feedback; or in
            their factors, the default for ratings.
        allow, deny : ids, dict, frame or path, optional
            As for `recommend`, with ids of this side.
        describe : path or frame, optional
            A table whose first column holds the ids. Its others, such as a title, join the lines.
        out : path or URL, optional
            A CSV or Parquet file to stream the lines to.
        table : str, optional
            Replace this table of the database whose URL `out` gives.
        client : distributed.Client, optional
            The cluster to run on. By default, threads.
        progress : bool
            Show progress on standard error.

        Returns
        -------
        pandas.DataFrame or int
            Lines of id, rank, similar and score, which is a cosine; with `out`, their number.

        Examples
        --------
        >>> model.similar(3, top=2).columns.tolist()
        ['id', 'rank', 'similar', 'score']
        """
        engine = Engine(client) if client else _THREADS
        axis, top = axis_of(side), TOP.checked("top", top)
        if (key := (self._parts.order(by), axis)) not in self._similarities:
            self._similarities[key] = BySimilarity.of(self._lister(by, engine), axis)
        order = self._similarities[key]
        filters = Filters.of(allow, deny, order.side, order.side.known)
        return listed(
            order.lines(ids, filters, top, describe, engine, progress), destination(out, table)
        )

    def vectors(self, by: By = None) -> Vectors:
        """Vectors whose inner products order a row's columns, for a nearest-neighbour index.

        Parameters
        ----------
        by : {"relevance", "prediction"}, optional
            As for `recommend`. They keep the order by prediction exactly, and relevance roughly.

        Returns
        -------
        Vectors
            The frames `rows` and `columns`. `agreement` and `agreement_in_100` are the shares of
            the model's top 10 that the inner products put in their top 10 and their top 100.

        Examples
        --------
        >>> model.vectors().agreement
        1.0
        """
        lister = self._lister(by, Engine())
        rows, columns = (delivered(vector_tables(lister, axis), None) for axis in (ROWS, COLUMNS))
        return Vectors(rows, columns, *agreement(lister))

    def evaluate(
        self,
        source: Any,
        *,
        holdout: float | None = None,
        split: Literal["random", "time", "last"] | None = None,
        level: float | None = 0.9,
        top: int | None = None,
        relevant: float | None = None,
        by: By = None,
        repeats: bool = False,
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
        split : {"random", "time", "last"}, optional
            The kind of that hold-out, as for `fit`. By default, the fit's.
        level : float or None
            Also score the intervals of this level. None skips them.
        top : int, optional
            Also score each row's list of this many columns: 20 on implicit feedback, or with `by`.
        relevant : float, optional
            The least value that a list should hold. By default, the training mean; on implicit
            feedback, any above 0.
        by : {"relevance", "prediction"}, optional
            The order of those lists, as for `recommend`.
        repeats : bool
            Judge lists with repeats, for which what a row has had is a hit too.
        client : distributed.Client, optional
            The cluster to run on. By default, threads.
        **read_options
            The keywords of `read`.

        Returns
        -------
        dict
            entries, cold, rmse, mae and nmae. With a level, also coverage and width. With `top`,
            also precision, recall, ndcg and catalogue_coverage, and the same of the most-popular
            list: popular_ndcg and so on. With times, also trending_ndcg and so on. A split by
            time adds its cut, and after, which is the same for people.

        Examples
        --------
        >>> model.evaluate(table, holdout=0.1)["rmse"] < 0.2
        True
        """
        held = HeldOut.checked(holdout, split, self._facts["options"])
        observations = read(source, client=client, **read_options)
        return evaluate(self, observations, held, level, top, relevant, by, repeats, client)

    def outliers(
        self,
        source: Any,
        *,
        top: int = 100,
        out: Location | None = None,
        table: str | None = None,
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
        table : str, optional
            Replace this table of the database whose URL `out` gives.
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
        top, predictor = whole(1).checked("top", top), self._parts.predictor_for("outliers")
        observations = read(source, client=client, **read_options)
        return delivered(
            [outliers(predictor, observations, top, Engine(client))], destination(out, table)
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
        if source is None and row_features is None and column_features is None:
            raise InputError("there is nothing to fold in: give entries, or features")
        parts = self._parts
        for axis, given in enumerate((row_features, column_features)):
            if given is not None:
                parts = with_described(parts, axis, read_features(parts, axis, given))
        if source is not None:
            parts = with_rows(parts, read(source, **read_options))
        return Model(parts, self._facts)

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
        if self._parts.fitted is self._parts.predictor:
            return delivered(export.factor_tables(self._parts.values, axis_of(side)), None)
        frame = delivered(
            vector_tables(self._lister(None, Engine()), axis_of(side), "factor"), None
        )
        return frame.assign(bias=0.0)[["id", "bias", *frame.columns[1:]]]

    def complete(
        self,
        out: Location,
        interval: float | None = None,
        keep: Any = None,
        *,
        client: Client | None = None,
        progress: bool = False,
        **read_options: Unpack[ReadKeywords],
    ) -> int:
        """Write the whole matrix with its ids, all or nothing.

        Parameters
        ----------
        out : path or URL
            A name that ends in .zarr gets `value` over the coordinates `row` and `column`, for
            xarray. A CSV or Parquet file gets a line of row, column and value for each cell.
        interval : float, optional
            Also write `lower` and `upper`, the bounds of this level.
        keep : Observations, or anything that `read` takes, optional
            Its values stand in their cells, in place of the predictions and the bounds.
        client : distributed.Client, optional
            The cluster to run on. By default, threads.
        progress : bool
            Say on standard error how large the output will be, and show progress.
        **read_options
            The keywords of `read`, for `keep`.

        Returns
        -------
        int
            The number of cells.

        Examples
        --------
        >>> model.complete("matrix.zarr", interval=0.9, keep=table)
        1000
        """
        from distcomplete.ratings.completion import write_completed

        predictor = self._parts.predictor_for("values to write")
        refuse_unknown(read_options, READ_OPTIONS)
        kept = None if keep is None else read(keep, client=client, **read_options)
        return write_completed(predictor, out, interval, kept, Engine(client), progress)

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
        return export.lazy_matrix(self._parts.values, chunks)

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
        if rank >= self.rank:
            return Model(self._parts, self._facts)
        if self._parts.predictor is None:
            raise InputError("a model of implicit feedback cannot be cut; fit it with --max-rank")
        scorer = self._parts.scorer if self._parts.training.feedback == "explicit" else None
        return Model(Parts(self._parts.predictor.truncated(rank), scorer), self._facts)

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
        archive = storage.write(self._parts, self._facts, path, Engine(client))
        # What it was reading from may be a scratch store, or the model that it has replaced.
        self._parts = storage.moved_to(archive, self._parts)
        self._listers, self._similarities = {}, {}

    def _lister(self, by: str | None, engine: Engine) -> Lister:
        """Made once."""
        if (lister := self._listers.get(order := self._parts.order(by))) is not None:
            return lister
        if order == PREDICTION:
            return self._listers.setdefault(order, Lister.by_prediction(self._parts.values))
        ensure_scorer(self, engine)
        parts = self._parts
        assert parts.scorer is not None
        liking = parts.predictor if parts.training.feedback == "explicit" else None
        return self._listers.setdefault(order, Lister.by_relevance(parts.scorer, liking))


def ensure_scorer(model: Model, engine: Engine) -> None:
    """A model of ratings that has none gains one, which `save` then keeps."""
    if model._parts.scorer is not None:
        return
    from distcomplete.solvers.ranking.fit import scorer_of_ratings  # It brings SciPy.

    with _fitting:
        if model._parts.scorer is None:
            seed = model._facts["options"]["seed"]
            scorer, _ = scorer_of_ratings(model._parts.training, seed, engine)
            model._parts = model._parts.with_scorer(scorer)


def parts_of(model: Model) -> Parts:
    """For this library's other packages. A method would be public."""
    return model._parts


def facts_of(model: Model) -> storage.Facts:
    return model._facts
