"""Whole files in a local folder or under a URL, each written all or nothing."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from distcomplete.core.errors import InputError, StoreError
from distcomplete.core.locations import Location, absolute, filesystem, is_url, redact


def folder_at(location: Location) -> Folder:
    text = os.fspath(location)
    if not text:
        raise InputError("the location is empty; give a path or a URL")
    text = absolute(text.removeprefix("file://"))
    return RemoteFolder(text) if is_url(text) else Folder(text)


class Folder:
    """A local folder. Names are relative to it and use "/". A missing file is FileNotFoundError."""

    def __init__(self, location: str) -> None:
        self.location = location

    def __str__(self) -> str:
        return redact(self.location)

    def __truediv__(self, name: str) -> Folder:
        return type(self)(f"{self.location}/{name}")

    def is_file(self) -> bool:
        return os.path.lexists(self.location) and not os.path.isdir(self.location)

    def children(self) -> list[str]:
        try:
            return sorted(os.listdir(self.location))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def files(self) -> dict[str, float]:
        """Every file below, with the time of its last change."""
        times = {}
        for parent, _, names in os.walk(self.location):
            for path in (Path(parent, name) for name in names):
                with suppress(FileNotFoundError):
                    times[path.relative_to(self.location).as_posix()] = path.stat().st_mtime
        return times

    def read(self, name: str, start: int = 0, size: int = -1) -> bytes:
        try:
            with open(Path(self.location, name), "rb") as file:
                file.seek(start)
                return file.read(size)
        except (NotADirectoryError, IsADirectoryError):
            raise FileNotFoundError(name) from None

    def check_access(self) -> None:
        path = Path(self.location)
        nearest = next(parent for parent in (path, *path.parents) if os.path.exists(parent))
        if nearest == path and not path.is_dir():
            raise StoreError(f"{self}: exists and is a file; not overwriting it")
        if not nearest.is_dir():
            raise StoreError(f"{self}: cannot be written, as {nearest} is not a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise StoreError(f"{self}: no permission to write in {nearest}")

    def create(self) -> None:
        os.makedirs(self.location, exist_ok=True)

    def write(
        self, name: str, pieces: Iterable[Any], *, durable: bool = True, staging: str | None = None
    ) -> None:
        """Write a file under another name, beside it or in `staging`, then rename it.

        This folder must exist, so that a straggling task cannot revive an abandoned one.
        """
        for parent in reversed(Path(name).parents[:-1]):
            Path(self.location, parent).mkdir(exist_ok=True)
        target = Path(self.location, name)
        partial = Path(self.location, name if staging is None else f"{staging}/{target.name}")
        partial = partial.with_name(f"{target.name}.{secrets.token_hex(4)}.partial")
        try:
            with open(partial, "wb") as file:
                file.writelines(pieces)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(partial, target)
        except OSError as error:
            error.filename = error.filename or self.location  # A full disk names no place.
            raise
        finally:
            partial.unlink(missing_ok=True)

    def sync(self, names: Iterable[str]) -> None:
        """Make the folder entries that lead to these files survive a power cut."""
        for parent in {parent for name in names for parent in Path(name).parents}:
            with suppress(PermissionError):  # Windows cannot open a folder, and has no need to.
                descriptor = os.open(Path(self.location, parent), os.O_RDONLY)
                try:
                    _sync_folder(descriptor)
                finally:
                    os.close(descriptor)

    def delete(self, name: str) -> None:
        path = Path(self.location, name)
        if not path.is_dir():
            path.unlink(missing_ok=True)
        for _ in range(3):  # A straggling task may add a file meanwhile.
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)

    def delete_if_empty(self) -> None:
        with suppress(OSError):
            os.rmdir(self.location)


def _sync_folder(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems have no such operation.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


class RemoteFolder(Folder):
    """A prefix in object storage, where one upload is atomic and durable by itself."""

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, str]]:
        system, path = filesystem(self.location)
        try:
            yield system, path.rstrip("/")
        except FileNotFoundError:
            raise FileNotFoundError(str(self)) from None
        except Exception as error:  # Each backend has its own, and they may quote signed URLs.
            # An outage is not a StoreError: it says nothing about what is stored.
            kind = StoreError if isinstance(error, PermissionError) else OSError
            raise kind(f"{self}: {redact(str(error)) or type(error).__name__}") from None

    def is_file(self) -> bool:
        with self._opened() as (system, path):
            return system.isfile(path)

    def children(self) -> list[str]:
        with suppress(FileNotFoundError), self._opened() as (system, path):
            if "http" in system.protocol:  # A listing there would be a download.
                return []
            found = {name.rstrip("/") for name in system.ls(path, detail=False)} - {path}
            return sorted(name.rpartition("/")[2] for name in found)
        return []

    def files(self) -> dict[str, float]:
        with self._opened() as (system, path):
            found = system.find(path, detail=True)
        return {name.removeprefix(f"{path}/"): _changed(info) for name, info in found.items()}

    def read(self, name: str, start: int = 0, size: int = -1) -> bytes:
        with self._opened() as (system, path):
            if size < 0:
                return system.cat_file(f"{path}/{name}")[start:]
            return system.cat_file(f"{path}/{name}", start=start, end=start + size) if size else b""

    def check_access(self) -> None:
        with self._opened() as (system, path):
            bucket = path.partition("/")[0]
            missing = "s3" in system.protocol and not system.exists(bucket)
        if missing:
            raise StoreError(f"{self}: the bucket {bucket} does not exist or cannot be reached")

    def create(self) -> None:
        with self._opened() as (system, path):
            if "s3" not in system.protocol:  # There it would make a bucket.
                system.makedirs(path, exist_ok=True)

    def write(
        self, name: str, pieces: Iterable[Any], *, durable: bool = True, staging: str | None = None
    ) -> None:
        (self / name.rpartition("/")[0]).create()
        with self._opened() as (system, path):
            system.pipe_file(f"{path}/{name}", b"".join(pieces))

    def sync(self, names: Iterable[str]) -> None:
        pass

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError), self._opened() as (system, path):
            system.rm(f"{path}/{name}", recursive=True)

    def delete_if_empty(self) -> None:
        if not self.children():
            with suppress(OSError, StoreError), self._opened() as (system, path):
                if "s3" not in system.protocol:
                    system.rmdir(path)


def _changed(info: dict[str, Any]) -> float:
    """When an object last changed; never long ago if the backend does not say."""
    for key in ("LastModified", "last_modified", "mtime", "created"):
        time = info.get(key)
        if isinstance(time, int | float | datetime):
            return time.timestamp() if isinstance(time, datetime) else time
    return float("inf")
