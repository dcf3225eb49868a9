"""Ingest: encode the parts, partition the entries by block, sort each block, and store it.

Each phase is a set of independent tasks that leave their entries in staging and return only
where they lie. A lost worker therefore costs no more than the tasks it was running.
"""

from __future__ import annotations

import shutil
import tempfile
import weakref
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.block import Block
from distcomplete.blocked.observations import KIND, VERSION, Observations, held, put_block
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import InputError, warn
from distcomplete.core.locations import Location
from distcomplete.ingest import encode
from distcomplete.ingest.encode import EncodedPart, Piece, Sides
from distcomplete.ingest.partition import Layout, block_bounds, partition_piece, shares_by_block
from distcomplete.ingest.readers.batch import Source
from distcomplete.ingest.sort import DUPLICATE_RULES, SortedRun, sort_block
from distcomplete.ingest.staging import Staged, Staging, joined, require_shared
from distcomplete.ingest.statistics import Statistics, summarise
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Writer

MEMORY_ENTRIES = 20_000_000  # Larger sources spill.


def ingest(
    source: Source,
    location: Location | None = None,
    *,
    duplicates: str = "last",
    client: Any = None,
) -> Observations:
    """The observations of a source: in a store at `location`, or else in memory if they are few."""
    if duplicates not in DUPLICATE_RULES:
        rules = ", ".join(DUPLICATE_RULES)
        raise InputError(f"duplicates must be one of {rules}, not {duplicates!r}")
    large = sum(part.entries for part in source.parts) > MEMORY_ENTRIES
    if location is None:
        if large:
            return _ingest_to_temporary_store(source, duplicates, client)
        return _Ingest(source, duplicates, None, Staging(None), None).run()
    with Writer.begin(location, KIND, VERSION) as writer:
        require_shared(client, source, writer)
        staging = Staging(writer if large or client is not None else None)
        return _Ingest(source, duplicates, client, staging, writer).run()


def _ingest_to_temporary_store(source: Source, duplicates: str, client: Any) -> Observations:
    folder = tempfile.mkdtemp(prefix="distcomplete-")
    try:
        observations = ingest(source, folder, duplicates=duplicates, client=client)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(observations, shutil.rmtree, folder, ignore_errors=True)
    return observations


