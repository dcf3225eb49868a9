"""Top-N lists, with the user's ids."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, as_ids, to_arrow
from distcomplete.core.options import whole
from distcomplete.lists.by_relevance import ByRelevance
from distcomplete.lists.lister import Lister
from distcomplete.lists.pipeline import Query
from distcomplete.lists.rules import Selection
from distcomplete.lists.top import NONE, Lists
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.engine import Engine
from distcomplete.training.ids import KnownIds, ids_of
from distcomplete.training.training_set import TrainingSet

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

VISITOR = "visitor"  # the row id of clicks that come without one


class Request(NamedTuple):
    """What a call of `recommend` asks of each list."""

    top: int
    explain: int
    allow: Selection | None
    deny: Selection | None
    clicks: Selection | None

    @classmethod
    def checked(
        cls, known: TrainingSet, top: int, relevance: bool, explain: int, **selections: object
    ) -> Request:
        top = whole(1).checked("top", top)
        if not isinstance(explain, int | np.integer) or explain < 0:
            raise InputError(f"explain is a number of entries, at least 0, not {explain!r}")
        if not relevance and (explain or selections["clicks"] is not None):
            raise InputError("clicks and explain need a list by relevance: add --by relevance")
        of_visitors = selections["clicks"] is not None
        parsed = {
            name: None if given is None else Selection.of(given, name, known, of_visitors)
            for name, given in selections.items()
        }
        return cls(top, int(explain), **parsed)

    def query(self, lister: Lister, ids: pa.Array, rows: np.ndarray, start: int) -> Query:
        """For a wave of rows, of which the first has this place among all."""
        query, allow, deny = lister.query(rows), self.allow, self.deny
        if self.clicks:
            query = query._replace(history=self.clicks.columns[start : start + len(rows)])
        offered = allow.mask if allow and allow.rows is None else None
        if deny and deny.rows is None:
            offered = ~deny.mask if offered is None else offered & ~deny.mask
        return query._replace(
            denied=deny.for_rows(ids) if deny and deny.rows is not None else None,
            allowed=allow.for_rows(ids) if allow and allow.rows is not None else None,
            offered=offered,
        )


def list_tables(
    lister: Lister, values: Predictor, rows: ArrayLike | None, request: Request, engine: Engine
) -> Iterator[pa.Table]:
    """`values` gives each line its prediction."""
    relevance = lister.order if isinstance(lister.order, ByRelevance) else None
    fallback = "most popular columns" if relevance else "columns with the best biases"
    ids, indices = _chosen(lister.training.rows, rows, request.clicks, fallback)
    empty, example = 0, None
    for start in range(0, max(len(ids), 1), height := lister.wave_rows(request.top)):
        names, own = ids.span(start, start + height), indices.span(start, start + height)
        query = request.query(lister, names, own, start)
        lists = lister.lists(query, request.top, engine)
        fields = _fields(values, names, own, lists)
        listed = lists.columns != NONE
        if relevance:
            fields["score"] = to_arrow(lists.scores[listed])
        if relevance and request.explain:
            reasons = relevance.reasons(query, lists.columns, request.explain, engine)
            fields |= _because(lister.training.columns, reasons[listed])
        without = np.flatnonzero(~listed[:, 0])
        if len(without) and not empty:
            example = names[int(without[0])].as_py()
        empty += len(without)
        yield pa.Table.from_arrays(list(fields.values()), list(fields))
    if empty:
        reason = "have an entry in every column"
        if request.allow or request.deny:
            reason = "are allowed no column that they have no entry in"
        warn(f"{empty:,} of {len(ids):,} rows, such as {example!r}, get no list: they {reason}")


def _chosen(
    known: KnownIds, rows: ArrayLike | None, clicks: Selection | None, fallback: str
) -> tuple[Paged, Paged]:
    """Their ids and their indices."""
    if clicks:
        if rows is not None:
            raise InputError("give rows that the model knows, or a visitor's clicks, not both")
        ids = as_ids([VISITOR]) if clicks.rows is None else clicks.rows
        return Paged.of(ids), Paged.of(np.full(len(ids), UNKNOWN))
    if rows is None:
        counts = known.known
        pages = [
            partial(_indices, *each) for each in zip(counts.pages, counts.bounds, strict=False)
        ]
        return known.vocabulary.paged_ids, Paged(counts.bounds, pages)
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
    return Paged.of(ids), Paged.of(indices)


def _indices(page: Callable[[], np.ndarray], start: int) -> np.ndarray:
    counts = page()
    return np.where(counts, start + np.arange(len(counts)), UNKNOWN)


def _fields(
    values: Predictor, ids: pa.Array, rows: np.ndarray, lists: Lists
) -> dict[str, pa.Array]:
    owners, places = where = np.nonzero(lists.columns != NONE)
    columns = lists.columns[where]
    return {
        "row": ids.take(to_arrow(owners)),
        "rank": to_arrow(places + 1),
        "column": values.training.columns.vocabulary.take(columns),
        "prediction": to_arrow(values.units.clipped(values.predict(rows[owners], columns))),
    }


def _because(columns: KnownIds, reasons: np.ndarray) -> dict[str, pa.Array]:
    fields = {}
    for number, own in enumerate(reasons.T, 1):
        positions = pa.array(np.arange(len(own)), mask=own == NONE)
        fields[f"because_{number}"] = columns.vocabulary.take(np.maximum(own, 0)).take(positions)
    return fields
