"""The pointer to the latest version in a job's output folder. docs/jobs.md describes the folder."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any, TypeVar

from distcomplete.core.errors import StoreError
from distcomplete.core.locations import Location
from distcomplete.core.version import __version__
from distcomplete.store.folder import Folder, folder_at

Result = TypeVar("Result")
FORMAT = 1
POINTER, STATE, VERSIONS, MODEL = "latest.json", "state.json", "versions", "model"
_READ_ATTEMPTS = 20


def write_record(folder: Folder, name: str, kind: str, fields: dict[str, Any]) -> None:
    """One of a job's JSON files, all or nothing."""
    heading = {"distcomplete": kind, "format": FORMAT, "written_by": __version__}
    folder.write(name, [json.dumps(heading | fields | heading, indent=1).encode()])
    folder.sync([name])


def read_record(folder: Folder, name: str, kind: str) -> dict[str, Any] | None:
    """The fields that `write_record` wrote; None if there is no such file."""
    try:
        fields = json.loads(folder.read(name))
    except FileNotFoundError:
        return None
    except ValueError:
        fields = None
    ours = isinstance(fields, dict) and fields.pop("distcomplete", None) == kind
    if not (ours and isinstance(fields.get("format"), int)):
        raise StoreError(f"{folder / name}: is damaged, or was not written by distcomplete")
    version, writer = fields.pop("format"), fields.get("written_by")
    if version > FORMAT:
        raise NewerFormat(
            f"{folder / name}: its format version, {version}, is newer than this release knows "
            f"({FORMAT}); upgrade distcomplete to {writer} or later"
        )
    return fields


class NewerFormat(StoreError):
    """Unlike damage, this is never a reason to write the file anew."""


def read_pointer(folder: Folder) -> dict[str, Any] | None:
    pointer = read_record(folder, POINTER, "pointer")
    if pointer is None:
        return None
    kept, latest = pointer.get("versions"), pointer.get("version")
    if not (isinstance(kept, list) and all(map(is_version, kept)) and latest in kept):
        raise StoreError(f"{folder / POINTER}: is damaged: it names no version")
    return pointer


def is_version(name: object) -> bool:
    return isinstance(name, str) and name.isascii() and name.isdigit()


def model_path(version: str) -> str:
    return f"{VERSIONS}/{version}/{MODEL}"


def read_latest(location: Location, read: Callable[[Location], Result]) -> Result:
    """`read(location)`; or, if that is a job's output folder, `read` of its latest model.

    Retention may delete a version while it is read. The pointer has then moved, so it is followed.
    """
    folder, attempts = folder_at(location), _READ_ATTEMPTS
    try:
        return read(location)
    except StoreError:
        if not {POINTER, STATE} & set(folder.children()):
            raise
    if (pointer := read_pointer(folder)) is None:
        raise StoreError(f"{folder}: the job has not published a model there")
    while True:
        try:
            return read((folder / model_path(pointer["version"])).location)
        except StoreError:
            moved, attempts = read_pointer(folder), attempts - 1
            if moved is None or moved == pointer or not attempts:
                raise
            pointer = moved
