"""What the blend learns from: some rows' candidates before a cut, and which of them came next."""

from __future__ import annotations

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from distcomplete.kernels.signals import TAKERS, TRENDING
from distcomplete.lists.by_counts import ByCounts
from distcomplete.lists.catalogue import Catalogue, Columns, Offer
from distcomplete.lists.query import NONE, Lists, Pairs, Query, Rules
from distcomplete.lists.ranker import Array, Ranker
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.exchange import shuffle
from distcomplete.runtime.sums import add
from distcomplete.solvers.ranking.log import Cut, Log
from distcomplete.training.history import History

MOST_ROWS = 6000  # of a cut
MOST_EVENTS, LEAST_ROWS = 2**18, 1000  # Long rows take longer, and each tells more.
TOP = 20  # the length of the lists that are judged
DISCOUNTS = 1 / np.log2(np.arange(TOP) + 2)
IDEALS = np.r_[np.inf, np.cumsum(DISCOUNTS)]  # the gain of a perfect list, by its hits


class Examples(NamedTuple):
    """They add up. A list has an array for each block, with a line for each row that has a hit."""

    signals: list[Array]  # by row and candidate
    hits: list[Array]  # 1 or 0; or −1 where the row has no more candidates
    sizes: list[Array]  # how many columns the row took next
    tally: Array  # all rows that took anything; their pairs; the rivals' summed NDCGs


def examples_of(
    log: Log, cut: Cut, ranker: Ranker, columns: Blocked, repeats: bool, seed: int
) -> tuple[Examples, ...]:
    """Of what is new to the rows, and with `repeats` also of all. `columns` are from the past."""
    engine, own = log.engine, (log.histories, log.starts)
    rows, events = np.maximum(engine.sum(_count, *own, cut=cut), 1)
    share = np.clip(MOST_EVENTS * rows / events, LEAST_ROWS, MOST_ROWS) / rows
    catalogue = catalogue_of(engine, ranker, columns)
    whole = (
        each.repeated(len(log.histories)) for each in (catalogue, engine.map(_rivals, catalogue))
    )
    shared = {"cut": cut, "share": share, "repeats": repeats, "seed": seed}
    return reduce(add, engine.collect(_of_block, *own, *whole, **shared))


def catalogue_of(engine: Engine, ranker: Ranker, columns: Blocked) -> Blocked:
    """As one block, put together on a worker or by all threads."""
    if not engine.client:
        return engine.spread([Catalogue(ranker, gathered(engine, columns))])
    return shuffle(engine, columns, 1, _whole, partial(_catalogue, ranker))


def gathered(engine: Engine, columns: Blocked) -> Columns:
    """On the driver, whose threads copy the blocks side by side."""
    return Columns.joined(engine.collect(Columns._make, columns), Engine().run)


def _rivals(catalogue: Catalogue) -> list[ByCounts]:
    """The popular columns, and with times the trending ones."""
    kinds = (TAKERS,) if catalogue.ranker.clock is None else (TAKERS, TRENDING)
    return [ByCounts(catalogue.columns.statistics[:, kind], catalogue.listed) for kind in kinds]


def _whole(columns: Columns, block: int) -> Columns:
    return columns


def _catalogue(ranker: Ranker, block: int, parts: list[Columns]) -> Catalogue:
    return Catalogue(ranker, Columns.joined(parts))


def _halves(history: History, start: int, cut: Cut) -> tuple[History, History, Array]:
    """The past, the future, and the rows that have both."""
    (before, after), counted = cut(history, start), history.strengths > 0
    past, future = history.where(before), history.where(after & counted)
    active = np.diff(history.where(before & counted).indptr) > 0
    return past, future, np.flatnonzero(active & (np.diff(future.indptr) > 0))


def _count(history: History, start: int, cut: Cut) -> tuple[int, int]:
    past, _, rows = _halves(history, start, cut)
    return len(rows), int(np.diff(past.indptr)[rows].sum())


def _of_block(
    history: History,
    start: int,
    catalogue: Catalogue,
    rivals: list[ByCounts],
    cut: Cut,
    share: float,
    repeats: bool,
    seed: int,
) -> tuple[Examples, ...]:
    past, future, rows = _halves(history, start, cut)
    rows = rows[np.random.default_rng([seed, start]).random(len(rows)) < share]
    past, wanted = past.take(rows), np.unique(Pairs(*future.take(rows)[:2]).keys)
    if not catalogue.ranker.ordered:  # Whole pairs are held out, so no view is followed by a hit.
        past = past._replace(bars=np.ones_like(past.bars))
    new = np.setdiff1d(wanted, Pairs(*past[:2]).keys[past.bars])
    query, made = Query(rows, past), partial(_examples, catalogue, rivals)
    again = [made(query._replace(rules=Rules(repeats=True)), wanted)] if repeats else []
    return made(query, new), *again


def _examples(
    catalogue: Catalogue, rivals: list[ByCounts], query: Query, wanted: Array
) -> Examples:
    offer, quotas, height = Offer(0, catalogue.popular, False), catalogue.quotas, len(query.rows)
    # Where there are no repeats, a row's viewed columns take the room of the last popular ones.
    width = min(quotas[1 - query.rules.repeats :].sum(), len(catalogue.listed))
    with catalogue.room() as room:
        projection = catalogue.project(query.history, room)
        pairs = catalogue.candidates(projection, query.rules, offer, quotas, room)
        rows, hit = pairs.rows, np.isin(pairs.keys, wanted)
        places = np.arange(len(rows)) - pairs.indptr[rows]
        useful = np.unique(rows[hit & (places < width)])
        kept = np.isin(rows, useful) & (places < width)
        lines = catalogue.signals(projection, pairs.where(kept), room)
    signals = np.zeros((len(useful), width, lines.shape[1]), np.float32)
    hits = np.full((len(useful), width), -1, np.int8)
    where = useful.searchsorted(rows[kept]), places[kept]
    signals[where], hits[where] = lines, hit[kept]
    counts = np.bincount(wanted >> 32, minlength=height)
    ideals = IDEALS[np.minimum(counts, TOP)]
    beside = [_gains(rival.best(query, TOP), wanted) @ (1 / ideals) for rival in rivals]
    tally = np.array([np.count_nonzero(counts), len(wanted), *beside])
    return Examples([signals], [hits], [counts[useful]], tally)


def _gains(lists: Lists, wanted: Array) -> Array:
    keys = np.arange(len(lists.columns))[:, None] << 32 | lists.columns
    return (np.isin(keys, wanted) & (lists.columns != NONE)) @ DISCOUNTS
