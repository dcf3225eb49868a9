"""Ingest: parse the parts, number the ids, sort the entries, and cut them into blocks.

Each phase is a set of independent tasks that leave their arrays in staging and return only where
they lie. So the driver holds nothing large, and a lost worker costs only the tasks it was running.
"""

from __future__ import annotations

import math
import shutil
import tempfile
import weakref
from itertools import pairwise
from typing import Any, NamedTuple

import pyarrow as pa

from distcomplete.blocked import storage
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.blocked.storage import KIND, VERSION
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import InputError, warn
from distcomplete.core.locations import Location
from distcomplete.ingest import encode, room
from distcomplete.ingest.dictionary import lookalikes
from distcomplete.ingest.duplicates import DUPLICATE_RULES
from distcomplete.ingest.encode import SIDES, Encoded, Piece
from distcomplete.ingest.numbering import Numbering, number_ids
from distcomplete.ingest.partition import cut_blocks
from distcomplete.ingest.progress import Meter, metered
from distcomplete.ingest.readers.batch import Source
from distcomplete.ingest.shuffle import Share, shuffle
from distcomplete.ingest.sort import Layout, Run, deal_piece, sort_bucket
from distcomplete.ingest.staging import Spilled, Staging, Tasks, require_shared
from distcomplete.ingest.statistics import summarise
from distcomplete.store.archive import Writer

MEMORY_ENTRIES = 20_000_000  # Larger sources spill.


def ingest(
    source: Source,
    location: Location | None = None,
    *,
    duplicates: str = "last",
    client: Any = None,
    progress: bool = False,
) -> Observations:
    """The observations of a source: in a store at `location`, or else in memory if they are few."""
    if duplicates not in DUPLICATE_RULES:
        rules = ", ".join(DUPLICATE_RULES)
        raise InputError(f"duplicates must be one of {rules}, not {duplicates!r}")
    entries = sum(part.entries for part in source.parts)
    large = entries > MEMORY_ENTRIES
    if location is None:
        if large:
            return _ingest_to_temporary_store(
                source, duplicates=duplicates, client=client, progress=progress
            )
        return _Ingest(source, duplicates, Tasks(Staging(None), None, Meter()), None).run()
    with Writer.begin(location, KIND, VERSION) as writer, metered(progress, entries) as meter:
        require_shared(client, source, writer)
        room.require_memory(client, entries)
        staging = Staging(writer if large or client is not None else None)
        return _Ingest(source, duplicates, Tasks(staging, client, meter), writer).run()


def _ingest_to_temporary_store(source: Source, **settings: Any) -> Observations:
    folder = tempfile.mkdtemp(prefix="distcomplete-")
    try:
        observations = ingest(source, folder, **settings)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(observations, shutil.rmtree, folder, ignore_errors=True)
    return observations


class _Dealt(NamedTuple):
    ids: dict[str, Paged]  # the long side first
    buckets: list[tuple[Share, int, int]]  # with their first row and their end
    layout: Layout
    facts: dict[str, Any]


