"""What the input is tonight, found without parsing it, and how it differs from before."""

from __future__ import annotations

import json
import os
import time
from contextlib import suppress
from typing import Any, NamedTuple

import xxhash

from distcomplete.core.errors import InputError
from distcomplete.core.locations import filesystem, is_url, redact
from distcomplete.ingest.readers.files import list_files, unreadable
from distcomplete.jobs.folder import OWN_NAMES, JobFolder, Record
from distcomplete.jobs.spec import Job
from distcomplete.store.archive import Archive, kind_at

_CHUNK = 2**22
_SECOND = 10**9


class InputFile(NamedTuple):
    path: str
    digest: str
    stamp: list[int] | None = None  # while it stays the same, so does the content
    is_store: bool = False

    @property
    def name(self) -> str:
        return redact(self.path)


def fingerprint(*values: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(values, sort_keys=True).encode())


def survey(sources: list[str], job: Job, home: JobFolder) -> list[InputFile]:
    """The files in reading order, without those that the job writes itself."""
    if len(sources) == 1 and kind_at(sources[0]) == "observations":
        digest = Archive.open(sources[0], "observations").attributes["digest"]
        return [InputFile(sources[0], f"store:{digest}", is_store=True)]
    paths = [path for path in dict.fromkeys(list_files(sources)) if not _is_own(path, job, home)]
    if not paths:
        raise InputError(f"{redact(sources[0])}: there are no data files there")
    return [examine(path, home.state["files"].get(redact(path))) for path in paths]


def survey_pairs(job: Job, home: JobFolder) -> list[InputFile]:
    predict = job.deliveries.get("predict")
    return survey([predict["pairs"]], job, home) if predict else []


def _is_own(path: str, job: Job, home: JobFolder) -> bool:
    inside = path.removeprefix(f"{home.folder.location}/")
    if inside != path and inside.partition("/")[0] in OWN_NAMES:
        return True
    if redact(path) in home.state["delivered"]:
        return True
    if any(path == table["out"] for table in job.deliveries.values()):
        raise InputError(f"{redact(path)}: is also an input; not overwriting it")
    return path in job.written_files


def examine(path: str, known: Record | None = None) -> InputFile:
    """A local file is read only if its stamp is new. An object store gives a digest of its own."""
    try:
        if is_url(path):
            system, inner = filesystem(path)
            tag = system.info(inner).get("ETag", "").strip('"')
            return InputFile(path, f"etag:{tag}" if tag else _digest(system.open(inner, "rb")))
        if not os.path.isfile(path):
            raise InputError(f"{path}: is not a file, so a job cannot tell when it has changed")
        stamp = _stamp(path)
        if stamp and known and known["stamp"] == stamp:
            return InputFile(path, known["digest"], stamp)
        return InputFile(path, _digest(open(path, "rb")), stamp)
    except (FileNotFoundError, PermissionError) as error:
        raise unreadable(redact(path), error) from None


def _stamp(path: str) -> list[int] | None:
    """None so soon after a change that the next could fall in the same tick of the clock."""
    status = os.stat(path)
    tick = _SECOND // 50 if status.st_ctime_ns % _SECOND else 2 * _SECOND
    if time.time_ns() - status.st_ctime_ns < tick:
        return None
    # Unlike the time of modification, `cp -p` and `rsync -t` cannot put ctime back.
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def _digest(stream: Any) -> str:
    state = xxhash.xxh3_128()
    with stream:
        while chunk := stream.read(_CHUNK):
            state.update(chunk)
    return f"xxh3:{state.hexdigest()}"


def require_unchanged(file: InputFile) -> None:
    """What was parsed is filed under the digest, so the two must be of the same content."""
    with suppress(InputError):
        if examine(file.path, file._asdict()).digest == file.digest:
            return
    raise OSError(f"{file.name}: changed while it was being read; the next run reads it again")


def changes(files: list[InputFile], manifest: Record | None) -> dict[str, list[str]]:
    """Against the input of the version that has this manifest."""
    before = {file["path"]: file["digest"] for file in manifest["input"]} if manifest else {}
    now = {file.name: file.digest for file in files}
    return {
        "added": [name for name in now if name not in before],
        "changed": [name for name in now if before.get(name, now[name]) != now[name]],
        "deleted": [name for name in before if name not in now],
    }
