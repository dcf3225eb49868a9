"""Whether the data call for a robust loss: wild values, such as 50 among ratings of one to five.

A value is wild if it lies far outside the bulk, while the rest of its row and column do not. Large
values that come in rows or columns are the matrix's own, and the fit should learn them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.census import Census, Scale, scale_within
from distcomplete.blocked.problem import Problem
from distcomplete.blocked.sampling import Entries
from distcomplete.blocked.sums import Extremes
from distcomplete.runtime.engine import Engine

BULK, BULK_WIDTH = (0.025, 0.975), 3.92  # quantiles, and a Gaussian's distance between them
FAR = 6.0  # such standard deviations from the median
# A tail is long if it goes on beyond the bulk, as that of ratings does not, and is on one side.
LONG_TAIL, SKEWED = 0.005, 2.0  # a share of the values; the bulk's upper half over its lower one
MOST_GROWTH = 10.0  # of that ratio, which is endless where most values are 0
HARMFUL = 0.015  # times the variance; the tails of clean measurements reach about 0.01
ORDINARY = 2.0  # the size of a row's other values times that of a column's, over the usual
PRIOR_ENTRIES = 2
EXAMPLES = 3


class Wild(NamedTuple):
    entries: int
    squares: float  # Σ of their squared distances beyond the fence
    examples: list[tuple[float, int, int]]  # distance, row and column; a few of each block's


class Suspicion(NamedTuple):
    fence: Extremes  # the range of the values that are not far out
    bulk: Scale  # of those values


def far_values(census: Census, engine: Engine, centred: bool) -> Suspicion | None:
    """None unless there are enough of them to matter. Nearly all data ends here."""
    low, median, high = np.quantile(census.sample, [BULK[0], 0.5, BULK[1]]).tolist()
    reach, (least, most) = FAR * (high - low) / BULK_WIDTH, census.scale.extremes
    tail = np.mean((high < census.sample) & (census.sample <= median + reach))
    if tail > LONG_TAIL and high - median > SKEWED * (median - low):
        # As with counts and prices: the fence stands where it would among shifted logarithms.
        growth = (high - median) / max(median - low, (high - median) / MOST_GROWTH)
        reach = (high - median) * (growth ** (2 * FAR / BULK_WIDTH) - 1) / (growth - 1)
    fence = Extremes(median - reach, median + reach)
    if not reach or fence.minimum <= least <= most <= fence.maximum:
        return None
    far = engine.sum(_far_squares, engine.spread(census.loaders), fence=fence)
    near = census.sample[abs(census.sample - median) <= reach]
    if far <= HARMFUL * census.entries * np.mean(np.square((near - median) / reach)):
        return None
    return Suspicion(fence, scale_within(census, engine, fence, centred))


def _far_squares(loader: BlockLoader, fence: Extremes) -> float:
    """About the fence's middle, in units of its reach."""
    values, (low, high) = loader().values, fence
    with np.errstate(over="ignore"):
        far = (2 * values[(values < low) | (values > high)] - low - high) / (high - low)
        return float(np.square(far).sum())


def wild_values(problem: Problem, within: Extremes) -> Wild | None:
    """Of a problem that was scaled by the values within the fence. None if they are harmless."""
    (centre, reach), (rows, columns) = _in_units(problem, within), problem.sides
    sizes, (total, squares) = columns.sweep(_sizes, columns.blocks, centre=centre, reach=reach)
    starts, usual = problem.engine.spread(rows.bounds[:-1].tolist()), total / problem.entries
    numbered = columns.view(_numbered, sizes, problem.engine.spread(columns.bounds[:-1].tolist()))
    _, wild = rows.half_sweep(_isolated, numbered, starts, centre=centre, reach=reach, usual=usual)
    if wild.squares <= HARMFUL * squares:
        return None
    return wild._replace(examples=sorted(wild.examples, reverse=True)[:EXAMPLES])


def _in_units(problem: Problem, within: Extremes) -> tuple[float, float]:
    low, high = ((end - problem.offset) / problem.scale for end in within)
    return (low + high) / 2, (high - low) / 2


def _sizes(entries: Entries, centre: float, reach: float) -> tuple[np.ndarray, tuple[float, float]]:
    """For each id, the sum and the count of its distances, which stop at the fence."""
    distances = np.minimum(np.abs(entries.values - centre), reach)
    sums, near = entries.pattern.row_sums(distances), distances[distances < np.float32(reach)]
    return np.column_stack([sums, np.diff(entries.pattern.indptr)]), (
        sums.sum(),
        float(near @ near),
    )


def _numbered(sizes: np.ndarray, start: int) -> np.ndarray:
    return np.column_stack([sizes, start + np.arange(len(sizes))])


def _isolated(
    entries: Entries, table: np.ndarray, start: int, centre: float, reach: float, usual: float
) -> tuple[None, Wild]:
    distances = np.abs(entries.values - centre)
    far = np.flatnonzero(distances > reach)
    rows, columns = (
        np.searchsorted(entries.pattern.indptr, far, "right") - 1,
        entries.pattern.indices[far],
    )
    company = np.ones(len(far))
    for sizes in _sizes(entries, centre, reach)[0][rows], table[columns]:
        others = (sizes[:, 0] - reach) / usual + PRIOR_ENTRIES
        company *= others / (sizes[:, 1] - 1 + PRIOR_ENTRIES)
    wild = company < ORDINARY
    found = (
        distances[far][wild].astype(float),
        start + rows[wild],
        table[columns[wild], 2].astype(int),
    )
    worst = np.argsort(-found[0], kind="stable")[:EXAMPLES]
    examples = list(zip(*(each[worst].tolist() for each in found), strict=True))
    return None, Wild(int(wild.sum()), float(np.square(found[0] - reach).sum()), examples)
