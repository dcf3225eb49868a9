"""Lines that describe the columns, known by their words: the cells below never say the like."""

from __future__ import annotations

import re
from collections import Counter

from distcomplete.ingest.formats import cells, tabular
from distcomplete.ingest.formats.cells import Notation
from distcomplete.ingest.formats.tabular import Column

MOST_SUBHEADERS = 3
_FEWEST_CELLS, _MOST_LEVELS = 10, 30  # of a column whose levels have all been seen


def shape(text: str) -> str:
    return re.sub(r"[0-9]+", "0", text)


def is_caption(columns: list[Column], notation: Notation) -> bool:
    """Whether the cells that stand as the columns' names are no line of their data."""
    filled = [c for c in columns if c.name.lower() not in notation.words]
    native = [c for c in filled if _is_native(c)]
    measured = [c.name for c in filled if c.kind not in ("text", "empty")]
    foreign = measured + [c.name for c in filled if _is_closed(c) and c.name not in c.words]
    if any(c.kind != "text" or c is columns[0] for c in native) or 2 * len(native) >= len(foreign):
        return False
    labelled = columns[0] in filled and columns[0].kind == "text"
    # One word beside a label may be a bad value, such as "absent".
    alone = measured and (not labelled or measured[0][0] in "([")
    return bool(alone) or len(set(foreign)) > 1


def _is_native(column: Column) -> bool:
    top, words = column.name, set(column.words)
    if cells.is_numeric(top) or cells.LIMIT.fullmatch(top):
        return True
    # The cells of a box to tick repeat its caption.
    ticked = column.kind == "text" and words == {top} and column.holes > 0
    return not ticked and shape(top) in map(shape, words)


def _is_closed(column: Column) -> bool:
    """Whether a new level would surprise. Those seen once estimate its chance (Good, 1953)."""
    counts, size = list(Counter(column.words).values()), len(column.words)
    few = len(counts) <= _MOST_LEVELS and _FEWEST_CELLS * counts.count(1) <= size
    return column.kind == "text" and size >= _FEWEST_CELLS and few


def count_subheaders(body: list[list[str]], width: int, notation: Notation) -> int:
    """The lines below a header that give units, or the answers to its questions."""
    data = body[MOST_SUBHEADERS:][:200]
    for count, row in enumerate(body[:MOST_SUBHEADERS]):
        if len(row) != width or any(map(cells.is_numeric, row)):
            return count
        below = data or body[count + 1 :]
        dashes = set(row) - {""} == {"-"} and not any("-" in line for line in below)  # no units
        if not (dashes or is_caption(tabular.profile_rows(row, below, notation), notation)):
            return count
    return min(len(body), MOST_SUBHEADERS)


def joined_names(upper: list[str], *subheaders: list[str]) -> list[str]:
    """Where a name spans several columns, the line below tells them apart."""
    groups: list[str] = []
    lower = next((line for line in subheaders if set(line) - {"", "-"}), [""] * len(upper))
    for name, below in zip(upper, lower, strict=True):
        groups.append(name or (groups[-1] if groups and below else ""))
    spans, uses = Counter(groups), Counter(upper + lower)
    return [
        group if group and spans[group] == 1 else f"{group * (uses[own] > 1)} {own}".strip()
        for group, own in zip(groups, lower, strict=True)
    ]
