"""The tables of neighbours, built by blocks of columns, and the columns' other numbers.

Each event has a window of other events in its row. A column's line has the largest sums over its
events' windows. Windows are bounded, so the work and the traffic are linear in the events.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.blocked.side import Side
from distcomplete.kernels.neighbours import nearest
from distcomplete.kernels.sorting import sort_by_key
from distcomplete.lists.catalogue import Columns
from distcomplete.lists.ranker import POWER, TRENDS, Array, Ranker
from distcomplete.runtime.engine import Blocked
from distcomplete.runtime.exchange import shuffle
from distcomplete.solvers.ranking.interactions import Embedding, Interactions, summary_of
from distcomplete.solvers.ranking.log import HELD_SHARE, draws, regrouped
from distcomplete.training.history import History, ranges

LINE, SHORTEST_LINE, CELLS = 200, 64, 2**25  # Lines shrink where a table would have more cells.
PAIRS, LEAST_PAIRS = 64, 2**27  # that the first table may add up: for each entry, and in all
REACHES = 2 ** np.arange(5, 15)  # to either side, of the windows among which that budget chooses
# With events in order: how far a window reaches, and the weights at each distance.
REACH = 30
NEAR, NEXT = np.maximum(np.arange(2 * REACH), 1) ** -0.3, 0.6 ** np.arange(REACH + 1)
NEXT_HALF_LIFE = 0.5  # in age
# With each basket shuffled; each event's column's total; where its basket begins and ends.
Baskets = tuple[History, Array, tuple[Array, Array]]


class Windows(NamedTuple):
    """As `kernels.neighbours.nearest` takes them. There is a window for each event."""

    events: tuple[Array, Array, Array]  # columns, steps and weights
    windows: tuple[Array, Array, Array, Array]  # firsts and lasts, which never fall; steps; weights


def columns_of(data: Interactions, embedding: Embedding, seed: int) -> Blocked:
    """`Columns`, for each block of them."""
    (rows, columns), log, engine, ranker = data.sides, data.log, data.engine, embedding.ranker
    width = min(max(CELLS // len(columns), SHORTEST_LINE), LINE, len(columns))
    affordable = rows.sum(_pairs, rows.counts) <= max(PAIRS * log.entries, LEAST_PAIRS)
    reach = int(REACHES[affordable].max(initial=REACHES[0]))
    own = rows.blocks, rows.half_sweep(_at_entries, data.totals[1])[0], log.starts
    table = partial(_table, data, width)
    tables = [
        table(engine.view(_together, *own, data.totals[0], reach=reach, seed=seed), np.ones(1))
    ]
    counts = data.totals[1]  # read only if events are in order
    if log.ordered:
        baskets = engine.map(_in_baskets, *own, log.histories, seed=seed)
        tables.append(table(engine.view(_near, baskets), NEAR))
        tables.append(table(engine.view(_next, baskets, ranker=ranker), NEXT))
        aged = regrouped(engine, engine.view(_aged, log.histories, ranker=ranker), columns.bounds)
        counts = engine.view(_counts, aged)
    lines = engine.view(_as_entries, tables[0], size=len(columns))
    linked = Side(engine, columns.bounds, lines, columns.bounds)
    numbers = *embedding[1:3], data.sums[0], counts, *tables
    return linked.half_sweep(_columns, embedding.vectors, *numbers, ranker=ranker)[0]


def _table(data: Interactions, width: int, windows: Blocked, decay: Array) -> Blocked:
    bounds = data.log.bounds[1]
    dealt = data.engine.map(_dealt, windows, bounds=bounds)
    lines = partial(_lines, bounds, decay.astype(np.float32), width)
    return shuffle(data.engine, dealt, len(bounds) - 1, _share, lines, at_once=1)


def _pairs(counts: Array) -> Array:
    return counts @ np.minimum(counts[:, None], 2 * REACHES)


def _at_entries(entries: Entries, totals: Array) -> tuple[Array, None]:
    return totals[entries.pattern.indices], None


def _together(
    entries: Entries, totals: Array, start: int, lengths: Array, reach: int, seed: int
) -> Windows:
    """For AᵀA. A long row is shuffled, so that each window is a sample, weighted to make up."""
    pattern = entries.pattern
    history = History.of(pattern.indptr, pattern.indices)
    rows, values = history.rows, entries.values * (pattern.by_row(lengths) * totals) ** -POWER
    firsts, lasts = pattern.indptr[rows], pattern.indptr[rows + 1]
    columns, whole = history.columns, lasts - firsts
    if (long := whole > 2 * reach).any():
        order, places = _shuffled(rows, history, start, seed), np.arange(len(rows))
        columns, values = columns[order], values[order]
        firsts = np.where(long, (places - reach).clip(firsts, lasts - 2 * reach), firsts)
        lasts = np.minimum(firsts + 2 * reach, lasts)
    sizes, steps = values * np.maximum(whole - 1, 1) / np.maximum(lasts - firsts - 1, 1), 0 * rows
    return _windows(columns, steps, values, firsts, lasts, steps, sizes)


def _near(baskets: Baskets) -> Windows:
    """Columns that were taken about the same time."""
    history, totals, (steps, _) = baskets
    places, firsts, lasts = (
        np.arange(len(steps)),
        *(history.indptr[history.rows + k] for k in (0, 1)),
    )
    weights = history.strengths * totals**-0.5
    window = np.maximum(places - REACH, firsts), np.minimum(places + REACH + 1, lasts)
    sizes = weights * (lasts - firsts) ** -0.25
    return _windows(history.columns, steps, weights, *window, steps, sizes)


def _next(baskets: Baskets, ranker: Ranker) -> Windows:
    """Columns that were taken strictly later, and above all of late."""
    history, totals, (steps, ends) = baskets
    weights = history.strengths * totals**-0.25 * np.exp2(-ranker.ages(history) / NEXT_HALF_LIFE)
    lasts = np.minimum(ends + REACH, history.indptr[history.rows + 1])
    sizes = history.strengths * totals**-0.5
    return _windows(history.columns, steps, weights, ends, lasts, ends, sizes)


def _in_baskets(
    entries: Entries, totals: Array, start: int, history: History, seed: int
) -> Baskets:
    assert history.steps is not None
    totals = totals[summary_of(history, len(entries.pattern.columns)).places]
    baskets = history.rows << 32 | (history.steps - history.steps.min(initial=0))
    edges = baskets.searchsorted(baskets), baskets.searchsorted(baskets, "right")
    order = _shuffled(edges[0], history, start, seed)
    history = history._replace(columns=history.columns[order], strengths=history.strengths[order])
    return history, totals[order], edges


def _shuffled(groups: Array, history: History, start: int, seed: int) -> Array:
    noise = draws(history, start, seed).astype(np.uint32)
    return np.argsort(groups << 32 | noise, kind="stable")


def _windows(*fields: Array) -> Windows:
    kinds = "i4", "i4", "f4", "i4", "i4", "i4", "f4"
    columns, steps, weights, firsts, lasts, origins, sizes = map(np.ndarray.astype, fields, kinds)
    return Windows((columns, steps, weights), (firsts, lasts, origins, sizes))


def _dealt(whole: Windows, bounds: Array) -> tuple[Array, list[Array], tuple[Array, ...]]:
    """The windows, and their columns, by block. One whose event has no strength is left out."""
    columns, count = whole.events[0], len(bounds) - 1
    blocks = np.where(whole.windows[-1] > 0, bounds[1:].searchsorted(columns, "right"), count)
    return *sort_by_key([blocks], count + 1, [(columns, *whole.windows)]), whole.events


def _share(dealt: tuple[Array, list[Array], tuple[Array, ...]], block: int) -> list[Array]:
    """One block's windows, and the events in them."""
    edges, fields, events = dealt
    columns, firsts, lasts, *rest = (each[edges[block] : edges[block + 1]] for each in fields)
    fresh = np.maximum(firsts, np.concatenate([firsts[:1], lasts[:-1]]))  # not in the one before
    if 4 * (lasts - fresh).sum() < len(events[0]):  # Beyond that, picking costs more than it saves.
        ends, places = ranges(fresh, lasts)
        events, shift = tuple(each[places] for each in events), (ends[1:] - lasts).astype("i4")
        firsts, lasts = firsts + shift, lasts + shift
    return [columns, firsts, lasts, *rest, *events]


