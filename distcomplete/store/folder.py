"""Whole files in a local folder or under a URL, each written all or nothing."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from distcomplete.core.errors import InputError, StoreError
from distcomplete.core.locations import Location, absolute, filesystem, is_url, redact
from distcomplete.core.remote import retried
from distcomplete.store import objects

Result = TypeVar("Result")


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
        self,
        name: str,
        pieces: Iterable[bytes | memoryview],
        *,
        durable: bool = True,
        staging: str | None = None,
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
    """A prefix in object storage, where one upload is atomic and durable by itself.

    Nothing is asked about the bucket or about what lies beside the prefix, as keys may be limited
    to it. Such keys are refused an object that does not exist, where others are told so.
    """

    def _ask(self, request: Callable[[Any, str], Result]) -> Result:
        """`request(file system, path)`, retried through an outage."""
        system, path = filesystem(self.location)
        try:
            return retried(self.location, request, system, path.rstrip("/"))
        except FileNotFoundError:
            raise FileNotFoundError(str(self)) from None
        except PermissionError as error:
            raise _Refused(f"{self}: {redact(str(error)) or 'no permission'}") from None

    def _has(self, name: str) -> bool:
        parent, _, own_name = name.rpartition("/")
        return own_name in (self / parent).children()

    def is_file(self) -> bool:
        with suppress(FileNotFoundError, _Refused):  # `isfile` would hide an outage too.
            return self._ask(lambda system, path: system.info(path)["type"] == "file")
        return False

    def children(self) -> list[str]:
        with suppress(FileNotFoundError):
            return self._ask(objects.children)
        return []

    def files(self) -> dict[str, float]:
        try:
            return self._ask(objects.files)
        except _Refused:
            if self.children():
                raise
            return {}

    def read(self, name: str, start: int = 0, size: int = -1) -> bytes:
        def request(system: Any, path: str) -> bytes:
            if size < 0:
                return system.cat_file(f"{path}/{name}")[start:]
            return system.cat_file(f"{path}/{name}", start=start, end=start + size) if size else b""

        try:
            return self._ask(request)
        except _Refused:
            if self._has(name):
                raise
            raise FileNotFoundError(str(self / name)) from None

    def check_access(self) -> None:
        try:
            self._ask(objects.probe)
        except FileNotFoundError:
            bucket = self.location.split("/")[2]
            raise StoreError(f"{self}: the bucket {bucket} does not exist") from None

    def create(self) -> None:
        self._ask(objects.create)

    def write(
        self,
        name: str,
        pieces: Iterable[bytes | memoryview],
        *,
        durable: bool = True,
        staging: str | None = None,
    ) -> None:
        (self / name.rpartition("/")[0]).create()
        data = b"".join(pieces)
        self._ask(lambda system, path: system.pipe_file(f"{path}/{name}", data))

    def sync(self, names: Iterable[str]) -> None:
        pass

    def delete(self, name: str) -> None:
        try:
            with suppress(FileNotFoundError):
                self._ask(lambda system, path: objects.delete(system, f"{path}/{name}"))
        except _Refused:
            if self._has(name):
                raise

    def delete_if_empty(self) -> None:
        if not self.children():
            with suppress(OSError, StoreError):
                self._ask(objects.remove_folder)


class _Refused(StoreError):
    """The service denied a request."""
