"""Times as even steps, and the seasons that they run through."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.tables.encoding import Cells

DAY = 86_400.0  # Dates are in seconds.
WEEK, YEAR = 7 * DAY, 365.2425 * DAY
REPEATS = 3  # the fewest, for a cycle to be a season
LEAD = 3  # empty slots before each series, for its first lags
ROOM = 3  # the most slots for each row; beyond that, the longest gaps are shortened


class Slots(NamedTuple):
    """The series lie end to end on one line of slots. A missing timestamp is an empty slot."""

    ticks: np.ndarray  # each row's time, in steps
    periods: list[int]  # of the seasons, in steps
    of_rows: np.ndarray  # rows within a step of each other may share one
    starts: np.ndarray  # the first slot of each series' lead

    @classmethod
    def of(cls, cells: Cells) -> Slots:
        """Every row has a time, and not all the same."""
        assert cells.times is not None
        ticks, periods = _ticks(cells.times)
        groups = np.zeros(len(ticks)) if cells.groups is None else cells.groups
        order = np.lexsort((ticks, groups))
        first = np.r_[True, groups[order][1:] != groups[order][:-1]]
        steps = np.where(first, 0, np.diff(ticks[order], prepend=0))
        while steps.sum() > ROOM * len(steps):
            steps = np.minimum(steps, steps.max() * 3 // 4)
        places, slots = np.cumsum(steps + first * (LEAD + 1)) - 1, np.empty(len(ticks), int)
        slots[order] = places
        return cls(ticks, periods, slots, places[first] - LEAD)

    @property
    def length(self) -> int:
        return int(self.of_rows.max()) + 1


def step_of(times: np.ndarray) -> float:
    """The usual one. It is short rather than long, since steps also span missing timestamps."""
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    return float(np.quantile(steps, 0.25, method="lower")) if len(steps) else 1.0


def cycles(times: np.ndarray | None, whole: bool) -> np.ndarray:
    """The lengths of those that the times repeat and resolve, as features for any learner.

    If these are all the rows, one so long that it stands for the date is among them. A sample would
    overrate that one: its hidden cells have rows of their date to learn from, and the rest none.
    """
    if times is None or len(distinct := np.unique(times[~np.isnan(times)])) < 2:
        return np.empty(0)
    step, length = np.median(np.diff(distinct)), np.ptp(distinct)
    resolved = (cycle for cycle in (DAY, WEEK, YEAR) if 3 * step < cycle < length / 2)
    return np.array([*resolved, *[2 * length] * whole])


def _ticks(times: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Hours of the day and days of the week that never occur, as a shop's nights, take no time."""
    distinct, rows = np.unique(times, return_inverse=True)
    step, span = step_of(distinct), np.ptp(distinct)
    if (
        step > 1.5 * DAY or span < REPEATS * DAY
    ):  # Months differ in length, so each step is rounded.
        ticks = np.r_[0, np.cumsum(np.round(np.diff(distinct) / step).clip(max=2**40))].astype(int)
        yearly = step < YEAR / 3 and span >= REPEATS * YEAR
        return ticks[rows], [round(YEAR / step)] if yearly else []
    step = DAY / (daily := round(DAY / step))
    ticks = (np.round((distinct - distinct[0]) / step) + distinct[0] % WEEK // step).astype(int)
    unit, periods = 1, []
    for parts, length in (daily, DAY), (7, WEEK):
        if parts > 1 and span >= REPEATS * length:
            seen, ranks = np.unique(ticks // unit % parts, return_inverse=True)
            ticks = (ticks // (unit * parts) * len(seen) + ranks) * unit + ticks % unit
            periods.append(unit := unit * len(seen))
    return ticks[rows], [each for each in periods if 1 < each <= len(distinct) / 2]
