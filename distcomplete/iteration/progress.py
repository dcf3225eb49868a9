"""The progress of a fit, on standard error: a bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numba.core import event

from distcomplete.iteration.bar import LINE_SECONDS, Show, bar
from distcomplete.iteration.driver import Callback, Limits, Record
from distcomplete.iteration.estimate import Estimate


@contextmanager
def showing_progress(enabled: bool, limits: Limits) -> Iterator[list[Callback]]:
    """The callbacks that show it."""
    if not enabled:
        yield []
        return
    with event.install_listener("numba:compile", _CompileNotice()):
        if sys.stderr.isatty():
            with bar("loading the blocks") as show:
                yield [partial(_on_bar, show, Estimate(limits))]
        else:
            yield [_Lines(Estimate(limits))]


def describe(record: Record) -> str:
    figures = [f"iteration {record['iteration']}", f"rank {record['rank']}"]
    figures += [
        f"{name.replace('_', ' ')} {record[name]:.6g}"
        for name in ("objective", "residual", "validation_rmse")
        if name in record
    ]
    return f"{record['stage']}: {', '.join(figures)}, {record['seconds']:.1f} s"


class _Lines:
    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate
        self.shown: Record | None = None

    def __call__(self, record: Record) -> None:
        self.estimate.add(record)
        last = self.shown
        if (
            not last
            or last["stage"] != record["stage"]
            or record["seconds"] >= last["seconds"] + LINE_SECONDS
        ):
            self.shown = record
            line = "; ".join(filter(None, [describe(record), str(self.estimate)]))
            print(line, file=sys.stderr, flush=True)


def _on_bar(show: Show, estimate: Estimate, record: Record) -> None:
    estimate.add(record)
    parts = [record["stage"], f"iteration {record['iteration']}", f"rank {record['rank']}"]
    show(estimate.share_done, ", ".join(filter(None, [*parts, str(estimate)])))


class _CompileNotice(event.Listener):
    def __init__(self) -> None:
        self.unsaid = threading.Lock()

    def on_start(self, event: Any) -> None:
        if self.unsaid.acquire(blocking=False):
            print("compiling kernels for this machine; later runs reuse them", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass
