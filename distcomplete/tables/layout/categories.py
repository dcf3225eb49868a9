"""Columns of text or booleans, as the numbers of their levels."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.ids import to_arrow, to_numpy
from distcomplete.ingest.formats.cells import as_text

MOST_LEVELS = 60  # rarer ones are evidence as "none of these", and are never a fill
FEW_LEVELS = 12  # up to here a column is a category, however few its rows


def is_hole(column: pa.Array, words: Collection[str]) -> np.ndarray:
    """`words` are the spellings of a hole, in lower case."""
    text = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(column)))
    spelled = pc.is_in(text, to_arrow(["", *words]))
    return to_numpy(pc.or_(spelled, column.is_null(nan_is_null=True)))


def find_levels(column: pa.Array, words: Collection[str], named: bool = False) -> pa.Array | None:
    """The commonest values, first to last; None for ids or free text, unless `named` a category."""
    known = column.filter(to_arrow(~is_hole(column, words)))
    codes = to_numpy(as_text(known).dictionary_encode().indices)
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
    rare = len(counts) > FEW_LEVELS and 3 * len(counts) > len(known)
    rare |= len(counts) == len(known) > 2 or 4 * counts[commonest].sum() < len(known)
    return None if rare and not named else known.take(to_arrow(firsts[commonest]))


def encode(column: pa.Array, levels: pa.Array, words: Collection[str]) -> np.ndarray:
    """NaN for a hole, and one past the last level for any other value."""
    codes = to_numpy(pc.index_in(as_text(column), as_text(levels)), len(levels))
    return np.where(is_hole(column, words), np.nan, codes)


def decode(codes: np.ndarray, levels: pa.Array) -> pa.Array:
    """Null for NaN."""
    absent = ~(codes < len(levels))
    return levels.take(pa.array(np.where(absent, 0, codes).astype(np.int64), mask=absent))
