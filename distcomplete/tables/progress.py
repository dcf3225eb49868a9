"""The progress of `fill`, on standard error: a bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from distcomplete.iteration.progress import LINE_SECONDS


@contextmanager
def stage(name: str, rows: int | None, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of rows done."""
    if not shown:
        yield lambda count: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(name, total=rows)
            yield lambda count: bar.advance(task, count)
    else:
        done, last = 0, time.monotonic()

        def advance(count: int) -> None:
            nonlocal done, last
            done += count
            if time.monotonic() >= last + LINE_SECONDS:
                last, share = time.monotonic(), f" of {rows:,}" if rows else ""
                print(f"{name}: {done:,}{share} rows", file=sys.stderr, flush=True)

        print(name, file=sys.stderr, flush=True)
        yield advance
