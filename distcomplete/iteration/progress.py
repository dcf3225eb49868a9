"""The progress of a fit, on standard error: a bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from distcomplete.iteration.driver import Callback, Record

LINE_SECONDS = 5.0  # between plain lines within one stage


@contextmanager
def showing_progress(enabled: bool) -> Iterator[list[Callback]]:
    """The callbacks that show it."""
    if not enabled:
        yield []
        return
    with event.install_listener("numba:compile", _CompileNotice()):
        if sys.stderr.isatty():
            with _bar() as bar:
                yield [bar]
        else:
            yield [_Lines()]


def describe(record: Record) -> str:
    figures = [f"iteration {record['iteration']}", f"rank {record['rank']}"]
    figures += [
        f"{name.replace('_', ' ')} {record[name]:.6g}"
        for name in ("objective", "residual", "validation_rmse")
        if name in record
    ]
    return f"{record['stage']}: {', '.join(figures)}, {record['seconds']:.1f} s"


class _Lines:
    def __init__(self) -> None:
        self.shown: Record | None = None

    def __call__(self, record: Record) -> None:
        last = self.shown
        if (
            not last
            or last["stage"] != record["stage"]
            or record["seconds"] >= last["seconds"] + LINE_SECONDS
        ):
            self.shown = record
            print(describe(record), file=sys.stderr, flush=True)


@contextmanager
def _bar() -> Iterator[Callback]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    with Progress(
        BarColumn(8), TextColumn("{task.description}"), console=Console(stderr=True)
    ) as bar:
        task = bar.add_task("loading the blocks", total=None)
        yield lambda record: bar.update(task, description=describe(record))
        bar.update(task, total=1, completed=1)


class _CompileNotice(event.Listener):
    def __init__(self) -> None:
        self.unsaid = threading.Lock()

    def on_start(self, event: Any) -> None:
        if self.unsaid.acquire(blocking=False):
            print("compiling kernels for this machine; later runs reuse them", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass
