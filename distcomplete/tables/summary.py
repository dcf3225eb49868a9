"""What a fill did, as plain values, and the warnings about it."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcomplete.core.errors import warn
from distcomplete.tables.filling import Filling
from distcomplete.tables.layout import Layout, listed


def summarise(filling: Filling, layout: Layout) -> dict[str, Any]:
    """Warns of what may surprise; the notes hold that, and the rest."""
    survey, plan = filling.survey, filling.plan
    table, by_column = layout.table, _by_column(filling)
    empty = [index for index in table.numeric if survey.holes[index] == survey.rows]
    notes, untouched = layout.notes(), []
    if not filling.options.categories:
        untouched = [table.names[index] for index in layout.levels if survey.holes[index]]
    elif survey.holes[list(layout.ids)].any():
        notes["unfilled ids"] = notes.pop("ids", "")
    if untouched:
        notes["categories"] = f"--categories would also fill {listed(untouched)}"
    if not survey.complete and plan.method == "blend":
        notes["sample"] = f"learned from {len(survey.positions):,} of the rows"
    if filling.empty_rows:
        series = layout.timeline is not None and plan.method == "blend"
        remedy = (
            "filled from their neighbours in time" if series else "filled with the columns' means"
        )
        notes["empty rows"] = _empty("row", filling.empty_labels, filling.empty_rows, remedy)
    notes |= _empty_columns(filling, by_column)
    for kind in ("totals", "unfilled ids", "empty rows", "guessed columns", "unfilled columns"):
        if notes.get(kind):
            warn(notes[kind])
    shares = {"low-rank": 1.0} if plan.method == "low-rank" else {}
    shares = shares or (plan.filler.shares if plan.filler else {})
    return {
        "rows": survey.rows,
        "columns": len(table.numeric),
        "filled": int(filling.counts.sum()),
        "unfilled": sum(each["holes"] - each["filled"] for each in by_column),
        "empty_rows": filling.empty_rows,
        "empty_columns": len(empty),
        "method": plan.method,
        "learners": dict(sorted(shares.items(), key=lambda item: -item[1])),
        "by_column": by_column,
        "notes": [note for note in notes.values() if note],
        "model": None if plan.model is None else plan.model.summary,
    }


def _by_column(filling: Filling) -> list[dict[str, Any]]:
    layout, filler, lines = filling.layout, filling.plan.filler, {}
    for column in np.flatnonzero(filling.wanted):
        index = layout.columns[column]
        scores = [each[column] for each in filler.scores] if filler else [0, np.nan, np.nan]
        error, baseline = (float(each) if np.isfinite(each) else None for each in scores[1:])
        lines[index] = {
            "column": layout.table.names[index],
            "kind": "category" if index in layout.levels else "number",
            "holes": int(filling.survey.holes[index]),
            "filled": int(filling.counts[column]),
            "hidden": int(scores[0]),
            "error": error,
            "mean_error": baseline,
        }
    return [lines[index] for index in sorted(lines)]


def _empty_columns(filling: Filling, by_column: list[dict[str, Any]]) -> dict[str, str]:
    layout, survey, notes = filling.layout, filling.survey, {}
    unknown = [each for each in by_column if each["holes"] > len(layout.total_rows)]
    if guessed := [e["column"] for e in unknown if e["filled"] and e["holes"] == survey.rows]:
        notes["guessed columns"] = _empty(
            "column", guessed, len(guessed), "filled with the rows' means"
        )
    left = [each["column"] for each in unknown if not each["filled"]]
    if filling.options.categories:
        texts = set(layout.table.usable) - set(layout.table.numeric)
        left += [layout.table.names[k] for k in sorted(texts) if survey.holes[k] == survey.rows]
    if left := [name for name in left if name]:
        remedy = "left empty" + (", since the other columns differ in scale") * (
            not layout.is_series
        )
        where = "at all" if survey.complete else "in the rows that were learned from"
        notes["unfilled columns"] = _empty("column", left, len(left), remedy, where)
    return notes


def _empty(side: str, names: list[Any], count: int, remedy: str, where: str = "at all") -> str:
    subject = f"1 {side} has" if count == 1 else f"{count:,} {side}s have"
    return f"{subject} no value {where} ({listed(names, count)}): {remedy}"
