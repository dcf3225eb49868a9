"""Work for many rows, as Dask tasks over runs of them. Work for a few is done at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

from distcomplete.iteration.bar import stage
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine

FEW_ROWS = 256  # that wait for no scheduler
TASK_LINES = 2**18  # of lists or their pools, at most
WAVE_TASKS = 8  # for each thread: the driver holds the results of one wave
Result = TypeVar("Result")
Work = Callable[[int, int], Result]  # for the rows from a start to a stop


def by_runs(
    work: Work[Result], count: int, most: int, engine: Engine, progress: bool = False
) -> Iterator[Result]:
    """The results for runs of at most so many rows, in order. The work goes once to each worker."""
    if count <= min(FEW_ROWS, most):
        yield work(0, count)
        return
    wave = WAVE_TASKS * max(engine.threads(), 1)
    height = min(most, max(FEW_ROWS, -(-count // wave)))
    runs = [(start, min(start + height, count)) for start in range(0, count, height)]
    held = engine.spread([work])
    with stage("making lists", count, progress) as advance:
        for own in (runs[first : first + wave] for first in range(0, len(runs), wave)):
            with single_threaded_blas():
                results = engine.collect(_run, held.repeated(len(own)), engine.spread(own))
            yield from results
            advance(own[-1][1] - own[0][0])


def _run(work: Work[Result], run: tuple[int, int]) -> Result:
    return work(*run)
