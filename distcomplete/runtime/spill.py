"""Values that wait on local disk while a process is short of memory.

Dask's threads never spill, and its workers write a value again each time they have read it.
A fit reads every block in every sweep, so here a value is written once and then mapped.
"""

from __future__ import annotations

import errno
import mmap
import os
import pickle
import shutil
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.config
import numpy as np
from dask.sizeof import sizeof

from distcomplete.core.errors import DistcompleteWarning
from distcomplete.core.forks import at_fork, clean_up_after
from distcomplete.core.locations import mount_of

if TYPE_CHECKING:
    from distributed import Worker
    from distributed.diskutils import WorkDir

LARGE_BYTES, LEAST_BYTES = 4 * 2**20, 2**16
MEMORY_SHARE = 0.25  # of its limit, beyond which a process spills large values; tasks need the rest
WORTH_COMPRESSING = 0.8  # of an array's size; a mapped one costs nothing until it is read
_ALIGNMENT, _SAMPLE_BYTES = 64, 2**16
_WORKERS: weakref.WeakSet[Worker] = weakref.WeakSet()  # of this process


class Spilled:
    """The file goes when this does. Sent to another worker, the value is kept as that one can."""

    def __init__(self, value: Any, compress: bool, worker: Worker | None = None) -> None:
        buffers: list[pickle.PickleBuffer] = []
        self._outline = pickle.dumps(value, 5, buffer_callback=buffers.append)
        self._compress, self._extents = compress, list[_Extent]()
        descriptor, self._path = tempfile.mkstemp(dir=_spill_folder(scratch_folder(worker)))
        clean_up_after(self, _remove, self._path)
        try:
            with open(descriptor, "wb") as file:
                for buffer in buffers:
                    stored = _smaller(buffer) if compress else buffer.raw()
                    self._extents.append(_Extent(file.tell(), len(stored), buffer.raw().nbytes))
                    file.writelines([stored, bytes(_ALIGNMENT - len(stored) % _ALIGNMENT)])
        except OSError as error:
            raise OSError(
                error.errno,
                f"memory is short, and {os.path.dirname(self._path)} cannot take what does not "
                f"fit ({error.strerror}); point DASK_TEMPORARY_DIRECTORY at a disk with room",
            ) from None

    def load(self) -> Any:
        if not self._extents:
            return pickle.loads(self._outline)
        with open(self._path, "rb") as file:
            memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        return pickle.loads(self._outline, buffers=[each.read(memory) for each in self._extents])

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.load(), self._compress)


class _Extent(NamedTuple):
    """Where an array lies in a file. It is compressed if it is stored in fewer bytes."""

    start: int
    stored: int
    size: int

    def read(self, memory: memoryview) -> Any:
        stored = memory[self.start : self.start + self.stored]
        if self.stored == self.size:
            return stored
        from numcodecs import blosc

        blosc.decompress(stored, array := np.empty(self.size, np.uint8))
        return array


def _smaller(buffer: pickle.PickleBuffer) -> memoryview:
    """Indices and masks shrink, and then more of a fit stays in the system's cache."""
    from numcodecs import blosc

    def compressed(part: memoryview) -> memoryview:
        width = memoryview(buffer).itemsize
        return memoryview(blosc.compress(part, b"lz4", 5, blosc.SHUFFLE, typesize=width))

    raw = buffer.raw()
    worthwhile = (
        _SAMPLE_BYTES <= len(raw) <= blosc.MAX_BUFFERSIZE
        and len(compressed(raw[:_SAMPLE_BYTES])) < WORTH_COMPRESSING * _SAMPLE_BYTES
    )
    return min(raw, compressed(raw), key=len) if worthwhile else raw


