"""Each new file, judged by itself against the latest version before it can reach a fit."""

from __future__ import annotations

import math
from functools import reduce

from distcomplete.api import load
from distcomplete.core.errors import StoreError, unwarned, warn
from distcomplete.ingest.batch import BATCH_ENTRIES, Part
from distcomplete.jobs.arrivals import Arrivals
from distcomplete.jobs.folder import Record
from distcomplete.jobs.gate.ids import other_ids
from distcomplete.jobs.gate.model import score_among
from distcomplete.jobs.gate.noise import noise, reversed_values
from distcomplete.jobs.gate.profile import Precedent, Profile, Traits, profile_of
from distcomplete.jobs.gate.swapped import swapped
from distcomplete.jobs.gate.units import other_scale, out_of_range
from distcomplete.jobs.parsing import PlanReader
from distcomplete.jobs.plan import Plan, Rejection
from distcomplete.model.model import Model, parts_of
from distcomplete.runtime.engine import Engine

# In order, by the cause that each gives: its answer is a sentence, or None for a sound file.
QUESTIONS = {
    "swapped": swapped,
    "ids": other_ids,
    "range": out_of_range,
    "scale": other_scale,
    "reversed": reversed_values,
    "noise": noise,
}
LEAST_ENTRIES = 100  # With fewer, a model knows too little to judge, and a hold-out says nothing.
LEAST_LINES = 30  # of a file, for any question but that of the range
RECENT_FILES = 3


def judge_files(
    plan: Plan, parser: PlanReader, arrivals: Arrivals, engine: Engine
) -> tuple[list[Rejection], list[Record]]:
    """The files to keep out; and the traits of the last few files, these included."""
    job, last = parser.job, plan.last or {}
    rejections, recent = [], last.get("recent_files", [])
    if not (plan.fresh and job.gate["check_files"] and last["metrics"]["entries"] >= LEAST_ENTRIES):
        return [], recent
    location = parser.folder.model(last["version"])
    try:
        so_far = _precedent(load(location), last, summed=job.reading.duplicates == "sum")
    except StoreError as error:
        warn(f"{error}; the new files are judged only by the model that they give")
        return [], recent
    with unwarned():  # Unknown ids are what is being looked for.
        found = engine.run(_profiles, [(location, task) for task in _tasks(arrivals)])
    for file in plan.fresh:
        if own := [profile for task in found for path, profile in task if path == file.path]:
            if why := objection(profile := reduce(Profile.plus, own), so_far):
                rejections.append(Rejection(file, *why))
            if profile.entries:
                recent = [*recent, so_far.traits(profile)._asdict()]
        elif not arrivals[file.path]:
            if parser.has_strange_header(file):
                rejections.append(Rejection(file, "text", "it holds a line of text, and no data"))
            else:
                warn(f"{file.name}: it has no line of data")
    return rejections, recent[-RECENT_FILES:]


def objection(profile: Profile, so_far: Precedent) -> tuple[str, str] | None:
    """The first cause that applies, and the sentence."""
    # In a swapped file, a busy row looks like a promoted column.
    lines = {"range": LEAST_LINES, "swapped": profile.entries + profile.promoted}
    for cause, ask in QUESTIONS.items():
        if lines.get(cause, profile.entries) >= LEAST_LINES and (why := ask(profile, so_far)):
            return cause, why
    return None


def _precedent(model: Model, last: Record, summed: bool) -> Precedent:
    summary, score = model.summary, score_among(last["metrics"])
    spread, skilled = last["metrics"].get("mean_rmse"), bool(score and score.has_skill)
    if score is None and summary.get("feedback") != "implicit":  # Nothing was held out.
        units = parts_of(model).training.units
        variance = units.scale**2 - (units.mean - units.offset) ** 2
        spread = math.sqrt(max(variance, 0)) if units.maximum > units.minimum else None
        skilled = summary["solver"] == "svt"  # which is tuned not to predict more than it knows
    recent = [Traits(**each) for each in last.get("recent_files", [])]
    return Precedent(summary, spread, skilled, recent, summed)


def _tasks(arrivals: Arrivals) -> list[list[tuple[str, Part]]]:
    """Small parts share a task, as each task loads the model."""
    tasks: list[list[tuple[str, Part]]] = []
    entries = math.inf
    for path, parts in arrivals.items():
        for part in parts:
            if entries + part.entries > BATCH_ENTRIES:
                tasks.append([])
                entries = 0
            tasks[-1].append((path, part))
            entries += part.entries
    return tasks


def _profiles(location: str, task: list[tuple[str, Part]]) -> list[tuple[str, Profile]]:
    model = load(location)
    return [(path, profile_of(batch, model)) for path, part in task for batch in part.batches()]
