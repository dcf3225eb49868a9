"""An output that is a folder, which tasks fill. It appears whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, is_url
from distcomplete.store import generations
from distcomplete.store.atomic import refuse_inside_archive
from distcomplete.store.folder import Folder, folder_at


def check_replaceable(location: Location, last: str, mark: str, own: Callable[[str], bool]) -> None:
    """A folder of ours has the mark in the file that is written last, and only its `own` others."""
    refuse_inside_archive(location)
    folder = folder_at(location)
    folder.check_access()
    found, remote = set(folder.children()), is_url(folder.location)
    ours = last in found and mark.encode() in folder.read(last)
    if ours and remote:
        raise InputError(f"{folder}: object storage cannot replace a folder whole; use a new name")
    left_by_a_kill = remote and last not in found
    if found and not ((ours or left_by_a_kill) and all(map(own, found - {last}))):
        raise InputError(f"{folder}: holds files that are not this command's; not overwriting it")


def whole_folder(location: Location) -> AbstractContextManager[Folder]:
    """Where to write. Object storage has no rename, so there the last file shows it is whole."""
    target = folder_at(location)
    return _in_place(target) if is_url(target.location) else _beside(target)


@contextmanager
def _in_place(target: Folder) -> Iterator[Folder]:
    for name in target.children():
        target.delete(name)
    target.create()
    try:
        yield target
    except BaseException:
        with suppress(OSError):
            for name in target.children():
                target.delete(name)
        raise


@contextmanager
def _beside(target: Folder) -> Iterator[Folder]:
    place = os.path.realpath(target.location)
    room = Folder(os.path.join(os.path.dirname(place), f".{os.path.basename(place)}.unfinished"))
    for orphan in filter(generations.writer_has_ended, room.children()):
        room.delete(orphan)
    new, old = generations.new_name("new"), generations.new_name("old")
    try:
        (room / new).create()
        yield room / new
        with suppress(FileNotFoundError):
            os.rename(place, (room / old).location)
        os.rename((room / new).location, place)
    finally:
        if not os.path.exists(place) and old in room.children():  # stopped between the two
            os.rename((room / old).location, place)
        room.delete(new)
        room.delete(old)
        room.delete_if_empty()
