"""Dask graphs over blocks. The same graph runs on threads and on a cluster."""

from __future__ import annotations

import itertools
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import call
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.system
import dask.threaded
from dask.task_spec import DataNode, Task, TaskRef

from distcomplete.core.forks import at_fork
from distcomplete.runtime.monitor import monitor_of
from distcomplete.runtime.spill import kept, loaded
from distcomplete.runtime.sums import Subtotals, merged

if TYPE_CHECKING:
    from distributed import Client

GROUP_BLOCKS = 16  # the most that one task runs, so that a worker can spill the others
FAN_IN = 4  # the most replies that one task adds
FEW_TASKS = 8  # up to here a graph is shaped for latency; beyond, for traffic and memory
COPIED_BYTES = 16 * 2**20  # of shared arguments, up to which each task gets its own copy


def _forget_pools() -> None:
    """Dask's pools have no threads in a forked child, which would wait on them for ever."""
    dask.threaded.default_pool, dask.threaded.pools_lock = None, threading.Lock()
    dask.threaded.pools.clear()


at_fork(after_in_child=_forget_pools)


class Part(NamedTuple):
    """What a task returns: a value for each of its blocks, and their replies."""

    values: tuple[Any, ...]
    replies: Subtotals


class Blocked:
    """One value for each block: a place in a Part, or in the future of one on its worker."""

    def __init__(self, places: Iterable[tuple[Any, int]]) -> None:
        self.places = list(places)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, blocks: slice) -> Blocked:
        return Blocked(self.places[blocks])

    def __add__(self, other: Blocked) -> Blocked:
        return Blocked(self.places + other.places)


