"""Which local files are still being written. An object store shows only finished ones."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from distcomplete.core.locations import is_url


def still_written(paths: Iterable[str], quiet_seconds: float) -> set[str]:
    """Those that change within so many seconds of their last change, or are open for writing."""
    before = {path: status for path in paths if not is_url(path) and (status := _status(path))}
    if not (quiet_seconds and before):
        return set()
    age = time.time() - max(status.st_mtime for status in before.values())
    time.sleep(min(max(quiet_seconds - age, 0), quiet_seconds))  # A server's clock may be ahead.
    open_files = set(_open_for_writing({os.path.realpath(path) for path in before}))
    return {
        path
        for path, status in before.items()
        if _progress(_status(path)) != _progress(status) or os.path.realpath(path) in open_files
    }


def _status(path: str) -> os.stat_result | None:
    with suppress(OSError):
        return os.stat(path)
    return None


def _progress(status: os.stat_result | None) -> tuple[int, int] | None:
    return status and (status.st_size, status.st_mtime_ns)


def _open_for_writing(paths: set[str]) -> Iterator[str]:
    """As far as Linux shows this user the processes of this machine."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for link in os.scandir(process / "fd"):
                with suppress(OSError):  # The mode of the link is that of the open file.
                    if (path := os.readlink(link)) in paths and os.lstat(link).st_mode & 0o200:
                        yield path
