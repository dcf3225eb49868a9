"""What the times of a source mean: their unit, which of them are absurd, and the window.

All of it is judged on the whole source, so that the order of its lines does not matter.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcomplete.core.errors import InputError
from distcomplete.ingest.batch import NO_TIME
from distcomplete.ingest.options import DAY, YEAR, window_length

UNITS = ("seconds", "milliseconds", "microseconds", "nanoseconds")
# Unix times from 1990 to 2100, in each of those units. The ranges lie far apart.
_UNIX_EDGES = np.outer(1000.0 ** np.arange(len(UNITS)), [20 * YEAR, 130 * YEAR]).ravel()
_BIN_BITS = 40  # of a float, which a bin ignores: it then spans a few days of Unix time


def units_of(times: np.ndarray) -> np.ndarray:
    """The position in UNITS of the one in which each number is a likely Unix time, or -1."""
    places = np.searchsorted(_UNIX_EDGES, [times.min(), times.max()] if len(times) else [0, 0])
    places = places[:1] if places[0] == places[1] else np.searchsorted(_UNIX_EDGES, times)
    return np.broadcast_to(np.where(places & 1, places >> 1, -1), len(times))


def usual_unit(times: np.ndarray, counts: np.ndarray | None = None) -> int | None:
    """The commonest, if most of the times that are not missing are Unix times."""
    counts = (times > NO_TIME) * (1 if counts is None else counts)
    others, *unix = np.bincount(units_of(times) + 1, counts, len(UNITS) + 1)
    return int(np.argmax(unix)) if sum(unix) > others else None


class Histogram(NamedTuple):
    """A batch's times in a few bins."""

    times: np.ndarray  # the least of each bin, with a count of 0, and then the greatest of each
    counts: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray) -> Histogram:
        rising = np.sort(times[times > NO_TIME].astype(np.float64))
        bins = rising.view(np.int64) >> _BIN_BITS
        ends = np.flatnonzero(np.diff(bins, append=~bins[-1:]))
        starts = np.append(0, ends + 1)[:-1]
        counts = np.append(np.zeros_like(ends), ends + 1 - starts)
        return cls(rising[np.append(starts, ends)], counts)


class Clock(NamedTuple):
    unit: int | None  # of UNITS; None for numbers that are no dates, which stay as they are
    earliest: float = -np.inf  # of the sound times, in seconds if they are dates
    latest: float = np.inf
    absurd: int = 0  # how many lie outside those two

    @classmethod
    def of(cls, histograms: Sequence[Histogram], dates: bool) -> Clock | None:
        """`dates` says that they were written as such. None if there is no time at all."""
        times, counts = map(np.concatenate, zip(*histograms, strict=True))
        if not len(times):
            return None
        unit = 0 if dates else usual_unit(times, counts)
        if unit is None:
            return cls(None, float(times.min()), float(times.max()))
        times = cls(unit).seconds(times)
        order = np.argsort(times)
        times, counts = times[order], counts[order]
        median = times[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
        # 1970 and before stand for "unknown", unless the log runs on through the seventies.
        modern = median > YEAR and not ((times > YEAR) & (times < 10 * YEAR)).any()
        earliest = times[times > YEAR][0] if modern else times[0]
        # A month without events, and then more in the future, is a wrong clock or a slip.
        future = times[1:] > max(time.time() + DAY, median)
        latest = np.append(times[:-1][future & (np.diff(times) > 30 * DAY)], times[-1])[0]
        absurd = counts[(times < earliest) | (times > latest)].sum()
        return cls(unit, float(earliest), float(latest), int(absurd))

    def seconds(self, times: np.ndarray) -> np.ndarray:
        """As floats, with -inf for those that are missing or absurd."""
        found = times.astype(np.float64)
        if self.unit is not None:
            units = units_of(found)
            found /= (1000.0 ** np.array([*range(len(UNITS)), self.unit]))[units]
        found[(times <= NO_TIME) | (found < self.earliest) | (found > self.latest)] = -np.inf
        return found

    def start_of(self, window: str, name: str) -> float:
        """The time after which the window begins."""
        length, in_seconds = window_length(window)
        if in_seconds and self.unit is None:
            raise InputError(
                f"{name}: its times, such as {self.latest:.15g}, are neither dates nor Unix times; "
                "give --window as a bare number in their own unit, or give --time-format"
            )
        if not in_seconds and self.unit is not None:
            raise InputError(
                f"{name}: its times are dates, so give --window a unit: {window}d, say"
            )
        return self.latest - length
