"""The one container for stores, models and checkpoints: a Zarr hierarchy, replaced all at once.

A writer fills a new generation, then swaps the manifest, then deletes the generation before.
docs/storage.md describes the format.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple, TypeVar

from distcomplete.core.errors import ServiceError, StoreError
from distcomplete.core.locations import Location
from distcomplete.store import generations, manifest
from distcomplete.store.arrays import Arrays, decode, encode, flatten, owner, unflatten
from distcomplete.store.folder import Folder, folder_at
from distcomplete.store.manifest import METADATA, Digests, Manifest

Result = TypeVar("Result")
_READ_ATTEMPTS = 20
SCRATCH = "_scratch"  # a generation's folder of working files, which the commit deletes
_NAME = r"[A-Za-z0-9][\w.-]*"
_EMPTY_GROUP = manifest.group_metadata({})  # These bytes are part of the format.
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


class Receipt(NamedTuple):
    """What `ArchiveWriter.put` wrote, for `ArchiveWriter.commit`."""

    name: str
    digests: Digests

    def files(self) -> list[str]:
        return [
            f"{self.name}/{array}/{file}" for array in self.digests for file in self.digests[array]
        ]


class ArchiveWriter:
    """One write. Tasks may `put` through copies of it; the process that began it commits."""

    def __init__(self, folder: Folder, kind: str, version: int) -> None:
        self._folder = folder
        self._kind = kind
        self._version = version
        self._name = generations.new_name(kind)
        self.location = folder.location
        self.generation = folder / self._name

    @classmethod
    def begin(cls, location: Location, kind: str, version: int = 1) -> ArchiveWriter:
        check_writable(location, kind, version)
        writer = cls(folder_at(location), kind, version)
        writer._tidy()
        try:
            writer.generation.create()
            writer.generation.write(METADATA, [_EMPTY_GROUP])
        except BaseException:
            writer._abandon()
            raise
        return writer

    def __enter__(self) -> ArchiveWriter:
        return self

    def __exit__(self, *exception: object) -> None:
        self._abandon()

    def put(self, name: str, arrays: Arrays) -> Receipt:
        """Write one group of arrays. Doing so again, even at the same time, does no harm."""
        if not re.fullmatch(f"{_NAME}(/{_NAME})*", name):
            raise ValueError(f"{name!r} cannot name a group")
        receipt = Receipt(name, {})
        for key, array in flatten(arrays).items():
            if not re.fullmatch(_NAME, key):
                raise ValueError(f"{key!r} cannot name an array")
            files = encode(array, key)
            for file, data in files.items():
                self.generation.write(f"{name}/{key}/{file}", [data])
            receipt.digests[key] = {file: manifest.digest(data) for file, data in files.items()}
        for file in _group_files(name):
            self.generation.write(file, [_EMPTY_GROUP])
        self.generation.sync([f"{name}/{METADATA}", *receipt.files()])
        return receipt

    def commit(self, receipts: Iterable[Receipt], attributes: dict[str, Any]) -> Archive:
        """Make these groups the archive, in one step."""
        receipts = list(receipts)
        groups = {receipt.name: receipt.digests for receipt in receipts}
        new = Manifest(self._kind, self._version, self._name, groups, attributes)
        self.generation.delete(SCRATCH)
        self._require_files(file for receipt in receipts for file in receipt.files())
        self._folder.sync([f"{self._name}/{METADATA}"])
        previous = _replaceable(self._folder, self._kind, self._version)
        self._folder.write(METADATA, [new.to_bytes()], staging=self._name)
        self._folder.sync([METADATA])
        self._tidy(previous.generation if previous else None)
        return Archive(self._folder, new)

    def _require_files(self, names: Iterable[str]) -> None:
        absent = {METADATA, *names} - self.generation.files().keys()
        if absent:
            raise StoreError(
                f"{self._folder}: not saved, as {self._name}/{min(absent)} is gone; it was "
                "deleted meanwhile, or written by a worker that does not share this storage"
            )

    def _tidy(self, previous: str | None = None) -> None:
        # What cannot be deleted now is an orphan for the next writer, and no reason to fail.
        with suppress(OSError, StoreError):
            if previous and previous != self._name and generations.kind_of(previous):
                self._folder.delete(previous)
            generations.delete_orphans(self._folder, keep=self._name)

    def _abandon(self) -> None:
        # The manifest decides, not a flag: a commit may take effect and still raise.
        with suppress(OSError, StoreError):
            if (manifest.read_fields(self._folder) or {}).get("generation") != self._name:
                self._folder.delete(self._name)
                self._folder.delete_if_empty()


class Archive:
    """One generation of an archive. Every read checks each file against the manifest."""

    def __init__(self, folder: Folder, contents: Manifest) -> None:
        self._folder = folder
        self._groups = contents.groups
        self.location = folder.location
        self.kind = contents.kind
        self.version = contents.version
        self.generation = contents.generation
        self.attributes = contents.attributes
        self.names = list(contents.groups)

    @classmethod
    def open(
        cls, location: Location, kind: str | None = None, newest_version: float = math.inf
    ) -> Archive:
        """Whoever reads the groups must say which version of them is the newest that it knows."""
        folder = folder_at(location)
        fields = manifest.read_fields(folder)
        if fields is None:
            raise StoreError(f"{folder}: {_why_no_manifest(folder, kind)}")
        if kind is not None and fields["kind"] != kind:
            raise StoreError(f"{folder}: holds {_a(fields['kind'])}, not {_a(kind)}")
        manifest.refuse_newer(folder, fields, newest_version)
        contents = manifest.checked(fields)
        if contents is None:
            raise StoreError(f"{folder}: damaged: {METADATA} was altered")
        return cls(folder, contents)

    def get(self, name: str, only: Collection[str] | None = None) -> dict[str, Any]:
        return self.loader(name, only)()

    def loader(
        self, name: str, only: Collection[str] | None = None
    ) -> Callable[[], dict[str, Any]]:
        """A small callable that reads the group, for a task to call."""
        if name not in self._groups:
            raise StoreError(f"{self._folder}: has no group {name!r}")
        digests = {
            array: files
            for array, files in self._groups[name].items()
            if only is None or owner(array) in only
        }
        return partial(_read_group, self._folder, f"{self.generation}/{name}", digests)

    def verify(self) -> None:
        """Read everything; raise StoreError at the first fault."""
        for name in self.names:
            self.get(name)
        groups = [f"{self.generation}/{name}" for name in self.names]
        for file in {file for group in groups for file in _group_files(group)}:
            _read(self._folder, file, manifest.digest(_EMPTY_GROUP))


def _group_files(name: str) -> list[str]:
    """The metadata of a group and of those that hold it, which only other Zarr readers need."""
    return [f"{group}/{METADATA}" for group in (name, *PurePosixPath(name).parents[:-1])]


def _read_group(folder: Folder, group: str, digests: Digests) -> dict[str, Any]:
    flat = {
        array: decode({f: _read(folder, f"{group}/{array}/{f}", d) for f, d in files.items()})
        for array, files in digests.items()
    }
    return unflatten(flat)


def _read(folder: Folder, name: str, digest: str) -> bytes:
    try:
        data = folder.read(name)
    except FileNotFoundError:
        fields = manifest.read_fields(folder)
        if fields is None:
            raise StoreError(f"{folder}: was removed, or cannot be seen from here") from None
        if not name.startswith(f"{fields.get('generation')}/"):
            raise StoreError(f"{folder}: was replaced while it was in use") from None
        raise StoreError(f"{folder}: damaged: {name} is missing") from None
    if manifest.digest(data) != digest:
        raise StoreError(f"{folder}: damaged: {name} was truncated or altered")
    return data


def _a(kind: str) -> str:
    return "a store of observations" if kind == "observations" else f"a {kind}"


def _why_no_manifest(folder: Folder, kind: str | None) -> str:
    children = folder.children()
    if any(map(generations.kind_of, children)):
        if METADATA in children:
            return f"damaged: {METADATA} was truncated or altered"
        return f"has no {METADATA}: it was deleted, or the first write never finished"
    if children or folder.is_file():
        return f"is not {_a(kind or 'store or model')} written by distcomplete"
    return "does not exist, or is empty"


def read_consistently(
    location: Location,
    kind: str | None,
    function: Callable[[Archive], Result],
    newest_version: int = 1,
) -> Result:
    """`function(archive)`, again if a writer replaced the archive meanwhile."""
    archive = Archive.open(location, kind, newest_version)
    for _ in range(_READ_ATTEMPTS):
        try:
            return function(archive)
        except StoreError:
            latest = Archive.open(location, kind, newest_version)
            if latest.generation == archive.generation:
                raise
            archive = latest
    return function(archive)


def kind_at(location: Location) -> str | None:
    """The kind of the archive there, even a damaged one; None if there is none."""
    folder = folder_at(location)
    try:
        if fields := manifest.read_fields(folder):
            return fields["kind"]
        return next(filter(None, map(generations.kind_of, folder.children())), None)
    except ServiceError:  # An outage must not pass for an archive that is gone.
        raise
    except OSError:  # not a path at all, or one that the caller will fail to read by itself
        return None


def check_writable(location: Location, kind: str, version: int = 1) -> None:
    """Raise StoreError if an archive of this kind may not, or cannot, be written there."""
    folder = folder_at(location)
    folder.check_access()
    _replaceable(folder, kind, version)


def _replaceable(folder: Folder, kind: str, version: int) -> Manifest | None:
    """The intact manifest there, if any. Raises if the place holds anything but this kind."""
    children = set(folder.children()) - _DESKTOP_LITTER  # first, as a commit may come between
    fields = manifest.read_fields(folder)
    if fields:
        if fields["kind"] != kind:
            raise StoreError(
                f"{folder}: holds {_a(fields['kind'])}; not replacing it by {_a(kind)}"
            )
        manifest.refuse_newer(folder, fields, version)
        return manifest.checked(fields)
    kinds = set(map(generations.kind_of, children))
    if kind in kinds:  # a damaged manifest of ours
        children.discard(METADATA)
    unrelated = [name for name in children if not generations.kind_of(name)]
    if unrelated or folder.is_file():
        raise StoreError(f"{folder}: exists and is not {_a(kind)}; not overwriting it")
    return None


def remove(location: Location, kind: str, newest_version: int = 1) -> None:
    """Delete the archive of this kind, if there is one, and nothing else."""
    folder = folder_at(location)
    _replaceable(folder, kind, newest_version)
    folder.delete(METADATA)
    for name in filter(generations.kind_of, folder.children()):
        folder.delete(name)
    folder.delete_if_empty()
