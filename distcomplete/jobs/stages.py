"""The stages that build and judge the next version. Each is done once, however often a run dies.

Two models are fitted. The gate's leaves a fixed share of the entries out, and starts only from
earlier ones of its kind. The published one starts from the gate's, and takes in every entry.
Clicks with times need only one, as their fit scores itself on the latest events.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property

import pyarrow as pa

from distcomplete import api
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError, StoreError, unwarned, warn
from distcomplete.core.locations import redact
from distcomplete.ingest.layouts import may_be_event_log
from distcomplete.ingest.layouts.side_table import read_side_table
from distcomplete.iteration.driver import DIVERGED
from distcomplete.jobs import status
from distcomplete.jobs.arrivals import find_arrivals
from distcomplete.jobs.folder import FACTS, GATE_MODEL, Record
from distcomplete.jobs.gate import features
from distcomplete.jobs.gate import model as gate
from distcomplete.jobs.gate.files import LEAST_ENTRIES, judge_files
from distcomplete.jobs.hindsight import hindsight
from distcomplete.jobs.journal import Run
from distcomplete.jobs.parsing import PlanReader
from distcomplete.jobs.plan import Plan, Rejection
from distcomplete.model.model import Model, ensure_scorer
from distcomplete.report import facts
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.feedback import is_implicit
from distcomplete.store.published import MODEL, VERSIONS


class NextVersion:
    def __init__(self, run: Run, plan: Plan) -> None:
        job, folder, journal, connect = run
        self.job, self.folder, self.journal, self.client = job, folder, journal, connect()
        self.plan, self.version = plan, folder.next_version()
        self.parser = PlanReader(job, folder, plan.files, self.client)
        self._models: dict[str, Model] = {}
        self._last = plan.last["metrics"] if plan.last else None
        if folder.state.get("progress", {}).get("key") != plan.key:
            folder.state |= {"building": self.version, "progress": {}}
            folder.save_state()
            folder.sweep()
            folder.state["progress"] = {"key": plan.key, "done": {}}
            folder.save_state()
        self._done: dict[str, Record] = folder.state["progress"]["done"]
        journal.record["resumed"] = list(self._done)

    def build(self) -> list[str]:
        """The objections to publishing. Unless the run is forced, the first ones end the work."""
        record, force = self.journal.record, self.plan.force
        metrics = record["metrics"]
        ingested = self._stage("ingest", lambda: self.parser.mending(self._ingest))
        record["parsed"] = ingested["parsed"]
        record["recent_files"] = ingested.get("recent_files", [])
        objections = [status.about(file.name, reason) for file, _, reason in self.rejections]
        objections += ingested.get("objections", [])
        if objections and not force:
            return objections
        metrics |= {"entries": ingested["entries"], **ingested.get("hindsight", {})}
        if self._last:
            limit = self.job.gate["max_shrink"]
            shrank = gate.shrinkage(metrics["entries"], self._last_entries(), limit)
            objections += [shrank] if shrank else []
        if objections and not force:
            return objections
        fitted = self._stage("fit", self._fit)
        record["warm_start"] = fitted.pop("warm_start")
        metrics |= fitted
        if self.diverged:
            return objections
        scores = self._stage("evaluate", self._evaluate)
        metrics |= scores["all"]
        objections += self._judge(gate.score_among(scores["all"]))
        if force or not objections:
            metrics |= self._stage("refit", self._refit)
        for doubt in gate.doubts(metrics, self._asked.get("by")):
            warn(doubt)
        return objections

    @property
    def rejections(self) -> list[Rejection]:
        """Of single files."""
        found = self._done["ingest"].get("rejected", {})
        return [
            Rejection(file, *found[file.name]) for file in self.plan.files if file.name in found
        ]

    @property
    def was_scored(self) -> bool:
        return "evaluate" in self._done

    @property
    def diverged(self) -> bool:
        return any(done.get("stop_reason") == DIVERGED for done in self._done.values())

    def _last_entries(self) -> int:
        """Rows that were forgotten since are no loss of input."""
        entries = (self._last or {})["entries"]
        if self.folder.forgotten.digests and self.folder.latest:
            with suppress(StoreError):
                return min(
                    entries, api.load(self.folder.model(self.folder.latest)).summary["entries"]
                )
        return entries

    def _judge(self, score: gate.Score | None) -> list[str]:
        if score is not None and self.job.fitting.holdout:
            return gate.objections(score, gate.score_among(self._last), self.job.gate["max_rise"])
        if self.job.fitting.holdout:
            warn("there are too few entries to score the model, so its error was not judged")
        return []

    def _stage(self, name: str, work: Callable[[], Record]) -> Record:
        if name not in self._done:
            with self.journal.stage(name):
                self._done[name] = work()
                self.folder.save_state()
        return dict(self._done[name])

    def _ingest(self) -> Record:
        arrivals = find_arrivals(self.plan, self.parser, engine := Engine(self.client))
        rejections, recent = judge_files(self.plan, self.parser, arrivals, engine)
        done: Record = {"rejected": {file.name: why for file, *why in rejections}}
        if self.plan.force or not rejections:
            observations = self.parser.observations(self._in_work("store"))
            if observations is None and (self.plan.force or not self._last):
                raise InputError(f"{redact(self.job.sources[0])}: there is no line of data")
            if observations and not self._last and not self.job.reading.layout:
                _question_layout(observations.summary["detected"])
            done |= {"entries": observations.entries if observations else 0, "recent_files": recent}
            done["objections"] = self._judge_features()
            if self.folder.latest:
                done["hindsight"] = hindsight(self.folder.latest, arrivals, self.parser)
        return done | {"parsed": self.parser.parsed}

    def _judge_features(self) -> list[str]:
        objections = []
        for key, source in self.job.features.items():
            features.keep(table := self._features(key), self.folder.version(self.version), key)
            if self.job.gate["check_files"] and (why := features.mixed_up(table, self.folder, key)):
                objections.append(status.about(redact(source), why))
        return objections

    def _features(self, key: str) -> pa.Table:
        table = read_side_table(self.job.features[key], side=key.replace("_features", "s"))
        return self.folder.forgotten.from_table(table) if key == "row_features" else table

    @cached_property
    def _observations(self) -> Observations:
        first = self.plan.files[0]
        return Observations.open(first.path if first.is_store else self._in_work("store"))

    @property
    def _holdout(self) -> float:
        """That of the gate's model, once it is fitted."""
        return self._model(GATE_MODEL).summary["options"]["holdout"]

    def _fit(self) -> Record:
        observations, options = self._observations, self.job.fitting
        holdout = options.holdout if observations.entries >= LEAST_ENTRIES else 0.0
        timed = observations.events and observations.events.timed and options.split != "last"
        for share in [0.0, holdout] if timed and is_implicit(observations, options) else [holdout]:
            earlier = self._earlier_gate_model(share)
            model = self._fitted(GATE_MODEL, earlier, share)
            if share == holdout or facts.latest(model.summary):  # Times may be too coarse to cut.
                break
        return self._keep(GATE_MODEL, model) | {"warm_start": earlier and self.plan.warm_start}

    def _earlier_gate_model(self, holdout: float) -> Model | None:
        if (version := self.plan.warm_start) is None:
            return None
        try:
            earlier = api.load((self.folder.version(version) / GATE_MODEL).location)
        except StoreError as error:
            warn(f"{error}; the fit starts cold")
            return None
        # One that was fitted while the input was tiny has seen every entry.
        return earlier if earlier.summary["options"]["holdout"] >= holdout else None

    def _refit(self) -> Record:
        judged = self._model(GATE_MODEL)
        if not self._holdout:
            return self._keep(MODEL, judged)
        model = self._fitted(MODEL, judged, 0.0)
        if model.stop_reason == DIVERGED or not self._fell_behind(model):
            rated = model.summary["feedback"] == "explicit" and self._asked.get("by") == "relevance"
            if latest := facts.latest(model.summary, self._repeats):
                self._write_facts((self.folder.facts(self.version) or {}) | {"latest": latest})
            return self._keep(MODEL, model) | (gate.of_lists(latest, "trending") if rated else {})
        warn("the refit on all entries ended worse than it began, so the gate's model is used")
        if self.job.lists_by_relevance:
            ensure_scorer(judged, Engine(self.client))
        return self._keep(MODEL, judged) | {"refitted": False}

    def _fell_behind(self, model: Model) -> bool:
        """It has seen the held-out entries, so it can only lose there if it was cut short."""
        score = gate.score_among(self._done["evaluate"]["all"])
        if not isinstance(score, gate.RatingMarks):  # A list never holds an entry that was seen.
            return False
        with unwarned():
            found = model.evaluate(
                self._observations, holdout=self._holdout, level=None, client=self.client
            )
        return score.is_behind(found["rmse"], score.rmse)

    def _fitted(self, name: str, warm_start: Model | None, holdout: float) -> Model:
        options: Record = asdict(self.job.fitting) | self.job.features | {"holdout": holdout}
        if self.folder.forgotten.digests and "row_features" in options:
            options["row_features"] = self._features("row_features")
        options["lists"] = self.job.lists_by_relevance and not holdout  # for the published alone
        options["checkpoint"] = self._in_work(f"{name}.checkpoint")
        return api.fit(self._observations, client=self.client, warm_start=warm_start, **options)

    def _keep(self, name: str, model: Model) -> Record:
        if model.stop_reason != DIVERGED:
            self.folder.confirm_lock()
            model.save((self.folder.version(self.version) / name).location, client=self.client)
            self._models[name] = model
        return {"rank": model.rank, "stop_reason": model.stop_reason}

    def _model(self, name: str) -> Model:
        if name not in self._models:
            self._models[name] = api.load((self.folder.version(self.version) / name).location)
        return self._models[name]

    def _evaluate(self) -> Record:
        model = self._model(GATE_MODEL)
        found = facts.gather(model, self._observations, holdout=self._holdout, client=self.client)
        found["latest"] = facts.latest(model.summary, self._repeats)
        score, lists = gate.score_of(found), None
        if isinstance(score, gate.RatingMarks) and self._asked and self._asked["by"] != "relevance":
            options = {"top": self._asked["top"], "holdout": self._holdout, "client": self.client}
            lists = found["list_scores"] = facts.by_prediction(model, self._observations, **options)
        self._write_facts(found)
        reach = facts.reach(model, self._repeats) if isinstance(score, gate.Latest) else {}
        return {"all": (score._asdict() if score else {}) | reach | gate.of_lists(lists, "popular")}

    @property
    def _asked(self) -> Record:
        return self.job.exports.get("recommend", {})

    @property
    def _repeats(self) -> bool:
        return bool(self._asked.get("repeats"))

    def _write_facts(self, found: Record) -> None:
        self.folder.write(f"{VERSIONS}/{self.version}/{FACTS}", "facts", found)

    def _in_work(self, name: str) -> str:
        return (self.folder.work / name).location


def _question_layout(detected: Record) -> None:
    """No one watches a job read its input."""
    if may_be_event_log(detected):
        ignored = detected["ignored_columns"]
        warn(
            f"the input is read as a table with a line for each row, without {', '.join(ignored)}. "
            "If each line is a rating or a purchase, give row_column, column_column and "
            "value_column under [input]"
        )
