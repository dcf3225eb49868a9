"""Requests to an fsspec file system, written round the ways in which its backends differ."""

from __future__ import annotations

import glob
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

_OBJECT_STORES = {"s3", "gs", "abfs"}


def children(system: AbstractFileSystem, path: str) -> list[str]:
    if "http" in system.protocol:  # A listing there would be a download.
        return []
    found = {name.rstrip("/") for name in system.ls(path, detail=False)} - {path}
    return sorted(name.rpartition("/")[2] for name in found)


def files(system: AbstractFileSystem, path: str) -> dict[str, float]:
    found = system.find(path, detail=True)
    return {name.removeprefix(f"{path}/"): _changed(info) for name, info in found.items()}


def probe(system: AbstractFileSystem, path: str) -> None:
    """s3fs's own listing cannot tell a missing bucket from an empty prefix."""
    if "s3" in system.protocol:
        bucket, _, prefix = path.partition("/")
        system.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix and f"{prefix}/", MaxKeys=1)


def _has_folders(system: AbstractFileSystem) -> bool:
    """Elsewhere, making or removing a folder would make or remove a bucket or a container."""
    protocols = [system.protocol] if isinstance(system.protocol, str) else system.protocol
    return not _OBJECT_STORES.intersection(protocols)


def create(system: AbstractFileSystem, path: str) -> None:
    if _has_folders(system):
        system.makedirs(path, exist_ok=True)


def remove_folder(system: AbstractFileSystem, path: str) -> None:
    if _has_folders(system) and "/" in path:  # A top folder may be a bucket anywhere.
        system.rmdir(path)


def delete(system: AbstractFileSystem, path: str) -> None:
    """At once if that can be, else object by object.

    `rm` takes a name with *, ? or [ for a pattern, and deletes whatever else it matches. On S3 it
    is also a request to the bucket, which some servers refuse to keys that are limited to a prefix;
    and there it says nothing of single objects that could not be deleted.
    """
    if not glob.has_magic(path):
        with suppress(PermissionError):
            system.rm(path, recursive=True)
            if not system.exists(path):
                return
    for name, info in sorted(system.find(path, withdirs=True, detail=True).items(), reverse=True):
        with suppress(FileNotFoundError):
            if info["type"] == "directory":
                remove_folder(system, name)
            else:
                system.rm_file(name)


def _changed(info: dict[str, Any]) -> float:
    """When an object last changed; never long ago if the backend does not say."""
    for key in ("LastModified", "last_modified", "mtime", "created"):
        time = info.get(key)
        if isinstance(time, int | float | datetime):
            return time.timestamp() if isinstance(time, datetime) else time
    return float("inf")
