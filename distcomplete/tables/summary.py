"""What a fill did, as plain values, and the warnings about it."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from distcomplete.core.errors import warn
from distcomplete.tables.hidden.errors import GAPS, Scores
from distcomplete.tables.layout.layout import Layout, listed
from distcomplete.tables.patches import Patcher

_WARNED: tuple[str, ...] = ("no header", "codes", "overreach", "totals", "unfilled ids")
_WARNED += ("empty rows", "guessed columns", "unfilled columns")


def summarise(patcher: Patcher, layout: Layout, doubts: dict[str, str]) -> dict[str, Any]:
    """Warns of what may surprise; the notes hold that, and the rest."""
    census, method = patcher.census, patcher.method
    table, by_column = layout.table, _by_column(patcher)
    empty = [index for index in table.numeric if census.holes[index] == census.rows]
    notes, untouched = layout.notes() | doubts, []
    if not patcher.options.categories:
        left = (index for index in layout.levels if index not in table.coded)
        untouched = [table.names[index] for index in left if census.holes[index]]
    elif census.holes[list(layout.ids)].any():
        notes["unfilled ids"] = notes.pop("ids", "")
    if untouched:
        notes["categories"] = f"--categories would also fill {listed(untouched)}"
    if not census.complete and method.name == "blend":
        notes["sample"] = f"learned from {len(census.positions):,} of the rows"
    if patcher.empty_rows:
        series = layout.timeline is not None and method.name == "blend"
        remedy = (
            "filled from their neighbours in time" if series else "filled with the columns' means"
        )
        remedy = "drawn like the other rows" if patcher.options.draws and not series else remedy
        notes["empty rows"] = _empty("row", patcher.empty_labels, patcher.empty_rows, remedy)
    notes |= _empty_columns(patcher, by_column)
    for kind in _WARNED:
        if notes.get(kind):
            warn(notes[kind])
    shares = {"low-rank": 1.0} if method.name == "low-rank" else {}
    shares = shares or (method.imputer.shares if method.imputer else {})
    return {
        "rows": census.rows,
        "columns": len(table.numeric),
        "filled": int(patcher.counts.sum()),
        "unfilled": sum(each["holes"] - each["filled"] for each in by_column),
        "empty_rows": patcher.empty_rows,
        "empty_columns": len(empty),
        "method": method.name,
        "learners": dict(sorted(shares.items(), key=lambda item: -item[1])),
        "by_column": by_column,
        "by_gap": _by_gap(method.imputer.scores) if method.imputer else [],
        "notes": [note for note in notes.values() if note],
        "model": None if method.model is None else method.model.summary,
    }


def _by_column(patcher: Patcher) -> list[dict[str, Any]]:
    layout, imputer, lines = patcher.layout, patcher.method.imputer, {}
    scores = imputer.scores if imputer else Scores.none(len(layout.columns))
    for column in np.flatnonzero(patcher.wanted):
        index = layout.columns[column]
        hidden, *errors = (each[column] for each in scores[:4])
        error, baseline, interpolated = (float(e) if np.isfinite(e) else None for e in errors)
        lines[index] = {
            "column": layout.table.names[index],
            "kind": "category" if index in layout.levels else "number",
            "holes": int(patcher.census.holes[index]),
            "filled": int(patcher.counts[column]),
            "hidden": int(hidden),
            "error": error,
            "mean_error": baseline,
        } | ({"interpolation_error": interpolated} if layout.is_series else {})
    return [lines[index] for index in sorted(lines)]


def _by_gap(scores: Scores) -> list[dict[str, Any]]:
    return [
        {
            "shortest": shortest,
            "longest": following and following - 1,
            "holes": int(holes),
            "hidden": int(hidden),
        }
        | {"error": error if hidden else None, "interpolation_error": plain if hidden else None}
        for (shortest, following), (holes, hidden, error, plain) in zip(
            pairwise([*GAPS, None]), scores.by_gap.tolist(), strict=False
        )
        if holes
    ]


def _empty_columns(patcher: Patcher, by_column: list[dict[str, Any]]) -> dict[str, str]:
    layout, census, notes = patcher.layout, patcher.census, {}
    unknown = [each for each in by_column if each["holes"] > len(layout.total_rows)]
    if guessed := [e["column"] for e in unknown if e["filled"] and e["holes"] == census.rows]:
        notes["guessed columns"] = _empty(
            "column", guessed, len(guessed), "filled with the rows' means"
        )
    left = [each["column"] for each in unknown if not each["filled"]]
    if patcher.options.categories:
        texts = set(layout.table.usable) - set(layout.table.numeric)
        left += [layout.table.names[k] for k in sorted(texts) if census.holes[k] == census.rows]
    if left := [name for name in left if name]:
        remedy = "left empty" + (", since the other columns differ in scale") * (
            not layout.is_series
        )
        where = "at all" if census.complete else "in the rows that were learned from"
        notes["unfilled columns"] = _empty("column", left, len(left), remedy, where)
    return notes


def _empty(side: str, names: list[Any], count: int, remedy: str, where: str = "at all") -> str:
    subject = f"1 {side} has" if count == 1 else f"{count:,} {side}s have"
    return f"{subject} no value {where} ({listed(names, count)}): {remedy}"
