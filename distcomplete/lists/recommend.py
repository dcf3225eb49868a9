"""Top-N lists, with the user's ids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged, take
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, to_arrow
from distcomplete.core.locations import Location, is_url
from distcomplete.core.options import whole
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.descriptions import Caps, Descriptions
from distcomplete.lists.frames import Fields, as_table
from distcomplete.lists.lister import Lister
from distcomplete.lists.query import NONE, Pairs, Query
from distcomplete.lists.rules import Filters, Selection
from distcomplete.lists.tasks import Work, by_runs
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.visibility import require_visible
from distcomplete.store.folder import Folder
from distcomplete.store.parts import folder_of_parts, put_part
from distcomplete.training.history import History
from distcomplete.training.ids import KnownIds, ids_of
from distcomplete.training.lookup import Lookup

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Lines = TypeVar("Lines")  # of a run of rows, or their number
TOP = whole(1)
ALIKE, MANY_ROWS = 0.75, 100  # Lists that start alike for this share of so many rows are one list.
VISITOR = to_arrow(["visitor"])  # the row id of clicks that come without one


class Request(NamedTuple):
    """A call of `recommend`."""

    lister: Lister
    values: Predictor | float  # gives each line its prediction
    ids: Paged | pa.Array | None  # of the rows; None if the model has them all
    rows: Paged | np.ndarray
    clicks: Pairs | None  # of each of them, if they are visitors
    filters: Filters
    top: int
    explain: int
    described: Descriptions | None = None
    caps: Caps | None = None

    @classmethod
    def checked(
        cls,
        lister: Lister,
        values: Predictor | float,
        rows: ArrayLike | None,
        clicks: Any,
        filters: Filters,
        top: int,
        explain: int,
    ) -> Request:
        top, relevance = TOP.checked("top", top), isinstance(lister.order, ByRelevance)
        if not isinstance(explain, int | np.integer) or explain < 0:
            raise InputError(f"explain is a number of entries, at least 0, not {explain!r}")
        if not relevance and (explain or clicks is not None):
            raise InputError("clicks and explain need a list by relevance: add --by relevance")
        if clicks is None:
            fallback = "most popular columns" if relevance else "columns with the best biases"
            chosen = _chosen(lister.sides[0], rows, fallback)
        elif rows is None:
            ids, clicks = Selection.of(clicks, "clicks", lister.sides[1], None)
            ids = VISITOR if ids is None else ids
            chosen = ids, np.full(len(ids), UNKNOWN)
        else:
            raise InputError("give rows that the model knows, or a visitor's clicks, not both")
        return cls(lister, values, *chosen, clicks, filters, top, int(explain))

    def with_descriptions(self, describe: object, at_most: object) -> Request:
        if describe is None and not at_most:
            return self
        known = self.lister.sides[1].known.vocabulary
        described = None if describe is None else Descriptions.read(describe, "columns", known)
        return self._replace(
            described=described, caps=Caps.of(at_most, described) if at_most else None
        )

    def lines(self, engine: Engine, progress: bool) -> Iterator[Fields]:
        return self._all(self._run, engine, progress)

    def write_parts(self, out: Location, engine: Engine, progress: bool) -> int:
        """No line comes to the driver. Returns their number."""
        with folder_of_parts(out) as folder:
            if engine.client and not is_url(folder.location):
                require_visible(engine.client, [folder.location], "write where all workers can")
            return sum(self._all(partial(self._part, folder), engine, progress))

    def _part(self, folder: Folder, start: int, stop: int) -> tuple[int, np.ndarray, np.ndarray]:
        fields, without, firsts = self._run(start, stop)
        return put_part(folder, start, as_table(fields)), without, firsts

    def _all(
        self, run: Work[tuple[Lines, np.ndarray, np.ndarray]], engine: Engine, progress: bool
    ) -> Iterator[Lines]:
        empty, example, count, leaders = 0, None, len(self.rows), Counter[int]()
        runs = by_runs(run, count, self.lister.task_rows(self.top), engine, progress)
        for lines, without, firsts in runs:
            leaders.update(firsts[firsts != NONE].tolist() if count >= MANY_ROWS else ())
            if len(without) and not empty:
                example = self._ids(without[0], without[0] + 1)[0].as_py()
            empty += len(without)
            yield lines
        if empty:
            reason = "have an entry in every column"
            if self.filters.restrict:
                reason = "are allowed no column that they have no entry in"
            warn(f"{empty:,} of {count:,} rows, such as {example!r}, get no list: they {reason}")
        if leaders and self.filters.rules.allowed is None:
            self._question_likeness(*leaders.most_common(1)[0])

    def _question_likeness(self, column: int, lists: int) -> None:
        if lists >= ALIKE * len(self.rows):
            first = self.lister.sides[1].known.vocabulary.take(np.array([column]))[0].as_py()
            advice = 'make them by relevance: --by relevance, or in a job by = "relevance"'
            if isinstance(self.lister.order, ByRelevance):
                advice = "the data tell few rows apart; --row-features may, or --deny that column"
            place = "start with" if self._head == 1 else "have near their top"
            warn(f"{lists:,} of {len(self.rows):,} lists {place} {first!r}; {advice}")

    @property
    def _head(self) -> int:
        """The places that are compared. By relevance, a hit may well be in nearly every list."""
        if isinstance(self.lister.order, ByRelevance):
            return 1
        return min(max(1, len(self.lister.sides[1].known.vocabulary) // 1000), 10)

    def _run(self, start: int, stop: int) -> tuple[Fields, np.ndarray, np.ndarray]:
        """Their lines, the places of the rows that have none, and each one's first columns."""
        lister, values, order = self.lister, self.values, self.lister.order
        rows, (own, others) = _span(self.rows, start, stop), lister.sides
        rules = self.filters.for_rows(partial(self._ids, start, stop))
        if self.clicks is None:
            query = lister.query(rows, rules)
        else:
            assert isinstance(order, ByRelevance)
            query = Query(rows, _visits(self.clicks, start, stop, order.ranker.ordered), rules)
        best = partial(self.caps.best, lister.best) if self.caps else lister.best
        lists = best(query, self.top)
        owners, places = where = (listed := lists.columns != NONE).nonzero()
        columns = lists.columns[where]
        fields: Fields = {
            "row": own.ids(rows[owners])
            if self.ids is None
            else take(self._ids(start, stop), owners),
            "rank": places + 1,
            "column": others.ids(columns),
            "prediction": values.units.clipped(values.predict(rows[owners], columns))
            if isinstance(values, Predictor)
            else np.zeros(len(columns)) + values,
        }
        if isinstance(order, ByRelevance):
            fields["score"] = lists.scores[where]
            if self.explain:
                fields |= _because(others.known, order.reasons(query, lists, self.explain)[where])
        if self.described:
            fields = self.described.joined(fields, columns, "column")
        return fields, start + (~listed[:, 0]).nonzero()[0], lists.columns[:, : self._head].ravel()

    def _ids(self, start: int, stop: int) -> pa.Array:
        if self.ids is None:
            return self.lister.sides[0].known.vocabulary.take(_span(self.rows, start, stop))
        return _span(self.ids, start, stop)


