"""Moving data between two sets of blocks. It goes from worker to worker, never by the driver."""

from __future__ import annotations

import math
import pickle
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import TaskRef
from dask.typing import Key

from distcomplete.runtime.engine import Blocked, Engine, Graph, TaskGroup, TaskResult
from distcomplete.runtime.spill import kept, loaded, memory_limit

SHUFFLE_BLOCKS = 16  # the most that one task of a shuffle puts together
NEARLY_ALL = 0.75  # of a table's rows: beyond it, picking them out costs more than sending all
TASK_ROWS, TASK_PANELS = 4096, 10  # either is worth a task of their own to copy

Allocate = Callable[[int, np.ndarray], np.ndarray]  # a table of this height, for rows like these


def shuffle(
    engine: Engine,
    sources: Blocked,
    targets: int,
    cut: Callable[[Any, int], Any],
    join: Callable[[int, list[Any]], Any],
    at_once: int | None = None,
) -> Blocked:
    """Target k is `join(k, [cut(source, k) for each source])`.

    It goes in waves of one task for each thread, so that few slices exist at a time. A task joins
    no more targets than `at_once`.
    """
    senders, threads = _hosts(engine, len(sources), SHUFFLE_BLOCKS * 4), engine.threads()
    places: dict[int, tuple[Any, int]] = {}
    receivers = _hosts(engine, targets, min(at_once or SHUFFLE_BLOCKS, -(-targets // threads)))
    waves = math.ceil(len(receivers) / threads)
    for wave in (receivers[first::waves] for first in range(waves)):
        graph, keys = engine.graph(shuffle), []
        for home, blocks in wave:
            slicing = partial(_slices, cut, blocks)
            slices = [TaskRef(engine.add_task(graph, each, slicing, [sources])) for each in senders]
            keys.append(graph.add(home, partial(_joined, join, blocks), *slices))
        parts = engine.submit(graph, keys)
        if engine.client and waves > 1:
            engine.wait(Blocked((part, 0) for part in parts))
        for (_, blocks), part in zip(wave, parts, strict=True):
            places |= {block: (part, k) for k, block in enumerate(blocks)}
    return Blocked(places[block] for block in range(targets))


class StackedPanels(NamedTuple):
    """Panels, stacked."""

    rows: np.ndarray
    places: np.ndarray | None  # of each row of the panels among these; None if all are here


class Routes:
    """Brings blocks the rows that they touch of a table in panels, once for each worker.

    `touched(block)` gives indices of rows, and panel k holds those from `bounds[k]`.

    W workers stand in a grid of √W bands. For each band of receivers, one worker in each band of
    senders gathers the rows that those touch, and passes them on. That makes 3W tasks, where a
    slice from each worker to each would make W².
    """

    def __init__(
        self, engine: Engine, blocks: Blocked, touched: Callable[[Any], Any], bounds: np.ndarray
    ) -> None:
        self.engine, self.blocks, self.touched, self.bounds = engine, blocks, touched, bounds
        self._hosts: list[TaskGroup] = []
        self._wanted: list[Any] = []  # for each band, the future of a mask of the rows, or of None

    def tables(self, graph: Graph, panels: Blocked, allocate: Allocate) -> Blocked:
        """A Table for each block, as tasks of the graph."""
        if self.engine.client is None:
            table = self._shared(graph, panels, allocate)
            return Blocked([(TaskRef(table), 0)], graph).repeated(len(self.blocks))
        engine, hosts = self.engine, _hosts(self.engine, len(self.blocks))
        if hosts != self._hosts:
            self._hosts, self._wanted = hosts, self._survey(hosts)
        senders = _bands(_hosts(engine, len(panels)))
        sent = [[engine.add_task(graph, each, list, [panels]) for each in band] for band in senders]
        places = []
        for number, (band, wanted) in enumerate(
            zip(_bands(hosts), map(engine.argument, self._wanted), strict=True)
        ):
            relays = []
            for own, keys in zip(senders, sent, strict=True):
                pick = partial(_pick, int(self.bounds[own[0].blocks.start]))
                relays.append(graph.add(own[number % len(own)].home, pick, wanted, *_refs(keys)))
            for home, blocks in band:
                table = graph.add(home, partial(_stacked, allocate), wanted, *_refs(relays))
                places += [(TaskRef(table), 0)] * len(blocks)
        return Blocked(places, graph)

    def _shared(self, graph: Graph, panels: Blocked, allocate: Allocate) -> Key:
        """Threads share one table, and fill it side by side."""
        engine, height = self.engine, int(self.bounds[-1])
        table, count = _SharedTable(allocate, height), len(panels)
        tasks = min(engine.threads(), count, max(height // TASK_ROWS, count // TASK_PANELS, 1))
        middles = (self.bounds[1:] + self.bounds[:-1]) * tasks // 2  # Panels differ in height.
        edges = {*middles.searchsorted(height * np.arange(tasks)).tolist(), count}
        keys = [
            engine.add_task(
                graph,
                TaskGroup("", range(*run)),
                partial(table.fill, self.bounds[run[0]]),
                [panels],
            )
            for run in pairwise(sorted(edges))
        ]
        return keys[0] if len(keys) == 1 else graph.add("", _first, *_refs(keys))

    def _survey(self, hosts: list[TaskGroup]) -> list[Any]:
        engine, keys = self.engine, []
        graph, masking = engine.graph(_mask), partial(_mask, self.touched, int(self.bounds[-1]))
        for band in _bands(hosts):
            masks = [engine.add_task(graph, host, masking, [self.blocks]) for host in band]
            keys.append(graph.add(band[0].home, _wanted, *_refs(masks)))
        return engine.submit(graph, keys)


class _SharedTable:
    def __init__(self, allocate: Allocate, height: int) -> None:
        self.allocate, self.lock = partial(allocate, height), threading.Lock()
        self.rows: np.ndarray | None = None

    def fill(self, start: int, panels: Iterable[list[np.ndarray]]) -> TaskResult:
        for (panel,) in panels:
            with self.lock:
                rows = self.rows = self.allocate(panel) if self.rows is None else self.rows
            start = _put(rows, start, panel)
        return TaskResult((StackedPanels(rows, None),), {})


def _hosts(engine: Engine, count: int, most: int | None = None) -> list[TaskGroup]:
    """The blocks of each worker, in runs of at most so many."""
    hosts = []
    for home, groups in groupby(engine.groups(count), lambda group: group.home):
        own = [block for group in groups for block in group.blocks]
        blocks, size = range(own[0], own[-1] + 1), most or count
        hosts += [TaskGroup(home, blocks[at : at + size]) for at in range(0, len(blocks), size)]
    return hosts


def _bands(hosts: list[TaskGroup]) -> list[list[TaskGroup]]:
    size = round(math.sqrt(len(hosts)))
    return [hosts[at : at + size] for at in range(0, len(hosts), size)]


def _refs(keys: Iterable[Key]) -> list[TaskRef]:
    return [TaskRef(key) for key in keys]


def _slices(cut: Callable[[Any, int], Any], targets: range, sources: Iterable[list[Any]]) -> Any:
    slices = [[cut(source, target) for target in targets] for (source,) in sources]
    # They live only until they are joined, which is seldom worth a trip to the disk.
    return (
        kept(slices, compress=False) if sizeof(slices) > memory_limit() // 16 else _Parcel(slices)
    )


class _Parcel(list[Any]):
    """It travels as one buffer. Dask would send each small array as a frame of its own."""

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return pickle.loads, (np.frombuffer(pickle.dumps(list(self), 5), np.uint8),)


def _joined(join: Callable[[int, list[Any]], Any], targets: range, *sent: Any) -> TaskResult:
    by_target = zip(
        targets, zip(*(row for rows in sent for row in loaded(rows)), strict=True), strict=True
    )
    return TaskResult(tuple(kept(join(target, list(slices))) for target, slices in by_target), {})


def _mask(touched: Callable[[Any], Any], height: int, blocks: Iterable[list[Any]]) -> np.ndarray:
    mask = np.zeros(height, bool)
    for (block,) in blocks:
        mask[touched(block)] = True
    return mask


def _wanted(*masks: np.ndarray) -> np.ndarray | None:
    mask = reduce(np.logical_or, masks)
    return mask if np.count_nonzero(mask) < NEARLY_ALL * len(mask) else None


def _pick(start: int, mask: np.ndarray | None, *sent: list[list[np.ndarray]]) -> list[np.ndarray]:
    picked = []
    for (panel,) in (block for blocks in sent for block in blocks):
        picked.append(panel if mask is None else panel[mask[start : start + len(panel)]])
        start += len(panel)
    return picked


def _stacked(
    allocate: Allocate, mask: np.ndarray | None, *relayed: Sequence[np.ndarray]
) -> TaskResult:
    panels, start = [panel for each in relayed for panel in each], 0
    rows = allocate(sum(map(len, panels)), panels[0])
    for panel in panels:
        start = _put(rows, start, panel)
    places = None if mask is None else np.cumsum(mask, dtype=np.uint32) - np.uint32(1)
    return TaskResult((StackedPanels(rows, places),), {})


def _put(rows: np.ndarray, start: int, panel: np.ndarray) -> int:
    """A table that is wider than the panel gets zeros there. Returns where the next one starts."""
    own = rows[start : start + len(panel)]
    if own.shape != panel.shape:
        own.fill(0)
    own[tuple(map(slice, panel.shape))] = panel
    return start + len(panel)


def _first(*parts: TaskResult) -> TaskResult:
    return parts[0]
