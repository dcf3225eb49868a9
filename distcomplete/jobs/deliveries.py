"""Predictions and top-N lists. They follow the latest version, whatever moved it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from distcomplete.core.locations import redact
from distcomplete.jobs.folder import JobFolder
from distcomplete.jobs.inputs import InputFile, fingerprint
from distcomplete.jobs.journal import Journal
from distcomplete.jobs.spec import Job
from distcomplete.store.folder import folder_at


def due(job: Job, home: JobFolder, pairs: list[InputFile]) -> dict[str, str]:
    """The tables whose file is missing or stale, each with what will mark it as current."""
    marks = {}
    for name, table in job.deliveries.items() if home.latest else ():
        digests = [file.digest for file in pairs] if name == "predict" else []
        mark = fingerprint(home.latest, table, digests)
        current = home.state["delivered"].get(redact(table["out"])) == mark
        if not (current and folder_at(table["out"]).is_file()):
            marks[name] = mark
    return marks


def deliver(
    job: Job, home: JobFolder, pairs: list[InputFile], journal: Journal, client: Callable[[], Any]
) -> None:
    if not (home.latest and (marks := due(job, home, pairs))):
        return
    from distcomplete.api import load
    from distcomplete.model.prediction import write_predictions

    model = load(home.model(home.latest))
    for name, mark in marks.items():
        table = job.deliveries[name]
        out = table["out"]
        with journal.stage(name):
            # Claimed first, so that a run that dies cannot leave a file that passes for input.
            home.state["delivered"][redact(out)] = None
            home.save_state()
            if name == "predict":
                source = pairs[0].path if len(pairs) == 1 else [file.path for file in pairs]
                write_predictions(model, source, out, level=table["interval"])
            else:
                model.recommend(top=table["top"], out=out, client=client())
            home.state["delivered"][redact(out)] = mark
            home.save_state()
        journal.record["wrote"].append(redact(out))
