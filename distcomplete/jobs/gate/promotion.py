"""Is a column being promoted? No taste explains its clicks, and yet they are news, not noise."""

import numpy as np

from distcomplete.core.ids import UNKNOWN
from distcomplete.ingest.batch import Batch
from distcomplete.model.model import Model, parts_of

LEAST_ROWS = 30  # Fewer are too few to sway the other questions.
SURGE = 3  # times the clicks that its past would give it: beyond chance, from that many on
MOST_LINES = 4  # for each row, as a view, a cart and a purchase. A constant id gives many more.
MOST_UNKNOWN = 10  # columns; more are a change of ids


def promoted(entries: Batch, model: Model, codes: list[np.ndarray]) -> np.ndarray:
    """Which entries are in such a column. `codes` number the entries' rows and columns."""
    training, (rows, columns) = parts_of(model).training, codes
    lines, first = np.bincount(columns), np.unique(columns, return_index=True)[1]
    pairs = np.unique(rows.astype(np.int64) * len(lines) + columns)
    takers = np.bincount(pairs % len(lines))
    places = training.columns.locate(entries.columns.take(first))
    past = training.columns.counts_at(places)
    expected = (len(pairs) - takers) * past / np.maximum(training.entries - past, 1)
    surging = (takers >= LEAST_ROWS + SURGE * expected) & (lines <= MOST_LINES * takers)
    if np.count_nonzero(surging & (places == UNKNOWN)) > MOST_UNKNOWN:
        surging &= places != UNKNOWN
    return surging[columns]
