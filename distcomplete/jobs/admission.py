"""Which of the files that are there a run takes in, and why it leaves the others out."""

from __future__ import annotations

from typing import NamedTuple

from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.jobs.inputs import InputFile, fingerprint, parsed_name
from distcomplete.jobs.spec import Job

WRITING, MODEL = "writing", "model"  # causes, besides the rules of `screen`


class Rejection(NamedTuple):
    file: InputFile
    cause: str
    reason: str


class Admitted(NamedTuple):
    files: list[InputFile]
    left_out: list[Record]  # path, cause and reason


def admit(
    found: list[InputFile], job: Job, folder: JobFolder, last: Record | None, force: bool
) -> Admitted:
    """Where a file that is left out was good before, what it held then stands in for it."""
    files, left_out = [], []
    earlier = {file["path"]: file["digest"] for file in last["input"]} if last else {}
    for file in found:
        forced = force or earlier.get(file.name) == file.digest  # now, or by an earlier run
        if (why := _why_left_out(file, job, folder, forced)) is None:
            files.append(file)
            continue
        cause, reason = why
        if file.name in earlier:
            stand_in = InputFile(file.path, earlier[file.name], stands_in=True)
            if parsed_name(stand_in, job) in folder.parsed.children():
                files.append(stand_in)
                reason += "; what it held before is used instead"
            elif cause == WRITING:
                raise OSError(f"{file.name}: {reason}; the next run tries again")
        left_out.append({"path": file.name, "cause": cause, "reason": reason})
    if not files and all(each["cause"] == WRITING for each in left_out):
        raise OSError(f"{left_out[0]['path']}: {left_out[0]['reason']}; the next run tries again")
    return Admitted(files, left_out)


def _why_left_out(
    file: InputFile, job: Job, folder: JobFolder, force: bool
) -> tuple[str, str] | None:
    if file.is_being_written:
        return WRITING, "it is still being written"
    known = folder.state.get("left_out", {}).get(file.name)
    if force or known is None or known["mark"] != _mark(file, job, known["cause"]):
        return None
    return known["cause"], known["reason"]


def blamed(files: list[InputFile]) -> list[Rejection]:
    return [Rejection(file, MODEL, "it came on a night that was rejected") for file in files]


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
