"""A solver's state as an archive. Tasks write and read the blocks' shares of it.

The attributes hold the outlines of the state (see `states`) and of each block's share. Their
arrays are in the groups `driver` and `blocked-N-BLOCK`. A task writes one group for its run of
blocks, named after the first, and `firsts` has that number for each block that does not begin one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any

import xxhash

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location
from distcomplete.iteration.driver import MAX_ITER, MAX_SECONDS
from distcomplete.runtime.engine import Blocked, Engine
from distcomplete.runtime.states import Pieces, put_together, types_in
from distcomplete.store import manifest
from distcomplete.store.archive import Archive, ArchiveWriter, Receipt, kind_at, remove
from distcomplete.store.folder import folder_at

KIND = "checkpoint"
VERSION = 3
STORAGE_ERRORS = (OSError, InputError)


def write(location: Location, engine: Engine, state: Any, facts: dict[str, Any]) -> Archive:
    """All or nothing. It deletes the checkpoint before, so go on from `read` of the result."""
    pieces = Pieces(state)
    with ArchiveWriter.begin(location, KIND, VERSION) as writer:
        receipts, outlines, firsts = [], [], dict[str, int]()
        for number, blocked in enumerate(pieces.blocked):
            written = engine.collect_runs(partial(_put, writer, number), blocked)
            for failure in (each for each in written if isinstance(each, Exception)):
                raise failure
            receipts += [receipt for receipt, _, _ in written]
            outlines.append([outline for _, _, own in written for outline in own])
            firsts |= {_group(number, b): run[0] for _, run, _ in written for b in run[1:]}
        receipts.append(writer.put("driver", pieces.arrays()))
        layout = {"state": pieces.outline, "blocked": outlines, "firsts": firsts}
        return writer.commit(receipts, facts | layout)


def read(archive: Archive, engine: Engine) -> Any:
    """The state, whose lineage now begins at this archive."""
    blocked = [
        engine.create_runs(len(outlines), partial(_reader, archive, number))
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


def _put(
    writer: ArchiveWriter, number: int, run: range, values: list[Any]
) -> tuple[Receipt, range, Any] | Exception:
    pieces = Pieces(tuple(values))
    try:
        return writer.put(_group(number, run[0]), pieces.arrays()), run, pieces.outline
    except FileNotFoundError:
        return OSError("a worker cannot see it")
    except STORAGE_ERRORS as error:  # Returned, so that all tasks end before the clean-up.
        return error


def _reader(archive: Archive, number: int, run: range) -> Callable[[], Iterator[Any]]:
    firsts, outlines = archive.attributes.get("firsts", {}), archive.attributes["blocked"][number]
    groups = [
        (archive.loader(_group(number, first)), [outlines[block] for block in own])
        for first, own in groupby(run, lambda block: firsts.get(_group(number, block), block))
    ]
    return partial(_get, groups, types_in(outlines[run.start : run.stop]))


def _get(groups: list[tuple[Callable[[], Any], Any]], types: dict[str, type]) -> Iterator[Any]:
    for load, outlines in groups:
        yield from put_together(outlines, load(), types=types)
