"""A solver's state as an archive. Tasks write and read the blocks' shares of it.

The attributes hold the outlines of the state (see `states`) and of each block's share. Their
arrays are in the groups `driver` and `blocked-N-BLOCK`.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import xxhash

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location
from distcomplete.iteration.driver import MAX_ITER, MAX_SECONDS
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.states import Pieces, put_together, types_in
from distcomplete.store import manifest
from distcomplete.store.archive import Archive, Receipt, Writer, kind_at, remove
from distcomplete.store.folder import folder_at

KIND = "checkpoint"
VERSION = 2
STORAGE_ERRORS = (OSError, InputError)


def write(location: Location, engine: Engine, state: Any, facts: dict[str, Any]) -> Archive:
    """All or nothing. It deletes the checkpoint before, so go on from `read` of the result."""
    pieces = Pieces(state)
    with Writer.begin(location, KIND, VERSION) as writer:
        receipts, outlines = [], []
        for number, blocked in enumerate(pieces.blocked):
            names = engine.spread(_group(number, block) for block in range(len(blocked)))
            written = engine.collect(_put, blocked, names, writer=writer)
            for failure in (each for each in written if isinstance(each, Exception)):
                raise failure
            receipts += [receipt for receipt, _ in written]
            outlines.append([outline for _, outline in written])
        receipts.append(writer.put("driver", pieces.arrays()))
        return writer.commit(receipts, {**facts, "state": pieces.outline, "blocked": outlines})


def read(archive: Archive, engine: Engine) -> Any:
    """The state, whose lineage now begins at this archive."""
    blocked = [
        engine.create(
            partial(_get, archive.loader(_group(number, block)), outline, types_in(outline))
            for block, outline in enumerate(outlines)
        )
        for number, outlines in enumerate(archive.attributes["blocked"])
    ]
    for each in blocked:
        engine.wait(each)
    return put_together(archive.attributes["state"], archive.get("driver"), blocked)


def refuse_newer(location: Location) -> None:
    """Raise StoreError if a later release wrote a checkpoint there that this one cannot read."""
    folder, fields = folder_at(location), None
    with suppress(*STORAGE_ERRORS):
        fields = manifest.read_fields(folder)
    if fields and fields["kind"] == KIND:
        manifest.refuse_newer(folder, fields, VERSION)


def discard(location: Location | None, stop_reason: str | None = None) -> None:
    """Once the model is saved: remove the checkpoint, unless the fit only met a limit."""
    if location is not None and stop_reason not in (MAX_ITER, MAX_SECONDS):
        with suppress(*STORAGE_ERRORS):
            if kind_at(location) == KIND:
                remove(location, KIND, VERSION)


def digest(engine: Engine, state: Any) -> str:
    """Names the content of a state."""
    blocked: list[Blocked] = Pieces(state).blocked
    return _digest((state, tuple(tuple(engine.collect(_digest, each)) for each in blocked)))


def _digest(value: Any) -> str:
    pieces = Pieces(value)
    hashed = xxhash.xxh3_128(repr(pieces.outline).encode())
    for array in pieces.arrays().values():
        hashed.update(array.data)
    return hashed.hexdigest()


def _group(number: int, block: int) -> str:
    return f"blocked-{number}-{block:05}"


def _put(value: Any, name: str, writer: Writer) -> tuple[Receipt, Any] | Exception:
    pieces = Pieces(value)
    try:
        return writer.put(name, pieces.arrays()), pieces.outline
    except FileNotFoundError:
        return OSError("a worker cannot see it")
    except STORAGE_ERRORS as error:  # Returned, so that all tasks end before the clean-up.
        return error


def _get(load: Callable[[], dict[str, Any]], outline: Any, types: dict[str, type]) -> Any:
    return put_together(outline, load(), types=types)
