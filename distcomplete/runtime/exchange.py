"""Moving data between two sets of blocks. It goes from worker to worker, never by the driver."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import TaskRef

from distcomplete.runtime.engine import Blocked, Engine, Graph, Group, Part
from distcomplete.runtime.spill import kept, loaded, memory_limit

SHUFFLE_BLOCKS = 8  # the most that one task of a shuffle puts together
NEARLY_ALL = 0.75  # of a table's rows: beyond it, picking them out costs more than sending all


def shuffle(
    engine: Engine,
    sources: Blocked,
    targets: int,
    cut: Callable[[Any, int], Any],
    join: Callable[[int, list[Any]], Any],
) -> Blocked:
    """Target k is `join(k, [cut(source, k) for each source])`.

    It goes in waves of one task for each thread, so that few slices exist at a time.
    """
    senders, threads = _hosts(engine, len(sources), SHUFFLE_BLOCKS * 4), engine.threads()
    places: dict[int, tuple[Any, int]] = {}
    receivers = _hosts(engine, targets, min(SHUFFLE_BLOCKS, math.ceil(targets / threads)))
    waves = math.ceil(len(receivers) / threads)
    for wave in (receivers[first::waves] for first in range(waves)):
        graph, keys = engine.graph(shuffle), []
        for home, blocks in wave:
            slicing = partial(_slices, cut, blocks)
            slices = [TaskRef(_add(engine, graph, each, sources, slicing)) for each in senders]
            keys.append(graph.add(home, partial(_joined, join, blocks), *slices))
        parts = engine.submit(graph, keys)
        engine.wait(Blocked((part, 0) for part in parts))
        for (_, blocks), part in zip(wave, parts, strict=True):
            places |= {block: (part, k) for k, block in enumerate(blocks)}
    return Blocked(places[block] for block in range(targets))


class Routes:
    """Brings each worker the rows of a table in panels that its blocks touch, once for them all.

    `touched(block)` gives indices of rows, and panel k holds those from `bounds[k]`. Threads share
    the whole table.
    """

    def __init__(
        self, engine: Engine, blocks: Blocked, touched: Callable[[Any], Any], bounds: np.ndarray
    ) -> None:
        self.engine, self.blocks, self.touched, self.bounds = engine, blocks, touched, bounds
        self._hosts: list[Group] = []
        self._wanted: list[Any] = []

    def tables(self, panels: Blocked, stack: Callable[[list[Any]], Any]) -> Blocked:
        """For each block: `stack` of the rows, and each row's place there or None if it is all."""
        engine, hosts = self.engine, _hosts(self.engine, len(self.blocks))
        if hosts != self._hosts:
            self._hosts, self._wanted = hosts, self._survey(hosts)
        graph, keys = engine.graph(stack), []
        for (home, _), wanted in zip(hosts, map(engine.argument, self._wanted), strict=True):
            slices = [
                _add(
                    engine,
                    graph,
                    sender,
                    panels,
                    partial(_pick, self.bounds[sender.blocks]),
                    wanted,
                )
                for sender in _hosts(engine, len(panels))
            ]
            keys.append(graph.add(home, partial(_table, stack), wanted, *map(TaskRef, slices)))
        tables = zip(hosts, engine.submit(graph, keys), strict=True)
        return Blocked((table, 0) for host, table in tables for _ in host.blocks)

    def _survey(self, hosts: list[Group]) -> list[Any]:
        graph, height = self.engine.graph(_mask), int(self.bounds[-1])
        masking = partial(_mask, self.touched if len(hosts) > 1 else None, height)
        keys = [_add(self.engine, graph, host, self.blocks, masking) for host in hosts]
        return self.engine.submit(graph, keys)


def _hosts(engine: Engine, count: int, most: int | None = None) -> list[Group]:
    """The blocks of each worker, in runs of at most so many."""
    hosts = []
    for home, groups in groupby(engine.groups(count), lambda group: group.home):
        own = [block for group in groups for block in group.blocks]
        blocks, size = range(own[0], own[-1] + 1), most or count
        hosts += [Group(home, blocks[at : at + size]) for at in range(0, len(blocks), size)]
    return hosts


def _add(
    engine: Engine,
    graph: Graph,
    host: Group,
    values: Blocked,
    function: Callable[..., Any],
    *more: Any,
) -> Any:
    """A task that calls `function(values of the host's blocks, *more)`."""
    parts, positions = zip(*values.places[host.blocks.start : host.blocks.stop], strict=True)
    call = partial(_with_values, function, positions)
    return graph.add(host.home, call, *map(engine.argument, parts), *more)


def _with_values(function: Callable[..., Any], positions: Sequence[int], *given: Any) -> Any:
    values = (loaded(part.values[at]) for part, at in zip(given, positions, strict=False))
    return function(values, *given[len(positions) :])


def _slices(cut: Callable[[Any, int], Any], targets: range, sources: Any) -> Any:
    slices = [[cut(source, target) for target in targets] for source in sources]
    # They live only until they are joined, which is seldom worth a trip to the disk.
    return kept(slices, compress=False) if sizeof(slices) > memory_limit() // 16 else slices


def _joined(join: Callable[[int, list[Any]], Any], targets: range, *sent: Any) -> Part:
    by_target = zip(
        targets, zip(*(row for rows in sent for row in loaded(rows)), strict=True), strict=True
    )
    return Part(tuple(kept(join(target, list(slices))) for target, slices in by_target), {})


def _mask(touched: Callable[[Any], Any] | None, height: int, blocks: Any) -> np.ndarray | None:
    if touched is None:
        return None
    mask = np.zeros(height, bool)
    for block in blocks:
        mask[touched(block)] = True
    return mask if np.count_nonzero(mask) < NEARLY_ALL * height else None


def _pick(starts: np.ndarray, panels: Any, mask: np.ndarray | None) -> list[np.ndarray]:
    if mask is None:
        return list(panels)
    pairs = zip(starts, panels, strict=True)
    return [panel.compress(mask[start : start + len(panel)], axis=0) for start, panel in pairs]


def _table(stack: Callable[[list[Any]], Any], mask: np.ndarray | None, *slices: Any) -> Part:
    places = None if mask is None else np.cumsum(mask, dtype=np.uint32) - np.uint32(1)
    return Part(((stack([panel for panels in slices for panel in panels]), places),), {})
