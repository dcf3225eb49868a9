"""Each new file, judged by itself against the latest version before it can reach a fit."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from distcomplete.api import load
from distcomplete.core.errors import StoreError, unwarned, warn
from distcomplete.jobs import gate
from distcomplete.jobs.admission import Rejection
from distcomplete.jobs.folder import Record
from distcomplete.jobs.intake import Intake
from distcomplete.jobs.plan import Plan
from distcomplete.jobs.profile import Earlier, NewFile, profile_files
from distcomplete.jobs.screen import RECENT_FILES, Screen, Traits
from distcomplete.model.model import Model
from distcomplete.runtime.engine import Engine

LEAST_ENTRIES = 100  # With fewer, a model knows too little to judge, and a hold-out says nothing.


class Inspection(NamedTuple):
    rejections: list[Rejection]
    recent: list[Record]  # the traits of the last few files, these included


def inspect(plan: Plan, intake: Intake, client: Any) -> Inspection:
    job, last = intake.job, plan.last or {}
    rejections, recent = [], last.get("recent_files", [])
    if not (plan.fresh and job.gate["check_files"] and last["metrics"]["entries"] >= LEAST_ENTRIES):
        return Inspection([], recent)
    location, engine = intake.folder.model(last["version"]), Engine(client)
    try:
        screen = _screen(load(location), last, summed=job.reading.duplicates == "sum")
    except StoreError as error:
        warn(f"{error}; the new files are judged only by the model that they give")
        return Inspection([], recent)
    new_files = _new_files(plan, intake, engine)
    with unwarned():  # Unknown ids are what is being looked for.
        profiles = profile_files(new_files, location, engine)
    for file, profile in zip(plan.fresh, profiles, strict=True):
        if profile is not None:
            if why := screen.objection(profile):
                rejections.append(Rejection(file, *why))
            recent = [*recent, screen.traits(profile)._asdict()]
        elif not intake.reading().parts[file.path]:
            if intake.has_strange_header(file):
                rejections.append(Rejection(file, "text", "it holds a line of text, and no data"))
            else:
                warn(f"{file.name}: it has no line of data")
    return Inspection(rejections, recent[-RECENT_FILES:])


def _screen(model: Model, last: Record, summed: bool) -> Screen:
    summary, score = model.summary, gate.score_among(last["metrics"])
    spread, skilled = last["metrics"].get("mean_rmse"), bool(score and score.has_skill)
    if score is None and summary.get("feedback") != "implicit":  # Nothing was held out.
        units = model._factorization.units
        variance = units.scale**2 - (units.mean - units.offset) ** 2
        spread = math.sqrt(max(variance, 0)) if units.maximum > units.minimum else None
        skilled = summary["solver"] == "svt"  # which is tuned not to predict more than it knows
    recent = [Traits(**each) for each in last.get("recent_files", [])]
    return Screen(summary, spread, skilled, recent, summed)


def _new_files(plan: Plan, intake: Intake, engine: Engine) -> list[NewFile]:
    digests = {file["path"]: file["digest"] for file in (plan.last or {})["input"]}
    _, parts, numbered = intake.reading()
    new_files = []
    for file in plan.fresh:
        before = None
        if file.name in digests and not numbered:
            before = intake.cached(file._replace(digest=digests[file.name]))
        earlier = before and Earlier.of(before.parts, engine)
        new_files.append(NewFile(parts[file.path], earlier, numbered))
    return new_files
