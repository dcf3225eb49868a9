"""One file, local or remote, written all or nothing."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from distcomplete.core.errors import InputError, StoreError
from distcomplete.core.locations import (
    Location,
    filesystem,
    is_url,
    local_form,
    redact,
    resolved,
)
from distcomplete.core.remote import retried
from distcomplete.store import generations, manifest
from distcomplete.store.folder import folder_at

_UNFINISHED = ".distcomplete-unfinished"


@contextmanager
def atomic_file(path: Location) -> Iterator[IO[bytes]]:
    """A binary file that appears at `path`, complete, only if the block ends without error."""
    refuse_inside_archive(path)
    place = local_form(path)
    with _upload(place) if is_url(place) else _replacement(place) as file:
        yield file


def refuse_inside_archive(path: Location) -> None:
    """The manifest and the generations of a store or a model are its own. Beside them is room."""
    place = local_form(path)
    scheme, mark, rest = (place if is_url(place) else resolved(place)).rpartition("://")
    while rest:
        rest, _, name = rest.rpartition("/")
        if rest and (name == manifest.METADATA or generations.kind_of(name)):
            with contextlib.suppress(OSError, StoreError):  # Keys may be limited to a prefix.
                folder = folder_at(scheme + mark + rest)
                if fields := manifest.read_fields(folder):
                    kind = "store" if fields["kind"] == "observations" else fields["kind"]
                    raise InputError(
                        f"{redact(path)}: lies inside the {kind} {folder}; write beside it"
                    )


def check_writable_file(path: Location) -> None:
    """Raises now what `atomic_file` would raise after the work. It leaves nothing behind."""
    place = local_form(path)
    if place.startswith(("http://", "https://")):
        raise InputError(f"{redact(path)}: cannot write here: HTTP is for reading")
    refuse_inside_archive(path)
    if is_url(place):
        folder_at(place).check_access()
        return
    with contextlib.suppress(_Trial), _replacement(place):
        raise _Trial


class _Trial(Exception):
    """Ends a write that was only begun to see whether it can be."""


@contextmanager
def _replacement(path: str) -> Iterator[IO[bytes]]:
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path}: cannot write here: it is a folder or a device, not a file")
    folder = os.path.dirname(target)
    temporary = _unfinished_in(folder)
    with contextlib.ExitStack() as undo:
        try:
            _make_folders(folder, undo)
            _quietly(_delete_unfinished, folder)
            with contextlib.suppress(FileNotFoundError):
                os.stat(target)  # fails for a name that is too long, or a loop of links
            undo.callback(_quietly, os.remove, temporary)
            file = undo.enter_context(open(temporary, "xb"))
        except OSError as error:
            raise InputError(f"{path}: cannot write here: {error.strerror}") from None
        yield file
        file.close()
        _sync(temporary)
        _quietly(shutil.copymode, target, temporary)
        os.replace(temporary, target)
        undo.pop_all()
    _quietly(_sync, folder)  # not every file system can


def _unfinished_in(folder: str) -> str:
    """Named after its writer, as a generation is. The ending keeps it from passing for one."""
    return os.path.join(folder, f"{generations.new_name(_UNFINISHED)}.tmp")


def _delete_unfinished(folder: str) -> None:
    """What killed writers left. Of one on another machine, only its long silence tells."""
    for name in os.listdir(folder):
        if generations.kind_of(writer := name.removesuffix(".tmp")) == _UNFINISHED:
            with contextlib.suppress(OSError):
                silence = time.time() - os.path.getmtime(path := os.path.join(folder, name))
                if generations.writer_has_ended(writer) or silence > generations.ABANDONED_SECONDS:
                    os.remove(path)


def _make_folders(folder: str, undo: contextlib.ExitStack) -> None:
    if not os.path.exists(folder):
        _make_folders(os.path.dirname(folder), undo)
        os.makedirs(folder, exist_ok=True)
        undo.callback(_quietly, os.rmdir, folder)


def _quietly(action: Callable[..., object], *paths: str) -> None:
    with contextlib.suppress(OSError):
        action(*paths)


def _sync(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY if os.path.isdir(path) else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _upload(url: Location) -> Iterator[IO[bytes]]:
    """An object store shows an object only once all of it has arrived."""
    system, path = filesystem(url)
    _quietly(_delete_unfinished, folder := tempfile.gettempdir())
    copy = _unfinished_in(folder)
    with contextlib.ExitStack() as undo:
        undo.callback(_quietly, os.remove, copy)
        with open(copy, "xb", opener=partial(os.open, mode=0o600)) as file:
            yield file
        try:
            retried(url, system.put_file, copy, path)
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"{redact(url)}: cannot write here: {redact(str(error))}") from None
