"""The observed entries of a matrix, as row blocks in memory or in a store."""

from __future__ import annotations

import copy
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from distcomplete.blocked import storage
from distcomplete.blocked.block import Block, BlockLoader, held
from distcomplete.blocked.storage import KIND, VERSION
from distcomplete.blocked.vocabulary import Vocabulary
from distcomplete.core.errors import ServiceError, StoreError
from distcomplete.core.locations import Location, redact
from distcomplete.runtime.engine import Engine
from distcomplete.store.archive import Archive, Writer, read_consistently

PICKLE_VERSION = 3


class Observations:
    """The observed entries of a matrix, as `distcomplete.read` returns them."""

    __module__ = "distcomplete"  # the name in pickles, which must outlive this file's

    def __init__(
        self,
        rows: Vocabulary,
        columns: Vocabulary,
        bounds: np.ndarray,
        loaders: list[BlockLoader],
        facts: dict[str, Any],
        location: str | None = None,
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
        with Writer.begin(location, KIND, VERSION) as writer:
            blocks = [storage.put_block(writer, n, load()) for n, load in enumerate(self.loaders)]
            archive = storage.commit(
                writer, self.rows, self.columns, self.bounds, blocks, self._facts, Engine().run
            )
        if archive.location == self.location:
            vars(self).update(vars(self.stored(archive)))

    @classmethod
    def open(cls, location: Location) -> Observations:
        """The observations of a store. Blocks, and many ids, are read when they are needed."""
        return read_consistently(location, KIND, cls.stored, VERSION)

    @classmethod
    def stored(cls, archive: Archive) -> Observations:
        stored = cls(*storage.contents(archive), archive.attributes["summary"], archive.location)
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
        }
        if self.location is not None:
            return state | {"location": self.location, "digest": self.digest}
        return state | {"blocks": [tuple(load()) for load in self.loaders]}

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
        if location := state.get("location"):
            with suppress(StoreError, ServiceError):  # The ids and the summary need no store.
                vars(self).update(vars(reopened(location, state["digest"])))
                return
            self.digest, numbers = state["digest"], range(len(state["bounds"]) - 1)
            loaders: list[BlockLoader] = [
                partial(_load_later, location, self.digest, n) for n in numbers
            ]
        else:
            loaders = [held(Block(*block)) for block in state["blocks"]]
        rows, columns = (Vocabulary(*side) for side in state["sides"])
        Observations.__init__(
            self, rows, columns, state["bounds"], loaders, state["facts"], location
        )


def reopened(location: str, digest: str) -> Observations:
    stored = Observations.open(location)
    if stored.digest != digest:
        raise StoreError(f"{redact(location)}: was replaced after these observations were pickled")
    return stored


def _load_later(location: str, digest: str, number: int) -> Block:
    return reopened(location, digest).loaders[number]()
