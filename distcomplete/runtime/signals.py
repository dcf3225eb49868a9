"""SIGINT and SIGTERM, as an exception that can wait for the end of an iteration."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

ECHO_SECONDS = 0.05  # `timeout` and other wrappers deliver one signal twice


class Interrupted(KeyboardInterrupt):
    """SIGINT or SIGTERM stopped the work. The message says what was saved."""

    def __init__(self, message: str = "interrupted", signal: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.signal = int(signal)


class Signals:
    """Raises Interrupted at a signal, but only notes the first one while `deferred`."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._deferring = False
        self._time = 0.0

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """The caller looks at `received`; what it has not acted on is raised at the end."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        if self.received:
            raise self.interruption()

    def interruption(self, detail: str = "") -> Interrupted:
        number = self.received or signal.SIGINT
        return Interrupted(f"stopped by {signal.Signals(number).name}{detail}", number)

    def handle(self, number: int, frame: object) -> None:
        if number == self.received and time.monotonic() - self._time < ECHO_SECONDS:
            return
        first, self.received, self._time = self.received is None, number, time.monotonic()
        if not (first and self._deferring):
            raise self.interruption("" if first else " at once")


@contextmanager
def catching_signals() -> Iterator[Signals]:
    """Only the main thread can catch signals. One that the process ignores stays ignored."""
    signals, earlier = Signals(), {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    earlier[number] = signal.signal(number, signals.handle)
        yield signals
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
