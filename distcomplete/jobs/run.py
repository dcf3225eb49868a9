"""A run, a rollback and forgetting, which return their manifests; and a dry run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from distcomplete.core.errors import InputError, StoreError, warn
from distcomplete.core.locations import redact
from distcomplete.jobs import exports, status
from distcomplete.jobs.digests import files_in, parsed_name
from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.jobs.inputs import Inputs, find_inputs, find_side_inputs, protect_from_records
from distcomplete.jobs.journal import Journal, Run
from distcomplete.jobs.lock import Busy
from distcomplete.jobs.plan import Plan, Rejection, forget_all_but, keep_out, make_plan
from distcomplete.jobs.spec import Job
from distcomplete.jobs.status import FORGOT, PUBLISHED, REJECTED, ROLLED_BACK, UNCHANGED
from distcomplete.runtime.cluster import connect
from distcomplete.runtime.signals import catching_signals
from distcomplete.store.published import MODEL, NewerFormat

_STAGES = ("ingest", "fit", "evaluate", "refit", "publish")


def run(job: Job, *, force: bool = False, quiet: bool = False) -> Record:
    with _turn(job, quiet) as turn:
        turn.run(force)
    return turn.journal.manifest()


def roll_back(job: Job, version: str | None = None) -> Record:
    """A mistyped version is refused before anything is recorded."""
    folder = JobFolder(job.output["path"])
    _read_pointer_if_sound(folder, needed=version is None)
    folder.rollback_target(version)
    with _turn(job, quiet=True) as turn:
        turn.roll_back(version)
    return turn.journal.manifest()


def forget(job: Job, rows: list[str]) -> Record:
    from distcomplete.jobs.parsing import is_numbered

    folder = JobFolder(job.output["path"])
    _read_pointer_if_sound(folder, needed=False)
    if (facts := folder.facts(folder.latest)) and is_numbered(facts["data"]["detected"]):
        raise InputError(
            f"{job.file}: its rows have no ids, only places in the files, which change; "
            "delete the line there, and the job's folder"
        )
    with _turn(job, quiet=True) as turn:
        turn.forget(rows)
    return turn.journal.manifest()


def dry_run(job: Job, *, force: bool = False) -> Record:
    folder = JobFolder(job.output["path"])
    folder.check()
    folder.read_state()
    folder.read_pointer()
    plan = make_plan(job, folder, find_inputs(job, folder), force)
    progress = folder.state.get("progress", {})
    done = list(progress["done"]) if progress.get("key") == plan.key else []
    stages = [name for name in (*_STAGES[:-1], *job.exports, "publish") if name not in done]
    if plan.foregone:
        stages = list(exports.due(job, folder, plan.inputs.others, folder.latest))
    return {
        "version": folder.latest,
        "model": folder.latest_model,
        "foregone": plan.foregone,
        "files": len(plan.files),
        "changes": plan.changes,
        "left_out": plan.left_out,
        "warm_start": None if plan.foregone else plan.warm_start,
        "stages": stages,
        "next_version": None if plan.foregone else folder.next_version(),
    }


@contextmanager
def _turn(job: Job, quiet: bool) -> Iterator[_Turn]:
    folder = JobFolder(job.output["path"])
    journal, cluster = Journal(job, folder, quiet), job.cluster
    protect_from_records(job)
    with catching_signals(), ExitStack() as stack:
        try:
            stack.enter_context(folder.locked())
        except Busy:
            journal.log("busy")
            raise
        stack.enter_context(journal.recording())
        connection = connect(cluster["workers"], cluster["address"], cluster["memory_limit"])
        yield _Turn(job, folder, journal, cache(lambda: stack.enter_context(connection)))


def _read_pointer_if_sound(folder: JobFolder, needed: bool) -> None:
    try:
        folder.read_pointer()
    except StoreError as error:
        if needed or isinstance(error, NewerFormat):
            raise


class _Turn(Run):
    def run(self, force: bool) -> None:
        folder, record = self.folder, self.journal.record
        folder.read_pointer()
        self._purge()
        found = find_inputs(self.job, folder)
        folder.state["files"] = found.stamps()
        plan = make_plan(self.job, folder, found, force)
        if not force:
            forget_all_but(plan.left_out, folder)
        record["input"] = [file.record for file in plan.files]
        record |= {"fingerprint": plan.fingerprint, "changes": plan.changes}
        record["left_out"] = plan.left_out
        outcome = {UNCHANGED: self._stand_by, REJECTED: self._reject_again, None: self._attempt}
        record["status"] = outcome[plan.foregone](plan)
        exports.deliver(self, found.others)
        self._forget_parsed(found)
        self._forget_progress()

    def _stand_by(self, plan: Plan) -> str:
        folder, record, last = self.folder, self.journal.record, plan.last or {}
        self._show_latest()
        if folder.state.get("building") == folder.latest:  # Its run ended just after publishing.
            record["resumed"] = list(_STAGES)
            return PUBLISHED
        if last and last["fingerprint"] != plan.fingerprint:
            record["reasons"].append("The version made from this input was rolled back.")
        return UNCHANGED

    def _reject_again(self, plan: Plan) -> str:
        earlier, record = self.folder.state["rejected"], self.journal.record
        record["reasons"] += [*earlier["reasons"], "Nothing has changed since that was found."]
        record["metrics"], self.journal.facts = earlier["metrics"], earlier["facts"]
        return REJECTED

    def _attempt(self, plan: Plan) -> str:
        from distcomplete.jobs.stages import NextVersion

        folder, journal = self.folder, self.journal
        new = NextVersion(self, plan)
        try:
            objections = new.build()
        except StoreError:  # What an earlier run left may be what is damaged.
            folder.state.pop("progress")
            raise
        journal.facts = folder.facts(new.version)
        if new.diverged:
            return self._reject(plan, [*objections, "The fit diverged."])
        if objections and not plan.force:
            if new.rejections:
                return self._reject_files(plan, new.rejections, [])
            suspects = plan.suspects(self.job, shrank=not new.was_scored)
            return self._reject_files(plan, suspects, objections)
        exports.prepare(self, plan.inputs.others, new.version)
        journal.record["reasons"] += [f"Forced past the gate: {text}" for text in objections]
        journal.record |= {
            "lineage": plan.lineage,
            "previous": folder.latest,
            "overruled": bool(objections),
        }
        own = {"status": PUBLISHED, "version": new.version, "model": MODEL}
        with journal.stage("publish"):
            folder.publish(new.version, journal.manifest() | own, self.job.output["keep"])
        folder.state.pop("rejected", None)
        forget_all_but(plan.left_out, folder)
        return PUBLISHED

    def _reject_files(self, plan: Plan, rejections: list[Rejection], reasons: list[str]) -> str:
        """They stay out. If good files came with them, the next run takes those in."""
        keep_out(rejections, self.job, self.folder)
        rest = make_plan(self.job, self.folder, plan.inputs, force=False)
        self.journal.record["left_out"] = rest.left_out
        if not reasons:
            names = {file.name for file, _, _ in rejections}
            own = [file for file in rest.left_out if file["path"] in names]
            reasons = [status.about(file["path"], file["reason"]) for file in own]
        return self._reject(plan if rest.fresh else rest, reasons)

    def _reject(self, plan: Plan, reasons: list[str]) -> str:
        record = self.journal.record
        record["reasons"] += reasons
        figures = {"metrics": record["metrics"], "facts": self.journal.facts}
        self.folder.state["rejected"] = {"key": plan.key, "reasons": reasons, **figures}
        return REJECTED

    def roll_back(self, version: str | None) -> None:
        folder, journal = self.folder, self.journal
        _read_pointer_if_sound(folder, needed=version is None)
        journal.record["previous"] = folder.latest
        folder.roll_back(version)
        self._purge()
        self._show_latest()
        journal.record["status"] = ROLLED_BACK
        exports.deliver(self, find_side_inputs(self.job, folder))
        self._forget_progress()

    def forget(self, rows: list[str]) -> None:
        """The digests are written first, so whoever has the next turn can finish the work."""
        folder, record = self.folder, self.journal.record
        known = folder.forgotten
        folder.save_forgotten(known.with_rows(rows))
        folder.read_pointer()
        record["held_by"] = self._purge()
        if not record["held_by"] and folder.forgotten.digests != known.digests:
            warn("no kept version has such a row, so check its spelling; it is now kept out")
        self._show_latest()
        record["status"] = FORGOT
        exports.deliver(self, find_side_inputs(self.job, folder))
        outs = {redact(table["out"]) for table in self.job.exports.values()}
        record["earlier_outputs"] = sorted(folder.state["delivered"].keys() - outs)

    def _purge(self) -> list[str]:
        if not self.folder.forgotten.pending:
            return []
        from distcomplete.jobs.purge import purge

        return purge(self.folder, self.job.output["log"])

    def _show_latest(self) -> None:
        folder = self.folder
        self.journal.record["metrics"] = (folder.manifest(folder.latest) or {}).get("metrics", {})
        with suppress(InputError):  # They only adorn the report.
            self.journal.facts = folder.facts(folder.latest)

    def _forget_parsed(self, found: Inputs) -> None:
        """What the latest version was made from is kept, in case a file changes for the worse."""
        parsed, last = self.folder.parsed, files_in(self.folder.manifest(self.folder.latest))
        kept = {parsed_name(file, self.job) for file in (*found.files, *last.values())}
        for name in set(parsed.children()) - kept:
            parsed.delete(name)

    def _forget_progress(self) -> None:
        """In this order, so that the state never promises work that is gone."""
        self.folder.state.pop("progress", None)
        self.folder.save_state()
        self.folder.sweep()
        self.folder.state.pop("building", None)
