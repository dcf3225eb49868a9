"""Which workers of a cluster are fit for work, and how long to wait while none is."""

from __future__ import annotations

import asyncio
import sys
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from distcomplete.core.errors import ClusterError, warn
from distcomplete.core.timeouts import patience
from distcomplete.core.version import __version__
from distcomplete.runtime.spill import enlist

if TYPE_CHECKING:
    from distributed import Client, Scheduler

QUEUE_SECONDS = 3600.0  # A batch queue or an autoscaler may take that long to bring a worker.
PAUSED_SECONDS = SILENCE_SECONDS = 60.0
PROBE_SECONDS = 5.0  # for which a survey waits for a worker that it has not seen before
FIRST_NOTICE, NOTICE_SECONDS = 2.0, 60.0
_PICKLED = ["dask", "distributed", "numpy", "pyarrow", "scipy"]  # whose objects tasks carry


class Roster:
    """A worker is fit once it has said that it has this Python and this release."""

    def __init__(self, place: str) -> None:
        self.threads: dict[str, int] = {}  # of each worker that is fit
        self.silent: list[str] = []  # the workers that have yet to answer
        self.vetted = False  # whether the scheduler has
        self.can_place = True  # whether a task that names its worker outlives that worker
        self._place = place
        self._warned: set[str] = set()
        self._probes: dict[str, asyncio.Task[bool | Exception]] = {}
        self._running: set[str] = set()
        self._lack: tuple[str, float] | None = None  # why no worker can work, and since when
        self._next_notice = FIRST_NOTICE

    def reset(self) -> None:
        self._lack, self.vetted = None, False

    async def update(self, client: Client) -> None:
        if not self.vetted:
            versions = await client.scheduler.versions(packages=_PICKLED)
            self._require_python("the scheduler", versions["packages"])
            _require_release("the scheduler", await client.run_on_scheduler(_release_probe()))
            self.vetted = True
        threads = await client.scheduler.ncores()
        running = await client.scheduler.ncores_running()
        if running.keys() - self._running:
            self.can_place = await client.run_on_scheduler(_unstrander())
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

    async def _checked(self, client: Client, workers: list[str]) -> set[str]:
        """Each is asked by itself, so that a blocked one holds up neither the others nor us."""
        probes = {worker: self._probes[worker] for worker in workers if worker in self._probes}
        new = [worker for worker in workers if worker not in probes]
        for worker in workers:
            if worker in new or (probes[worker].done() and not probes[worker].result()):
                probes[worker] = asyncio.create_task(self._probe(client, worker))
        self._probes = probes
        if new:
            await asyncio.wait([probes[worker] for worker in new], timeout=PROBE_SECONDS)
        answers = {worker: probe.result() for worker, probe in probes.items() if probe.done()}
        for refusal in (each for each in answers.values() if isinstance(each, Exception)):
            raise refusal
        return {worker for worker, answered in answers.items() if answered}

    async def _probe(self, client: Client, worker: str) -> bool | Exception:
        """Whether it has answered, or why it is unfit. The first question carries no code."""
        machine = f"the worker {worker}"
        try:
            question = {"op": "versions", "packages": _PICKLED}
            versions = await _answer(client.scheduler.broadcast(msg=question, workers=[worker]))
            self._require_python(machine, versions[worker]["packages"])
            release = await _answer(client.run(_release_probe(), workers=[worker]))
            _require_release(machine, release[worker])
            await _answer(client.run(enlist, workers=[worker]))
        except (ClusterError, Warning) as refusal:
            return refusal
        except Exception:  # It is blocked or gone. A lost scheduler is noticed elsewhere.
            return False
        return True

    def _require_python(self, machine: str, found: dict[str, str | None]) -> None:
        """Functions travel as bytecode, which crashes another Python. Packages may only differ."""
        from distributed.versions import get_versions

        own = get_versions(_PICKLED)["packages"]
        ours, theirs = (".".join(str(each["python"]).split(".")[:2]) for each in (own, found))
        if ours != theirs:
            raise ClusterError(
                f"{machine} runs Python {theirs}, and the driver {ours}; "
                "use the same Python on every machine"
            )
        others = [f"{n} {found.get(n)} (here {own[n]})" for n in _PICKLED if found.get(n) != own[n]]
        if others and (listed := ", ".join(others)) not in self._warned:
            self._warned.add(listed)
            warn(f"{machine} has {listed}; if the work fails, install the same on every machine")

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


async def ask(client: Client, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The worker's answer, or an exception in its place."""
    try:
        asking = client.run(function, *arguments, workers=[worker], on_error="return")
        return (await _answer(asking))[worker]
    except Exception as error:  # It is blocked or gone. A lost scheduler is noticed elsewhere.
        return error


async def _answer(asking: Awaitable[Any]) -> Any:
    return await asyncio.wait_for(asking, patience("silence", SILENCE_SECONDS))


def _unstrander() -> Callable[[Scheduler], bool]:
    """Dask never gives a new worker the tasks that lost their own while there was no other.

    This does, through the scheduler's internals, and says whether it could.
    """

    def unstrand(dask_scheduler: Scheduler) -> bool:
        try:
            stranded = [task.key for task in dask_scheduler.unrunnable if task.loose_restrictions]
            dask_scheduler.transitions(dict.fromkeys(stranded, "processing"), "distcomplete")
        except Exception:
            return False
        return True

    return unstrand


def _release_probe() -> Callable[[], str | None]:
    """A nested function is sent as code, so it also runs where this package is missing."""

    def probe() -> str | None:
        try:
            return __import__("distcomplete").__version__
        except (ImportError, AttributeError):
            return None

    return probe


def _require_release(machine: str, found: str | None) -> None:
    if found != __version__:
        has = "cannot import distcomplete" if found is None else f"has distcomplete {found}"
        raise ClusterError(
            f"{machine} {has}; install distcomplete {__version__} there, as on the driver"
        )
