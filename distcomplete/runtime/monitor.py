"""Waiting for a cluster. Dask waits for ever; here each trouble becomes a ClusterError."""

from __future__ import annotations

import asyncio
import concurrent.futures
import math
import time
import weakref
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import dask.config
from dask.utils import key_split, parse_timedelta

from distcomplete.core.errors import ClusterError, InputError
from distcomplete.core.locations import redact
from distcomplete.core.version import __version__

if TYPE_CHECKING:
    from distributed import Client

SURVEY_SECONDS = 0.5
FIRST_WORKER_SECONDS = 10.0
NO_WORKERS_SECONDS = 60.0
SILENCE_SECONDS = 60.0
_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"
_MONITORS: weakref.WeakKeyDictionary[Client, Monitor] = weakref.WeakKeyDictionary()


def patience(name: str, default: float) -> float:
    """The seconds that Dask's configuration gives as distcomplete.timeouts.NAME."""
    value = dask.config.get(f"distcomplete.timeouts.{name}", default)
    try:
        return float(parse_timedelta(value))
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"distcomplete.timeouts.{name} must be a time, not {value!r}") from None


def monitor_of(client: Client) -> Monitor:
    """The one watch of this client."""
    if not hasattr(client, "scheduler_info") or client.asynchronous:
        raise InputError(f"client must be a synchronous distributed.Client, not {client!r}")
    if client not in _MONITORS:
        _MONITORS[client] = Monitor(client)
    return _MONITORS[client]


class Monitor:
    """Surveys the cluster in the background, whenever the driver waits for it."""

    def __init__(self, client: Client) -> None:
        self.client = weakref.proxy(client)
        self.threads: dict[str, int] = {}  # of each worker that is fit for work
        self._place = redact(client.scheduler.address) if client.scheduler else "the client"
        self._checked: set[str] = set()
        self._survey: concurrent.futures.Future[None] | None = None
        self._surveyed = -math.inf
        self._idle_since: float | None = None
        self._paused = 0

    def check(self) -> None:
        """Before a job: wait for a worker, and check the release on every machine."""
        self._survey, self._idle_since = None, None
        with self.explaining():
            self._look()
            found = self._result(self._start(self._scheduler_version), self._require_answer)
            _require_release("the scheduler", found)
            while not self.threads:
                self._require_workers(patience("first-worker", FIRST_WORKER_SECONDS))
                time.sleep(0.1)
                self._look()

    def confirm(self) -> None:
        """Before a result is trusted: check any worker that has only just joined."""
        with self.explaining():
            self._look()

    def slots(self) -> list[str]:
        """Each worker's address, once for each of its threads."""
        if not self.threads:
            self._look()
        return [worker for worker, count in self.threads.items() for _ in range(count)] or [""]

    def submit(
        self, graph: dict[Any, Any], keys: list[Any], places: dict[Any, list[str]] | None = None
    ) -> list[Any]:
        """Futures of the keys. A task runs in its place, or anywhere if that worker is gone."""
        from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

        notes = {"workers": places.get, "allow_other_workers": True} if places else None
        layers = HighLevelGraph({"all": MaterializedLayer(graph, notes)}, {"all": set()})
        with self.explaining(), dask.config.set({_LARGE_GRAPH: "1PB"}):
            return list(self.client.get(layers, keys, sync=False))

    def gather(self, futures: Sequence[Any]) -> list[Any]:
        """As `client.gather`."""
        return self._await(lambda: self.client.gather(list(futures), asynchronous=True))

    def run(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Each worker's answer, or the exception that it raised."""
        return self._await(lambda: self.client.run(function, *arguments, on_error="return"))

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Replace an error by the cluster's trouble, if that is its cause."""
        from distributed import KilledWorker

        self._require_scheduler()
        try:
            yield
        except KilledWorker as error:
            raise ClusterError(
                f"a task ({key_split(error.task)}) was running on {error.allowed_failures + 1} "
                f"workers in turn when they died, the last being {error.last_worker.address}; "
                "most likely they ran out of memory: give them more, or lower max_rank"
            ) from None
        except ClusterError:
            raise
        except Exception as error:
            self._look()
            if isinstance(error, concurrent.futures.CancelledError):
                raise ClusterError(
                    f"the scheduler at {self._place} cancelled the work; was it restarted?"
                ) from None
            raise

    def _await(self, call: Callable[[], Awaitable[Any]]) -> Any:
        with self.explaining():
            pending = self._start(call)
            self._patrol()
            return self._result(pending, self._patrol)

    def _start(self, call: Callable[[], Awaitable[Any]]) -> concurrent.futures.Future[Any]:
        async def called() -> Any:
            return await call()

        self._require_scheduler()
        return asyncio.run_coroutine_threadsafe(called(), self.client.loop.asyncio_loop)

    def _result(
        self, pending: concurrent.futures.Future[Any], meanwhile: Callable[[], None]
    ) -> Any:
        try:
            # A cancelled future is done, though `wait` does not say so.
            while not (concurrent.futures.wait([pending], 0.2).done or pending.done()):
                meanwhile()
            return pending.result()
        finally:
            pending.cancel()

    def _look(self) -> None:
        """A survey, now."""
        self._survey, self._surveyed = None, time.monotonic()
        self._result(self._start(self._take_survey), self._require_answer)

    def _patrol(self) -> None:
        """Act on the last survey, and start the next when it is due."""
        self._require_scheduler()
        if self._survey is not None:
            if not self._survey.done():
                return self._require_answer()
            survey, self._survey = self._survey, None
            survey.result()
            self._require_workers(patience("no-workers", NO_WORKERS_SECONDS))
        if time.monotonic() > self._surveyed + SURVEY_SECONDS:
            self._survey, self._surveyed = self._start(self._take_survey), time.monotonic()
        return None

    async def _take_survey(self) -> None:
        try:
            threads = await self.client.scheduler.ncores()
            running = await self.client.scheduler.ncores_running()
            if new := sorted(threads.keys() - self._checked):
                await self._check_workers(new)
        except (OSError, AttributeError):  # A client that lost its scheduler forgets it.
            raise self._lost() from None
        self._checked &= threads.keys()
        # A paused worker stays a home: sharing all blocks out again would only fill the others.
        self.threads = {worker: threads[worker] for worker in sorted(self._checked)}
        self._paused = len(threads) - len(running)
        self._idle_since = None if running else self._idle_since or time.monotonic()

    async def _check_workers(self, workers: list[str]) -> None:
        asking = self.client.run(_version_probe(), workers=workers, on_error="return")
        try:
            answers = await asyncio.wait_for(asking, 10)
        except TimeoutError:  # One is busy or dying; the next survey asks again.
            return
        for worker, found in answers.items():
            if not isinstance(found, Exception):
                _require_release(f"the worker {worker}", found)
                self._checked.add(worker)

    async def _scheduler_version(self) -> str | None:
        return await self.client.run_on_scheduler(_version_probe())

    def _require_scheduler(self) -> None:
        if self.client.status != "running":
            raise self._lost()

    def _require_answer(self) -> None:
        self._require_scheduler()
        if time.monotonic() - self._surveyed > (seconds := patience("silence", SILENCE_SECONDS)):
            raise ClusterError(f"the scheduler at {self._place} has not answered for {seconds:g} s")

    def _require_workers(self, seconds: float) -> None:
        if self._idle_since is None or time.monotonic() - self._idle_since < seconds:
            return
        if self._paused:
            raise ClusterError(
                f"all workers of {self._place} have been paused for {seconds:g} s, as their "
                "memory is full; give them more, or lower max_rank"
            )
        raise ClusterError(
            f"the cluster at {self._place} has had no workers for {seconds:g} s; "
            f"start some with `dask worker {self._place}`"
        )

    def _lost(self) -> ClusterError:
        return ClusterError(f"the connection to the scheduler at {self._place} was lost or closed")


def _version_probe() -> Callable[[], str | None]:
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
