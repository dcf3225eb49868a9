"""Takes the forgotten rows out of all that a job keeps. Any step may be done again."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.api import load
from distcomplete.core.errors import InputError, StoreError
from distcomplete.ingest import cache
from distcomplete.jobs.folder import FACTS, GATE_MODEL, MANIFEST, REPORT, RUNS, WORK, JobFolder
from distcomplete.jobs.forgotten import Forgotten
from distcomplete.jobs.gate import features
from distcomplete.model.forgetting import without_rows
from distcomplete.model.model import Model, facts_of, parts_of
from distcomplete.store.archive import Archive, ArchiveWriter, kind_at
from distcomplete.store.atomic import atomic_file
from distcomplete.store.folder import Folder
from distcomplete.store.generations import kind_of
from distcomplete.store.published import MODEL, VERSIONS, is_version


def purge(folder: JobFolder, log: str | None) -> list[str]:
    """The versions that held any. The caller writes the exports and the report anew."""
    forgotten, kept = folder.forgotten, folder.pointer["versions"]
    folder.state.pop("progress", None)
    folder.state |= forgotten.from_record(folder.state)
    folder.save_state()
    folder.sweep()
    _delete(folder.root, [WORK, REPORT])
    versions = folder.root / VERSIONS
    _delete(versions, set(filter(is_version, versions.children())) - set(kept))
    for name in folder.parsed.children():
        _purge_parsed(folder.parsed, name, forgotten)
    held = [version for version in kept if _purge_version(folder, version)]
    for name in (runs := folder.root / RUNS).children():
        _purge_record(runs, name, forgotten)
    if log and os.path.isfile(log):
        with open(log, "rb") as old, atomic_file(log) as new:
            new.writelines(_purged(line.rstrip(b"\n"), forgotten) + b"\n" for line in old)
    folder.save_forgotten(forgotten._replace(pending=False))
    return held


def _purge_version(folder: JobFolder, name: str) -> bool:
    version, held = folder.version(name), False
    folder.confirm_lock()
    for place in (version / MODEL, version / GATE_MODEL):
        if kind_at(place.location):
            try:
                held |= _purge_model(place, folder.forgotten)
            except StoreError as error:
                raise StoreError(f"{error}; to forget, mend or delete {place}") from None
    if (table := features.kept(version, "row_features")) is not None:
        features.keep(folder.forgotten.from_table(table), version, "row_features")
    for file in version.children():
        if file.startswith((FACTS, MANIFEST)):
            _purge_record(version, file, folder.forgotten)
    return held


def _purge_model(place: Folder, forgotten: Forgotten) -> bool:
    parts = parts_of(model := load(place.location))
    pages = parts.training.rows.vocabulary.paged_ids.pages
    gone = np.concatenate([forgotten.among(page()) for page in pages])
    if gone.all():
        raise InputError(f"{place}: it would have no row left; delete the job's folder")
    if gone.any():
        Model(without_rows(parts, np.flatnonzero(gone)), facts_of(model)).save(place.location)
    _delete_other_generations(place)
    return bool(gone.any())


def _purge_parsed(parsed: Folder, name: str, forgotten: Forgotten) -> None:
    """It is rewritten, not deleted: it may be all that is left of what a file held before."""
    place = parsed / name
    try:
        old = Archive.open(place.location, cache.KIND, cache.VERSION)
        if any(forgotten.among(ids).any() for ids in _row_ids(old)):
            with ArchiveWriter.begin(place.location, cache.KIND, old.version) as writer:
                receipts = [writer.put(each, _without(old, each, forgotten)) for each in old.names]
                writer.commit(receipts, old.attributes)
        _delete_other_generations(place)
    except StoreError:  # Unfinished or damaged, so the file is read again.
        _delete(parsed, [name])


def _row_ids(parsed: Archive) -> Iterator[pa.Array]:
    return (ids for name in parsed.names for ids in parsed.get(name, ["rows", "row_ids"]).values())


def _without(parsed: Archive, name: str, forgotten: Forgotten) -> dict[str, Any]:
    arrays = parsed.get(name)
    if "row_ids" in arrays:
        return arrays | forgotten.from_arrays({"row_ids": arrays["row_ids"]}, "row_ids")
    return forgotten.from_arrays(arrays, "rows") if "rows" in arrays else arrays


def _purge_record(folder: Folder, name: str, forgotten: Forgotten) -> None:
    if name.endswith(".partial"):
        _delete(folder, [name])
    elif name.endswith(".json") and (new := _purged(old := folder.read(name), forgotten, 1)) != old:
        folder.write(name, [new])


def _purged(text: bytes, forgotten: Forgotten, indent: int | None = None) -> bytes:
    """Its heading stays, since the release that wrote a manifest names its parsed files."""
    try:
        return json.dumps(forgotten.from_record(json.loads(text)), indent=indent).encode()
    except ValueError:
        return forgotten.from_sentence(text.decode(errors="replace")).encode()


def _delete_other_generations(place: Folder) -> None:
    """A writer would leave those of another machine for a day."""
    current = Archive.open(place.location).generation
    _delete(place, [n for n in place.children() if kind_of(n) and n != current])


def _delete(folder: Folder, names: Collection[str]) -> None:
    """Elsewhere, what cannot be deleted may wait."""
    for name in names:
        folder.delete(name)
    if left := set(names) & set(folder.children()):
        raise OSError(f"{folder / min(left)}: cannot be deleted, and may hold a forgotten row")
