"""The progress of `fill`, on standard error: a bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from distcomplete.iteration.bar import bar
from distcomplete.iteration.progress import LINE_SECONDS


@contextmanager
def stage(name: str, rows: int | None, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of rows done."""
    done, last = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, last
        done += count
        text = f"{name}: {done:,} of {rows:,} rows" if rows else f"{name}: {done:,} rows"
        if show:
            show(done / rows if rows else 0, text)
        elif shown and time.monotonic() >= last + LINE_SECONDS:
            last = time.monotonic()
            print(text, file=sys.stderr, flush=True)

    with ExitStack() as stack:
        show = stack.enter_context(bar(name)) if shown and sys.stderr.isatty() else None
        if shown and not show:
            print(name, file=sys.stderr, flush=True)
        yield advance
