"""Dask graphs over blocks. The same graph runs on threads and on a cluster."""

from __future__ import annotations

import itertools
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import call, itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.local
import dask.system
import dask.threaded
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from distcomplete.core.forks import at_fork
from distcomplete.runtime.monitor import monitor_of
from distcomplete.runtime.spill import kept, loaded
from distcomplete.runtime.sums import Subtotals, merged

if TYPE_CHECKING:
    from distributed import Client

GROUP_BLOCKS = 16  # the most that one task runs, so that a worker can spill the others
LEAST_TASKS = 4  # on threads, so that a slow one need not be waited for
FAN_IN = 4  # the most replies that one task adds
FEW_TASKS = 8  # beyond which tasks share one copy of their arguments
COPIED_BYTES = 16 * 2**20  # of shared arguments, up to which each task gets its own copy

# For one value: a Part's number and a place in it, or a function and the recipes of its arguments.
Recipe = tuple[int | Callable[..., Any], Any]


def _forget_pools() -> None:
    """Dask's pools have no threads in a forked child, which would wait on them for ever."""
    dask.threaded.default_pool, dask.threaded.pools_lock = None, threading.Lock()
    dask.threaded.pools.clear()


at_fork(after_in_child=_forget_pools)


class TaskResult(NamedTuple):
    """What a task returns: a value for each of its blocks, and their replies."""

    values: tuple[Any, ...]
    replies: Subtotals


class Blocked:
    """One value for each block: a place in a Part, or in the future of one on its worker.

    With a `graph`, the Parts are tasks of it, and the one call that reads them runs them too.
    """

    def __init__(self, places: Iterable[tuple[Any, int]], graph: Graph | None = None) -> None:
        self.places, self.graph = list(places), graph

    def __len__(self) -> int:
        return len(self.places)

    def repeated(self, count: int) -> Blocked:
        """Of one value that many blocks read. Each worker fetches it once."""
        return Blocked(self.places * count, self.graph)

    def recipes(self, blocks: range, parts: dict[int, tuple[int, Any]]) -> list[Recipe]:
        """How a task finds these blocks' values among `parts`, which gains those that it needs."""
        return [
            (parts.setdefault(id(part), (len(parts), part))[0], position)
            for part, position in self.places[blocks.start : blocks.stop]
        ]


