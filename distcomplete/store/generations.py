"""Each write goes to a generation of its own: a prefix named after its time and its writer."""

from __future__ import annotations

import os
import re
import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path

from distcomplete.store import manifest
from distcomplete.store.folder import Folder

ABANDONED_SECONDS = 24 * 3600
_NAME = re.compile(
    r"(?P<kind>.+)-\d{8}T\d{6}Z-(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-[0-9a-f]{8}"
)


def new_name(kind: str) -> str:
    now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    return f"{kind}-{now}-{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"


def kind_of(name: str) -> str | None:
    """The kind of archive that a generation belongs to; None for any other name."""
    match = _NAME.fullmatch(name)
    return match["kind"] if match and "/" not in name else None


def _machine() -> str:
    """Equal for two processes only if a process id means the same to both."""
    identity = socket.gethostname()
    with suppress(OSError):
        identity += Path("/proc/sys/kernel/random/boot_id").read_text()
        identity += os.readlink("/proc/self/ns/pid")
    return manifest.digest(identity.encode())[:8]


def delete_orphans(folder: Folder, keep: str) -> None:
    """Delete the generations that are not in use and that nobody can still commit."""
    orphans = [name for name in folder.children() if name != keep and _abandoned(folder, name)]
    if not orphans:
        return
    # Read only now: a writer may have committed just before it ended.
    current = manifest.checked(manifest.read_fields(folder))
    if current is None and manifest.METADATA in folder.children():
        return
    for name in orphans:
        if current is None or name != current.generation:
            folder.delete(name)


def _abandoned(folder: Folder, name: str) -> bool:
    if not _NAME.fullmatch(name):
        return False
    if writer_has_ended(name):
        return True
    changes = (folder / name).files().values()
    return bool(changes) and time.time() - max(changes) > ABANDONED_SECONDS


def writer_has_ended(name: str) -> bool:
    """Whether the process that made this name ran on this machine, and is gone."""
    match = _NAME.fullmatch(name)
    # On Windows, signal 0 is not a mere question.
    if match is None or match["machine"] != _machine() or os.name != "posix":
        return False
    try:
        os.kill(int(match["process"]), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
