"""What a run has to do, decided without a heavy import and without changing anything."""

from __future__ import annotations

from typing import NamedTuple

from distcomplete.jobs import inputs
from distcomplete.jobs.admission import WRITING, admit
from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.jobs.inputs import InputFile, fingerprint
from distcomplete.jobs.spec import Job
from distcomplete.jobs.survey import Survey
from distcomplete.jobs.verdict import REJECTED, UNCHANGED

_LIMITS = ("max_iter", "max_seconds")


class Plan(NamedTuple):
    survey: Survey
    files: list[InputFile]  # to fit
    left_out: list[Record]
    fingerprint: str  # of the input, and of the settings that shape the model
    lineage: str  # a warm start needs the same, which implies the same hold-out
    key: str  # of all that decides the outcome: unfinished work counts only under the same
    last: Record | None  # the manifest of the latest version
    force: bool
    foregone: str | None  # UNCHANGED or REJECTED, if no fit is needed to know

    @property
    def changes(self) -> dict[str, list[str]]:
        return inputs.changes(self.files, self.last)

    @property
    def fresh(self) -> list[InputFile]:
        """The files whose content the latest version does not have, if there is such a version."""
        known = {file["digest"] for file in self.last["input"]} if self.last else None
        return [f for f in self.files if known and f.digest not in known and not f.is_store]

    @property
    def warm_start(self) -> str | None:
        """A version that was forced past the gate is no good start."""
        last = self.last
        if self.force or last is None or last["lineage"] != self.lineage or last["overruled"]:
            return None
        return last["version"]

    def suspects(self, job: Job, shrank: bool) -> list[InputFile]:
        """The files that a model's rejection must be due to, as nothing else has changed."""
        changes = self.changes
        if self.last is None or changes["deleted"]:
            return []
        digests = [file["digest"] for file in self.last["input"]]
        if _content(digests, job, self.survey) != self.last["fingerprint"]:
            return []
        return [file for file in self.fresh if not shrank or file.name in changes["changed"]]


def make_plan(job: Job, folder: JobFolder, survey: Survey, force: bool) -> Plan:
    last, choices = folder.manifest(folder.latest), job.choices
    files, left_out = admit(survey.files, job, folder, last, force)
    content = _content([file.digest for file in files], job, survey)
    shaping = {name: value for name, value in choices["fit"].items() if name not in _LIMITS}
    lineage = fingerprint(choices["input"], shaping)
    # Later additions count only where they apply, so that no upgrade drops unfinished work.
    gate = {name: value for name, value in job.gate.items() if value is not True}
    rejected = [each["path"] for each in left_out if each["cause"] != WRITING]
    key = fingerprint(content, folder.latest, folder.next_version(), gate, force, *rejected)
    foregone = None if force else _foregone(folder, content, key)
    return Plan(survey, files, left_out, content, lineage, key, last, force, foregone)


def _content(digests: list[str], job: Job, survey: Survey) -> str:
    features = [[name, survey.digests(name)] for name in job.features]
    return fingerprint(digests, job.choices, *features)


def _foregone(folder: JobFolder, content: str, key: str) -> str | None:
    if folder.state.get("rejected", {}).get("key") == key:
        return REJECTED
    if folder.latest and content in folder.pointer["settled"] and folder.has_model(folder.latest):
        return UNCHANGED
    return None
