"""Ingest: parse the parts, number the ids, sort the entries, and cut them into blocks.

Each phase is a set of independent tasks that leave their arrays in staging and return only where
they lie. So the driver holds nothing large, and a lost worker costs only the tasks it was running.
"""

from __future__ import annotations

import math
import shutil
import tempfile
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from distcomplete.blocked import storage
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.blocked.storage import KIND, VERSION
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import InputError, warn
from distcomplete.core.forks import clean_up_after
from distcomplete.core.locations import Location
from distcomplete.ingest.batch import Source
from distcomplete.ingest.numbering import Numbering, lookalikes, number_ids
from distcomplete.ingest.parse import SIDES, StagedBatch, parse, stage_declared
from distcomplete.ingest.partition import cut_blocks
from distcomplete.ingest.progress import Meter, metered
from distcomplete.ingest.shuffle import Share, shuffle
from distcomplete.ingest.sort import Packing, Run, deal_batch, sort_bucket
from distcomplete.ingest.staging import Staging, Tasks, require_memory, require_shared
from distcomplete.ingest.statistics import summarise
from distcomplete.store.archive import Writer

if TYPE_CHECKING:
    from distributed import Client


MEMORY_ENTRIES = 20_000_000  # Larger sources spill.


def ingest(
    source: Source,
    location: Location | None = None,
    *,
    duplicates: str = "last",
    client: Client | None = None,
    progress: bool = False,
) -> Observations:
    """The observations of a source: in a store at `location`, or else in memory if they are few."""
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
        require_memory(client, entries)
        staging = Staging(writer if large or client is not None else None)
        return _Ingest(source, duplicates, Tasks(staging, client, meter), writer).run()


def _ingest_to_temporary_store(source: Source, **settings: Any) -> Observations:
    folder = tempfile.mkdtemp(prefix="distcomplete-")
    try:
        observations = ingest(source, folder, **settings)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    clean_up_after(observations, shutil.rmtree, folder, True)
    return observations


class _Dealt(NamedTuple):
    ids: dict[str, Paged]  # the long side first
    buckets: list[tuple[Share, int, int]]  # with their first row and their end
    packing: Packing
    facts: dict[str, Any]


class _Ingest(NamedTuple):
    source: Source
    rule: str
    tasks: Tasks
    writer: Writer | None

    def run(self) -> Observations:
        ids, buckets, packing, read = self._deal()
        staging, (long, short) = self.tasks.staging, ids
        self.tasks.meter.begin("sorting", len(buckets))
        runs = self.tasks.run(sort_bucket, [(staging, *b, packing, self.rule) for b in buckets])
        del buckets
        staging.clear("dealt")
        duplicates, entries = self._count_duplicates(runs, ids), sum(run.size for run in runs)
        shape = len(ids[long]), len(ids[short])
        cut = cut_blocks(self.tasks, runs, shape, self.writer)
        facts = {
            "entries": entries,
            **summarise(cut.statistics, entries, self.source.name, cells=math.prod(shape)),
            "weighted": packing.weighted,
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
        """All up to the sort. The batches are freed when this returns."""
        staging = self.tasks.staging
        batches, facts = parse(self.tasks, self.source)
        self.tasks.meter.begin("numbering", len(SIDES) * len(batches))
        sides = {side: self._number(side, batches, facts["examples"]) for side in SIDES}
        sides = dict(sorted(sides.items(), key=lambda side: -len(side[1].ids)))
        long, short = sides.values()
        fields = frozenset.union(*(batch.fields for batch in batches))
        timed = all("times" in batch.fields for batch in batches)
        if "times" in fields and not timed:
            warn(f"{self.source.name}: only some entries have times; duplicates go by input order")
        packing = Packing(len(short.ids), "weights" in fields, timed)
        edges = staging.put("batches/buckets", {"edges": long.buckets})
        deals = [
            (staging, n, (long.lookups[n], short.lookups[n]), batch.payload, packing, edges)
            for n, batch in enumerate(batches)
        ]
        self.tasks.meter.begin("dealing", len(deals))
        dealt = self.tasks.run(deal_batch, deals)
        staging.clear("batches")
        shares = shuffle(self.tasks, "dealt", dealt, len(long.buckets) - 1)
        rows = pairwise(long.buckets.tolist())
        buckets = [(share, *span) for share, span in zip(shares, rows, strict=True)]
        return _Dealt({side: sides[side].ids for side in sides}, buckets, packing, facts)

    def _number(self, side: str, batches: list[StagedBatch], examples: dict[str, Any]) -> Numbering:
        declared = self.source.row_ids if side == "rows" else self.source.column_ids
        ids = [getattr(batch, side) for batch in batches]
        ids += stage_declared(self.tasks.staging, side, declared)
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
