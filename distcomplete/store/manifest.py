"""The root zarr.json of an archive, which says what it is and which files make it up."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import xxhash

from distcomplete.core.errors import StoreError
from distcomplete.core.version import __version__
from distcomplete.store.folder import Folder

METADATA = "zarr.json"
CONTAINER_VERSION = 1
_KEY = "distcomplete"

Digests = dict[str, dict[str, str]]  # array → file → digest


class Manifest(NamedTuple):
    kind: str
    version: int
    generation: str
    groups: dict[str, Digests]
    attributes: dict[str, Any]

    def to_bytes(self) -> bytes:
        fields = {"container": CONTAINER_VERSION, "written_by": __version__, **self._asdict()}
        fields = json.loads(json.dumps(fields, default=_plain))
        return group_metadata({_KEY: {**fields, "digest": _digest_of_fields(fields)}})


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"an attribute of type {type(value).__name__} cannot be stored")
    return value.tolist()


def digest(data: bytes) -> str:
    return xxhash.xxh3_64_hexdigest(data)


def _digest_of_fields(fields: dict[str, Any]) -> str:
    return digest(json.dumps(fields, sort_keys=True, separators=(",", ":")).encode())


def group_metadata(attributes: dict[str, Any]) -> bytes:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(group, indent=1).encode()


def read_fields(folder: Folder) -> dict[str, Any] | None:
    """Our part of the root zarr.json, unchecked; None if there is no such thing."""
    try:
        fields = json.loads(folder.read(METADATA))["attributes"][_KEY]
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
        return None
    return fields if isinstance(fields, dict) and isinstance(fields.get("kind"), str) else None


def refuse_newer(folder: Folder, fields: dict[str, Any], newest_version: float) -> None:
    for key, newest in (("container", CONTAINER_VERSION), ("version", newest_version)):
        if isinstance(fields.get(key), int) and fields[key] > newest:
            raise StoreError(
                f"{folder}: its format version, {fields[key]}, is newer than this release knows "
                f"({newest}); upgrade distcomplete to {fields.get('written_by')} or later"
            )


def checked(fields: dict[str, Any] | None) -> Manifest | None:
    """The manifest, if it is as it was written."""
    rest = dict(fields or {})
    if rest.pop("digest", None) != _digest_of_fields(rest):
        return None
    return Manifest(*(rest[name] for name in Manifest._fields))
