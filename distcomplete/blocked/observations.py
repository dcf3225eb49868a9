"""The observed entries of a matrix, as row blocks in memory or in a store."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from distcomplete.blocked import storage
from distcomplete.blocked.block import Block, BlockLoader
from distcomplete.blocked.events import EventBlock, EventLoader, Events
from distcomplete.blocked.storage import KIND, VERSION
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import ServiceError, StoreError
from distcomplete.core.locations import Location, redact
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, ArchiveWriter, read_consistently

PICKLE_VERSION = 3


class Observations:
    """The observed entries of a matrix, as `distcomplete.read` returns them."""

    __module__ = "distcomplete"  # the name in pickles, which must outlive this file's

    events: Events | None = None  # if the source has times, an order or kinds of event

    def __init__(
        self,
        rows: Vocabulary,
        columns: Vocabulary,
        bounds: np.ndarray,
        loaders: list[BlockLoader],
        facts: dict[str, Any],
        location: str | None = None,
        events: storage.EventBlocks | None = None,
    ) -> None:
        self.rows = rows
        self.columns = columns
        self.transposed = len(columns) > len(rows)
        self.long, self.short = (columns, rows) if self.transposed else (rows, columns)
        self.bounds = bounds
        self.loaders = loaders
        self.location = location
        self.shape = (len(rows), len(columns))
        self.entries: int = facts["entries"]
        self.mean: float = facts["mean"]
        self.minimum: float = facts["minimum"]
        self.maximum: float = facts["maximum"]
        self.weighted: bool = facts["weighted"]
        self._facts = facts
        self.events = events and Events(*events, *map(facts["events"].get, Events._fields[3:]))

    @property
    def row_ids(self) -> np.ndarray:
        """The ids of the rows, sorted."""
        return self.rows.to_numpy()

    @property
    def column_ids(self) -> np.ndarray:
        """The ids of the columns, sorted."""
        return self.columns.to_numpy()

    @property
    def summary(self) -> dict[str, Any]:
        """What was read: counts, range, duplicates, lines left out, and the layout detected."""
        return self.describe()

    def describe(self) -> dict[str, Any]:
        return {"rows": self.shape[0], "columns": self.shape[1], **copy.deepcopy(self._facts)}

    def __repr__(self) -> str:
        place = f" in {redact(self.location)}" if self.location else ""
        return (
            f"<Observations: {self.shape[0]:,} × {self.shape[1]:,}, {self.entries:,} entries "
            f"from {self.minimum:g} to {self.maximum:g}{place}>"
        )

    @cached_property
    def digest(self) -> str:
        """Names the content, whatever the order of the input and wherever it is kept."""
        blocks = (storage.block_digest(load()) for load in self.loaders)
        return storage.content_digest(self.rows.paged_ids, self.columns.paged_ids, blocks)

    def save(self, location: Location) -> None:
        """Write a store, all or nothing. It replaces an earlier store, and nothing else."""
        with ArchiveWriter.begin(location, KIND, VERSION) as writer:
            blocks = _written(writer, self.loaders)
            log = self.events
            events = log and (log.bounds, _written(writer, log.loaders), log.digest)
            sides, run = (self.rows, self.columns), Engine().run
            archive = storage.commit(writer, *sides, self.bounds, blocks, self._facts, run, events)
        if archive.location == self.location:
            vars(self).update(vars(self.stored(archive)))

    @classmethod
    def open(cls, location: Location) -> Observations:
        """The observations of a store. Blocks, and many ids, are read when they are needed."""
        return read_consistently(location, KIND, cls.stored, VERSION)

    @classmethod
    def stored(cls, archive: Archive) -> Observations:
        rows, columns, bounds, loaders = storage.contents(archive)
        facts = archive.attributes["summary"]
        events = storage.events_in(archive, len(rows), len(columns))
        stored = cls(rows, columns, bounds, loaders, facts, archive.location, events)
        stored.digest = archive.attributes["digest"]
        return stored

    def __getstate__(self) -> dict[str, Any]:
        """Plain arrays, and nothing that names a module of ours. Stored entries stay stored."""
        sides = self.rows, self.columns
        state = {
            "version": PICKLE_VERSION,
            "sides": [(side.paged_ids.whole(), side.paged_counts.whole()) for side in sides],
            "bounds": self.bounds,
            "facts": self._facts,
            "events": self.events and (self.events.bounds, self.events.digest),
        }
        if self.location is not None:
            return state | {"location": self.location, "digest": self.digest}
        logged = self.events.loaders if self.events else []
        blocks, events = ([tuple(load()) for load in each] for each in (self.loaders, logged))
        return state | {"blocks": blocks, "event_blocks": events}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version", 1) < PICKLE_VERSION:
            from distcomplete.compat.stores import restore

            restore(self, state)
            return
        if state["version"] > PICKLE_VERSION:
            raise StoreError(
                f"these observations were pickled in format {state['version']}, which is newer "
                f"than this release knows ({PICKLE_VERSION}); upgrade distcomplete"
            )
        location, (edges, digest) = state.get("location"), state.get("events") or (np.zeros(1), "")
        loaders: list[Any] = [partial(Block, *block) for block in state.get("blocks", ())]
        logged: list[Any] = [partial(EventBlock, *block) for block in state.get("event_blocks", ())]
        if location:
            reopen = partial(reopened, location, state["digest"], digest)
            with suppress(StoreError, ServiceError):  # The ids and the summary need no store.
                vars(self).update(vars(reopen()))
                return
            self.digest, count = state["digest"], len(state["bounds"]) - 1
            loaders = [partial(_load_later, reopen, False, n) for n in range(count)]
            logged = [partial(_load_later, reopen, True, n) for n in range(len(edges) - 1)]
        rows, columns = (Vocabulary(*side) for side in state["sides"])
        bounds, facts = state["bounds"], state["facts"]
        events = (edges, logged, digest) if digest else None
        Observations.__init__(self, rows, columns, bounds, loaders, facts, location, events)


def _written(
    writer: ArchiveWriter, loaders: Sequence[BlockLoader | EventLoader]
) -> list[storage.StoredBlock]:
    return [storage.put_block(writer, number, load()) for number, load in enumerate(loaders)]


def reopened(location: str, digest: str, events: str = "") -> Observations:
    """The store, if it still has the entries and the events of these digests."""
    stored = Observations.open(location)
    if stored.digest != digest or events not in ("", stored.events and stored.events.digest):
        raise StoreError(f"{redact(location)}: was replaced after these observations were pickled")
    return stored


def _load_later(reopen: Callable[[], Observations], of_events: bool, number: int) -> Any:
    stored = reopen()
    return ((of_events and stored.events) or stored).loaders[number]()
