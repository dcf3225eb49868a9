"""How the replies of blocks add up: in one order, however the blocks are grouped into tasks."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

Subtotals = dict[tuple[int, int], Any]  # the sum of the replies from a first block up to a last
_PLAIN = float, np.ndarray


def add(first: Any, second: Any) -> Any:
    """Numbers and arrays add, tuples item by item, and anything with a method `plus` by that."""
    if first is None:
        return None
    if isinstance(first, _PLAIN):  # most often
        return first + second
    if hasattr(first, "plus"):
        return first.plus(second)
    if isinstance(first, tuple):
        sums = [add(*pair) for pair in zip(first, second, strict=True)]
        return type(first)(*sums) if hasattr(first, "_fields") else tuple(sums)
    return first + second


def merged(count: int, parts: Iterable[Subtotals]) -> Subtotals:
    """`count` blocks are added by halves. This does each addition whose two terms are there."""
    found: Subtotals = {}
    for part in parts:
        for span, reply in part.items():
            for whole, halves in _ancestors(span, count):
                if halves[halves[0] == span] not in found:
                    break
                found[span] = reply
                span, reply = whole, add(*map(found.pop, halves))
            found[span] = reply
    return found


@lru_cache(2**16)
def _ancestors(span: tuple[int, int], count: int) -> list[Any]:
    """The ranges that hold this one, each with its halves, from the smallest up."""
    whole, ancestors = (0, count), []
    while whole != span:
        middle = sum(whole) // 2
        halves = (whole[0], middle), (middle, whole[1])
        ancestors.append((whole, halves))
        whole = halves[span[0] >= middle]
    return ancestors[::-1]
