"""The progress of a long ingest: a bar on a terminal, and a line for each phase elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from distcomplete.iteration.bar import Show, bar
from distcomplete.iteration.estimate import roughly

LONG_ENTRIES = 30_000_000  # Fewer are read within seconds.
# Each phase's usual share of the time, in their order.
SHARES = {"parsing": 0.2, "numbering": 0.1, "dealing": 0.25, "sorting": 0.25, "writing": 0.2}
ENOUGH = 0.03  # of the work, to judge the rest by


class Meter:
    """Counts the tasks of each phase as they end."""

    def __init__(self, show: Show = lambda share, text: None) -> None:
        self.show, self.started = show, time.monotonic()
        self.phase, self.before, self.tasks, self.ended = "", 0.0, 1, 0

    def begin(self, phase: str, tasks: int) -> None:
        self.before += SHARES.get(self.phase, 0)
        self.phase, self.tasks, self.ended = phase, max(tasks, 1), 0
        self._report()

    def tick(self) -> None:
        self.ended += 1
        self._report()

    def _report(self) -> None:
        share = self.before + SHARES.get(self.phase, 0) * min(self.ended / self.tasks, 1)
        left = (time.monotonic() - self.started) * (1 / share - 1) if share >= ENOUGH else 0
        estimate = f"; about {roughly(left)} left" if left >= 1 else ""
        self.show(share, f"ingest: {self.phase}{estimate}")


@contextmanager
def metered(enabled: bool, entries: int) -> Iterator[Meter]:
    if not enabled or entries < LONG_ENTRIES:
        yield Meter()
    elif sys.stderr.isatty():
        with bar("ingest") as show:
            yield Meter(show)
    else:
        yield Meter(_Lines())


class _Lines:
    phase = ""

    def __call__(self, share: float, text: str) -> None:
        if (phase := text.partition(";")[0]) != self.phase:
            self.phase = phase
            print(text, file=sys.stderr, flush=True)
