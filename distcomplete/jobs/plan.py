"""What a run has to do, and which files it leaves out. It is decided without a heavy import."""

from __future__ import annotations

from typing import NamedTuple

from distcomplete.jobs.digests import InputFile, files_in, fingerprint, parsed_name
from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.jobs.inputs import Inputs
from distcomplete.jobs.spec import Job
from distcomplete.jobs.status import REJECTED, UNCHANGED

_LIMITS = ("max_iter", "max_seconds")
WRITING, MODEL = "writing", "model"  # causes, besides the gate's questions about a file


class Rejection(NamedTuple):
    file: InputFile
    cause: str
    reason: str


class Plan(NamedTuple):
    inputs: Inputs
    files: list[InputFile]  # to fit
    left_out: list[Record]  # path, cause and reason
    fingerprint: str  # of the input, and of the settings that shape the model
    lineage: str  # a warm start needs the same, which implies the same hold-out
    key: str  # of all that decides the outcome: unfinished work counts only under the same
    last: Record | None  # the manifest of the latest version
    force: bool
    foregone: str | None  # UNCHANGED or REJECTED, if no fit is needed to know

    @property
    def last_files(self) -> dict[str, InputFile]:
        return files_in(self.last)

    @property
    def changes(self) -> dict[str, list[str]]:
        before = {name: file.digest for name, file in self.last_files.items()}
        now = {file.name: file.digest for file in self.files}
        return {
            "added": [name for name in now if name not in before],
            "changed": [name for name in now if before.get(name, now[name]) != now[name]],
            "deleted": [name for name in before if name not in now],
        }

    @property
    def fresh(self) -> list[InputFile]:
        """The files whose content the latest version does not have, if there is such a version."""
        known = {file.digest for file in self.last_files.values()}
        return [f for f in self.files if known and f.digest not in known and not f.is_store]

    @property
    def warm_start(self) -> str | None:
        """A version that was forced past the gate is no good start."""
        last = self.last
        if self.force or last is None or last["lineage"] != self.lineage or last["overruled"]:
            return None
        return last["version"]

    def suspects(self, job: Job, shrank: bool) -> list[Rejection]:
        """The files that a model's rejection must be due to, as nothing else has changed."""
        changes = self.changes
        if self.last is None or changes["deleted"]:
            return []
        digests = [file.digest for file in self.last_files.values()]
        if _content(digests, job, self.inputs) != self.last["fingerprint"]:
            return []
        files = [file for file in self.fresh if not shrank or file.name in changes["changed"]]
        return [Rejection(file, MODEL, "it came on a night that was rejected") for file in files]


def make_plan(job: Job, folder: JobFolder, inputs: Inputs, force: bool) -> Plan:
    last, choices = folder.manifest(folder.latest), job.choices
    files, left_out = _admit(inputs.files, job, folder, last, force)
    content = _content([file.digest for file in files], job, inputs)
    shaping = {name: value for name, value in choices["fit"].items() if name not in _LIMITS}
    lineage = fingerprint(choices["input"], shaping)
    # A switch that is on is left out, so that a new one drops no unfinished work.
    gate = {name: value for name, value in job.gate.items() if value is not True}
    rejected = [each["path"] for each in left_out if each["cause"] != WRITING]
    key = fingerprint(content, folder.latest, folder.next_version(), gate, force, *rejected)
    foregone = None if force else _foregone(folder, content, key)
    return Plan(inputs, files, left_out, content, lineage, key, last, force, foregone)


def _content(digests: list[str], job: Job, inputs: Inputs) -> str:
    features = [[name, inputs.digests(name)] for name in job.features]
    return fingerprint(digests, job.choices, *features)


def _foregone(folder: JobFolder, content: str, key: str) -> str | None:
    if folder.state.get("rejected", {}).get("key") == key:
        return REJECTED
    if folder.latest and content in folder.pointer["settled"] and folder.has_model(folder.latest):
        return UNCHANGED
    return None


def _admit(
    found: list[InputFile], job: Job, folder: JobFolder, last: Record | None, force: bool
) -> tuple[list[InputFile], list[Record]]:
    """Where a file that is left out was good before, what it held then stands in for it."""
    files, left_out, earlier = [], [], files_in(last)
    for file in found:
        before = earlier.get(file.name)
        forced = force or bool(before and before.digest == file.digest)  # now, or by an earlier run
        if (why := _why_left_out(file, job, folder, forced)) is None:
            files.append(file)
            continue
        cause, reason = why
        if before:
            stand_in = before._replace(path=file.path, stands_in=True)
            if parsed_name(stand_in, job) in folder.parsed.children():
                files.append(stand_in)
                reason += "; what it held before is used instead"
            elif cause == WRITING:
                raise OSError(f"{file.name}: {reason}; the next run tries again")
        left_out.append({"path": file.name, "cause": cause, "reason": reason})
    if not files and all(each["cause"] == WRITING for each in left_out):
        raise OSError(f"{left_out[0]['path']}: {left_out[0]['reason']}; the next run tries again")
    return files, left_out


def _why_left_out(
    file: InputFile, job: Job, folder: JobFolder, force: bool
) -> tuple[str, str] | None:
    if file.is_being_written:
        return WRITING, "it is still being written"
    known = folder.state.get("left_out", {}).get(file.name)
    if force or known is None or known["mark"] != _mark(file, job, known["cause"]):
        return None
    return known["cause"], known["reason"]


def keep_out(rejections: list[Rejection], job: Job, folder: JobFolder) -> None:
    """Until the file changes, or a setting that its verdict rested on."""
    folder.state.setdefault("left_out", {}).update(
        (file.name, {"mark": _mark(file, job, cause), "cause": cause, "reason": reason})
        for file, cause, reason in rejections
    )


def forget_all_but(left_out: list[Record], folder: JobFolder) -> None:
    names, known = {each["path"] for each in left_out}, folder.state.get("left_out", {})
    folder.state["left_out"] = {name: known[name] for name in known if name in names}


def _mark(file: InputFile, job: Job, cause: str) -> str:
    if cause == MODEL:
        return fingerprint(file.digest, job.choices, job.gate)
    return fingerprint(file.digest, job.choices["input"], job.gate["check_files"])
