"""What the input is tonight, found without parsing it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Container
from itertools import filterfalse
from typing import NamedTuple

from distcomplete.core.errors import InputError
from distcomplete.core.locations import is_url, redact, resolved
from distcomplete.ingest.overwrite import check_outputs
from distcomplete.ingest.readers.files import list_files
from distcomplete.jobs.arrivals import still_written
from distcomplete.jobs.folder import OWN_NAMES, JobFolder, Record
from distcomplete.jobs.inputs import InputFile, examine, is_as_it_was
from distcomplete.jobs.spec import Job
from distcomplete.store.archive import Archive, kind_at


class Survey(NamedTuple):
    files: list[InputFile]  # of the sources, in reading order
    others: dict[str, list[InputFile]]  # by the key that names them

    def digests(self, key: str) -> list[str]:
        return [file.digest for file in self.others.get(key, [])]

    def stamps(self) -> Record:
        """For the next survey."""
        files = [*self.files, *(file for files in self.others.values() for file in files)]
        return {f.name: {"digest": f.digest, "stamp": f.stamp} for f in files if f.digest}


def survey(job: Job, folder: JobFolder) -> Survey:
    found = _survey(job, folder)
    read = [file.path for files in (found.files, *found.others.values()) for file in files]
    outputs = [table["out"] for table in job.deliveries.values()]
    # URLs have been compared by name, and have no links that would be worth more requests.
    check_outputs(inputs=[job.file, *filterfalse(is_url, read)], files=outputs)
    return found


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
                inputs = [job.file, *job.sources, *job.side_inputs.values()]
                check_outputs(inputs=inputs, files=[path])


def _survey(job: Job, folder: JobFolder) -> Survey:
    others = survey_others(job, folder)
    if store := _store(job.sources):
        return Survey([store], others)
    # A table of features may well lie among the ratings.
    features = {file.path for key in job.features for file in others[key]}
    paths = _paths(job.sources, job, folder, features)
    known = folder.state["files"]
    touched = [path for path in paths if not is_as_it_was(path, known.get(redact(path)))]
    writing = still_written(touched, job.settle_seconds)
    known = _without_shared_tags(known)
    files = [
        InputFile(path, "") if path in writing else examine(path, known.get(redact(path)))
        for path in paths
    ]
    return Survey(files, others)


def survey_others(job: Job, folder: JobFolder) -> dict[str, list[InputFile]]:
    def files(source: str) -> list[InputFile]:
        if store := _store([source]):
            return [store]
        return [examine(path, known.get(redact(path))) for path in _paths([source], job, folder)]

    known = _without_shared_tags(folder.state["files"])
    return {key: files(source) for key, source in job.side_inputs.items()}


def _store(sources: list[str]) -> InputFile | None:
    if len(sources) > 1 or kind_at(sources[0]) != "observations":
        return None
    digest = Archive.open(sources[0], "observations").attributes["digest"]
    return InputFile(sources[0], f"store:{digest}", is_store=True)


def _paths(sources: list[str], job: Job, folder: JobFolder, but: Container[str] = ()) -> list[str]:
    """In reading order, without the files that the job writes itself."""
    root, outputs = resolved(folder.root.location), [t["out"] for t in job.deliveries.values()]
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


def _without_shared_tags(known: Record) -> Record:
    uses = Counter(each["digest"] for each in known.values())
    return {name: each for name, each in known.items() if each["stamp"] or uses[each["digest"]] < 2}