def _span(array: Paged | np.ndarray | pa.Array, start: int, stop: int) -> Any:
    return array.span(start, stop) if isinstance(array, Paged) else array[start:stop]


def _chosen(side: Lookup, rows: ArrayLike | None, fallback: str) -> tuple[Any, Any]:
    """Their ids and their indices."""
    known = side.known
    if rows is None:
        counts = known.known
        pages = [
            partial(_indices, *each) for each in zip(counts.pages, counts.bounds, strict=False)
        ]
        return known.vocabulary.paged_ids, Paged(counts.bounds, pages)
    if (indices := side.few(rows)) is not None:
        return None, indices
    ids = ids_of(rows, "rows")
    indices = known.locate(ids)
    unknown = np.flatnonzero(indices == UNKNOWN)
    if 0 < len(unknown) == len(ids):
        known.warn_all_unknown("row", ids[0])
    elif len(unknown):
        warn(
            f"{len(unknown):,} of {len(ids):,} rows are unknown to the model (the first is "
            f"{ids[unknown[0]].as_py()!r}); they get the {fallback}"
        )
    ids = ids if len(ids) else known.vocabulary.paged_ids.span(0, 0)
    return ids, indices


def _indices(page: Callable[[], np.ndarray], start: int) -> np.ndarray:
    counts = page()
    return np.where(counts, start + np.arange(len(counts)), UNKNOWN)


def _visits(clicks: Pairs, start: int, stop: int, ordered: bool) -> History:
    """As a known row's would be: one after another, or as entries by column."""
    own = clicks.ranges().part(slice(start, stop)).pairs() if len(clicks.indptr) > 2 else clicks
    if ordered:
        return History.of(*own)._replace(steps=np.arange(len(own.columns), dtype=np.int32))
    return History.of(own.indptr, np.sort(own.keys))


def _because(columns: KnownIds, reasons: np.ndarray) -> Fields:
    fields: Fields = {}
    for number, own in enumerate(reasons.T, 1):
        positions = pa.array(np.arange(len(own)), mask=own == NONE)
        fields[f"because_{number}"] = columns.vocabulary.take(np.maximum(own, 0)).take(positions)
    return fields
