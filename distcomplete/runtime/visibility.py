"""Whether the workers of a cluster see the files that the driver does."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from distcomplete.core.errors import ClusterError
from distcomplete.core.locations import filesystem, is_url, redact
from distcomplete.runtime.monitor import monitor_of

if TYPE_CHECKING:
    from distributed import Client

_PATHS_CHECKED = 32


def require_visible(client: Client, paths: Iterable[str], advice: str) -> None:
    """Raise ClusterError unless every worker sees these paths (a sample, if they are many)."""
    distinct = list(dict.fromkeys(paths))
    sample = distinct[:: len(distinct) // _PATHS_CHECKED + 1]
    # A worker that dies meanwhile gives an exception, and is no reason to stop.
    replies = monitor_of(client).run(_first_unseen, sample) if sample else {}
    for worker, path in sorted(replies.items()):
        if isinstance(path, str):
            raise ClusterError(f"the worker {worker} cannot see {redact(path)}; {advice}")


def _first_unseen(paths: list[str]) -> str | None:
    return next((path for path in paths if not _exists(path)), None)


def _exists(location: str) -> bool:
    if not is_url(location):
        return os.path.exists(location)
    try:
        system, path = filesystem(location)
        return system.exists(path)
    except Exception:  # no credentials, no route, no package: each backend has its own error
        return False
