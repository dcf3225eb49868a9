"""The methods of a model that make lists."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from distcomplete.core.locations import Location
from distcomplete.model.factorization import Factorization
from distcomplete.model.lookup import axis_of, locate_pairs
from distcomplete.model.pattern import COLUMNS, ROWS
from distcomplete.model.ranking import RELEVANCE, check_top, chosen_order
from distcomplete.runtime.engine import Engine

if TYPE_CHECKING:
    from distributed import Client
    from numpy.typing import ArrayLike

    from distcomplete.model.orders import ByRelevance
    from distcomplete.model.vectors import Embedded, Vectors

By = Literal["relevance", "prediction"] | None


class Recommending:
    """A part of `Model`. Its imports are late, since they bring SciPy."""

    _factorization: Factorization
    _facts: dict[str, Any]
    _by_relevance: ByRelevance | None = None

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
        out: Location | None = None,
        client: Client | None = None,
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
            In place of `rows`: the columns that a visitor took, or that each of several took.
        explain : int
            Add this many of the row's own columns, those that did most for each line.
        out : path or URL, optional
            A CSV or Parquet file to stream the lines to.
        client : distributed.Client, optional
            The cluster to run on. By default, threads.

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
        from distcomplete.model.recommendation import Wishes, delivered, list_tables

        model, engine = self._factorization, Engine(client)
        order = chosen_order(model, by)
        wishes = Wishes.checked(model, top, order, explain, allow=allow, deny=deny, clicks=clicks)
        tables = list_tables(model, rows, wishes, lambda: self._relevance(engine), engine)
        return delivered(tables, out)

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
        pairs, engine = locate_pairs(self._factorization, rows, columns), Engine()
        return self._relevance(engine).scores(*pairs, engine)

    def similar(
        self,
        ids: ArrayLike | None = None,
        side: Literal["rows", "columns"] = "columns",
        top: int = 10,
        *,
        by: By = None,
        out: Location | None = None,
        client: Client | None = None,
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
        out : path or URL, optional
            A CSV or Parquet file to stream the lines to.
        client : distributed.Client, optional
            The cluster to run on. By default, threads.

        Returns
        -------
        pandas.DataFrame or int
            Lines of id, rank, similar and score, which is a cosine; with `out`, their number.

        Examples
        --------
        >>> model.similar(3, top=2).columns.tolist()
        ['id', 'rank', 'similar', 'score']
        """
        from distcomplete.model.recommendation import delivered
        from distcomplete.model.similar import Space, similar_tables

        model, engine, axis = self._factorization, Engine(client), axis_of(side)
        check_top(top)
        if chosen_order(model, by) == RELEVANCE:
            space = Space.of_pattern(self._relevance(engine).recommender, axis)
        else:
            space = Space.of_factors(model.sides[axis])
        return delivered(similar_tables(model, space, axis, ids, int(top), engine), out)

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
        from distcomplete.model.recommendation import delivered
        from distcomplete.model.vectors import Vectors

        embedded = self._embedded(by)
        rows, columns = (delivered(embedded.tables(axis), None) for axis in (ROWS, COLUMNS))
        return Vectors(rows, columns, *embedded.agreement())

    def _embedded(self, by: By) -> Embedded:
        from distcomplete.model.orders import ByPrediction
        from distcomplete.model.vectors import Embedded

        model = self._factorization
        relevant = chosen_order(model, by) == RELEVANCE
        return Embedded(model, self._relevance(Engine()) if relevant else ByPrediction(model))

    def _relevance(self, engine: Engine) -> ByRelevance:
        """Made once. Threads that race here make the same one."""
        from distcomplete.model.orders import ByRelevance, ByRelevanceAndLiking
        from distcomplete.model.recommender import Recommender

        model = self._factorization
        if self._by_relevance is None and model.implicit:
            self._by_relevance = ByRelevance(Recommender.of(model))
        elif self._by_relevance is None:
            from distcomplete.solvers.ranking.of_pattern import fit_recommender

            recommender = fit_recommender(model.matrix(), self._facts["options"]["seed"], engine)
            self._by_relevance = ByRelevanceAndLiking(recommender, model)
        return self._by_relevance