class Engine:
    """Calls `function(*blocked values, **shared)` for every block.

    Functions must leave their arguments alone, so that Dask can run them again. Shared arguments
    travel inside the graph, once: scattered data would die with its worker.
    """

    def __init__(self, client: Client | None = None) -> None:
        self.client = client
        self.retained_bytes = 0  # sent so far in graphs that the scheduler keeps as lineage
        self._monitor = None if client is None else monitor_of(client)
        self._token, self._serials = uuid.uuid4().hex, itertools.count()

    def run(
        self,
        function: Callable[..., Any],
        arguments: Iterable[Sequence[Any]],
        ended: Callable[[], None] = lambda: None,
    ) -> list[Any]:
        """One task for each tuple of arguments, on any worker; their results, on the driver.

        The driver calls `ended` as each task ends, in any thread.
        """
        graph = self.graph(function)
        function = function if self._monitor else partial(_telling, ended, function)
        keys = [graph.add("", partial(function, *each)) for each in arguments]
        results = self.submit(graph, keys)
        if self._monitor:
            for future in results:
                future.add_done_callback(lambda _: ended())
        return self._fetch(results)

    def create(self, makers: Iterable[Callable[[], Any]]) -> Blocked:
        """The results of calling each maker in a task of its own."""
        graph, calls = self.graph(call), [partial(_made, maker) for maker in makers]
        homes = [group.home for group in self.groups(len(calls)) for _ in group.blocks]
        parts = self.submit(graph, list(map(graph.add, homes, calls)))
        return Blocked((part, 0) for part in parts)

    def spread(self, values: Iterable[Any]) -> Blocked:
        """Small values that the driver has, one for each block."""
        return self.create(partial(_same, value) for value in values)

    def map(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Blocked:
        graph, groups, keys = self._over_blocks(_keep, function, blocked, shared)
        return _blocked(groups, self.submit(graph, keys))

    def sum(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Any:
        """The sum of the replies, in an order that depends on the blocks alone."""
        graph, groups, keys = self._over_blocks(_answer, function, blocked, shared)
        return self._total(groups, self.submit(graph, graph.add_sums(groups, keys)))

    def sweep(
        self, function: Callable[..., tuple[Any, Any]], *blocked: Blocked, **shared: Any
    ) -> tuple[Blocked, Any]:
        """For a function that returns (state, reply): the states and the sum of the replies."""
        graph, groups, keys = self._over_blocks(call, function, blocked, shared)
        sums = graph.add_sums(groups, keys)
        if len(keys) > FEW_TASKS:  # Each reply can then go as soon as it has been added.
            keys = [
                graph.add(g.home, _values, TaskRef(k)) for g, k in zip(groups, keys, strict=True)
            ]
        results = self.submit(graph, [*keys, *sums])
        return _blocked(groups, results[: len(keys)]), self._total(groups, results[len(keys) :])

    def collect(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> list[Any]:
        """Each block's result, on the driver."""
        graph, _, keys = self._over_blocks(_keep, function, blocked, shared, retained=False)
        return [value for part in self._fetch(self.submit(graph, keys)) for value in part.values]

    def wait(self, blocked: Blocked) -> None:
        """Until the values exist. On a cluster, `create` and `map` return before that."""
        self.sum(_nothing, blocked)

    def threads(self) -> int:
        """How many tasks can run at a time."""
        if self._monitor is None:
            return dask.config.get("num_workers", None) or dask.system.CPU_COUNT
        return len(self._monitor.slots())

    def graph(self, function: Callable[..., Any]) -> Graph:
        # The scheduler keeps statistics for every name, so names recur and a serial tells apart.
        label = getattr(function, "__name__", "block").strip("_<>").replace("_", "")
        return Graph((f"{label}-{self._token}", next(self._serials)))

    def groups(self, blocks: int) -> list[Group]:
        """A run of neighbours for each thread of a cluster. A task on threads costs nothing."""
        if self._monitor is None:
            return [Group("", range(block, block + 1)) for block in range(blocks)]
        slots, groups = self._monitor.slots(), []
        for slot, run in itertools.groupby(
            range(blocks), lambda block: (2 * block + 1) * len(slots) // (2 * blocks)
        ):
            own = list(run)
            for start in own[::GROUP_BLOCKS]:
                groups.append(Group(slots[slot], range(start, own[-1] + 1)[:GROUP_BLOCKS]))
        return groups

    def _over_blocks(
        self,
        caller: Callable[..., tuple[Any, Any]],
        function: Callable[..., Any],
        blocked: Sequence[Blocked],
        shared: dict[str, Any],
        retained: bool = True,
    ) -> tuple[Graph, list[Group], list[Any]]:
        blocks = list(zip(*(each.places for each in blocked), strict=True))
        graph, groups = self.graph(function), self.groups(len(blocks))
        bound: Any = partial(caller, partial(function, **shared))
        size = _size(tuple(shared.values())) if self._monitor else 0
        if len(groups) > FEW_TASKS or len(groups) * size > COPIED_BYTES:
            # The scheduler sends one copy, and workers pass it on.
            bound = TaskRef(graph.add(groups[0].home, _same, bound))
        if retained and caller is not _answer:
            self.retained_bytes += size
        keys = []
        for home, numbers in groups:
            places = [place for number in numbers for place in blocks[number]]
            run = partial(
                _run_group, numbers, len(blocks), retained, [position for _, position in places]
            )
            keys.append(graph.add(home, run, bound, *(self.argument(part) for part, _ in places)))
        return graph, groups, keys

    def argument(self, part: Any) -> Any:
        return part if self._monitor else DataNode(None, part)

    def submit(self, graph: Graph, keys: list[Any]) -> list[Any]:
        if self._monitor is None:
            return list(dask.threaded.get(graph.tasks, keys))
        return self._monitor.submit(graph.tasks, keys, graph.places)

    def _fetch(self, results: list[Any]) -> list[Any]:
        return self._monitor.gather(results) if self._monitor else results

    def _total(self, groups: list[Group], sums: list[Any]) -> Any:
        count = groups[-1].blocks.stop
        return _add(count, *self._fetch(sums)).replies[0, count]


class Group(NamedTuple):
    home: str  # a worker's address, or "" for any
    blocks: range


class Graph:
    def __init__(self, prefix: tuple[str, int]) -> None:
        self.prefix = prefix
        self.tasks: dict[Any, Task] = {}
        self.places: dict[Any, list[str]] = {}

    def add(self, home: str, function: Callable[..., Any], *arguments: Any) -> Any:
        key = (*self.prefix, len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        if home:
            self.places[key] = [home]
        return key

    def add_sums(self, groups: list[Group], keys: list[Any]) -> list[Any]:
        """The keys of the whole sum, or of its halves if the driver saves a hop by adding them."""
        if groups[0].home == groups[-1].home:
            return [self._add_sum(groups, keys, groups[-1].blocks.stop)]
        return self._add_halves(groups, keys, groups[-1].blocks.stop)

    def _add_halves(self, groups: list[Group], keys: list[Any], count: int) -> list[Any]:
        halves = slice(len(keys) // 2), slice(len(keys) // 2, None)
        return [self._add_sum(groups[half], keys[half], count) for half in halves]

    def _add_sum(self, groups: list[Group], keys: list[Any], count: int) -> Any:
        # Only a task on a group's own worker may take its Part: the state must not travel too.
        together = len(keys) <= FAN_IN and groups[0].home == groups[-1].home
        terms = keys if together else self._add_halves(groups, keys, count)
        return self.add(groups[0].home, partial(_add, count), *map(TaskRef, terms))


def _blocked(groups: list[Group], parts: list[Any]) -> Blocked:
    pairs = zip(groups, parts, strict=True)
    return Blocked((part, k) for group, part in pairs for k in range(len(group.blocks)))


def _run_group(
    numbers: range,
    count: int,
    retained: bool,
    positions: list[int],
    function: Callable[..., Any],
    *parts: Part,
) -> Part:
    given = [part.values[position] for part, position in zip(parts, positions, strict=True)]
    width, values = len(given) // len(numbers), []

    def replies() -> Iterator[Subtotals]:
        for k, number in enumerate(numbers):
            value, reply = function(*map(loaded, given[k * width : (k + 1) * width]))
            values.append(kept(value) if retained else value)
            yield {(number, number + 1): reply}

    total = merged(count, replies())
    return Part(tuple(values), total)


def _add(count: int, *parts: Part) -> Part:
    return Part((), merged(count, (part.replies for part in parts)))


def _telling(ended: Callable[[], None], function: Callable[..., Any], *arguments: Any) -> Any:
    result = function(*arguments)
    ended()
    return result


def _made(maker: Callable[[], Any]) -> Part:
    return Part((kept(maker()),), {})


def _values(part: Part) -> Part:
    return Part(part.values, {})


def _keep(function: Callable[..., Any], *values: Any) -> tuple[Any, None]:
    return function(*values), None


def _answer(function: Callable[..., Any], *values: Any) -> tuple[None, Any]:
    return None, function(*values)


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else getattr(value, "nbytes", 0)


def _same(value: Any) -> Any:
    return value


def _nothing(value: Any) -> None:
    return None
