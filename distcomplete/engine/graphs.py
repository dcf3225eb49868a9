"""Dask graphs over row blocks. The same graph runs on threads and on a cluster."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.threaded
from dask.task_spec import DataNode, Task, TaskRef

from distcomplete.engine.sums import add_up

if TYPE_CHECKING:
    from distributed import Client

FAN_IN = 4


class Blocked:
    """One value for each block. On a cluster the values stay on the workers.

    Each part is (or is a future of) a pair whose first item is the value: a task that also has a
    reply then needs no second task to split the two.
    """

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

    def create(self, makers: Iterable[Callable[[], Any]]) -> Blocked:
        """The results of calling each maker in a task."""
        name = _unique("create")
        tasks = [Task((name, k), _keep, maker) for k, maker in enumerate(makers)]
        return Blocked(self._run(tasks, [task.key for task in tasks]))

    def spread(self, values: Iterable[Any]) -> Blocked:
        """Small values that the driver has, one for each block."""
        return self.create(partial(_same, value) for value in values)

    def map(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Blocked:
        tasks, keys = self._block_tasks(_keep, function, blocked, shared)
        return Blocked(self._run(tasks, keys))

    def sum(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> Any:
        """The sum of the replies, in an order that depends on the blocks alone."""
        tasks, keys = self._block_tasks(_call, function, blocked, shared)
        return self._fetch(self._run(tasks, [_add_tree(tasks, keys)]))[0]

    def sweep(
        self, function: Callable[..., tuple[Any, Any]], *blocked: Blocked, **shared: Any
    ) -> tuple[Blocked, Any]:
        """For a function that returns (state, reply): the states and the sum of the replies."""
        tasks, keys = self._block_tasks(_call, function, blocked, shared)
        name = _unique("reply")
        replies = [Task((name, k), _reply, TaskRef(key)) for k, key in enumerate(keys)]
        tasks += replies
        *states, summed = self._run(tasks, [*keys, _add_tree(tasks, [r.key for r in replies])])
        return Blocked(states), self._fetch([summed])[0]

    def collect(self, function: Callable[..., Any], *blocked: Blocked, **shared: Any) -> list[Any]:
        """Each block's result, on the driver."""
        return self._fetch(self._run(*self._block_tasks(_call, function, blocked, shared)))

    def _block_tasks(
        self,
        caller: Callable[..., Any],
        function: Callable[..., Any],
        blocked: Sequence[Blocked],
        shared: dict[str, Any],
    ) -> tuple[list[Any], list[Any]]:
        # A stable prefix lets the scheduler learn how long this function takes.
        name = _unique(getattr(function, "__name__", "block").strip("_").replace("_", ""))
        bound = DataNode(_unique("shared"), partial(function, **shared))
        tasks = [
            Task((name, k), caller, bound.ref(), *map(self._argument, parts))
            for k, parts in enumerate(zip(*(each.parts for each in blocked), strict=True))
        ]
        return [bound, *tasks], [task.key for task in tasks]

    def _argument(self, part: Any) -> Any:
        return part if self.client else DataNode(None, part)

    def _run(self, tasks: list[Any], keys: list[Any]) -> list[Any]:
        graph = {task.key: task for task in tasks}
        if self.client is None:
            return list(dask.threaded.get(graph, keys))
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return list(self.client.get(graph, keys, sync=False))

    def _fetch(self, results: list[Any]) -> list[Any]:
        return self.client.gather(results) if self.client else results


def _add_tree(tasks: list[Any], keys: list[Any]) -> Any:
    """Append the tasks that sum `keys`, and return the key of the sum."""
    while len(keys) > 1:
        name = _unique("sum")
        level = [
            Task((name, k), add_up, *map(TaskRef, keys[k : k + FAN_IN]))
            for k in range(0, len(keys), FAN_IN)
        ]
        tasks += level
        keys = [task.key for task in level]
    return keys[0]


def _unique(prefix: str) -> str:
    return f"{prefix}-{uuid.uuid4().hex}"


def _call(function: Callable[..., Any], *parts: tuple[Any, Any]) -> Any:
    return function(*(part[0] for part in parts))


def _keep(function: Callable[..., Any], *parts: tuple[Any, Any]) -> tuple[Any, None]:
    return _call(function, *parts), None


def _reply(part: tuple[Any, Any]) -> Any:
    return part[1]


def _same(value: Any) -> Any:
    return value
