"""Which workers of a cluster are fit for work, and how long to wait while none is."""

from __future__ import annotations

import asyncio
import sys
import time
from collections.abc import Callable
from typing import Any

from distcomplete.core.errors import ClusterError
from distcomplete.core.timeouts import patience
from distcomplete.core.version import __version__

QUEUE_SECONDS = 3600.0  # A batch queue or an autoscaler may take that long to bring a worker.
PAUSED_SECONDS = SILENCE_SECONDS = 60.0
PROBE_SECONDS = 5.0  # for which a survey waits for a worker that it has not seen before
FIRST_NOTICE, NOTICE_SECONDS = 2.0, 60.0


class Roster:
    """A worker is fit once it has said that it has this release."""

    def __init__(self, place: str) -> None:
        self.threads: dict[str, int] = {}  # of each worker that is fit
        self.silent: list[str] = []  # the workers that have yet to answer
        self._place = place
        self._probes: dict[str, asyncio.Task[Any]] = {}
        self._running: set[str] = set()
        self._lack: tuple[str, float] | None = None  # why no worker can work, and since when
        self._next_notice = FIRST_NOTICE

    def reset(self) -> None:
        self._lack = None

    async def update(self, client: Any) -> None:
        threads = await client.scheduler.ncores()
        running = await client.scheduler.ncores_running()
        if running.keys() - self._running:
            await client.run_on_scheduler(_unstrander())
        self._running = set(running)
        checked = await self._checked(client, list(threads))
        # A paused worker keeps its blocks: sharing all out again would only fill the others.
        self.threads = {worker: threads[worker] for worker in sorted(checked)}
        self.silent = sorted(threads.keys() - checked)
        if checked & running.keys():
            self._lack = None
            return
        lack = "paused" if checked else "silent" if threads else "absent"
        if self._lack is None or self._lack[0] != lack:
            self._lack, self._next_notice = (lack, time.monotonic()), FIRST_NOTICE

    async def _checked(self, client: Any, workers: list[str]) -> set[str]:
        """Each is asked by itself, so that a blocked one holds up neither the others nor us."""
        probes = {worker: self._probes[worker] for worker in workers if worker in self._probes}
        new = [worker for worker in workers if worker not in probes]
        for worker in workers:
            if worker in new or isinstance(_answer(probes[worker]), Exception):
                probes[worker] = asyncio.create_task(ask(client, worker, version_probe()))
        self._probes = probes
        if new:
            await asyncio.wait([probes[worker] for worker in new], timeout=PROBE_SECONDS)
        checked = set()
        for worker, probe in probes.items():
            if probe.done() and not isinstance(probe.result(), Exception):
                require_release(f"the worker {worker}", probe.result())
                checked.add(worker)
        return checked

    def require_workers(self, timeout: str) -> None:
        """Say what is being waited for, and give up after the timeout of this name."""
        if (lack := self._lack) is None:
            return
        why, waited, place = lack[0], time.monotonic() - lack[1], self._place
        if why == "absent":
            seconds = patience(timeout, QUEUE_SECONDS)
            trouble = (
                f"the cluster at {place} has had no workers for {seconds:g} s; "
                f"start some with `dask worker {place}`, or look at its queue"
            )
        elif why == "silent":
            seconds = min(patience("silence", SILENCE_SECONDS), patience(timeout, QUEUE_SECONDS))
            trouble = (
                f"no worker of {place} has answered for {seconds:g} s; "
                f"restart {', '.join(self.silent[:3])}"
            )
        else:
            seconds = patience("no-workers", PAUSED_SECONDS)
            trouble = (
                f"all workers of {place} have been paused for {seconds:g} s, as their "
                "memory is full; give them more, or lower max_rank"
            )
        if waited >= seconds:
            raise ClusterError(trouble)
        if waited >= self._next_notice:
            self._next_notice = waited + NOTICE_SECONDS
            status = f"waiting for a worker of {place}: {waited:.0f} s of at most {seconds:g} s"
            print(status, file=sys.stderr, flush=True)


async def ask(client: Any, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The worker's answer, or an exception in its place."""
    try:
        asking = client.run(function, *arguments, workers=[worker], on_error="return")
        return (await asyncio.wait_for(asking, patience("silence", SILENCE_SECONDS)))[worker]
    except Exception as error:  # It is blocked or gone. A lost scheduler is noticed elsewhere.
        return error


def _answer(probe: asyncio.Task[Any]) -> Any:
    return probe.result() if probe.done() else None


def _unstrander() -> Callable[[Any], None]:
    """Dask never gives a new worker the tasks that lost their own while there was no other."""

    def unstrand(dask_scheduler: Any) -> None:
        stranded = [task.key for task in dask_scheduler.unrunnable if task.loose_restrictions]
        dask_scheduler.transitions(dict.fromkeys(stranded, "processing"), "distcomplete-unstrand")

    return unstrand


def version_probe() -> Callable[[], str | None]:
    """A nested function is sent as code, so it also runs where this package is missing."""

    def probe() -> str | None:
        try:
            return __import__("distcomplete").__version__
        except (ImportError, AttributeError):
            return None

    return probe


def require_release(machine: str, found: str | None) -> None:
    if found != __version__:
        has = "cannot import distcomplete" if found is None else f"has distcomplete {found}"
        raise ClusterError(
            f"{machine} {has}; install distcomplete {__version__} there, as on the driver"
        )
