"""The sum and range of the values, and whether one of them looks like a code for "missing"."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from distcomplete.core.errors import InputError, warn

_USUAL_CODES = (-99999, -9999, -999, -99, -9, -1, 99, 999, 9999, 99999)
_LARGEST_VALUE = 1e100  # Sums of squares must stay finite.
_KEPT = 5  # distinct values at each end: a code or two, and enough others to see their spacing


class Statistics(NamedTuple):
    total: float
    ends: dict[float, int]  # the least and greatest values; counted only where they may be codes
    zeros: int

    @classmethod
    def of(cls, values: np.ndarray) -> Statistics:
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(values.sum())
        low, high = _end(values, np.min), _end(values, np.max)
        ends = dict(Counter(low) | Counter(high))
        return cls(total, ends, len(values) - int(np.count_nonzero(values)))


def _end(values: np.ndarray, extreme: Callable[[np.ndarray], Any]) -> dict[float, int]:
    found: dict[float, int] = {}
    while len(values) and len(found) < _KEPT:
        value = float(extreme(values))
        if not found and not _could_be_code(value):
            return {value: 1}
        rest = values[values != value]
        found[value], values = len(values) - len(rest), rest
    return found


def _could_be_code(value: float) -> bool:
    """Whole, as -200 and 255 are, or all nines, as 999.9 is; and not a small rating."""
    round_ = value.is_integer() or set(repr(value)) <= set("-9.")
    return round_ and (value <= -1 or value >= 66)


def summarise(
    blocks: list[Statistics], entries: int, name: str, cells: int | None = None
) -> dict[str, float]:
    """`cells` is the size of the matrix, holes included."""
    ends = sum((Counter(block.ends) for block in blocks), Counter[float]())
    minimum, maximum = min(ends), max(ends)
    extreme = max(minimum, maximum, key=abs)
    if abs(extreme) > _LARGEST_VALUE:
        raise InputError(
            f"{name}: the value {extreme:g} is beyond ±{_LARGEST_VALUE:g}; rescale the values, or "
            f'if it stands for "missing", say so with --missing={extreme!r}'
        )
    codes = far_codes(ends, entries)
    rest = sorted(ends.keys() - codes)
    for code in codes:
        warn(
            f"{name}: {ends[code]:,} of {entries:,} values are {code:g}, apart from the rest "
            f'({rest[0]:g} to {rest[-1]:g}). If that is a code for "missing", say so with '
            f"--missing={repr(code).removesuffix('.0')}"
        )
    zeros = sum(block.zeros for block in blocks)
    full = entries == cells and not codes
    if zeros < entries and (10 * zeros >= entries if full else 2 * zeros > entries and maximum > 1):
        warn(
            f"{name}: {zeros:,} of {entries:,} values are 0{', and no cell is empty' * full}. If "
            "the zeros are holes that were filled in, and not values, say so with --missing 0"
        )
    mean = math.fsum(block.total for block in blocks) / entries
    return {"mean": min(max(mean, minimum), maximum), "minimum": minimum, "maximum": maximum}


def far_codes(ends: Mapping[float, int], entries: int) -> list[float]:
    """A usual code need only stand apart. Any other must also repeat, beyond a wide gap."""
    rest = sorted(ends.keys() - _USUAL_CODES)
    if not rest:
        return []
    found = [code for code in ends if code in _USUAL_CODES and _is_apart(code, rest[0], rest[-1])]
    for code, near, next_near, *others in (rest, rest[::-1]) if len(rest) > 2 else ():
        low, high = sorted([near, others[-1] if others else next_near])
        repeats = _could_be_code(code) and ends[code] >= max(3, entries / 1000)
        lonely = abs(code - near) >= 10 * abs(near - next_near)
        if repeats and lonely and (_is_apart(code, low, high) or code < 4 * low < 0 < high):
            found.append(code)
    return sorted(found)


def _is_apart(code: float, low: float, high: float) -> bool:
    if code == -1:  # Common as a real value too: in votes of ±1, or on a scale of −1 to 1.
        return 0 < low < high
    return code < 0 <= low or max(low - code, code - high) > max(high - low, abs(code) / 2)
