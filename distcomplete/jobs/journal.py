"""What a run leaves behind: its manifest, a line in the trend, the report, a log and metrics."""

from __future__ import annotations

import json
import os
import secrets
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

from distcomplete.core.errors import InputError, warn
from distcomplete.core.locations import redact
from distcomplete.jobs import status
from distcomplete.jobs.folder import REPORT, RUNS, JobFolder, Record
from distcomplete.jobs.lock import LockLost
from distcomplete.jobs.prometheus import write_metrics
from distcomplete.jobs.spec import Job
from distcomplete.report.page import write_report
from distcomplete.store.published import FORMAT

if TYPE_CHECKING:
    from distributed import Client

RUNS_KEPT = 400
_TREND: tuple[str, ...] = ("entries", "rmse", "baseline_rmse", "ndcg", "baseline_ndcg", "after")
_TREND += ("realised_ndcg", "realised_baseline_ndcg", "realised_baseline")
_LIBRARIES = ("dask", "numba", "numpy", "pyarrow", "scipy")


class Run(NamedTuple):
    """What whoever holds the lock works with."""

    job: Job
    folder: JobFolder
    journal: Journal
    client: Callable[[], Client | None]  # connects when it is first needed


class Journal:
    """`record` becomes the manifest of the run, and `facts` the body of its report."""

    def __init__(self, job: Job, folder: JobFolder, quiet: bool) -> None:
        self.job, self.folder, self.quiet = job, folder, quiet
        self._started, now = time.monotonic(), datetime.now(UTC)
        self.facts: Record | None = None
        self.record: Record = {
            "run": f"{now:%Y%m%dT%H%M%S.%f}Z-{secrets.token_hex(2)}",
            "time": now.isoformat(timespec="microseconds"),
            "status": status.KILLED,  # unless it lives to say otherwise
            "reasons": [],
            "left_out": [],
            "warnings": [],
            "metrics": {},
            "timings": {},
            "resumed": [],
            "wrote": [],
            "job": job.file,
            "settings": _plain(job.describe()),
            "software": {"python": sys.version.split()[0], **_library_versions()},
        }

    @contextmanager
    def recording(self) -> Iterator[None]:
        """However the block ends, it is recorded. The caller holds the lock."""
        runs = self.folder.state["runs"]
        runs.append(self._row())
        self.folder.save_state()
        self.log("start", job=self.job.file)
        try:
            with self._noting_warnings():
                yield
        except BaseException as error:
            self.record["status"] = status.FAILED
            self.record["reasons"].append(self._safe(error) or type(error).__name__)
            with suppress(OSError, InputError):  # The first error is the one to tell.
                self._finish()
            raise
        self._finish()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.log("stage", stage=name)
        started = time.monotonic()
        yield
        seconds = self.record["timings"][name] = round(time.monotonic() - started, 3)
        self.log("done", stage=name, seconds=seconds)
        if not self.quiet:
            print(f"{name:<11} done in {seconds:.1f} s", file=sys.stderr)

    def manifest(self) -> Record:
        seconds = round(time.monotonic() - self._started, 3)
        latest = {"version": self.folder.latest, "model": self.folder.latest_model}
        return self.record | latest | {"seconds": seconds}

    def log(self, event: str, **fields: Any) -> None:
        if (path := self.job.output["log"]) is None:
            return
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        line = {"format": FORMAT, "time": now, "run": self.record["run"], "event": event, **fields}
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(path, "ab", buffering=0) as file:  # One write, so that lines never mix.
                file.write(json.dumps(line).encode() + b"\n")
        except OSError as error:
            self.job.output["log"] = None
            warn(f"{path}: no log is written ({error.strerror}); the run goes on")

    @contextmanager
    def _noting_warnings(self) -> Iterator[None]:
        show, noted = warnings.showwarning, self.record["warnings"]

        def note(message: Warning | str, *details: Any, **named: Any) -> None:
            if (text := self._safe(message)) not in noted:
                noted.append(text)
                self.log("warning", message=text)
                show(message, *details, **named)

        with warnings.catch_warnings():
            warnings.showwarning = note
            yield

    def _safe(self, message: object) -> str:
        return self.folder.forgotten.from_sentence(redact(str(message)))

    def _row(self) -> Record:
        """The run in the trend."""
        manifest = self.manifest()
        figures = {key: manifest["metrics"].get(key) for key in _TREND}
        return {key: manifest[key] for key in ("time", "status", "version", "seconds")} | figures

    def _finish(self) -> None:
        """Each record is attempted by itself: the metrics must tell of a full output disk."""
        manifest, runs = self.manifest(), self.folder.state["runs"]
        runs[:] = [*runs[-RUNS_KEPT:-1], self._row()]
        told = ("status", "version", "model", "reasons", "left_out", "metrics", "seconds")
        self.log("end", **{key: manifest[key] for key in told})
        for write in (self._write_manifest, self._write_report, self._write_metrics):
            try:
                write(manifest)
            except LockLost:
                raise
            except (OSError, InputError) as error:
                warn(f"the run is not fully recorded: {error}")

    def _write_manifest(self, manifest: Record) -> None:
        self.folder.write(f"{RUNS}/{manifest['run']}.json", "manifest", manifest)
        self.folder.save_state()
        runs = self.folder.root / RUNS
        for name in runs.children()[:-RUNS_KEPT]:
            runs.delete(name)

    def _write_report(self, manifest: Record) -> None:
        write_report(
            (self.folder.root / REPORT).location,
            self.facts,
            title=f"{self.job.file}, run of {manifest['time'][:16].replace('T', ' ')} UTC",
            verdict=status.headline(manifest),
            ok=manifest["status"] in status.GOOD and not status.standing_doubts(manifest),
            reasons=status.explanation(manifest, self.facts),
            runs=self.folder.state["runs"],
        )

    def _write_metrics(self, manifest: Record) -> None:
        if path := self.job.output["metrics"]:
            write_metrics(path, manifest, self.folder)


def _plain(value: Any) -> Any:
    """Without credentials, and without the infinity that JSON lacks."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return redact(value)
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return redact(str(value)) if isinstance(value, str) or value == float("inf") else value


def _library_versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
