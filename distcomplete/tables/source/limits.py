"""Cells beyond a limit of detection, such as <0.5, >100 and <LOD. They are known, if roughly."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcomplete.core.ids import to_arrow
from distcomplete.ingest.formats import cells
from distcomplete.ingest.formats.tabular import Column


def has_limits(column: Column) -> bool:
    """Whether they are most of its words, unlike in classes such as "<18" and "18-65"."""
    others = sum(not cells.LIMIT.fullmatch(word) for word in column.words)
    return 10 * others < len(column.words) and len(column.numbers) > others


def with_stand_ins(text: pa.Array, sample: Column, notation: cells.Notation) -> pa.Array:
    """A number in place of each limit, about as far beyond it as a normal tail's mean lies.

    Below a positive limit it is at least the usual half of that.
    """
    known = sample.numbers[abs(sample.numbers) < 1e100]  # Their squares must stay finite.
    share = len(sample.words) / max(len(sample.texts) - sample.holes, 1)
    varied = len(np.unique(known)) > 1
    distinct = text.dictionary_encode()
    texts = distinct.dictionary.to_pylist()
    for place, cell in enumerate(texts):
        if not (match := cells.LIMIT.fullmatch(cell.strip())) or cell.lower() in notation.words:
            continue
        high = match["sign"] in (">", "≥")
        limit = cells.parse_numbers(to_arrow([match["number"] or ""]), notation)[0][0]
        if not match["number"] and len(known):
            limit = known.max() if high else known.min()
        if np.isfinite(limit):
            step = known.std() * (0.5 + 2 * share) if varied else abs(limit) / 2
            low = max(limit - step, limit / 2) if limit > 0 else limit - step
            texts[place] = f"{limit + step if high else low:.6e}".replace(".", notation.decimal)
    return pc.take(to_arrow(texts), distinct.indices)
