"""The sum and range of the values, and whether one of them looks like a code for "missing"."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from distcomplete.core.errors import InputError, warn

_MISSING_CODES = (-99999, -9999, -999, -99, -9, -1, 99, 999, 9999, 99999)
_LARGEST_VALUE = 1e100  # Sums of squares must stay finite.


class Statistics(NamedTuple):
    total: float
    low: float  # of the values that are not in `codes`
    high: float
    codes: dict[float, int]  # extremes that may stand for "missing", and how often each occurs

    @classmethod
    def of(cls, values: np.ndarray) -> Statistics:
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(values.sum())
        codes: dict[float, int] = {}
        while True:
            low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
            code = next((end for end in (low, high) if end in _MISSING_CODES), None)
            if code is None:
                return cls(total, low, high, codes)
            rest = values[values != code]
            codes[code], values = len(values) - len(rest), rest


def summarise(blocks: list[Statistics], entries: int, name: str) -> dict[str, float]:
    low, high = min(block.low for block in blocks), max(block.high for block in blocks)
    codes = sum((Counter(block.codes) for block in blocks), Counter[float]())
    minimum, maximum = min([low, *codes]), max([high, *codes])
    extreme = max(minimum, maximum, key=abs)
    if abs(extreme) > _LARGEST_VALUE:
        raise InputError(
            f"{name}: the value {extreme:g} is beyond ±{_LARGEST_VALUE:g}; rescale the values, or "
            f'if it stands for "missing", say so with --missing={extreme!r}'
        )
    for code in sorted(codes):
        if _stands_apart(code, low, high):
            warn(
                f"{name}: {codes[code]:,} of {entries:,} values are {code:g}, apart from the rest "
                f'({low:g} to {high:g}). If that means "missing", say so with --missing={code:g}'
            )
    mean = math.fsum(block.total for block in blocks) / entries
    return {"mean": min(max(mean, minimum), maximum), "minimum": minimum, "maximum": maximum}


def _stands_apart(code: float, low: float, high: float) -> bool:
    if low > high:
        return False
    if code == -1:  # Common as a real value too: in votes of ±1, or on a scale of −1 to 1.
        return 0 < low < high
    return code < 0 <= low or max(low - code, code - high) > max(high - low, abs(code) / 2)
