"""When a run writes a checkpoint, and whether it may go on from one."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from distcomplete.core.errors import InputError, warn
from distcomplete.core.locations import Location, redact
from distcomplete.iteration.driver import CALLBACK, MAX_ITER, MAX_SECONDS, Outcome, Record
from distcomplete.runtime import checkpoint
from distcomplete.runtime.checkpoint import KIND, STORAGE_ERRORS, VERSION
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.signals import Signals
from distcomplete.runtime.spill import temporary_directory, work_folder
from distcomplete.store.archive import Archive, kind_at
from distcomplete.store.folder import folder_at

if TYPE_CHECKING:
    from distributed.diskutils import WorkDir

State = TypeVar("State")
EVERY_SECONDS = 30.0
WORK_PER_WRITE = 9  # a checkpoint follows at least this multiple of the time that the last took
LINEAGE_ITERATIONS = 64
LINEAGE_BYTES = 256 * 2**20
_UNFINISHED = ("", MAX_ITER, MAX_SECONDS, CALLBACK)


class Saving(NamedTuple):
    """What the user asked for."""

    location: str | None = None
    every: float = EVERY_SECONDS
    announce: bool = False

    @classmethod
    def checked(cls, location: Location | None, every: object, announce: bool) -> Saving:
        every = EVERY_SECONDS if every is None else every
        if isinstance(every, bool) or not isinstance(every, Real) or not float(every) >= 0:
            raise InputError(f"checkpoint_every must be 0 or more seconds, not {every!r}")
        if location is None:
            return cls(None, float(every), announce)
        if not isinstance(location, str | os.PathLike):
            raise InputError(f"checkpoint must be a path or a URL, not {location!r}")
        checkpoint.refuse_newer(location)
        return cls(folder_at(location).location, float(every), announce)


class Checkpointer:
    """Keeps the checkpoints of one run. An Outcome whose stop reason is "" is one in mid-run.

    `identity` gives what a checkpoint of a format must share with this run. A short run never
    calls it.
    """

    def __init__(
        self, engine: Engine, saving: Saving, identity: Callable[[int], Record], signals: Signals
    ) -> None:
        self.engine, self.saving, self.identity, self.signals = engine, saving, identity, signals
        self.resumed_from = 0
        self.notes: Record = {}  # go into each checkpoint's attributes
        self._place = redact(saving.location or "")
        self._saved = 0  # the iteration of this run's checkpoint at the user's location
        self._due = time.monotonic() + saving.every
        self._cut_at = (0, 0)  # the iteration and the engine's retained bytes, at the last write
        self._temporary: WorkDir | None = None
        self._warned: set[str] = set()

    def resume(self, max_iter: int, upgraded: Callable[[State], State]) -> Outcome[State] | None:
        """How far an earlier run of the same fit came."""
        location = self.saving.location
        try:
            if location is None or kind_at(location) != KIND:
                return None
            archive = Archive.open(location, KIND, VERSION)
            history = archive.attributes["history"]
            if objection := self._objection(archive, len(history), max_iter):
                warn(f"{self._place}: the checkpoint {objection}; the fit starts afresh")
                return None
            state = upgraded(checkpoint.read(archive, self.engine))
        except (*STORAGE_ERRORS, LookupError, TypeError) as error:
            warn(f"the checkpoint cannot be used ({self._cause(error)}); the fit starts afresh")
            return None
        self.resumed_from = self._saved = len(history)
        self._cut_at = (len(history), self.engine.retained_bytes)
        if self.saving.announce:
            print(f"resuming after iteration {len(history)} from {self._place}", file=sys.stderr)
        return Outcome(state, history, archive.attributes["stop_reason"])

    def _objection(self, archive: Archive, iterations: int, max_iter: int) -> str | None:
        stored, own = archive.attributes["identity"], self.identity(archive.version)
        if others := [name for name in own if stored.get(name) != own[name]]:
            return f"is of another fit (it differs in {' and '.join(others)})"
        return f"is at iteration {iterations}, beyond max_iter" if iterations > max_iter else None

    def deferring_signals(self) -> AbstractContextManager[None]:
        """With nowhere to save an iteration, there is no reason to finish it."""
        return self.signals.deferred() if self.saving.location else nullcontext()

    def between_steps(self, state: State, history: list[Record]) -> State:
        progress = Outcome(state, history, "")
        if not self.signals.received and (self._is_due() or self._lineage_is_long(len(history))):
            state = self._keep(progress)
        self._stop_if_asked(progress._replace(state=state))
        return state

    def finish(self, outcome: Outcome[State]) -> Outcome[State]:
        """A long run that was cut short is saved, so that it can be continued."""
        unfinished = outcome.stop_reason in _UNFINISHED
        progress = outcome._replace(stop_reason="") if unfinished else outcome
        long = self.saving.location and (self._saved or self._is_due())
        if unfinished and long and self._saved < len(outcome.history):
            progress = progress._replace(state=self._keep(progress))
        self._stop_if_asked(progress)
        return outcome._replace(state=progress.state)

    def close(self) -> None:
        if self._temporary is not None:
            self._temporary.release()

    def _is_due(self) -> bool:
        return time.monotonic() >= self._due

    def _lineage_is_long(self, iterations: int) -> bool:
        return self.engine.client is not None and (
            iterations - self._cut_at[0] >= LINEAGE_ITERATIONS
            or self.engine.retained_bytes - self._cut_at[1] >= LINEAGE_BYTES
        )

    def _stop_if_asked(self, progress: Outcome[State]) -> None:
        if not self.signals.received:
            return
        if self._saved < len(progress.history):
            self._write(progress)
        saved = f"run it again to resume from iteration {self._saved} in {self._place}"
        detail = saved if self._saved else "no checkpoint was written"
        raise self.signals.interruption(f" after iteration {len(progress.history)}; {detail}")

    def _keep(self, progress: Outcome[State]) -> State:
        """Write a checkpoint and return the state, which on a cluster is now read from it."""
        started, state = time.monotonic(), progress.state
        archive = self._write(progress)
        if self.engine.client is not None:
            archive = archive or self._write_temporary(state)
            try:
                state = checkpoint.read(archive, self.engine) if archive else state
            except STORAGE_ERRORS as error:
                self._warn_once("read", f"cannot read the checkpoint back ({self._cause(error)})")
        now, every = time.monotonic(), self.saving.every
        self._due = now + (every and max(every, WORK_PER_WRITE * (now - started)))
        self._cut_at = (len(progress.history), self.engine.retained_bytes)
        return state

    def _write(self, progress: Outcome[State]) -> Archive | None:
        if self.saving.location is None:
            return None
        state, history, stop_reason = progress
        facts = {
            "identity": self.identity(VERSION),
            **self.notes,
            "history": history,
            "stop_reason": stop_reason,
        }
        try:
            archive = checkpoint.write(self.saving.location, self.engine, state, facts)
        except STORAGE_ERRORS as error:
            cause = self._cause(error).removeprefix(f"{self._place}: ")
            self._warn_once("write", f"no checkpoint in {self._place} ({cause}); the fit goes on")
            return None
        self._saved = len(history)
        return archive

    def _write_temporary(self, state: object) -> Archive | None:
        try:
            self._temporary = self._temporary or work_folder()
            return checkpoint.write(self._temporary.dir_path, self.engine, state, {})
        except STORAGE_ERRORS as error:
            self._warn_once(
                "write",
                f"no temporary checkpoint in {temporary_directory()} ({self._cause(error)}), so "
                "the scheduler grows with each iteration and a lost worker replays them all; "
                "give a checkpoint location that the workers share",
            )
            return None

    def _cause(self, error: Exception) -> str:
        if isinstance(error, LookupError | TypeError):
            return f"{self._place}: its state is not one that this release knows"
        return redact(str(error))

    def _warn_once(self, subject: str, message: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warn(message)
