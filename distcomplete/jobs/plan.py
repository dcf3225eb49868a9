"""What a run has to do, decided without a heavy import and without changing anything."""

from __future__ import annotations

from typing import NamedTuple

from distcomplete.jobs import inputs
from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.jobs.inputs import InputFile, fingerprint
from distcomplete.jobs.spec import Job
from distcomplete.jobs.verdict import REJECTED, UNCHANGED

_LIMITS = ("max_iter", "max_seconds")


class Plan(NamedTuple):
    files: list[InputFile]
    pairs: list[InputFile]  # to predict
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
    def warm_start(self) -> str | None:
        """A version that was forced past the gate is no good start."""
        last = self.last
        if self.force or last is None or last["lineage"] != self.lineage or last["overruled"]:
            return None
        return last["version"]


def make_plan(job: Job, home: JobFolder, force: bool) -> Plan:
    files = inputs.survey(job.sources, job, home)
    pairs = inputs.survey_pairs(job, home)
    choices = job.choices
    content = fingerprint([file.digest for file in files], choices)
    shaping = {name: value for name, value in choices["fit"].items() if name not in _LIMITS}
    lineage = fingerprint(choices["input"], shaping)
    key = fingerprint(content, home.latest, home.next_version(), job.gate, force)
    foregone = None if force else _foregone(home, content, key)
    return Plan(files, pairs, content, lineage, key, home.manifest(home.latest), force, foregone)


def _foregone(home: JobFolder, content: str, key: str) -> str | None:
    if home.latest and content in home.pointer["settled"] and home.has_model(home.latest):
        return UNCHANGED
    return REJECTED if home.state.get("rejected", {}).get("key") == key else None
