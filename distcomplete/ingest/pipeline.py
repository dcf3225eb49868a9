"""Ingest: parse the parts, number the ids, sort the entries, and cut them into blocks.

Each phase is a set of independent tasks that leave their arrays in staging and return only where
they lie. So the driver holds nothing large, and a lost worker costs only the tasks it was running.
"""

from __future__ import annotations

import math
import shutil
import tempfile
from functools import partial
from itertools import pairwise
from operator import call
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
from distcomplete.ingest.parse import SIDES, StagedBatch, parse, stage_declared, within_window
from distcomplete.ingest.partition import EventBlocks, cut_blocks, cut_events
from distcomplete.ingest.progress import Meter, metered
from distcomplete.ingest.returns import purchases
from distcomplete.ingest.shuffle import shuffle
from distcomplete.ingest.sort import (
    Bucket,
    EntryLayout,
    SortedRun,
    deal_batch,
    sort_entries,
    sort_events,
)
from distcomplete.ingest.staging import Staging, Tasks, require_memory, require_shared
from distcomplete.ingest.statistics import summarise
from distcomplete.ingest.times import Clock
from distcomplete.store.archive import ArchiveWriter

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
        tasks = Tasks(Staging.of(None, entries), None, Meter())
        return _Ingest(source, duplicates, tasks, None).run()
    with (
        ArchiveWriter.begin(location, KIND, VERSION) as writer,
        metered(progress, entries) as meter,
    ):
        require_shared(client, source, writer)
        require_memory(client, entries)
        staging = Staging.of(writer if large or client is not None else None, entries, client)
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
    entries: list[Bucket]
    events: list[Bucket]  # of the user's rows; none if the source is no log
    moments: list[str]  # the fields that say which of two repeats came later
    clock: Clock | None
    facts: dict[str, Any]


