"""The last phase: cut the sorted entries into blocks, and count the entries of the short side.

Duplicates are gone by now, so the blocks depend on the content alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xxhash

from distcomplete.blocked.block import Block, held
from distcomplete.blocked.events import EventBlock
from distcomplete.blocked.paged import Paged
from distcomplete.blocked.storage import block_digest, put_block
from distcomplete.ingest.shuffle import Grouped, Records, Share, put_grouped, shuffle
from distcomplete.ingest.sort import SortedRun
from distcomplete.ingest.staging import Staged, Staging, Tasks, concatenated, only, paged
from distcomplete.ingest.statistics import Statistics
from distcomplete.store.archive import ArchiveWriter

BLOCK_ENTRIES = 4_000_000


class Blocks(NamedTuple):
    bounds: np.ndarray
    blocks: list[Any]  # their loaders, or, with a writer, what its commit needs
    statistics: list[Statistics]
    long_counts: Paged
    short_counts: Paged


def block_count(entries: int) -> int:
    if entries < 400_000:
        return 1 if entries < 50_000 else 2
    return 4 * math.ceil(entries / (4 * BLOCK_ENTRIES))


class _Cut(NamedTuple):
    """Where the records of one block lie."""

    start: int
    counts: Callable[[], np.ndarray]  # of its rows
    shares: list[Staged]

    def load(self) -> tuple[np.ndarray, Records]:
        indptr = np.r_[0, np.cumsum(self.counts())]
        return indptr, concatenated([share.get() for share in self.shares])


def _cuts(tasks: Tasks, runs: list[SortedRun], height: int) -> tuple[np.ndarray, list[_Cut], Paged]:
    """The bounds of the blocks, their records, and the count of each row."""
    heights = np.diff([run.start for run in runs], append=height)
    counts = paged([run.counts for run in runs], heights.tolist())
    runs = [run for run in runs if run.size]
    before = np.cumsum([0, *(run.size for run in runs)])
    edges, bounds = _bounds(tasks, runs, before, height)
    cuts = [
        _Cut(rows[0], counts.loader(*rows), _between(runs, before, *records))
        for rows, records in zip(pairwise(bounds), pairwise(edges), strict=True)
    ]
    return np.array(bounds, np.int64), cuts, counts


class EventBlocks(NamedTuple):
    bounds: np.ndarray
    blocks: list[Any]  # as for the entries
    digest: str
    first: float  # time that is known; infinite without any
    without_time: int


def cut_events(
    tasks: Tasks, runs: list[SortedRun], height: int, writer: ArchiveWriter | None
) -> EventBlocks:
    bounds, cuts, _ = _cuts(tasks, runs, height)
    finished = tasks.run(_finish_events, [(writer, *each) for each in enumerate(cuts)])
    blocks, digests, firsts, unknown = zip(*finished, strict=True)
    digest = xxhash.xxh3_128_hexdigest(" ".join(digests).encode())
    return EventBlocks(bounds, list(blocks), digest, min(firsts), sum(unknown))


def _finish_events(
    writer: ArchiveWriter | None, number: int, cut: _Cut
) -> tuple[Any, str, float, int]:
    indptr, fields = cut.load()
    block = EventBlock(cut.start, indptr, fields.pop("indices"), **fields)
    stored = writer and put_block(writer, number, block)
    known = np.empty(0) if block.times is None else block.times[np.isfinite(block.times)]
    return (
        stored or partial(EventBlock, *block),
        stored[1] if stored else block_digest(block),
        float(known.min(initial=np.inf)),
        len(block.values) - len(known),
    )


def cut_blocks(
    tasks: Tasks, runs: list[SortedRun], shape: tuple[int, int], writer: ArchiveWriter | None
) -> Blocks:
    bounds, cuts, counts = _cuts(tasks, runs, shape[0])
    # Each block may have an entry in every column, and one task must add up a whole range.
    step = max(1, tasks.staging.task_entries // len(bounds))
    ranges = range(0, shape[1], step)
    arguments = [(tasks.staging, writer, *each, ranges) for each in enumerate(cuts)]
    tasks.meter.begin("writing", len(arguments))
    blocks, statistics, tallies = map(list, zip(*tasks.run(_finish_block, arguments), strict=True))
    tasks.staging.clear("sorted")
    shares = shuffle(tasks, "tallies", tallies, len(ranges))
    sizes = np.diff(ranges, append=shape[1]).tolist()
    totals = tasks.run(
        _add_tallies, [(tasks.staging, *each) for each in zip(shares, ranges, sizes, strict=True)]
    )
    return Blocks(bounds, blocks, statistics, counts, paged(totals, sizes))


def _bounds(
    tasks: Tasks, runs: list[SortedRun], before: np.ndarray, height: int
) -> tuple[list[int], list[int]]:
    """Even edges of the blocks, in entries and in rows. No row is split, and no block is empty."""
    total = int(before[-1])
    blocks = block_count(total)
    targets = np.arange(1, blocks) * total // blocks
    shares = np.split(targets, np.searchsorted(targets, before[:-1], "right"))[1:]
    ends = [0, *(run.end for run in runs)]
    arguments = [
        (run.counts, run.start, int(before[k]), ends[k], share)
        for k, (run, share) in enumerate(zip(runs, shares, strict=True))
        if len(share)
    ]
    found = [pair for pairs in tasks.run(_nearest_edges, arguments) for pair in pairs]
    edges = dict(found) | {0: 0, total: height}
    return sorted(edges), sorted(edges.values())


def _nearest_edges(
    counts: Staged, start: int, offset: int, earlier_end: int, targets: np.ndarray
) -> list[tuple[int, int]]:
    """For each target, the nearest end of a row that has entries, in entries and in rows."""
    before = offset + np.r_[0, np.cumsum(only(counts))]
    above = np.searchsorted(before, targets)
    low, high = before[above - 1], before[above]
    cuts = np.where(targets - low < high - targets, low, high)
    rows = np.where(cuts == offset, earlier_end, start + np.searchsorted(before, cuts))
    return list(zip(cuts.tolist(), rows.tolist(), strict=True))


def _between(runs: list[SortedRun], before: np.ndarray, start: int, stop: int) -> list[Staged]:
    """The entries from position `start` to `stop` of all runs together."""
    first, end = np.searchsorted(before, start, "right") - 1, np.searchsorted(before, stop)
    return [
        run.entries.cut(max(start - offset, 0), min(stop - offset, run.size))
        for run, offset in zip(runs[first:end], before[first:end].tolist(), strict=True)
    ]


def _finish_block(
    staging: Staging, writer: ArchiveWriter | None, number: int, cut: _Cut, ranges: range
) -> tuple[Any, Statistics, Grouped]:
    indptr, fields = cut.load()
    block = Block(cut.start, indptr, **fields)
    columns, totals = _tally(block.indices, ranges.stop)
    edges = np.searchsorted(columns, [*ranges, ranges.stop])
    tally = {"columns": columns, "counts": totals}
    return (
        held(block) if writer is None else put_block(writer, number, block),
        Statistics.of(block.values),
        put_grouped(staging, f"tallies/0/{number}", tally, edges),
    )


def _tally(indices: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices that occur, ascending, and how often."""
    if width > len(indices):
        return np.unique(indices, return_counts=True)
    counts = np.zeros(width, np.int64)
    np.add.at(counts, indices, 1)
    used = np.flatnonzero(counts > 0)
    return used, counts.take(used)


def _add_tallies(staging: Staging, share: Share, start: int, size: int) -> Staged:
    counts = np.zeros(size, np.int64)
    for part in share.parts():
        np.add.at(counts, part["columns"] - start, part["counts"])
    return staging.put(f"counts/short-{start}", {"counts": counts})
