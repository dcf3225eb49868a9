"""Dask graphs over row blocks. The same graph runs on threads and on a cluster."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.threaded
from dask.task_spec import DataNode, Task, TaskRef

from distcomplete.engine.sums import add_up
from distcomplete.engine.watch import watching

if TYPE_CHECKING:
    from distributed import Client

FAN_IN = 4  # the most blocks whose replies one task adds
FEW_BLOCKS = 8  # up to here a graph is shaped for latency; beyond, for traffic and memory
COPIED_BYTES = 16 * 2**20  # of shared arguments, up to which each task gets its own copy


class Part(NamedTuple):
    """What a task returns."""

    value: Any
    reply: Any = None


class Blocked:
    """One value for each block, as a Part or the future of one, which stays on its worker."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = list(parts)

    def __len__(self) -> int:
        return len(self.parts)


class Engine:
    """Calls `function(*blocked values, **shared)` for every block.

    Functions must leave their arguments alone, so that Dask can run them again. Shared arguments
    travel inside the graph, once: scattered data would die with its worker.
    """

    def __init__(self, client: Client | None = None) -> None:
        self.client = client
        self.retained_bytes = 0  # sent so far in graphs that the scheduler keeps as lineage
        self._watch = None if client is None else watching(client)
        self._token, self._serials = uuid.uuid4().hex, itertools.count()

    def create(self, makers: Iterable[Callable[[], Any]]) -> Blocked:
        """The results of calling each maker in a task."""
        makers = list(makers)
        graph = self._graph("create", len(makers))
        return Blocked(self._run(graph, [graph.add(k, _keep, f) for k, f in enumerate(makers)]))

    def spread(self, values: Iterable[Any]) -> Blocked:
        """Small values that the driver has, one for each block."""
        return self.create(partial(_same, value) for value in values)

    def map(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Blocked:
        return Blocked(self._run(*self._over_blocks(_keep, function, blocked, shared)))

    def sum(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Any:
        """The sum of the replies, in an order that depends on the blocks alone."""
        graph, keys = self._over_blocks(_answer, function, blocked, shared)
        return _add(*self._fetch(self._run(graph, graph.add_sums(keys)))).reply

    def sweep(
        self, function: Callable[..., tuple[Any, Any]], *blocked: Blocked, **shared: Any
    ) -> tuple[Blocked, Any]:
        """For a function that returns (state, reply): the states and the sum of the replies."""
        graph, keys = self._over_blocks(_keep_and_answer, function, blocked, shared)
        sums = graph.add_sums(keys)
        if len(keys) > FEW_BLOCKS:  # Each reply can then go as soon as it has been added.
            keys = [graph.add(k, _keep, _same, TaskRef(key)) for k, key in enumerate(keys)]
        results = self._run(graph, [*keys, *sums])
        return Blocked(results[: len(keys)]), _add(*self._fetch(results[len(keys) :])).reply

    def collect(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> list[Any]:
        """Each block's result, on the driver."""
        results = self._run(*self._over_blocks(_answer, function, blocked, shared))
        return [part.reply for part in self._fetch(results)]

    def wait(self, blocked: Blocked) -> None:
        """Until the values exist. On a cluster, `create` and `map` return before that."""
        self.sum(_nothing, blocked)

    def _graph(self, label: str, blocks: int) -> _Graph:
        # The scheduler keeps statistics for every name, so names recur and a serial tells apart.
        name = f"{label.strip('_<>').replace('_', '')}-{self._token}"
        homes = self._watch.homes(blocks) if self._watch else [""] * blocks
        return _Graph((name, next(self._serials)), homes)

    def _over_blocks(
        self,
        caller: Callable[..., Part],
        function: Callable[..., Any],
        blocked: Sequence[Blocked],
        shared: dict[str, Any],
    ) -> tuple[_Graph, list[Any]]:
        blocks = list(zip(*(each.parts for each in blocked), strict=True))
        graph = self._graph(getattr(function, "__name__", "block"), len(blocks))
        bound: Any = partial(function, **shared)
        size = _size(tuple(shared.values())) if self._watch else 0
        if len(blocks) > FEW_BLOCKS or len(blocks) * size > COPIED_BYTES:
            # The scheduler sends one copy, and workers pass it on.
            bound = TaskRef(graph.add(0, _same, bound))
        if caller is not _answer:
            self.retained_bytes += size
        return graph, [
            graph.add(k, caller, bound, *map(self._argument, parts))
            for k, parts in enumerate(blocks)
        ]

    def _argument(self, part: Any) -> Any:
        return part if self._watch else DataNode(None, part)

    def _run(self, graph: _Graph, keys: list[Any]) -> list[Any]:
        if self._watch is None:
            return list(dask.threaded.get(graph.tasks, keys))
        return self._watch.submit(graph.tasks, keys, graph.places)

    def _fetch(self, results: list[Any]) -> list[Part]:
        return self._watch.gather(results) if self._watch else results


class _Graph:
    """Tasks, each to run on the worker that is home to some block."""

    def __init__(self, prefix: tuple[str, int], homes: list[str]) -> None:
        self.prefix, self.homes = prefix, homes
        self.tasks: dict[Any, Task] = {}
        self.places: dict[Any, list[str]] = {}

    def add(self, block: int, function: Callable[..., Any], *arguments: Any) -> Any:
        key = (*self.prefix, len(self.tasks))
        self.tasks[key], self.places[key] = Task(key, function, *arguments), [self.homes[block]]
        return key

    def add_sums(self, keys: list[Any]) -> list[Any]:
        """The keys of the whole sum, or of its halves if the driver saves a hop by adding them."""
        if self.homes[0] == self.homes[-1]:
            return [self._add_sum(keys, 0, len(keys))]
        return self._add_halves(keys, 0, len(keys))

    def _add_halves(self, keys: list[Any], start: int, stop: int) -> list[Any]:
        middle = (start + stop) // 2
        return [self._add_sum(keys, start, middle), self._add_sum(keys, middle, stop)]

    def _add_sum(self, keys: list[Any], start: int, stop: int) -> Any:
        # Only a task on a block's own worker may take its Part: the state must not travel too.
        together = stop - start <= FAN_IN and self.homes[start] == self.homes[stop - 1]
        terms = keys[start:stop] if together else self._add_halves(keys, start, stop)
        return self.add(start, _add, *map(TaskRef, terms))


def _add(*parts: Part) -> Part:
    """By halves, so that the order is the same wherever the tree is cut into tasks."""
    if len(parts) == 1:
        return Part(None, parts[0].reply)
    middle = len(parts) // 2
    return Part(None, add_up(_add(*parts[:middle]).reply, _add(*parts[middle:]).reply))


def _keep_and_answer(function: Callable[..., Any], *parts: Part) -> Part:
    return Part(*function(*(part.value for part in parts)))


def _keep(function: Callable[..., Any], *parts: Part) -> Part:
    return Part(function(*(part.value for part in parts)))


def _answer(function: Callable[..., Any], *parts: Part) -> Part:
    return Part(None, _keep(function, *parts).value)


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else getattr(value, "nbytes", 0)


def _same(value: Any) -> Any:
    return value


def _nothing(value: Any) -> None:
    return None
