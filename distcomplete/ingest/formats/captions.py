"""Lines that describe the columns, known by their words: the cells below never say the like."""

from __future__ import annotations

import math
import re
from collections import Counter
from itertools import pairwise

from distcomplete.ingest.formats import cells, tabular
from distcomplete.ingest.formats.cells import Notation
from distcomplete.ingest.formats.tabular import Column

MOST_SUBHEADERS = 3
# The chance of a line's words being data, below which it is a header; and a further header.
_HEADER, _SUBHEADER = 0.02, 1e-3
_UNITS = re.compile(r"(?i)\W*(units?|einheit|unit[eé]s?|unidad(es)?)\W*")


def shape(text: str) -> str:
    return re.sub(r"[0-9]+", "0", text)


def is_caption(columns: list[Column], notation: Notation, chance: float = _HEADER) -> bool:
    """Whether the cells that stand as the columns' names are no line of their data."""
    filled = [c for c in columns if c.name.lower() not in notation.words]
    native = [c for c in filled if _is_native(c)]
    others = [c for c in filled if c not in native]
    measured = [c.name for c in others if c.kind not in ("text", "empty")]
    chances = [p for c in others if c.kind == "text" and (p := _chance_of_news(c)) < 0.5]
    if columns[0] in native or 2 * len(native) >= len(measured) + len(chances):
        return False
    if measured and (len(set(measured)) > 1 or measured[0][0] in "(["):
        return True
    # One word beside a label may be a bad value, such as "absent".
    return math.prod(chances) < chance or (bool(measured) and not _is_label(columns[0]))


def _is_label(first: Column) -> bool:
    numbered = all("0" in shape(word) for word in first.words)
    return (
        first.kind == "text" and bool(first.name) and not (numbered or _UNITS.fullmatch(first.name))
    )


def _is_native(column: Column) -> bool:
    top, words = column.name, set(column.words)
    if cells.is_numeric(top) or cells.LIMIT.fullmatch(top):
        return True
    # The cells of a box to tick repeat its caption.
    ticked = column.kind == "text" and words == {top} and column.holes > 0
    return not ticked and shape(top) in map(shape, words)


def _chance_of_news(column: Column) -> float:
    """Of a level not yet seen, from those seen once (Good, 1953). Sorted, it may bring any."""
    words, counts = column.words, list(Counter(column.words).values())
    if len(counts) > sum(a != b for a, b in pairwise(words)):
        return 1.0
    return (counts.count(1) + 1) / (len(words) + 1)


def count_subheaders(body: list[list[str]], width: int, notation: Notation) -> int:
    """The lines below a header that give units, or the answers to its questions."""
    data = body[MOST_SUBHEADERS:][:200]
    for count, row in enumerate(body[:MOST_SUBHEADERS]):
        if len(row) != width or 2 * sum(map(cells.is_numeric, row)) >= width:
            return count
        below = data or body[count + 1 :]
        dashes = set(row) - {""} == {"-"} and not any("-" in line for line in below)  # no units
        columns = tabular.profile_rows(row, below, notation)
        if not (dashes or is_caption(columns, notation, _SUBHEADER)):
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
