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

Others = dict[str, list[InputFile]]
_OPTIONAL = ("by", "allow", "deny")


def due(job: Job, folder: JobFolder, others: Others) -> dict[str, str]:
    """The tables whose file is missing or stale, each with what will mark it as current."""
    marks = {}
    for name, table in job.deliveries.items() if folder.latest else ():
        digests = [file.digest for key in table for file in others.get(key, [])]
        settings = {key: value for key, value in table.items() if value or key not in _OPTIONAL}
        mark = fingerprint(folder.latest, settings, digests)
        current = folder.state["delivered"].get(redact(table["out"])) == mark
        if not (current and folder_at(table["out"]).is_file()):
            marks[name] = mark
    return marks


def deliver(
    job: Job, folder: JobFolder, others: Others, journal: Journal, client: Callable[[], Any]
) -> None:
    if not (folder.latest and (marks := due(job, folder, others))):
        return
    from distcomplete.api import load
    from distcomplete.model.prediction import write_predictions

    model = load(folder.model(folder.latest))
    for name, mark in marks.items():
        table = job.deliveries[name]
        out = table["out"]
        with journal.stage(name):
            # Claimed first, so that a run that dies cannot leave a file that passes for input.
            folder.state["delivered"][redact(out)] = None
            folder.save_state()
            if name == "predict":
                pairs = [file.path for file in others["pairs"]]
                source = pairs[0] if len(pairs) == 1 else pairs
                write_predictions(model, source, out, level=table["interval"])
            else:
                options = {key: table[key] for key in _OPTIONAL if table[key]}
                model.recommend(top=table["top"], out=out, client=client(), **options)
            folder.state["delivered"][redact(out)] = mark
            folder.save_state()
        journal.record["wrote"].append(redact(out))
