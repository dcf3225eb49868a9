"""A run, a dry run and a rollback. The first and the last return their manifests."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from distcomplete.core.errors import InputError, StoreError
from distcomplete.jobs import deliveries, inputs
from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.jobs.journal import Journal
from distcomplete.jobs.lock import Busy
from distcomplete.jobs.plan import Plan, make_plan
from distcomplete.jobs.spec import Job
from distcomplete.jobs.verdict import PUBLISHED, REJECTED, ROLLED_BACK, UNCHANGED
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
    home = JobFolder(job.output["path"])
    _read_pointer_if_sound(home, needed=version is None)
    home.rollback_target(version)
    with _turn(job, quiet=True) as turn:
        turn.roll_back(version)
    return turn.journal.manifest()


def dry_run(job: Job, *, force: bool = False) -> Record:
    home = JobFolder(job.output["path"])
    home.check()
    home.read_state()
    home.read_pointer()
    plan, progress = make_plan(job, home, force), home.state.get("progress", {})
    done = list(progress["done"]) if progress.get("key") == plan.key else []
    stages = [*(name for name in _STAGES if name not in done), *job.deliveries]
    return {
        "version": home.latest,
        "model": home.latest_model,
        "foregone": plan.foregone,
        "files": len(plan.files),
        "changes": plan.changes,
        "warm_start": None if plan.foregone else plan.warm_start,
        "stages": list(deliveries.due(job, home, plan.pairs)) if plan.foregone else stages,
        "next_version": None if plan.foregone else home.next_version(),
    }


@contextmanager
def _turn(job: Job, quiet: bool) -> Iterator[_Turn]:
    home = JobFolder(job.output["path"])
    journal, cluster = Journal(job, home, quiet), job.cluster
    with catching_signals(), ExitStack() as stack:
        try:
            stack.enter_context(home.locked())
        except Busy:
            journal.log("busy")
            raise
        stack.enter_context(journal.recording())
        connection = connect(cluster["workers"], cluster["address"], cluster["memory_limit"])
        yield _Turn(job, home, journal, cache(lambda: stack.enter_context(connection)))


def _read_pointer_if_sound(home: JobFolder, needed: bool) -> None:
    try:
        home.read_pointer()
    except StoreError as error:
        if needed or isinstance(error, NewerFormat):
            raise


class _Turn(NamedTuple):
    """The work of whoever holds the lock."""

    job: Job
    home: JobFolder
    journal: Journal
    client: Callable[[], Any]  # connects when it is first needed

    def run(self, force: bool) -> None:
        home, record = self.home, self.journal.record
        home.read_pointer()
        plan = make_plan(self.job, home, force)
        home.state["files"] = {
            file.name: {"digest": file.digest, "stamp": file.stamp}
            for file in (*plan.files, *plan.pairs)
        }
        record["input"] = [{"path": file.name, "digest": file.digest} for file in plan.files]
        record |= {"fingerprint": plan.fingerprint, "changes": plan.changes}
        outcome = {UNCHANGED: self._stand_by, REJECTED: self._reject_again, None: self._attempt}
        record["status"] = outcome[plan.foregone](plan)
        deliveries.deliver(self.job, home, plan.pairs, self.journal, self.client)
        self._forget_progress()

    def _stand_by(self, plan: Plan) -> str:
        home, record, last = self.home, self.journal.record, plan.last or {}
        self._show_latest()
        if home.state.get("building") == home.latest:  # Its run ended just after publishing.
            record["resumed"] = list(_STAGES)
            return PUBLISHED
        if last and last["fingerprint"] != plan.fingerprint:
            record["reasons"].append("The version made from this input was rolled back.")
        return UNCHANGED

    def _reject_again(self, plan: Plan) -> str:
        earlier, record = self.home.state["rejected"], self.journal.record
        record["reasons"] += [*earlier["reasons"], "Nothing has changed since that was found."]
        record["metrics"], self.journal.facts = earlier["metrics"], earlier["facts"]
        return REJECTED

    def _attempt(self, plan: Plan) -> str:
        from distcomplete.jobs.candidate import Candidate

        home, journal = self.home, self.journal
        candidate = Candidate(self.job, home, plan, journal, self.client())
        try:
            objections = candidate.build()
        except StoreError:  # What an earlier run left may be what is damaged.
            home.state.pop("progress")
            raise
        journal.facts = home.facts(candidate.version)
        if candidate.diverged:
            return self._reject(plan, [*objections, "The fit diverged."])
        if objections and not plan.force:
            return self._reject(plan, objections)
        journal.record["reasons"] += [f"Forced past the gate: {text}" for text in objections]
        journal.record |= {
            "lineage": plan.lineage,
            "previous": home.latest,
            "overruled": bool(objections),
        }
        own = {"status": PUBLISHED, "version": candidate.version, "model": MODEL}
        with journal.stage("publish"):
            home.publish(candidate.version, journal.manifest() | own, self.job.output["keep"])
        home.state.pop("rejected", None)
        return PUBLISHED

    def _reject(self, plan: Plan, reasons: list[str]) -> str:
        record = self.journal.record
        record["reasons"] += reasons
        figures = {"metrics": record["metrics"], "facts": self.journal.facts}
        self.home.state["rejected"] = {"key": plan.key, "reasons": reasons, **figures}
        return REJECTED

    def roll_back(self, version: str | None) -> None:
        home, journal = self.home, self.journal
        _read_pointer_if_sound(home, needed=version is None)
        journal.record["previous"] = home.latest
        home.roll_back(version)
        self._show_latest()
        journal.record["status"] = ROLLED_BACK
        pairs = inputs.survey_pairs(self.job, home)
        deliveries.deliver(self.job, home, pairs, journal, self.client)
        self._forget_progress()

    def _show_latest(self) -> None:
        home = self.home
        self.journal.record["metrics"] = (home.manifest(home.latest) or {}).get("metrics", {})
        with suppress(InputError):  # They only adorn the report.
            self.journal.facts = home.facts(home.latest)

    def _forget_progress(self) -> None:
        """In this order, so that the state never promises work that is gone."""
        self.home.state.pop("progress", None)
        self.home.save_state()
        self.home.sweep()
        self.home.state.pop("building", None)
