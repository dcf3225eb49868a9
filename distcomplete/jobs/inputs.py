"""What the input is tonight, found without parsing it."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from distcomplete.core.errors import InputError
from distcomplete.core.locations import is_url, redact, resolved
from distcomplete.ingest.files.folders import list_files
from distcomplete.ingest.overwrite import check_outputs
from distcomplete.jobs.digests import InputFile, examine, is_as_it_was
from distcomplete.jobs.folder import OWN_NAMES, JobFolder, Record
from distcomplete.jobs.spec import Job
from distcomplete.store.archive import Archive, kind_at
from distcomplete.store.sql.database import is_database
from distcomplete.store.sql.query import SqlQuery

SideInputs = dict[str, list[InputFile]]  # by the key that names them


class Inputs(NamedTuple):
    files: list[InputFile]  # of the sources, in reading order
    others: SideInputs

    def digests(self, key: str) -> list[str]:
        return [file.digest for file in self.others.get(key, [])]

    def stamps(self) -> Record:
        """For the next run."""
        files = [*self.files, *(file for files in self.others.values() for file in files)]
        return {f.name: {"digest": f.digest, "stamp": f.stamp} for f in files if f.digest}


def find_inputs(job: Job, folder: JobFolder) -> Inputs:
    others = find_side_inputs(job, folder)
    if job.query:
        from distcomplete.jobs.queries import fetched

        files = [fetched(job.sources[0], job.reading)]
    else:
        files = [store] if (store := _store(job.sources)) else _sources(job, folder, others)
    read = [file.path for each in (files, *others.values()) for file in each]
    outputs = [table["out"] for table in job.exports.values()]
    # URLs have been compared by name, and have no links that would be worth more requests.
    read = [path for path in read if is_database(path) or not is_url(path)]
    check_outputs(inputs=[*read, job.file], files=outputs, query=job.reading.query)
    return Inputs(files, others)


def protect_from_records(job: Job) -> None:
    """The log and the metrics are written even by a run that fails, so this comes before all."""
    for key, heading in (("log", b'{"format"'), ("metrics", b"# distcomplete")):
        if (
            (path := job.output[key])
            and os.path.isfile(path)
            and os.access(path, os.R_OK | os.W_OK)
        ):
            with open(path, "rb") as file:
                start = file.read(len(heading))
            if start not in (b"", heading):
                inputs = [*job.sources, job.file, *job.side_inputs.values()]
                check_outputs(inputs=inputs, files=[path], query=job.reading.query)


def find_side_inputs(job: Job, folder: JobFolder) -> SideInputs:
    def files(source: str) -> list[InputFile]:
        if query := SqlQuery.of(source):
            from distcomplete.jobs.queries import examined

            return [examined(source, query)]
        if store := _store([source]):
            return [store]
        return [examine(path, known.get(redact(path))) for path in _paths([source], job, folder)]

    known = _known(folder)
    return {key: files(source) for key, source in job.side_inputs.items()}


def _sources(job: Job, folder: JobFolder, others: SideInputs) -> list[InputFile]:
    # A table of features may well lie among the ratings.
    features, known = {file.path for key in job.features for file in others[key]}, _known(folder)
    paths = {path: known.get(redact(path)) for path in _paths(job.sources, job, folder, features)}
    touched = [path for path in paths if not is_as_it_was(path, paths[path])]
    writing = _still_written(touched, job.settle_seconds)
    return [
        InputFile(path, "") if path in writing else examine(path, paths[path]) for path in paths
    ]


def _store(sources: list[str]) -> InputFile | None:
    if len(sources) > 1 or kind_at(sources[0]) != "observations":
        return None
    digest = Archive.open(sources[0], "observations").attributes["digest"]
    return InputFile(sources[0], f"store:{digest}", is_store=True)


def _paths(sources: list[str], job: Job, folder: JobFolder, but: Container[str] = ()) -> list[str]:
    """In reading order, without the files that the job writes itself."""
    root, outputs = resolved(folder.root.location), [t["out"] for t in job.exports.values()]
    own = {*map(resolved, folder.state["delivered"]), *map(resolved, job.written_files)}
    unwritten = {resolved(out) for out in outputs if redact(out) not in folder.state["delivered"]}
    paths = []
    for path in dict.fromkeys(list_files(sources)):
        place = resolved(path)
        if place in unwritten:
            raise InputError(f"{redact(path)}: is also an input; not overwriting it")
        inside = place.startswith(f"{root}/") and place[len(root) :].split("/")[1] in OWN_NAMES
        if not (inside or place in own or path in but):
            paths.append(path)
    if not paths:
        raise InputError(f"{redact(sources[0])}: there are no data files there")
    return paths


def _known(folder: JobFolder) -> Record:
    """What the last run found, but for remote files that it could not tell apart."""
    known = folder.state["files"]
    uses = Counter(each["digest"] for each in known.values())
    return {name: each for name, each in known.items() if each["stamp"] or uses[each["digest"]] < 2}


def _still_written(paths: Iterable[str], quiet_seconds: float) -> set[str]:
    """Those that change within so many seconds of their last change, or are open for writing.

    An object store shows only finished files.
    """
    before = {path: _progress(path) for path in paths if not is_url(path)}
    if not (quiet_seconds and before):
        return set()
    age = time.time() - max(changed for _, changed in before.values())
    time.sleep(min(max(quiet_seconds - age, 0), quiet_seconds))  # A server's clock may be ahead.
    held = set(_open_for_writing({os.path.realpath(path) for path in before}))
    return {p for p in before if _progress(p) != before[p] or os.path.realpath(p) in held}


def _progress(path: str) -> tuple[int, float]:
    with suppress(OSError):
        return os.path.getsize(path), os.path.getmtime(path)
    return 0, 0


def _open_for_writing(paths: set[str]) -> Iterator[str]:
    """As far as Linux shows this user the processes of this machine."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for link in os.scandir(process / "fd"):
                with suppress(OSError):  # The mode of the link is that of the open file.
                    if (path := os.readlink(link)) in paths and os.lstat(link).st_mode & 0o200:
                        yield path
