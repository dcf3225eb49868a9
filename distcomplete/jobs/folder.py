"""A job's output folder: its versions, the pointer to the latest, and the state between runs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distcomplete.core.errors import InputError, StoreError
from distcomplete.core.locations import redact
from distcomplete.jobs.forgotten import Forgotten
from distcomplete.jobs.lock import LOCKS, locked
from distcomplete.store import published
from distcomplete.store.archive import kind_at
from distcomplete.store.folder import Folder, folder_at
from distcomplete.store.published import POINTER, STATE, VERSIONS, NewerFormat

Record = dict[str, Any]
REPORT, RUNS, WORK, PARSED = "report.html", "runs", "work", "parsed"
MANIFEST, FACTS, GATE_MODEL = "manifest.json", "facts.json", "gate-model"
FORGOTTEN = "forgotten.json"
OWN_NAMES = (POINTER, STATE, FORGOTTEN, VERSIONS, LOCKS, REPORT, RUNS, WORK, PARSED)
_HALF_WRITTEN = re.compile(
    r"(latest|state|forgotten)\.json\.[0-9a-f]{8}\.partial|\.[0-9a-f]{32}\.tmp"
)


class JobFolder:
    """The pointer alone says what is published. `state` only saves work, and may be lost.

    The pointer has the latest `version`, the `versions` that are kept, and the fingerprints that
    are `settled`: the latest version's, and those that were rolled back from.
    """

    def __init__(self, location: str) -> None:
        self.root = folder_at(location)
        self.work, self.parsed = self.root / WORK, self.root / PARSED
        self.pointer: Record = {"version": None, "versions": [], "settled": []}
        self.state: Record = {"runs": [], "files": {}, "delivered": {}}
        self.forgotten = Forgotten()
        self.confirm_lock: Callable[[], None] = lambda: None

    def check(self) -> None:
        """Runs delete things under the names that they use, so those must not be someone else's."""
        self.root.check_access()
        if kind_at(self.root.location):
            raise StoreError(
                f"{self.root}: is a model or a store; give the job a folder of its own"
            )
        if self.root.is_file():
            raise StoreError(f"{self.root}: exists and is a file; not overwriting it")
        taken = sorted(set(self.root.children()) & set(OWN_NAMES) - {LOCKS})
        if taken and not (self._sound(STATE, "state") or self._sound(POINTER, "pointer")):
            raise StoreError(
                f"{self.root}: has {taken[0]}, but is not a job's folder; not overwriting it"
            )

    def _sound(self, name: str, kind: str) -> Record | None:
        try:
            return published.read_record(self.root, name, kind)
        except NewerFormat:
            raise
        except StoreError:
            return None

    @contextmanager
    def locked(self) -> Iterator[None]:
        self.check()
        with locked(self.root) as self.confirm_lock:
            self.read_state()
            yield

    def read_state(self) -> None:
        self.state |= self._sound(STATE, "state") or {}
        # Unlike the state, this cannot be done without: the rows would return.
        if found := published.read_record(self.root, FORGOTTEN, "forgotten"):
            self.forgotten = Forgotten(found["salt"], frozenset(found["digests"]), found["pending"])

    def save_forgotten(self, new: Forgotten) -> None:
        self.write(FORGOTTEN, "forgotten", new._asdict() | {"digests": sorted(new.digests)})
        self.forgotten = new

    def save_state(self) -> None:
        self.write(STATE, "state", self.state)

    def write(self, name: str, kind: str, fields: Record) -> None:
        self.confirm_lock()
        published.write_record(self.root, name, kind, fields)

    def read_pointer(self) -> None:
        advice = "`distcomplete rollback JOB --to VERSION` writes it anew"
        try:
            self.pointer = published.read_pointer(self.root) or self.pointer
        except NewerFormat:
            raise
        except StoreError as error:
            raise StoreError(f"{error}; {advice}") from None
        # Going on without it would sweep the versions away as leftovers.
        if not self.latest and set(self.whole_versions()) - {self.state.get("building")}:
            raise StoreError(f"{self.root / POINTER}: is gone; {advice}")

    @property
    def latest(self) -> str | None:
        return self.pointer["version"]

    @property
    def latest_model(self) -> str | None:
        return self.latest and redact(self.model(self.latest))

    def version(self, version: str) -> Folder:
        return self.root / VERSIONS / version

    def model(self, version: str) -> str:
        return (self.root / published.model_path(version)).location

    def has_model(self, version: str) -> bool:
        return kind_at(self.model(version)) is not None

    def manifest(self, version: str | None) -> Record | None:
        return self._read(version, MANIFEST, "manifest")

    def facts(self, version: str | None) -> Record | None:
        return self._read(version, FACTS, "facts")

    def _read(self, version: str | None, name: str, kind: str) -> Record | None:
        return published.read_record(self.version(version), name, kind) if version else None

    def whole_versions(self) -> list[str]:
        names = filter(published.is_version, (self.root / VERSIONS).children())
        return sorted((n for n in names if MANIFEST in self.version(n).children()), key=int)

    def next_version(self) -> str:
        return f"{max(map(int, self.pointer['versions']), default=0) + 1:06}"

    def publish(self, version: str, manifest: Record, keep: int) -> None:
        """The latest version so far counts as the newest, so that a rollback can return to it."""
        self.write(f"{VERSIONS}/{version}/{MANIFEST}", "manifest", manifest)
        earlier = sorted(self.pointer["versions"], key=lambda n: (n == self.latest, int(n)))
        kept = sorted([*earlier, version][-keep:], key=int)
        self._point(version, kept, [manifest["fingerprint"]])

    def roll_back(self, wanted: str | None) -> None:
        version = self.rollback_target(wanted)
        manifest = self.manifest(version)
        if manifest is None or not self.has_model(version):
            raise StoreError(f"{self.version(version)}: is damaged; not rolling back to it")
        settled = dict.fromkeys([manifest["fingerprint"], *self.pointer["settled"]])
        self._point(version, self._kept(), list(settled))

    def rollback_target(self, wanted: str | None) -> str:
        if not (kept := self._kept()):
            raise InputError(f"{self.root}: the job has not published a model there")
        if wanted is None:
            version = (self.manifest(self.latest) or {}).get("previous")
            problem = f"the version before {self.latest} is not there to go back to"
        else:
            version, problem = wanted.zfill(6), f"there is no version {wanted}"
        if version not in kept:
            raise InputError(f"{self.root}: {problem}; it has {', '.join(kept)}")
        return version

    def _kept(self) -> list[str]:
        return self.pointer["versions"] or self.whole_versions()

    def _point(self, version: str, kept: list[str], settled: list[str]) -> None:
        model = published.model_path(version)
        pointer = {"version": version, "model": model, "versions": kept, "settled": settled}
        self.write(POINTER, "pointer", pointer)
        self.pointer = pointer

    def sweep(self) -> None:
        """Delete the versions that the pointer does not keep, and all unfinished work."""
        self.confirm_lock()
        versions = self.root / VERSIONS
        with suppress(OSError, StoreError):  # What is left goes at the next sweep.
            for name in filter(published.is_version, versions.children()):
                if name not in self.pointer["versions"]:
                    versions.delete(name)
            for name in self.root.children():
                if name == WORK or _HALF_WRITTEN.fullmatch(name):
                    self.root.delete(name)