class _Ingest(NamedTuple):
    source: Source
    rule: str
    tasks: Tasks
    writer: ArchiveWriter | None

    def run(self) -> Observations:
        ids, entries, log, moments, clock, read = self._deal()
        tasks, (long, short) = self.tasks, ids
        sorts = [partial(sort_entries, tasks.staging, each, self.rule, moments) for each in entries]
        sorts += [partial(sort_events, tasks.staging, each, clock) for each in log]
        tasks.meter.begin("sorting", len(sorts))
        runs, fields = tasks.run(call, zip(sorts)), entries[0].packing.fields
        runs, logged = runs[: len(entries)], runs[len(entries) :]
        del entries, log, sorts
        tasks.staging.clear("dealt")
        duplicates, count = self._count_duplicates(runs, ids), sum(run.size for run in runs)
        shape = len(ids[long]), len(ids[short])
        events = cut_events(tasks, logged, len(ids["rows"]), self.writer) if logged else None
        cut = cut_blocks(tasks, runs, shape, self.writer)
        facts = {
            "entries": count,
            **summarise(cut.statistics, count, self.source.name, cells=math.prod(shape)),
            "weighted": "weights" in fields,
            "duplicates": duplicates,
            "duplicate_rule": self.rule,
            **read,
            "source": self.source.name,
            "detected": self.source.summary,
        }
        outside = facts.pop("outside_window", 0)
        if events:
            counted = {"count": count + duplicates, "repeats": duplicates}
            facts["events"] = counted | self._about(events, clock, fields, outside)
        counts = {long: cut.long_counts, short: cut.short_counts}
        rows, columns = (Vocabulary(ids[side], counts[side]) for side in SIDES)
        blocks = events and events[:3]
        if self.writer is None:
            rows, columns = rows.in_memory(), columns.in_memory()
            return Observations(rows, columns, *cut[:2], facts, None, blocks)
        archive = storage.commit(self.writer, rows, columns, *cut[:2], facts, tasks.run, blocks)
        return Observations.stored(archive)

    def _about(
        self, events: EventBlocks, clock: Clock | None, fields: frozenset[str], outside: int
    ) -> dict[str, object]:
        if clock and clock.absurd:
            warn(
                f"{self.source.name}: {clock.absurd:,} times are absurd, such as 1970 or far in "
                "the future, and count as missing"
            )
        return {
            "timed": bool(clock),
            "ordered": bool(clock) or "order" in fields,
            "dated": bool(clock and clock.unit is not None),
            "first": events.first if clock else None,
            "last": clock and clock.latest,
            "without_time": events.without_time if clock else 0,
            "absurd": clock.absurd if clock else 0,
            "outside_window": outside,
            "kinds": self.source.summary.get("events", {}),
        }

    def _deal(self) -> _Dealt:
        """All up to the sort. The batches are freed when this returns."""
        batches, facts = parse(self.tasks, self.source)
        if "quantity_column" in self.source.summary:
            batches = self._bought(batches, facts)
        batches, clock = self._timed(batches, facts)
        self.tasks.meter.begin("numbering", len(SIDES) * len(batches))
        sides = {side: self._number(side, batches, facts["examples"]) for side in SIDES}
        sides = dict(sorted(sides.items(), key=lambda side: -len(side[1].ids)))
        fields = frozenset.union(*(batch.fields for batch in batches))
        moments = [name for name in ("times", "order") if all(name in b.fields for b in batches)]
        if "times" in fields and "times" not in moments:
            warn(f"{self.source.name}: only some entries have times; duplicates go by input order")
        logged, (long, short) = clock or fields & {"order", "kinds"}, sides
        again = bool(logged) and long != "rows"
        self.tasks.meter.begin("dealing", len(batches) * (1 + again))
        entries = self._buckets("entries", batches, sides[long], sides[short], fields)
        events = (
            self._buckets("events", batches, sides[short], sides[long], fields) if again else []
        )
        self.tasks.staging.clear("batches")
        ids = {side: sides[side].ids for side in sides}
        return _Dealt(ids, entries, events or entries * bool(logged), moments, clock, facts)

    def _bought(self, batches: list[StagedBatch], facts: dict[str, Any]) -> list[StagedBatch]:
        if not (kept := purchases(self.tasks, batches)):
            raise InputError(f"{self.source.name}: the quantities of no pair sum above 0")
        facts["returned"] = sum(b.rows.size for b in batches) - sum(b.rows.size for b in kept)
        if facts["returned"]:
            warn(
                f"{self.source.name}: left out {facts['returned']:,} lines: returns, and the pairs "
                "whose quantities do not sum above 0"
            )
        return kept

    def _timed(
        self, batches: list[StagedBatch], facts: dict[str, Any]
    ) -> tuple[list[StagedBatch], Clock | None]:
        """Those within the window, and what their times mean, if they tell events apart."""
        name, found = self.source.name, self.source.summary
        histograms = [batch.times for batch in batches if batch.times]
        clock = Clock.of(histograms, found.get("time_unit") == "date") if histograms else None
        if window := found.get("window"):
            if clock is None:
                raise InputError(f"{name}: --window needs times, and no line has one")
            size = sum(batch.rows.size for batch in batches)
            batches = within_window(self.tasks, batches, clock, clock.start_of(window, name))
            facts["outside_window"] = size - sum(batch.rows.size for batch in batches)
        return batches, clock if clock and clock.earliest < clock.latest else None

    def _buckets(
        self,
        kind: str,
        batches: list[StagedBatch],
        split: Numbering,
        other: Numbering,
        fields: frozenset[str],
    ) -> list[Bucket]:
        staging, packing, path = (
            self.tasks.staging,
            EntryLayout(len(other.ids), fields),
            f"dealt/{kind}",
        )
        edges = staging.put(f"batches/buckets-{kind}", {"edges": split.buckets})
        each = zip(batches, split.lookups, other.lookups, strict=False)  # Declared ids come last.
        deals = [
            (staging, f"{path}/0/{n}", lookups, batch.payload, packing, edges)
            for n, (batch, *lookups) in enumerate(each)
        ]
        shares = shuffle(
            self.tasks, path, self.tasks.run(deal_batch, deals), len(split.buckets) - 1
        )
        rows = pairwise(split.buckets.tolist())
        return [
            Bucket(share, start, stop, packing)
            for share, (start, stop) in zip(shares, rows, strict=True)
        ]

    def _number(self, side: str, batches: list[StagedBatch], examples: dict[str, Any]) -> Numbering:
        declared = self.source.row_ids if side == "rows" else self.source.column_ids
        ids = [getattr(batch, side) for batch in batches]
        ids += stage_declared(self.tasks.staging, side, declared)
        numbering = number_ids(self.tasks, side, ids)
        if pa.types.is_string(numbering.type):
            examples[side] = [str(one) for one in examples[side]]
            count, pair = lookalikes(self.tasks, side, numbering.ids)
            if count:
                warn(
                    f"{self.source.name}: {count:,} of the {side[:-1]} ids differ from another "
                    f"only in case, width or Unicode normalisation, such as {pair[0]!a} and "
                    f"{pair[1]!a}; they stay different ids, so spell them alike if they are one"
                )
        return numbering

    def _count_duplicates(self, runs: list[SortedRun], ids: dict[str, Paged]) -> int:
        count = sum(run.duplicates for run in runs)
        if count and self.rule == "error":
            index = dict(zip(ids, next(run.example for run in runs if run.example), strict=True))
            row, column = (ids[s].span(index[s], index[s] + 1)[0].as_py() for s in SIDES)
            raise InputError(
                f"{self.source.name}: row {row!r}, column {column!r} is given more than once "
                f"(repeats in all: {count:,}); choose --duplicates last, first, mean or sum"
            )
        found = self.source.summary
        guessed = found.get("by_position") and not found.get("pairs") and self.rule == "last"
        if guessed and count > sum(run.size for run in runs):
            warn(
                f"{self.source.name}: left out most values, {count:,}, as repeats of a pair; check "
                "the ids' columns, or give --duplicates mean or sum"
            )
        return count