def kept(value: Any, compress: bool = True, worker: Worker | None = None) -> Any:
    """The value itself, or a Spilled if memory is short. Small values go last.

    Do not compress a value whose readers each take a small part of it.
    """
    if isinstance(value, Spilled) or (size := sizeof(value)) < LEAST_BYTES:
        return value
    limit = memory_limit(worker)
    share = MEMORY_SHARE if size >= min(LARGE_BYTES, limit // 64) else 2 * MEMORY_SHARE
    return Spilled(value, compress, worker) if _memory_used() > share * limit else value


def _arrived(value: Any, compress: bool) -> Any:
    open_workers = (each for each in _WORKERS if each.status.name in ("running", "paused"))
    return kept(value, compress, next(open_workers, None))


def loaded(value: Any) -> Any:
    return value.load() if isinstance(value, Spilled) else value


def require_room(held: float, at_once: float) -> None:
    """For a process that will hold so many bytes, of which a task needs some in memory at once."""
    limit = memory_limit()
    if at_once > limit:
        raise OSError(
            errno.ENOMEM,
            f"a task of this fit needs about {at_once / 1e9:.3g} GB of memory, and may use "
            f"{limit / 1e9:.3g} GB; give it more, or use more workers",
        )
    if (beyond := held - MEMORY_SHARE * limit) > 0:
        free = shutil.disk_usage(folder := scratch_folder()).free
        if beyond > free:
            raise OSError(
                errno.ENOSPC,
                f"about {beyond / 1e9:.3g} GB of this fit must wait on disk, and {folder} has "
                f"{free / 1e9:.3g} GB free; point DASK_TEMPORARY_DIRECTORY at a disk with room",
            )


def memory_limit(worker: Worker | None = None) -> int:
    """Of this worker; or of this machine or container, in a process that is no worker."""
    manager = getattr(worker or _worker(), "memory_manager", None)
    return getattr(manager, "memory_limit", None) or machine_memory()


def scratch_folder(worker: Worker | None = None) -> str:
    """A worker's own, which goes when it does."""
    worker = worker or _worker()
    return worker.local_directory if worker else _workspace()


@cache
def _spill_folder(folder: str) -> str:
    """The same, after one warning if it is no disk, as /tmp is not on some systems."""
    if mount_of(folder)[0] in ("tmpfs", "ramfs"):
        from distributed import warn  # From a task on a worker, it reaches the driver.

        warn(
            f"memory is short, and what does not fit goes to {Path(folder).parent}, which is "
            "itself in memory; point DASK_TEMPORARY_DIRECTORY at a disk",
            DistcompleteWarning,
        )
    return folder


def enlist(dask_worker: Worker) -> None:
    """Dask says which worker runs a task, but not which one is unpickling a value."""
    _WORKERS.add(dask_worker)


def _worker() -> Worker | None:
    if "distributed" in sys.modules:
        from distributed import get_worker

        with suppress(ValueError):
            return get_worker()
    return None


def work_folder() -> WorkDir:
    """A new one, in Dask's workspace, which clears away what killed runs left."""
    from distributed.diskutils import WorkSpace

    space = WorkSpace(os.path.join(temporary_directory(), "dask-scratch-space"))
    folder = space.new_work_dir(prefix="distcomplete-")
    for each in vars(folder).values():
        if isinstance(each, weakref.finalize):  # It would delete the folder when a child ends.
            at_fork(after_in_child=each.detach)
    return folder


def temporary_directory() -> str:
    return dask.config.get("temporary-directory", None) or tempfile.gettempdir()


@cache
def _workspace() -> str:
    folder = work_folder()
    weakref.finalize(_workspace, folder.release)
    at_fork(after_in_child=_workspace.cache_clear)
    return folder.dir_path


def _memory_used() -> int:
    """Without the mapped files, which the system can take back. It may be 10 ms old."""
    return _memory_used_at(int(time.monotonic() * 100))


@lru_cache(1)
def _memory_used_at(tick: int) -> int:
    import psutil

    used = psutil.Process().memory_info()
    return used.rss - getattr(used, "shared", 0)


@cache
def machine_memory() -> int:
    """The least of the machine's memory and this process's limits, as from Slurm or systemd."""
    import psutil

    limits = [psutil.virtual_memory().total, *_group_limits(Path("/"))]
    with suppress(ImportError):  # on Windows
        import resource

        limits += resource.getrlimit(resource.RLIMIT_RSS)
    return min(limit for limit in limits if limit > 0)


def _group_limits(root: Path) -> Iterator[int]:
    """Of this process's control groups, in both versions, and of all that hold them."""
    groups = {PurePath()}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {*PurePath(path.lstrip("/"), "file").parents}
    for group in groups:
        for file in ("{}/memory.max", "{}/memory.high", "memory/{}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # "max" is no limit.
                yield int((root / "sys/fs/cgroup" / file.format(group)).read_text())


def _remove(path: str) -> None:
    with suppress(OSError):
        os.remove(path)
