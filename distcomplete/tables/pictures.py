"""What the report of a fill shows besides its summary."""

from __future__ import annotations

import numpy as np

from distcomplete.ingest.formats.cells import as_text
from distcomplete.tables.learners.series import distances
from distcomplete.tables.patches import Patcher

LEVEL = 0.9
LONGEST = 60  # of a gap that can be shown with what lies around it, in steps
CONTEXT = 24  # the fewest cells on each side


def holes(patcher: Patcher) -> np.ndarray:
    """Of the sampled rows, in the columns of the summary."""
    order = np.argsort(patcher.layout.columns)
    return np.isnan(patcher.layout.values(patcher.census.sample))[:, order[patcher.wanted[order]]]


def excerpt(patcher: Patcher) -> tuple[str, list[str], np.ndarray] | None:
    """A series round one of its longer gaps: its name, its times' names, and five lines.

    They are the times, the known cells, the fills, and the lower and upper ends of their intervals.
    """
    layout, imputer, filled = patcher.layout, patcher.method.imputer, patcher.first
    if not layout.is_series or imputer is None or filled is None or filled.draw:
        return None
    cells, periods, table = layout.cells(filled.stretch), imputer.schema.periods, layout.table
    sides = distances(cells, periods)
    gaps = np.where(np.isinf(sides).any(axis=0), sides.min(axis=0), sides.sum(axis=0))
    shown = np.isfinite(gaps + filled.fills) & (imputer.schema.levels == 0) & ~cells.are_times
    if not shown.any():
        return None
    row, column = np.argwhere(shown)[np.argmin(np.abs(gaps[shown] - LONGEST))]
    lines = np.array([cells.values, filled.fills, *imputer.interval(cells, filled.fills, LEVEL)])
    texts = [as_text(each) for each in filled.stretch.columns]
    if layout.timeline and cells.times is not None and np.isnan(periods[column]):
        keys = [str(texts[key][row]) for key in layout.timeline.keys]
        name, at = ", ".join([table.names[layout.columns[column]], *keys]), row
        times = np.where(
            cells.groups is None or cells.groups == cells.groups[row], cells.times, np.nan
        )
        lines, labels = lines[:, :, column], texts[layout.timeline.column].to_pylist()
    else:
        name = (
            f"row {filled.start + row + 1}" if table.label is None else str(texts[table.label][row])
        )
        lines, labels, times, at = (
            lines[:, row],
            [table.names[k] for k in layout.columns],
            periods,
            column,
        )
    order = np.argsort(times)[: np.count_nonzero(~np.isnan(times))]
    middle, gap = int(np.argmax(order == at)), int(min(gaps[row, column], 2 * LONGEST))
    around = order[max(middle - gap - CONTEXT, 0) : middle + 2 * gap + CONTEXT]
    return name, [labels[k] for k in around], np.vstack([times, lines])[:, around]