def _lines(
    bounds: Array, decay: Array, width: int, block: int, shares: list[list[Array]]
) -> tuple[Array, Array]:
    (start, stop), size = bounds[block : block + 2].tolist(), int(bounds[-1])
    offsets = np.cumsum([0, *(len(share[-1]) for share in shares)])
    moved = [(s[1] + at, s[2] + at, *s[3:5]) for s, at in zip(shares, offsets, strict=False)]
    starts, windows = sort_by_key([share[0] - start for share in shares], stop - start, moved)
    events = tuple(np.concatenate([share[k] for share in shares]) for k in (5, 6, 7))
    room = tuple(np.zeros(size + 1, kind) for kind in ("f4", "i4", "f4"))
    lines = np.zeros((stop - start, width), np.int32), np.zeros((stop - start, width), np.float32)
    nearest(starts, tuple(windows), events, decay, start, room, lines)
    return lines


def _aged(history: History, ranker: Ranker) -> tuple[Array, Array]:
    counted = history.strengths > 0
    return history.columns[counted], ranker.ages(history)[counted]


def _counts(aged: tuple[Array, Array]) -> Array:
    """As `Ranker.statistics` takes them."""
    indptr, ages = aged
    weights = np.ones(len(ages)), *(np.exp2(-ages / each) for each in TRENDS), ages < HELD_SHARE
    pattern = Pattern(indptr, ages, None)
    return np.column_stack([pattern.row_sums(each.astype(np.float64)) for each in weights])


def _as_entries(lines: tuple[Array, Array], size: int) -> Entries:
    neighbours, closeness = lines
    indptr = neighbours.shape[1] * np.arange(len(neighbours) + 1)
    return Entries(Pattern.over(indptr, neighbours.ravel(), size), closeness, np.empty(0, bool))


def _columns(
    linked: Entries,
    others: Array,
    vectors: Array,
    factors: Array,
    sums: Array,
    counts: Array,
    *tables: tuple[Array, Array],
    ranker: Ranker,
) -> tuple[Columns, None]:
    (neighbours, closeness), together = zip(*tables, strict=True), linked.values
    low_rank = linked.pattern.sample(vectors * ranker.filters[1], others).reshape(together.shape)
    remainder = (np.float32(ranker.slope) * together - low_rank) * (together > 0)
    lines = np.stack(neighbours, axis=1), np.stack([*closeness, remainder], axis=1)
    return Columns(vectors, factors, ranker.statistics(vectors, sums, counts), *lines), None
