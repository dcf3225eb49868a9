"""Running the tasks of one phase, on threads or on a cluster."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from distcomplete.errors import ClusterError
from distcomplete.locations import filesystem, is_url, redact
from distcomplete.readers.batch import Source
from distcomplete.store.archive import Writer

Result = TypeVar("Result")
_PATHS_CHECKED = 32


def run_tasks(
    client: Any, function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]
) -> list[Result]:
    """One Dask task for each tuple of arguments. No task needs another, so any can be rerun."""
    from dask.threaded import get

    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    # `partial` keeps Dask from searching the arguments for keys and tasks.
    graph: Any = {(name, n): (partial(function, *one),) for n, one in enumerate(arguments)}
    return list((get if client is None else _watching(client).get)(graph, list(graph)))


def _watching(client: Any) -> Any:
    from distcomplete.engine.watch import watching

    return watching(client)


def require_shared(client: Any, source: Source, writer: Writer) -> None:
    """On a cluster, workers read the source and write the store themselves."""
    if client is None:
        return
    shared = "on a file system or in object storage that the driver and all workers share"
    require_visible(client, [p.path for p in source.parts if p.path], f"put the source {shared}")
    require_visible(client, [writer.generation.location], f"ingest to a store {shared}")


def require_visible(client: Any, paths: Iterable[str], advice: str) -> None:
    """Raise ClusterError unless every worker sees these paths (a sample, if they are many)."""
    distinct = list(dict.fromkeys(paths))
    sample = distinct[:: len(distinct) // _PATHS_CHECKED + 1]
    # A worker that dies meanwhile gives an exception, and is no reason to stop.
    replies = _watching(client).run(_first_unseen, sample) if sample else {}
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
