"""Each new file, judged by itself against the latest version before it can reach a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from distcomplete.api import load
from distcomplete.core.errors import StoreError, unwarned, warn
from distcomplete.core.ids import as_ids, hash_ids, mix, to_arrow, to_numpy
from distcomplete.ingest.batch import BATCH_ENTRIES, Batch, Part
from distcomplete.jobs.folder import Record
from distcomplete.jobs.gate.ids import other_ids
from distcomplete.jobs.gate.model import score_among
from distcomplete.jobs.gate.noise import noise, reversed_values
from distcomplete.jobs.gate.profile import Precedent, Profile, Traits, profile_of, where
from distcomplete.jobs.gate.swapped import swapped
from distcomplete.jobs.gate.units import other_scale, out_of_range
from distcomplete.jobs.parsing import Parser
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
COMPARED_ENTRIES = 4_000_000  # A larger file that has changed is compared on a sample of its rows.


def judge_files(plan: Plan, parser: Parser, engine: Engine) -> tuple[list[Rejection], list[Record]]:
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
    pieces = _pieces(plan, parser, engine)
    with unwarned():  # Unknown ids are what is being looked for.
        found = engine.run(_profiles, [(location, task) for task in _tasks(pieces)])
    for file in plan.fresh:
        if own := [profile for task in found for path, profile in task if path == file.path]:
            if why := objection(profile := reduce(Profile.plus, own), so_far):
                rejections.append(Rejection(file, *why))
            recent = [*recent, so_far.traits(profile)._asdict()]
        elif not parser.reading().parts[file.path]:
            if parser.has_strange_header(file):
                rejections.append(Rejection(file, "text", "it holds a line of text, and no data"))
            else:
                warn(f"{file.name}: it has no line of data")
    return rejections, recent[-RECENT_FILES:]


def objection(profile: Profile, so_far: Precedent) -> tuple[str, str] | None:
    """The first cause that applies, and the sentence."""
    for cause, ask in QUESTIONS.items():
        if (profile.entries >= LEAST_LINES or cause == "range") and (why := ask(profile, so_far)):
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


class _Piece(NamedTuple):
    """A part of a new file. Only its lines that the file did not have before are looked at."""

    path: str
    part: Part
    earlier: np.ndarray  # the hashes of those lines
    share: float  # of the rows, for which lines are compared
    numbered: bool  # Its rows have no ids, so a number that the model knows means nothing.


def _pieces(plan: Plan, parser: Parser, engine: Engine) -> list[_Piece]:
    (_, parts, numbered), before, pieces = parser.reading(), plan.last_digests, []
    for file in plan.fresh:
        old: Sequence[Part] = []
        if file.name in before and not numbered:
            source = parser.cached(file._replace(digest=before[file.name]))
            old = source.parts if source else []
        share = min(1.0, COMPARED_ENTRIES / max(1, sum(part.entries for part in old)))
        found = engine.run(_hashes_in, [(part, share) for part in old])
        hashes = np.concatenate([np.empty(0, np.uint64), *(h for each in found for h in each)])
        pieces += [_Piece(file.path, part, hashes, share, numbered) for part in parts[file.path]]
    return pieces


def _tasks(pieces: list[_Piece]) -> list[list[_Piece]]:
    """Small pieces share a task, as each task loads the model."""
    tasks: list[list[_Piece]] = []
    entries = math.inf
    for piece in pieces:
        if entries + piece.part.entries > BATCH_ENTRIES:
            tasks.append([])
            entries = 0
        tasks[-1].append(piece)
        entries += piece.part.entries
    return tasks


def _profiles(location: str, task: list[_Piece]) -> list[tuple[str, Profile]]:
    model, found = load(location), []
    for path, part, earlier, share, numbered in task:
        for batch in part.batches():
            if len(earlier):
                batch = _sampled(batch, share)
                batch = where(batch, ~np.isin(_hashes(batch), earlier))
            if numbered:
                batch = batch._replace(rows=to_arrow(-1 - to_numpy(as_ids(batch.rows))))
            if len(batch.values):
                found.append((path, profile_of(batch, model)))
    return found


def _hashes_in(part: Part, share: float) -> list[np.ndarray]:
    return [_hashes(_sampled(batch, share)) for batch in part.batches()]


def _hashes(batch: Batch) -> np.ndarray:
    ids = mix(hash_ids(batch.rows) ^ mix(~hash_ids(batch.columns)))
    return mix(ids ^ batch.values.astype(np.float64).view(np.uint64))


def _sampled(batch: Batch, share: float) -> Batch:
    return batch if share == 1 else where(batch, hash_ids(batch.rows) < share * 2.0**64)
