"""Top-N lists, with the user's ids."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, as_ids, to_arrow
from distcomplete.core.locations import Location
from distcomplete.model.factorization import Factorization
from distcomplete.model.lookup import ids_of, warn_all_unknown
from distcomplete.model.orders import ByPrediction, ByRelevance, Order, Request, pool_size
from distcomplete.model.ranking import NONE, RELEVANCE, WAVE_LINES, best_columns, check_top
from distcomplete.model.scores import Lists
from distcomplete.model.selection import Selection
from distcomplete.runtime.engine import Engine
from distcomplete.store.outputs import open_writer

if TYPE_CHECKING:
    import pandas as pd

VISITOR = "visitor"  # the row id of clicks that come without one


class Wishes(NamedTuple):
    """What a call of `recommend` asks of each list."""

    top: int
    by: str
    explain: int
    allow: Selection | None
    deny: Selection | None
    clicks: Selection | None

    @classmethod
    def checked(
        cls, model: Factorization, top: int, by: str, explain: int, **selections: Any
    ) -> Wishes:
        check_top(top)
        if not isinstance(explain, int | np.integer) or explain < 0:
            raise InputError(f"explain is a number of entries, at least 0, not {explain!r}")
        if by != RELEVANCE and (explain or selections["clicks"] is not None):
            raise InputError("clicks and explain need a list by relevance: add --by relevance")
        parsed = {
            name: None
            if given is None
            else Selection.of(given, name, model.columns, name != "deny")
            for name, given in selections.items()
        }
        for name, selection in parsed.items():
            tabular = not isinstance(selections[name], Mapping | list)
            if selection and tabular and selections["clicks"] is None:  # Visitors are no rows.
                selection.check_rows(name, model.rows)
        return cls(int(top), by, int(explain), **parsed)


class _Wave(NamedTuple):
    ids: pa.Array
    rows: np.ndarray
    columns: np.ndarray
    scores: np.ndarray | None = None
    reasons: np.ndarray | None = None


def list_tables(
    model: Factorization,
    rows: Any,
    wishes: Wishes,
    relevance: Callable[[], ByRelevance],
    engine: Engine,
) -> Iterator[pa.Table]:
    ids, indices = _chosen(model, rows, wishes)
    if wishes.by == RELEVANCE:
        waves = _waves(relevance(), ids, indices, wishes, engine)
    elif wishes.allow or wishes.deny or not len(ids):
        waves = _waves(ByPrediction(model), ids, indices, wishes, engine)
    else:
        found = best_columns(model, indices, wishes.top, engine)
        waves = (_Wave(ids.span(at.start, at.stop), *rest) for at, *rest in found)
    empty, example = 0, None
    for wave in waves:
        without = np.flatnonzero(wave.columns[:, 0] == NONE)
        if len(without) and not empty:
            example = wave.ids[int(without[0])].as_py()
        empty += len(without)
        yield _table(model, wave)
    if empty:
        reason = "have an entry in every column"
        if wishes.allow or wishes.deny:
            reason = "are allowed no column that they have no entry in"
        warn(f"{empty:,} of {len(ids):,} rows, such as {example!r}, get no list: they {reason}")


def delivered(tables: Iterable[pa.Table], out: Location | None) -> pd.DataFrame | int:
    """As a frame; or written to `out`, all or nothing, and counted."""
    if out is None:  # Floats would round the ids beside a missing one.
        return pa.concat_tables(tables).to_pandas(integer_object_nulls=True)
    lines = 0
    with open_writer(out) as writer:
        for table in tables:
            writer.write(table)
            lines += len(table)
    return lines


def _chosen(model: Factorization, rows: Any, wishes: Wishes) -> tuple[Paged, Paged]:
    """Their ids and their indices."""
    if wishes.clicks:
        if rows is not None:
            raise InputError("give rows that the model knows, or a visitor's clicks, not both")
        ids = as_ids([VISITOR]) if wishes.clicks.rows is None else wishes.clicks.rows
        return Paged.of(ids), Paged.of(np.full(len(ids), UNKNOWN))
    if rows is None:
        counts = model.rows.known
        pages = [
            partial(_indices, *each) for each in zip(counts.pages, counts.bounds, strict=False)
        ]
        return model.rows.vocabulary.paged_ids, Paged(counts.bounds, pages)
    ids = ids_of(rows, "rows")
    indices = model.rows.locate(ids)
    unknown = np.flatnonzero(indices == UNKNOWN)
    if 0 < len(unknown) == len(ids):
        warn_all_unknown("row", model.rows, ids[0])
    elif len(unknown):
        best = "most popular columns" if wishes.by == RELEVANCE else "columns with the best biases"
        warn(
            f"{len(unknown):,} of {len(ids):,} rows are unknown to the model (the first is "
            f"{ids[unknown[0]].as_py()!r}); they get the {best}"
        )
    ids = ids if len(ids) else model.rows.vocabulary.paged_ids.span(0, 0)
    return Paged.of(ids), Paged.of(indices)


def _indices(page: Callable[[], np.ndarray], start: int) -> np.ndarray:
    counts = page()
    return np.where(counts, start + np.arange(len(counts)), UNKNOWN)


def _waves(
    order: Order, ids: Paged, rows: Paged, wishes: Wishes, engine: Engine
) -> Iterator[_Wave]:
    top, by, explain, allow, deny, clicks = wishes
    offered: Any = allow.mask if allow and allow.rows is None else True
    if deny and deny.rows is None:
        offered &= ~deny.mask
    for start in range(0, max(len(rows), 1), height := 4 * WAVE_LINES // pool_size(top) + 1):
        names, own = ids.span(start, start + height), rows.span(start, start + height)
        request = Request(
            own,
            clicks.columns[start : start + len(own)] if clicks else order.request(own).entries,
            *(
                each.for_rows(names) if each and each.rows is not None else None
                for each in (deny, allow)
            ),
        )
        lists: Lists = order.lists(request, top, engine, offered)
        wave = _Wave(names, own, lists.columns, lists.scores if by == RELEVANCE else None)
        if explain and isinstance(order, ByRelevance):
            wave = wave._replace(reasons=order.reasons(request, lists, explain, engine))
        yield wave


def _table(model: Factorization, wave: _Wave) -> pa.Table:
    owners, places = where = np.nonzero(wave.columns != NONE)
    columns, names = wave.columns[where], model.columns.vocabulary
    fields = {
        "row": wave.ids.take(to_arrow(owners)),
        "rank": to_arrow(places + 1),
        "column": names.take(columns),
        "prediction": to_arrow(model.units.clipped(model.predict(wave.rows[owners], columns))),
    }
    if wave.scores is not None:
        fields["score"] = to_arrow(wave.scores[where])
    for number, reasons in enumerate(() if wave.reasons is None else wave.reasons[where].T, 1):
        positions = pa.array(np.arange(len(reasons)), mask=reasons == NONE)
        fields[f"because_{number}"] = names.take(np.maximum(reasons, 0)).take(positions)
    return pa.Table.from_arrays(list(fields.values()), list(fields))
