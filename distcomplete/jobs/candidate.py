"""The stages that build and judge the next version. Each is done once, however often a run dies.

Two models are fitted. The gate's leaves a fixed share of the entries out, and starts only from
earlier ones of its kind. The published one starts from the gate's, and takes in every entry.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from typing import Any

from distcomplete import api
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import DistcompleteWarning, InputError, StoreError, warn
from distcomplete.core.locations import redact
from distcomplete.iteration.driver import DIVERGED
from distcomplete.jobs import gate
from distcomplete.jobs.folder import FACTS, GATE_MODEL, JobFolder, Record
from distcomplete.jobs.gate import Score
from distcomplete.jobs.intake import Intake
from distcomplete.jobs.journal import Journal
from distcomplete.jobs.plan import Plan
from distcomplete.jobs.spec import Job
from distcomplete.model.model import Model
from distcomplete.report import facts
from distcomplete.store.published import MODEL, VERSIONS

LEAST_ENTRIES = 100  # with fewer, a hold-out says nothing


class Candidate:
    def __init__(
        self, job: Job, home: JobFolder, plan: Plan, journal: Journal, client: Any
    ) -> None:
        self.job, self.home, self.plan, self.journal, self.client = job, home, plan, journal, client
        self.version = home.next_version()
        self.intake = Intake(job, home, client)
        self._models: dict[str, Model] = {}
        self._last = plan.last["metrics"] if plan.last else None
        if home.state.get("progress", {}).get("key") != plan.key:
            home.state |= {"building": self.version, "progress": {}}
            home.save_state()
            home.sweep()
            home.state["progress"] = {"key": plan.key, "done": {}}
            home.save_state()
        self._done: dict[str, Record] = home.state["progress"]["done"]
        journal.record["resumed"] = list(self._done)

    def build(self) -> list[str]:
        """The objections to publishing. Unless the run is forced, the first ones end the work."""
        record, force = self.journal.record, self.plan.force
        metrics, objections = record["metrics"], []
        ingested = self._stage("ingest", self._ingest)
        metrics["entries"], record["parsed"] = ingested["entries"], ingested["parsed"]
        if self._last:
            limit = self.job.gate["max_shrink"]
            shrank = gate.shrinkage(metrics["entries"], self._last["entries"], limit)
            objections = [shrank] if shrank else []
        if objections and not force:
            return objections
        fitted = self._stage("fit", self._fit)
        record["warm_start"] = fitted.pop("warm_start")
        metrics |= fitted
        if self.diverged:
            return objections
        scores = self._stage("evaluate", self._evaluate)
        metrics |= scores["all"]
        objections += self._judge(Score.among(scores["all"]), Score.among(scores["fresh"]))
        if force or not objections:
            metrics |= self._stage("refit", self._refit)
        return objections

    @property
    def diverged(self) -> bool:
        return any(done.get("stop_reason") == DIVERGED for done in self._done.values())

    def _judge(self, score: Score | None, fresh: Score | None) -> list[str]:
        if score is None and self.job.fitting.holdout:
            warn("there are too few entries to score the model, so its error was not judged")
        return gate.objections(score, fresh, Score.among(self._last), self.job.gate["max_rise"])

    def _stage(self, name: str, work: Callable[[], Record]) -> Record:
        if name not in self._done:
            with self.journal.stage(name):
                self._done[name] = work()
                self.home.save_state()
        return dict(self._done[name])

    def _ingest(self) -> Record:
        observations = self.intake.observations(self.plan.files, self._in_work("store"))
        if observations is None and (self.plan.force or not self._last):
            raise InputError(f"{redact(self.job.sources[0])}: there is no line of data")
        self.intake.forget_all_but(self.plan.files)
        return {
            "entries": observations.entries if observations else 0,
            "parsed": self.intake.parsed,
        }

    @cached_property
    def _observations(self) -> Observations:
        first = self.plan.files[0]
        return Observations.open(first.path if first.is_store else self._in_work("store"))

    @property
    def _holdout(self) -> float:
        return self.job.fitting.holdout if self._observations.entries >= LEAST_ENTRIES else 0.0

    def _fit(self) -> Record:
        earlier = self._earlier_gate_model()
        fitted = self._keep(GATE_MODEL, self._fitted(GATE_MODEL, earlier, self._holdout))
        return fitted | {"warm_start": earlier and self.plan.warm_start}

    def _earlier_gate_model(self) -> Model | None:
        if (version := self.plan.warm_start) is None:
            return None
        try:
            earlier = api.load((self.home.version(version) / GATE_MODEL).location)
        except StoreError as error:
            warn(f"{error}; the fit starts cold")
            return None
        # One that was fitted while the input was tiny has seen every entry.
        return earlier if earlier.summary["options"]["holdout"] >= self._holdout else None

    def _refit(self) -> Record:
        judged = self._model(GATE_MODEL)
        if not self._holdout:
            return self._keep(MODEL, judged)
        model = self._fitted(MODEL, judged, 0.0)
        if model.stop_reason == DIVERGED or not self._fell_behind(model):
            return self._keep(MODEL, model)
        warn("the refit on all entries ended worse than it began, so the gate's model is used")
        return self._keep(MODEL, judged) | {"refitted": False}

    def _fell_behind(self, model: Model) -> bool:
        """It has seen the held-out entries, so it can only lose there if it was cut short."""
        if (score := Score.among(self._done["evaluate"]["all"])) is None:
            return False
        with _unwarned():
            found = model.evaluate(
                self._observations, holdout=self._holdout, level=None, client=self.client
            )
        return gate.is_behind(found["rmse"], score.rmse, score)

    def _fitted(self, name: str, warm_start: Model | None, holdout: float) -> Model:
        options: Record = asdict(self.job.fitting) | {"holdout": holdout}
        options["checkpoint"] = self._in_work(f"{name}.checkpoint")
        return api.fit(self._observations, client=self.client, warm_start=warm_start, **options)

    def _keep(self, name: str, model: Model) -> Record:
        if model.stop_reason != DIVERGED:
            self.home.confirm_lock()
            model.save((self.home.version(self.version) / name).location, client=self.client)
            self._models[name] = model
        return {"rank": model.rank, "stop_reason": model.stop_reason}

    def _model(self, name: str) -> Model:
        return self._models.get(name) or api.load((self.home.version(self.version) / name).location)

    def _evaluate(self) -> Record:
        model = self._model(GATE_MODEL)
        found = facts.gather(model, self._observations, holdout=self._holdout, client=self.client)
        self.home.write(f"{VERSIONS}/{self.version}/{FACTS}", "facts", found)
        score = Score.of(found)
        fresh = score and self._fresh_score(model, score)
        return {"all": score._asdict() if score else {}, "fresh": fresh and fresh._asdict()}

    def _fresh_score(self, model: Model, whole: Score) -> Score | None:
        """In the files that the last version did not have."""
        known = {file["digest"] for file in self.plan.last["input"]} if self.plan.last else set()
        files = [file for file in self.plan.files if file.digest not in known]
        if len(files) in (0, len(self.plan.files)):
            return whole if files else None
        with _unwarned():  # Any warning was given for the whole.
            try:
                fresh = self.intake.observations(files, self._in_work("fresh"))
            except InputError:  # These files alone have no entries, or need the first one.
                return None
            if fresh is None or fresh.entries < LEAST_ENTRIES:
                return None
            return Score.of(facts.assess(model, fresh, self._holdout, self.client))

    def _in_work(self, name: str) -> str:
        return (self.home.work / name).location


def _unwarned() -> warnings.catch_warnings:
    return warnings.catch_warnings(action="ignore", category=DistcompleteWarning)
