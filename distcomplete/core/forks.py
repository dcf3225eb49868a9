"""A forked child, as of a web server, has its parent's locks and files but none of its threads."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from typing import Protocol, TypeVar


class _Lock(Protocol):
    def acquire(self) -> object: ...
    def release(self) -> None: ...


Lock = TypeVar("Lock", bound=_Lock)
# Windows cannot fork.
at_fork: Callable[..., None] = getattr(os, "register_at_fork", lambda **hooks: None)


def fork_safe(lock: Lock) -> Lock:
    """For a lock that lasts as long as the process: a fork waits until no other thread has it."""
    at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


def clean_up_after(owner: object, action: Callable[..., object], *arguments: object) -> None:
    """As `weakref.finalize`, but a child that ends leaves its parent's files alone."""
    process = os.getpid()
    weakref.finalize(owner, lambda: os.getpid() == process and action(*arguments))
