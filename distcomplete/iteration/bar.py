"""Progress on standard error: a bar on a terminal, which leaves no trace, and lines elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

LINE_SECONDS = 5.0  # between plain lines within one stage
Show = Callable[[float, str], None]  # takes the share that is done, and a description


@contextmanager
def bar(description: str) -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(16), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(description, total=None)

        def show(share: float, text: str) -> None:
            done = max(share, progress.tasks[0].completed)  # It never moves back.
            progress.update(task, description=text, total=1, completed=min(done, 0.99))

        yield show


@contextmanager
def stage(
    name: str, total: int | None, shown: bool, unit: str = "rows"
) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number that is done."""
    done, last = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, last
        done += count
        text = f"{name}: {done:,} of {total:,} {unit}" if total else f"{name}: {done:,} {unit}"
        if show:
            show(done / total if total else 0, text)
        elif shown and time.monotonic() >= last + LINE_SECONDS:
            last = time.monotonic()
            print(text, file=sys.stderr, flush=True)

    with ExitStack() as stack:
        show = stack.enter_context(bar(name)) if shown and sys.stderr.isatty() else None
        if shown and not show:
            print(name, file=sys.stderr, flush=True)
        yield advance
