"""One run at a time in an output folder. Neither kind of lock outlives its process for long."""

from __future__ import annotations

import errno
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from distcomplete.core.errors import StoreError
from distcomplete.core.locations import is_url, mount_of
from distcomplete.store import generations
from distcomplete.store.folder import Folder
from distcomplete.store.published import write_record

LOCKS = "locks"
LEASE_SECONDS, RENEW_SECONDS = 120.0, 10.0
TIE_SECONDS = 3.0
_NO_FILE_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP)
_LOCAL_LOCKS = {"nolock", "local_lock=flock", "local_lock=all", "localflock"}  # NFS, and Lustre


class Busy(Exception):
    """Another run holds the lock."""


class LockLost(OSError):
    """Another run may have taken over, so this one must write nothing more."""


@contextmanager
def locked(folder: Folder) -> Iterator[Callable[[], None]]:
    """Holds the lock, or raises Busy. Call what it yields before a write, to be sure of it."""
    claims = folder / LOCKS
    claims.create()
    with ExitStack() as stack:
        if _lock_file(claims, stack) and not _locks_stay_on_this_machine(claims.location):
            yield lambda: None
        else:
            yield stack.enter_context(Lease(claims)).confirm


def _lock_file(claims: Folder, stack: ExitStack) -> bool:
    """The kernel frees this lock when the process ends. False where there are no such locks."""
    if is_url(claims.location) or os.name != "posix":
        return False
    import fcntl

    descriptor = os.open((claims / "lock").location, os.O_RDWR | os.O_CREAT, 0o666)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise Busy("its lock is freed as soon as it ends") from None
    except OSError as error:
        if error.errno in _NO_FILE_LOCKS:
            return False
        raise
    return True


def _locks_stay_on_this_machine(path: str) -> bool:
    """Some network file systems grant a lock without telling the server, and say nothing."""
    kind, options = mount_of(path)
    return kind.partition(".")[0] == "fuse" or not _LOCAL_LOCKS.isdisjoint(options.split(","))


class Lease:
    """Each contender writes a claim and then lists them all. It wins if its own is the only one.

    That needs no conditional write, only listings that show every finished one. Ages are taken
    on the store's clock, from the contender's own claim.
    """

    def __init__(self, claims: Folder) -> None:
        self._claims, self._name = claims, generations.new_name("claim")
        self._renewed = time.time()
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> Lease:
        try:
            self._write()
            self._outwait_rivals()
        except BaseException:
            self._withdraw()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self._renewer.join()
        self._withdraw()

    def confirm(self) -> None:
        claimed = self._name in self._claims.children()  # first, as it may wait out an outage
        if not claimed or time.time() - self._renewed > LEASE_SECONDS - RENEW_SECONDS:
            raise LockLost(f"{self._claims}: this run lost its lock; the next one resumes its work")

    def _write(self) -> None:
        started = time.time()
        write_record(self._claims, self._name, "claim", {})
        self._renewed = started

    def _outwait_rivals(self) -> None:
        """Of contenders that see each other, the first by name waits for the others to withdraw."""
        deadline = time.monotonic() + TIE_SECONDS
        while rivals := self._live_rivals():
            if min(rivals) < self._name or time.monotonic() > deadline:
                raise Busy(f"if it has died, its lock lapses within {LEASE_SECONDS:g} s")
            time.sleep(0.1)

    def _live_rivals(self) -> list[str]:
        changed = self._claims.files()
        now, live = changed.pop(self._name, time.time()), []
        for name in filter(generations.kind_of, changed):
            if now - changed[name] > LEASE_SECONDS or generations.writer_has_ended(name):
                self._claims.delete(name)
            else:
                live.append(name)
        return live

    def _keep_renewing(self) -> None:
        while not self._ended.wait(RENEW_SECONDS):
            with suppress(OSError, StoreError):  # A short outage does no harm.
                self.confirm()
                self._write()

    def _withdraw(self) -> None:
        with suppress(OSError, StoreError):
            self._claims.delete(self._name)
