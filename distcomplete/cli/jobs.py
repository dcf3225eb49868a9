"""The commands `run`, `rollback` and `forget`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from distcomplete.cli import display
from distcomplete.cli.display import CommandResult
from distcomplete.core.errors import StoreError
from distcomplete.core.locations import redact
from distcomplete.jobs import run as runs
from distcomplete.jobs import status
from distcomplete.jobs.folder import REPORT, JobFolder, Record
from distcomplete.jobs.lock import Busy
from distcomplete.jobs.spec import Job, load_job

REJECTED, BUSY = 3, 4
_SHOWN = (
    "status",
    "model",
    "version",
    "reasons",
    "left_out",
    "metrics",
    "resumed",
    "wrote",
    "seconds",
)
_FILES_LISTED = 5
_REMAINS = (
    "its share in the columns' factors and counts, until the next fit",
    "your own source files or tables, which the job only reads",
    "copies elsewhere: backups, and a process that has a model loaded",
)


def run(arguments: Namespace) -> CommandResult:
    job = _job(arguments)
    if arguments.dry_run:
        return _planned(job, runs.dry_run(job, force=arguments.force))
    return _outcome(job, lambda: runs.run(job, force=arguments.force, quiet=arguments.quiet))


def rollback(arguments: Namespace) -> CommandResult:
    job = _job(arguments)
    return _outcome(job, lambda: runs.roll_back(job, arguments.to))


def forget(arguments: Namespace) -> CommandResult:
    job = _job(arguments)
    return _outcome(job, lambda: runs.forget(job, arguments.row))


def _job(arguments: Namespace) -> Job:
    """A flag that names workers or a cluster replaces the whole [cluster] table."""
    job = load_job(arguments.job)
    flags = {"workers": arguments.workers, "address": arguments.cluster}
    cluster = job.cluster
    if any(value is not None for value in flags.values()):
        cluster = flags | {"memory_limit": None}
    if arguments.memory_limit is not None:
        cluster = cluster | {"memory_limit": arguments.memory_limit}
    return replace(job, cluster=cluster)


def _outcome(job: Job, action: Callable[[], Record]) -> CommandResult:
    folder = JobFolder(job.output["path"])
    try:
        manifest = action()
    except Busy as detail:
        return _busy(folder, f"Another run is at work in {folder.root}; {detail}.")
    report = str(folder.root / REPORT)
    place = {"manifest": f"{folder.root}/runs/{manifest['run']}.json", "report": report}
    forgetting = _forgetting(manifest) if manifest["status"] == status.FORGOT else {}
    text = display.lines(
        ("status", manifest["status"]),
        ("taken from", ", ".join(f"version {each}" for each in forgetting.get("held_by", ()))),
        *(("reason", reason) for reason in manifest["reasons"]),
        *(("left out", file) for file in status.left_out(manifest)),
        ("files", status.change_summary(manifest.get("changes", {}))),
        ("held out", status.error_summary(manifest["metrics"])),
        ("last lists", status.realised_summary(manifest["metrics"])),
        ("model", manifest["model"]),
        *(("wrote", file) for file in manifest["wrote"]),
        ("report", report),
        *(("remains", each) for each in forgetting.get("remains", ())),
    )
    code = REJECTED if manifest["status"] == status.REJECTED else 0
    return CommandResult({key: manifest[key] for key in _SHOWN} | place | forgetting, text, code)


def _forgetting(manifest: Record) -> Record:
    earlier = [f"{out}, which the job no longer writes" for out in manifest["earlier_outputs"]]
    return {"held_by": manifest["held_by"], "remains": [*_REMAINS, *earlier]}


def _busy(folder: JobFolder, reason: str) -> CommandResult:
    with suppress(StoreError):
        folder.read_pointer()
    facts = {"status": "busy", "model": folder.latest_model, "version": folder.latest}
    text = display.lines(("status", "busy"), ("reason", reason))
    return CommandResult(facts | {"reasons": [reason]}, text, BUSY)


def _planned(job: Job, plan: Record) -> CommandResult:
    start = f"version {plan['warm_start']}" if plan["warm_start"] else "scratch"
    outcome = plan["foregone"] and f"{plan['foregone']}, without a fit"
    workers = job.cluster["workers"] and f"{job.cluster['workers']} local workers"
    text = display.lines(
        ("status", "planned; nothing was changed"),
        ("input", f"{plan['files']:,} file(s) in {', '.join(map(redact, job.sources))}"),
        *((kind, _listing(names)) for kind, names in plan["changes"].items()),
        *(("left out", file) for file in status.left_out(plan)),
        ("latest", plan["model"] or f"nothing yet in {job.output['path']}"),
        ("stages", ", ".join(plan["stages"])),
        ("run on", plan["stages"] and (workers or job.cluster["address"] or "threads")),
        ("outcome", outcome or f"version {plan['next_version']} from {start}, if the gate agrees"),
    )
    return CommandResult({"status": "planned", **plan}, text)


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _FILES_LISTED:,} more" if len(names) > _FILES_LISTED else ""
    return ", ".join(name.rpartition("/")[2] for name in names[:_FILES_LISTED]) + more