class _Ingest(NamedTuple):
    source: Source
    rule: str
    client: Any
    staging: Staging
    writer: Writer | None

    def run(self) -> Observations:
        pieces, sides, left_out = self._encode()
        layout = _layout(pieces, sides)
        runs = self._sort(pieces, sides, layout)
        duplicates = self._count_duplicates(runs, sides, layout)
        sides = _recounted(sides, runs, layout)
        # Duplicates are gone now, so that these bounds depend on the content alone.
        bounds = block_bounds(sides[layout.long].counts)
        blocks, statistics = self._cut(runs, sides[layout.long].counts, bounds, layout)
        entries = int(sides["rows"].counts.sum())
        facts = {
            "entries": entries,
            **summarise(statistics, entries, self.source.name),
            "weighted": layout.weighted,
            "duplicates": duplicates,
            "duplicate_rule": self.rule,
            **left_out,
            "source": self.source.name,
            "detected": self.source.summary,
        }
        if self.writer is None:
            return Observations(sides["rows"], sides["columns"], bounds, blocks, facts)
        pending = Observations(sides["rows"], sides["columns"], bounds, [], facts)
        return pending.commit(self.writer, blocks)

    def _encode(self) -> tuple[list[Piece], Sides, dict[str, int]]:
        tasks = [(self.staging, number, part) for number, part in enumerate(self.source.parts)]
        parts = Engine(self.client).run(encode.encode_part, tasks)
        left_out = {
            key: sum(getattr(part, key) for part in parts) for key in ("skipped", "missing")
        }
        pieces = [piece for part in parts for piece in part.pieces]
        if not pieces:
            lines = ", ".join(f"{count:,} {key}" for key, count in left_out.items() if count)
            raise InputError(f"{self.source.name}: no entries" + (f" ({lines})" if lines else ""))
        return pieces, self._vocabularies(parts), left_out

    def _vocabularies(self, parts: list[EncodedPart]) -> Sides:
        level, fan_in = [part.vocabularies for part in parts], encode.MERGE_FAN_IN
        while len(level) > 1:
            tasks = [
                (self.staging, f"merged-{len(level)}-{start}", level[start : start + fan_in])
                for start in range(0, len(level), fan_in)
            ]
            level = Engine(self.client).run(encode.merge_staged, tasks)
        seen = encode.load_sides(level[0])
        declared = {"rows": self.source.row_ids, "columns": self.source.column_ids}
        return {side: encode.union([seen[side], encode.declared(declared[side])]) for side in seen}

    def _sort(self, pieces: list[Piece], sides: Sides, layout: Layout) -> list[SortedRun]:
        """Empties `pieces`, so that each phase frees the entries of the one before."""
        if any(piece.timed for piece in pieces) and not layout.timed:
            warn(f"{self.source.name}: only some entries have times; duplicates go by input order")
        bounds = block_bounds(sides[layout.long].counts)
        staged = encode.stage_sides(self.staging, "vocabularies", sides)
        tasks = ((self.staging, n, piece, staged, layout, bounds) for n, piece in enumerate(pieces))
        shares = shares_by_block(Engine(self.client).run(partition_piece, tasks))
        pieces.clear()
        self.staging.clear("encoded")
        blocks = zip(shares, pairwise(bounds.tolist()), strict=True)
        sorts = ((self.staging, share, *edges, layout, self.rule) for share, edges in blocks)
        runs = Engine(self.client).run(sort_block, sorts)
        self.staging.clear("partitioned")
        return runs

    def _count_duplicates(self, runs: list[SortedRun], sides: Sides, layout: Layout) -> int:
        count = sum(run.duplicates for run in runs)
        if count and self.rule == "error":
            example = next(run.example for run in runs if run.example)
            index = dict(zip((layout.long, layout.short), example, strict=True))
            row, column = (sides[side].ids[index[side]].as_py() for side in encode.SIDES)
            raise InputError(
                f"{self.source.name}: row {row!r}, column {column!r} is given more than once "
                f"(repeats in all: {count:,}); choose --duplicates last, first or mean"
            )
        return count

    def _cut(
        self, runs: list[SortedRun], counts: np.ndarray, bounds: np.ndarray, layout: Layout
    ) -> tuple[list[Any], list[Statistics]]:
        """The final blocks, as loaders or as what the store's commit needs."""
        indptr = np.concatenate([[0], np.cumsum(counts)])
        tasks = []
        for number, (start, stop) in enumerate(pairwise(bounds.tolist())):
            shares = _between(runs, int(indptr[start]), int(indptr[stop]))
            rows = indptr[start : stop + 1] - indptr[start]
            tasks.append((self.writer, number, start, rows, shares, layout))
        finished = Engine(self.client).run(_finish_block, tasks)
        return [block for block, _ in finished], [statistics for _, statistics in finished]


def _layout(pieces: list[Piece], sides: Sides) -> Layout:
    transposed = len(sides["columns"]) > len(sides["rows"])
    long, short = ("columns", "rows") if transposed else ("rows", "columns")
    weighted, timed = any(p.weighted for p in pieces), all(p.timed for p in pieces)
    return Layout(long, short, len(sides[short]), weighted, timed)


def _recounted(sides: Sides, runs: list[SortedRun], layout: Layout) -> Sides:
    counts = {
        layout.long: np.concatenate([run.long_counts for run in runs]),
        layout.short: np.zeros(layout.width, np.int64),
    }
    for run in runs:
        counts[layout.short][run.short_indices] += run.short_counts
    return {side: Vocabulary(sides[side].ids, counts[side]) for side in sides}


def _between(runs: list[SortedRun], start: int, stop: int) -> list[Staged]:
    """The entries from position `start` to `stop` of all runs together."""
    shares = []
    for run in runs:
        if start < run.size and stop > 0:
            shares.append(run.entries.cut(max(start, 0), min(stop, run.size)))
        start, stop = start - run.size, stop - run.size
    return shares


def _finish_block(
    writer: Writer | None,
    number: int,
    start: int,
    indptr: np.ndarray,
    shares: list[Staged],
    layout: Layout,
) -> tuple[Any, Statistics]:
    block = Block(start, indptr, **joined(shares, ["indices", *layout.payload]))
    finished = held(block) if writer is None else put_block(writer, number, block)
    return finished, Statistics.of(block.values)