class _Ingest(NamedTuple):
    source: Source
    rule: str
    tasks: Tasks
    writer: Writer | None

    def run(self) -> Observations:
        ids, buckets, layout, read = self._deal()
        staging, (long, short) = self.tasks.staging, ids
        self.tasks.meter.begin("sorting", len(buckets))
        runs = self.tasks.run(sort_bucket, [(staging, *b, layout, self.rule) for b in buckets])
        del buckets
        staging.clear("dealt")
        duplicates, entries = self._count_duplicates(runs, ids), sum(run.size for run in runs)
        shape = len(ids[long]), len(ids[short])
        cut = cut_blocks(self.tasks, runs, shape, self.writer)
        facts = {
            "entries": entries,
            **summarise(cut.statistics, entries, self.source.name, cells=math.prod(shape)),
            "weighted": layout.weighted,
            "duplicates": duplicates,
            "duplicate_rule": self.rule,
            **read,
            "source": self.source.name,
            "detected": self.source.summary,
        }
        counts = {long: cut.long_counts, short: cut.short_counts}
        rows, columns = (Vocabulary(ids[side], counts[side]) for side in SIDES)
        if self.writer is None:
            return Observations(rows.in_memory(), columns.in_memory(), *cut[:2], facts)
        archive = storage.commit(self.writer, rows, columns, *cut[:2], facts, self.tasks.run)
        return Observations.stored(archive)

    def _deal(self) -> _Dealt:
        """All up to the sort. The pieces are freed when this returns."""
        staging = self.tasks.staging
        pieces, facts = self._encode()
        self.tasks.meter.begin("numbering", len(SIDES) * len(pieces))
        sides = {side: self._number(side, pieces, facts["examples"]) for side in SIDES}
        sides = dict(sorted(sides.items(), key=lambda side: -len(side[1].ids)))
        long, short = sides.values()
        timed = all(piece.timed for piece in pieces)
        if not timed and any(piece.timed for piece in pieces):
            warn(f"{self.source.name}: only some entries have times; duplicates go by input order")
        layout = Layout(len(short.ids), any(piece.weighted for piece in pieces), timed)
        edges = staging.put("pieces/buckets", {"edges": long.buckets})
        deals = [
            (staging, n, (long.lookups[n], short.lookups[n]), piece.payload, layout, edges)
            for n, piece in enumerate(pieces)
        ]
        self.tasks.meter.begin("dealing", len(deals))
        dealt = self.tasks.run(deal_piece, deals)
        staging.clear("pieces")
        shares = shuffle(self.tasks, "dealt", dealt, len(long.buckets) - 1)
        rows = pairwise(long.buckets.tolist())
        buckets = [(share, *span) for share, span in zip(shares, rows, strict=True)]
        return _Dealt({side: sides[side].ids for side in sides}, buckets, layout, facts)

    def _encode(self) -> tuple[list[Piece], dict[str, Any]]:
        encoded = self._encode_if_room()
        left_out = {
            key: sum(getattr(one, key) for one in encoded) for key in ("skipped", "missing")
        }
        pieces = [piece for one in encoded for piece in one.pieces]
        if not pieces:
            lines = ", ".join(f"{count:,} {key}" for key, count in left_out.items() if count)
            raise InputError(f"{self.source.name}: no entries" + (f" ({lines})" if lines else ""))
        return pieces, {**left_out, "examples": next(e.examples for e in encoded if e.pieces)}

    def _encode_if_room(self) -> list[Encoded]:
        """Where the disk may be too small, the first parts show what the whole source will take."""
        staging, name = self.tasks.staging, self.source.name
        runs = encode.runs_of_parts(self.source.parts, staging.task_entries)
        sizes = [sum(part.entries for part in run) for run in runs]
        arguments = [(staging, *each) for each in enumerate(runs)]
        self.tasks.meter.begin("parsing", len(runs))
        free = room.free_bytes(staging)
        if free > room.AMPLE_BYTES * sum(sizes):
            return self.tasks.run(encode.encode_parts, arguments)
        first = self.tasks.run(encode.encode_parts, arguments[:4])
        staged = [each for one in first for piece in one.pieces for each in piece.staged()]
        written = sum(each.nbytes for each in staged if isinstance(each, Spilled))
        room.require_disk(staging, name, written * sum(sizes) / max(sum(sizes[:4]), 1), free)
        return first + self.tasks.run(encode.encode_parts, arguments[4:])

    def _number(self, side: str, pieces: list[Piece], examples: dict[str, Any]) -> Numbering:
        declared = self.source.row_ids if side == "rows" else self.source.column_ids
        ids = [getattr(piece, side) for piece in pieces]
        ids += encode.stage_declared(self.tasks.staging, side, declared)
        numbering = number_ids(self.tasks, side, ids)
        if pa.types.is_string(numbering.type):
            examples[side] = [str(one) for one in examples[side]]
            count, pair = self.tasks.one(lookalikes, numbering.ids)
            if count:
                warn(
                    f"{self.source.name}: {count:,} of the {side[:-1]} ids differ from another "
                    f"only in Unicode normalisation, such as {pair[0]!a} and {pair[1]!a}; they "
                    "stay different ids, so normalise them (to NFC, say) if they are meant as one"
                )
        return numbering

    def _count_duplicates(self, runs: list[Run], ids: dict[str, Paged]) -> int:
        count = sum(run.duplicates for run in runs)
        if count and self.rule == "error":
            index = dict(zip(ids, next(run.example for run in runs if run.example), strict=True))
            row, column = (ids[s].span(index[s], index[s] + 1)[0].as_py() for s in SIDES)
            raise InputError(
                f"{self.source.name}: row {row!r}, column {column!r} is given more than once "
                f"(repeats in all: {count:,}); choose --duplicates last, first, mean or sum"
            )
        return count