class View(Blocked):
    """A function of other values, which is not kept: each task that reads it works it out."""

    def __init__(self, function: Callable[..., Any], inputs: Sequence[Blocked]) -> None:
        self.function, self.inputs, self.graph = function, inputs, None

    def __len__(self) -> int:
        return len(self.inputs[0])

    def recipes(self, blocks: range, parts: dict[int, tuple[int, Any]]) -> list[Recipe]:
        inputs = (each.recipes(blocks, parts) for each in self.inputs)
        return [(self.function, own) for own in zip(*inputs, strict=True)]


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
        """The result of calling each maker."""
        makers = list(makers)
        return self.create_runs(len(makers), lambda run: partial(map, call, _of(makers, run)))

    def create_runs(
        self, count: int, maker: Callable[[range], Callable[[], Iterable[Any]]]
    ) -> Blocked:
        """For neighbours that share work. A task calls `maker(its blocks)` for their values."""
        graph, groups = self.graph(call), self.groups(count)
        keys = [graph.add(home, partial(_made, maker(blocks))) for home, blocks in groups]
        return _blocked(groups, self.submit(graph, keys))

    def spread(self, values: Iterable[Any]) -> Blocked:
        """Small values that the driver has, one for each block."""
        if self._monitor is None:
            return Blocked((TaskResult((value,), {}), 0) for value in values)
        return self.create(partial(_same, value) for value in values)

    def view(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Blocked:
        """As `map`, for a cheap function: it costs no graph and no memory, but runs on each use."""
        self.retained_bytes += _size(tuple(shared.values())) if self._monitor else 0
        return View(partial(function, **shared), blocked)

    def map(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Blocked:
        graph, groups, keys = self._over_blocks(_keep, function, blocked, shared)
        return _blocked(groups, self.submit(graph, keys))

    def sum(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Any:
        """The sum of the replies, in an order that depends on the blocks alone."""
        graph, groups, keys = self._over_blocks(_answer, function, blocked, shared)
        return self._total(groups, self.submit(graph, self._sums(graph, groups, keys)))

    def sweep(
        self, function: Callable[..., tuple[Any, Any]], *blocked: Blocked, **shared: Any
    ) -> tuple[Blocked, Any]:
        """For a function that returns (state, reply): the states and the sum of the replies."""
        graph, groups, keys = self._over_blocks(call, function, blocked, shared)
        results = self.submit(graph, [*keys, *self._sums(graph, groups, keys)])
        return _blocked(groups, results[: len(keys)]), self._total(groups, results[len(keys) :])

    def collect(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> list[Any]:
        """Each block's result, on the driver."""
        graph, _, keys = self._over_blocks(_keep, function, blocked, shared, retained=False)
        return [value for part in self._fetch(self.submit(graph, keys)) for value in part.values]

    def collect_runs(
        self, function: Callable[..., Any], blocked: Blocked, groups: Sequence[TaskGroup] = ()
    ) -> list[Any]:
        """For each task, `function(its blocks' numbers, their values)`, on the driver."""
        graph = self.graph(function)
        keys = [
            self.add_task(graph, group, partial(_on_run, function, group.blocks), [blocked])
            for group in groups or self.groups(len(blocked))
        ]
        return self._fetch(self.submit(graph, keys))

    def wait(self, blocked: Blocked) -> None:
        """Until the values exist. On a cluster, `create` and `map` return before that."""
        if self._monitor and len(blocked):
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

    def groups(self, blocks: int) -> list[TaskGroup]:
        """A run of neighbours for each thread, so that blocks beyond the threads cost no tasks."""
        slots = self._monitor.slots() if self._monitor else [""] * max(self.threads(), LEAST_TASKS)
        edges = [(2 * blocks * k + len(slots) - 1) // (2 * len(slots)) for k in range(len(slots))]
        return [
            TaskGroup(slot, range(start, min(start + GROUP_BLOCKS, stop)))
            for slot, first, stop in zip(slots, edges, [*edges[1:], blocks], strict=True)
            for start in range(first, stop, GROUP_BLOCKS)
        ]

    def add_task(
        self,
        graph: Graph,
        group: TaskGroup,
        function: Callable[..., Any],
        blocked: Sequence[Blocked],
        *more: Any,
    ) -> Key:
        """A task that calls `function(for each of its blocks a list of their values, *more)`."""
        parts: dict[int, tuple[int, Any]] = {}
        recipes = list(zip(*(each.recipes(group.blocks, parts) for each in blocked), strict=True))
        given = [self.argument(part) for _, part in parts.values()]
        return graph.add(group.home, partial(_follow, function, recipes, len(given)), *given, *more)

    def argument(self, part: Any) -> Any:
        return part if self._monitor or isinstance(part, TaskRef) else DataNode(None, part)

    def submit(self, graph: Graph, keys: list[Key]) -> list[Any]:
        if not keys:
            return []
        if self._monitor:
            return self._monitor.submit(graph.tasks, keys, graph.places)
        alone = len(set(keys)) == 1 and len(graph.tasks) <= 2  # so no other thread could help
        return list((dask.local.get_sync if alone else dask.threaded.get)(graph.tasks, keys))

    def _over_blocks(
        self,
        caller: Callable[..., tuple[Any, Any]],
        function: Callable[..., Any],
        blocked: Sequence[Blocked],
        shared: dict[str, Any],
        retained: bool = True,
    ) -> tuple[Graph, list[TaskGroup], list[Key]]:
        (count,) = {len(each) for each in blocked}
        graph = next((each.graph for each in blocked if each.graph), None) or self.graph(function)
        bound: Any = partial(caller, partial(function, **shared))
        groups = self.groups(count)
        if self._monitor:
            size = _size(tuple(shared.values()))
            self.retained_bytes += size * (retained and caller is not _answer)
            if len(groups) > FEW_TASKS or len(groups) * size > COPIED_BYTES:
                # The scheduler sends one copy, and workers pass it on.
                bound = TaskRef(graph.add(groups[0].home, _same, bound))
        runs = [partial(_run_group, group.blocks, count, retained) for group in groups]
        keys = [
            self.add_task(graph, *each, blocked, bound) for each in zip(groups, runs, strict=True)
        ]
        return graph, groups, keys

    def _sums(self, graph: Graph, groups: list[TaskGroup], keys: list[Key]) -> list[Key]:
        """The keys of the subtotals that the driver adds. On a cluster they are few."""
        if self._monitor is None:
            return keys
        adding = partial(_add, groups[-1].blocks.stop)
        # Only a task on a group's own worker may take its Part: the state must not travel too.
        terms = [(group.home, key) for group, key in zip(groups, keys, strict=True)]
        runs = [list(run) for _, run in itertools.groupby(terms, itemgetter(0))]
        while True:
            runs = [run[at : at + FAN_IN] for run in runs for at in range(0, len(run), FAN_IN)]
            terms = [
                (run[0][0], graph.add(run[0][0], adding, *(TaskRef(key) for _, key in run)))
                for run in runs
            ]
            if len(terms) <= FAN_IN:
                return [key for _, key in terms]
            runs = [terms]

    def _fetch(self, results: list[Any]) -> list[Any]:
        return self._monitor.gather(results) if self._monitor else results

    def _total(self, groups: list[TaskGroup], sums: list[Any]) -> Any:
        count = groups[-1].blocks.stop
        return _add(count, *self._fetch(sums)).replies[0, count]


class TaskGroup(NamedTuple):
    home: str  # a worker's address, or "" for any
    blocks: range


class Graph:
    def __init__(self, prefix: tuple[str, int]) -> None:
        self.prefix = prefix
        self.tasks: dict[Key, Task] = {}
        self.places: dict[Key, list[str]] = {}

    def add(self, home: str, function: Callable[..., Any], *arguments: Any) -> Key:
        key = (*self.prefix, len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        if home:
            self.places[key] = [home]
        return key


def _blocked(groups: list[TaskGroup], parts: list[Any]) -> Blocked:
    pairs = zip(groups, parts, strict=True)
    return Blocked((part, k) for group, part in pairs for k in range(len(group.blocks)))


def _of(items: list[Any], blocks: range) -> list[Any]:
    return items[blocks.start : blocks.stop]


def _follow(
    function: Callable[..., Any], recipes: list[tuple[Recipe, ...]], parts: int, *given: Any
) -> Any:
    return function(([_value(each, given) for each in block] for block in recipes), *given[parts:])


def _value(recipe: Recipe, parts: Sequence[TaskResult]) -> Any:
    source, own = recipe
    if isinstance(source, int):
        return loaded(parts[source].values[own])
    return source(*(_value(each, parts) for each in own))


def _on_run(function: Callable[..., Any], numbers: range, blocks: Iterable[list[Any]]) -> Any:
    return function(numbers, [value for (value,) in blocks])


def _run_group(
    numbers: range,
    count: int,
    retained: bool,
    blocks: Iterable[list[Any]],
    function: Callable[..., Any],
) -> TaskResult:
    values = []

    def replies() -> Iterator[Subtotals]:
        for number, (value, reply) in zip(
            numbers, itertools.starmap(function, blocks), strict=True
        ):
            values.append(kept(value) if retained else value)
            yield {(number, number + 1): reply}

    total = merged(count, replies())
    return TaskResult(tuple(values), total)


def _add(count: int, *parts: TaskResult) -> TaskResult:
    return TaskResult((), merged(count, (part.replies for part in parts)))


def _telling(ended: Callable[[], None], function: Callable[..., Any], *arguments: Any) -> Any:
    result = function(*arguments)
    ended()
    return result


def _made(maker: Callable[[], Iterable[Any]]) -> TaskResult:
    return TaskResult(tuple(map(kept, maker())), {})


def _keep(function: Callable[..., Any], *values: Any) -> tuple[Any, None]:
    return function(*values), None


def _answer(function: Callable[..., Any], *values: Any) -> tuple[None, Any]:
    return None, function(*values)


def _size(value: Any) -> int:
    if isinstance(value, tuple):
        return sum(map(_size, value))
    return value.nbytes if isinstance(value, np.ndarray) else 0


def _same(value: Any) -> Any:
    return value


def _nothing(value: Any) -> None:
    return None
