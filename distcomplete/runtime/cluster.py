"""Starting or joining a Dask cluster."""

from __future__ import annotations

import asyncio
import json
import logging
import os
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from distcomplete.core.errors import ClusterError, InputError
from distcomplete.core.locations import Location, redact
from distcomplete.core.timeouts import patience

if TYPE_CHECKING:
    from distributed import Client, Security

CONNECT_SECONDS = 5.0


@contextmanager
def connect(
    workers: int | None = None,
    cluster: Location | None = None,
    memory_limit: int | str | None = None,
) -> Iterator[Client | None]:
    """A checked client of `workers` new local processes, or of a running `cluster`; else None.

    `cluster` is a scheduler's address or the path of its scheduler file. `memory_limit` is for
    each local worker, in bytes or as in "2GB".
    """
    _check_choice(workers, cluster, memory_limit)
    if workers is None and cluster is None:
        yield None
        return
    from distcomplete.runtime.local import hurry, local_cluster
    from distcomplete.runtime.monitor import monitor_of

    with ExitStack() as stack:
        stack.enter_context(_quiet())
        if workers is not None:
            address = stack.enter_context(local_cluster(workers, _bytes(memory_limit)))
            seconds = 60.0
        else:
            seconds = patience("connect", CONNECT_SECONDS)
            address = _address(os.fspath(cluster or ""), seconds)
        client = _client(address, seconds)
        stack.callback(_close, client)
        hurry(lambda: [client.scheduler_comm])
        # Elsewhere a firewall may stand between the driver and the workers.
        client.direct_to_workers = workers is not None or None
        if workers is None:
            stack.enter_context(monitor_of(client).holding())
        monitor_of(client).check()
        yield client


def _check_choice(workers: object, cluster: object, memory_limit: object) -> None:
    if workers is not None and cluster is not None:
        raise InputError("give either a number of local workers or a cluster, not both")
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}")
    if cluster == "":
        raise InputError("the cluster is empty; give a scheduler's address or its scheduler file")
    if memory_limit is not None and workers is None:
        raise InputError("a memory limit applies to local workers; give a number of workers too")


def _bytes(memory_limit: int | str | None) -> int | None:
    from dask.utils import parse_bytes

    if memory_limit is None:
        return None
    with suppress(ValueError, TypeError, OverflowError):
        if (size := parse_bytes(memory_limit)) >= 1_000_000:  # "2" is more likely meant as 2GB
            return size
    raise InputError(
        f"the memory limit must be a size of at least 1MB, such as 2GB, not {memory_limit!r}"
    )


def _address(cluster: str, seconds: float) -> str:
    """A batch job may start before its scheduler has written the file, so that is waited for."""
    port = cluster.rpartition(":")[2]
    if "://" in cluster or (":" in cluster and port.isdigit() and not os.path.exists(cluster)):
        return cluster
    deadline = time.monotonic() + seconds
    while True:
        try:
            with open(os.path.expanduser(cluster), encoding="utf-8") as file:
                return str(json.load(file)["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                cause = error.strerror if isinstance(error, OSError) else "it names no address"
                raise ClusterError(
                    f"{cluster} is neither an address, such as tcp://host:8786, "
                    f"nor a scheduler file: {cause}"
                ) from None
        time.sleep(0.1)


def _client(address: str, seconds: float) -> Client:
    from distributed import Client, Security
    from distributed.versions import VersionMismatchWarning

    place = redact(address)
    try:
        security = Security()
        if "://" not in address and security.require_encryption:
            address = f"tls://{address}"
        with ThreadPoolExecutor(1) as thread:  # A notebook's own thread has a running loop.
            thread.submit(asyncio.run, _knock(address, seconds, security)).result()
        # The roster says in a line what Dask would in a table.
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return Client(
                address, timeout=max(seconds, 30), security=security, set_as_default=False
            )
    except Exception as error:  # Sockets, TLS and Dask's handshake each have their own.
        cause = redact(str(error.__cause__ or error)).rpartition(">: ")[2] or "no answer"
        raise ClusterError(
            f"cannot reach a Dask scheduler at {place} ({cause}); check the address, "
            "and that both sides have the same TLS settings"
        ) from None


async def _knock(address: str, seconds: float, security: Security) -> None:
    """Dask's own time limit stops short of the handshake, which a frozen scheduler never ends."""
    from distributed import comm

    connecting = comm.connect(address, seconds, **security.get_connection_args("client"))
    (await asyncio.wait_for(connecting, seconds + 0.5)).abort()


def _close(client: Client) -> None:
    with suppress(Exception):  # The scheduler may be gone.
        client.close(timeout=2)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each trouble that becomes a ClusterError here."""
    import distributed  # noqa: F401  (its import sets the levels)

    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
