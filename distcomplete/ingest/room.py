"""Whether an ingest will fit on the disk and in the workers, as early as that can be told."""

from __future__ import annotations

import errno
import shutil
from typing import Any

from distcomplete.core.errors import ClusterError
from distcomplete.core.locations import is_url
from distcomplete.ingest.staging import SPILLED_ENTRIES, Staging
from distcomplete.runtime.monitor import monitor_of

WORKER_BYTES = 350 * 10**6  # a worker peaks at 1.5 times this, with the libraries and one task
AMPLE_BYTES = 200  # of disk for an entry, with which there is no need to look closer


def free_bytes(staging: Staging) -> float:
    if staging.writer is None or is_url(staging.writer.generation.location):
        return float("inf")
    usage = shutil.disk_usage(staging.writer.generation.location)
    return usage.free if usage.total else float("inf")  # Some mounts report nothing.


def require_disk(staging: Staging, name: str, staged_bytes: float, free: float) -> None:
    """At its peak, ingest holds the entries twice: what a phase reads, and what it writes."""
    if staging.writer is not None and 2 * staged_bytes > free:
        raise OSError(
            errno.ENOSPC,
            f"reading {name} needs about {2 * staged_bytes / 1e9:.3g} GB of working space, and "
            f"{free / 1e9:.3g} GB is free; make room, or put the store (without one, the model or "
            "TMPDIR) on a larger disk",
            staging.writer.location,
        )


def require_memory(client: Any, entries: int) -> None:
    if client is None or entries < SPILLED_ENTRIES:
        return
    for worker, limit in sorted(monitor_of(client).run(_memory_limit).items()):
        if isinstance(limit, int) and 0 < limit < WORKER_BYTES:
            raise ClusterError(
                f"the worker {worker} may use {limit / 1e6:,.0f} MB of memory, and reading this "
                f"much data takes {WORKER_BYTES / 1e6:,.0f} MB; raise its memory limit"
            )


def _memory_limit(dask_worker: Any) -> int | None:
    return dask_worker.memory_manager.memory_limit
