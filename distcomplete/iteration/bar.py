"""A progress bar on standard error. It leaves no trace when the work is done."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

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
