"""Waiting for a cluster. Dask waits for ever; here each trouble becomes a ClusterError."""

from __future__ import annotations

import asyncio
import concurrent.futures
import math
import os
import time
import uuid
import weakref
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import dask.config
from dask.task_spec import Task
from dask.typing import Key
from dask.utils import key_split

from distcomplete.core.errors import ClusterError, InputError
from distcomplete.core.locations import redact
from distcomplete.core.timeouts import (
    STORAGE_SECONDS,
    patience,
    storage_patience,
    with_storage_patience,
)
from distcomplete.runtime.roster import SILENCE_SECONDS, Roster, ask

if TYPE_CHECKING:
    from distributed import Client, Future

SURVEY_SECONDS = 0.5
_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"
_MONITORS: weakref.WeakKeyDictionary[Client, Monitor] = weakref.WeakKeyDictionary()


def monitor_of(client: Client) -> Monitor:
    """The one monitor of this client."""
    if not hasattr(client, "scheduler_info") or client.asynchronous:
        raise InputError(f"client must be a synchronous distributed.Client, not {client!r}")
    if client not in _MONITORS:
        _MONITORS[client] = Monitor(client)
    return _MONITORS[client]


class Monitor:
    """Surveys the cluster in the background, whenever the driver waits for it."""

    def __init__(self, client: Client) -> None:
        self.client = weakref.proxy(client)
        self._place = redact(client.scheduler.address) if client.scheduler else "the client"
        self._process = os.getpid()
        self._roster = Roster(self._place)
        self._survey: concurrent.futures.Future[None] | None = None
        self._surveyed = -math.inf

    @property
    def threads(self) -> dict[str, int]:
        """Of each worker that is fit for work."""
        return self._roster.threads

    def check(self) -> None:
        """Before a job: ask for a worker, wait for it, and check the versions on every machine."""
        self._survey = None
        self._roster.reset()
        self._look()
        if not self.threads:
            with self.holding(), self.explaining():
                while not self.threads:
                    self._roster.require_workers("first-worker")
                    time.sleep(0.2)
                    self._look()

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Meanwhile an adaptive cluster asks for a worker, and does not retire its last one.

        It does the first while a task waits, and the second while a result is held.
        """
        with self.explaining():
            token = self.client.submit(int, key=f"hold-{uuid.uuid4().hex}")
        try:
            yield
        finally:
            token.release()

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
        self, graph: dict[Key, Task], keys: list[Key], places: dict[Key, list[str]] | None = None
    ) -> list[Future]:
        """Futures of the keys. A task runs in its place, or anywhere if that worker is gone."""
        from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

        if self._roster.silent and self.threads:  # The scheduler would still give those work.
            places = {key: list(self.threads) for key in graph} | (places or {})
        places = places if self._roster.can_place else None
        notes = {"workers": places.get, "allow_other_workers": True} if places else None
        if (seconds := storage_patience()) != STORAGE_SECONDS:  # Workers have their own settings.
            graph = {
                key: Task(key, with_storage_patience, seconds, task.func, *task.args)
                for key, task in graph.items()
            }
        layers = HighLevelGraph({"all": MaterializedLayer(graph, notes)}, {"all": set()})
        with self.explaining(), dask.config.set({_LARGE_GRAPH: "1PB"}):
            return list(self.client.get(layers, keys, sync=False))

    def gather(self, futures: Sequence[Future]) -> list[Any]:
        """As `client.gather`."""
        return self._await(lambda: self.client.gather(list(futures), asynchronous=True))

    def run(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Each fit worker's answer, or the exception that it raised, or a TimeoutError."""

        async def asked() -> dict[str, Any]:
            workers = list(self.threads)
            answers = [ask(self.client, worker, function, *arguments) for worker in workers]
            return dict(zip(workers, await asyncio.gather(*answers), strict=True))

        self.confirm()
        return self._await(asked)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Replace an error by the cluster's trouble, if that is its cause."""
        from distributed import KilledWorker

        self._require_scheduler()
        if not self._roster.vetted:  # Nothing is sent before that.
            self._look()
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
            self._roster.require_workers("no-workers")
        if time.monotonic() > self._surveyed + SURVEY_SECONDS:
            self._survey, self._surveyed = self._start(self._take_survey), time.monotonic()
        return None

    async def _take_survey(self) -> None:
        try:
            await self._roster.update(self.client)
        except (OSError, AttributeError):  # A client that lost its scheduler forgets it.
            raise self._lost() from None

    def _require_scheduler(self) -> None:
        if os.getpid() != self._process:
            raise ClusterError("a client does not survive a fork; make a new one in the child")
        if self.client.status != "running":
            raise self._lost()

    def _require_answer(self) -> None:
        self._require_scheduler()
        if time.monotonic() - self._surveyed > (seconds := patience("silence", SILENCE_SECONDS)):
            raise ClusterError(f"the scheduler at {self._place} has not answered for {seconds:g} s")

    def _lost(self) -> ClusterError:
        return ClusterError(f"the connection to the scheduler at {self._place} was lost or closed")
