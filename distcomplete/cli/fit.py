"""The command `fit`."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any

from distcomplete import api
from distcomplete.cli import FAILURE, advice, display
from distcomplete.cli.arguments.command import features
from distcomplete.cli.display import CommandResult
from distcomplete.cli.flags import fit_options, read_options
from distcomplete.core.locations import absolute, redact
from distcomplete.ingest.reading import workspace
from distcomplete.ingest.zeros import without_zeros
from distcomplete.iteration.driver import DIVERGED
from distcomplete.model import storage
from distcomplete.runtime import checkpoint
from distcomplete.runtime.cluster import connect
from distcomplete.store.archive import check_writable


def fit(arguments: Namespace) -> CommandResult:
    options, reading, path = fit_options(arguments), read_options(arguments), arguments.model
    check_writable(path, storage.KIND, storage.VERSION)
    warm_start = api.load(arguments.warm_start) if arguments.warm_start else None
    with (
        connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client,
        workspace(arguments.source, path, client, not arguments.quiet, **reading) as observations,
    ):
        if not arguments.quiet:
            print(display.observations(observations.summary), file=sys.stderr)
        if options.get("feedback") == "implicit":  # here too, so that a hold-out scores the same
            observations = without_zeros(observations, client)
        checkpoints = _checkpoints(arguments)
        model = api.fit(
            observations,
            client=client,
            warm_start=warm_start,
            progress=not arguments.quiet,
            **features(arguments),
            **checkpoints,
            **options,
        )
        facts, parts = (
            {**model.summary, "data": observations.summary},
            [display.model(model.summary)],
        )
        if model.stop_reason == DIVERGED:
            parts.append(display.lines(("saved", "nothing, since the fit diverged")))
            return CommandResult(facts, "\n".join(parts), FAILURE)
        model.save(path, client=client)
        if checkpoints["checkpoint"]:
            checkpoint.discard(checkpoints["checkpoint"], model.stop_reason)
        if holdout := model.summary["options"]["holdout"]:
            facts["holdout"] = model.evaluate(observations, holdout=holdout, client=client)
            parts.append(display.scores(facts["holdout"], "held out"))
            parts.append(advice.flattered(facts["holdout"], observations.summary))
        parts.append(advice.quality(model, observations, client))
        if arguments.report:
            from distcomplete.report.fit import write_fit_report

            write_fit_report(
                arguments.report, model, observations, client=client, **features(arguments)
            )
    parts.append(display.lines(("saved", path), ("report", arguments.report)))
    parts.append(advice.next_steps(model, path))
    return CommandResult({**facts, "model": redact(path)}, "\n".join(filter(None, parts)))


def _checkpoints(arguments: Namespace) -> dict[str, Any]:
    place = arguments.checkpoint or f"{absolute(arguments.model)}.checkpoint"
    settings: dict[str, Any] = {"checkpoint": None if arguments.no_checkpoint else place}
    if arguments.checkpoint_every is not None:
        settings["checkpoint_every"] = arguments.checkpoint_every
    return settings
