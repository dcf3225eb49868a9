"""The commands that use a fitted model."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any

from distcomplete.api import load
from distcomplete.cli import advice, display
from distcomplete.cli.arguments.command import features
from distcomplete.cli.display import CommandResult
from distcomplete.cli.flags import read_options
from distcomplete.core.locations import redact
from distcomplete.ingest.reading import read
from distcomplete.model.model import Model, parts_of
from distcomplete.model.writing import write_factors, write_predictions, write_vectors
from distcomplete.runtime.cluster import connect


def evaluate(arguments: Namespace) -> CommandResult:
    model, options = load(arguments.model), read_options(arguments)
    if arguments.interval is not None:
        parts_of(model).predictor_for("intervals")
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        observations = read(arguments.source, client=client, **options)
        scores = model.evaluate(
            observations,
            holdout=arguments.holdout,
            split=arguments.split,
            repeats=arguments.repeats,
            level=0.9 if arguments.interval is None else arguments.interval,
            top=arguments.top,
            by=arguments.by,
            relevant=arguments.relevant,
            client=client,
        )
    if not (arguments.holdout or arguments.split) and (
        hint := advice.seen_before(model, scores["entries"])
    ):
        print(f"hint: {hint}", file=sys.stderr)
    caution = advice.flattered(scores, observations.summary) if arguments.holdout else ""
    return CommandResult(scores, "\n".join(filter(None, [display.scores(scores), caution])))


def predict(arguments: Namespace) -> CommandResult:
    model, options = load(arguments.model), read_options(arguments)
    counts = write_predictions(
        model, arguments.pairs, arguments.out, level=arguments.interval, **options
    )
    return _wrote(arguments, counts, f"{counts['entries']:,} predictions ({counts['cold']:,} cold)")


def complete(arguments: Namespace) -> CommandResult:
    model, options = load(arguments.model), read_options(arguments)
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        cells = model.complete(
            arguments.out,
            arguments.interval,
            arguments.keep,
            client=client,
            progress=True,
            **options,
        )
    rows, columns = model.shape
    facts = {"rows": rows, "columns": columns, "entries": cells}
    return _wrote(arguments, facts, f"the {rows:,} × {columns:,} matrix")


def recommend(arguments: Namespace) -> CommandResult:
    model, rows = load(arguments.model), _ids(arguments.row, arguments.rows)
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        count = model.recommend(
            rows,
            top=arguments.top,
            by=arguments.by,
            allow=arguments.allow,
            deny=arguments.deny,
            clicks=arguments.click or arguments.clicks,
            explain=arguments.explain,
            repeats=arguments.repeats,
            describe=arguments.describe,
            at_most=dict(arguments.at_most or ()),
            out=arguments.out,
            client=client,
            progress=True,
        )
    _hint(arguments, model, "these lists are by predicted value; --by relevance makes better ones")
    return _wrote(arguments, {"entries": count}, f"{count:,} recommendations")


def similar(arguments: Namespace) -> CommandResult:
    model, ids = load(arguments.model), _ids(arguments.id, arguments.ids)
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        count = model.similar(
            ids,
            arguments.side,
            arguments.top,
            by=arguments.by,
            allow=arguments.allow,
            deny=arguments.deny,
            describe=arguments.describe,
            out=arguments.out,
            client=client,
            progress=True,
        )
    _hint(
        arguments, model, "these are alike in their ratings; --by relevance goes by who rated them"
    )
    return _wrote(arguments, {"entries": count}, f"{count:,} similar {arguments.side}")


def outliers(arguments: Namespace) -> CommandResult:
    model, options = load(arguments.model), read_options(arguments)
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        count = model.outliers(
            arguments.source, top=arguments.top, out=arguments.out, client=client, **options
        )
    return _wrote(arguments, {"entries": count}, f"the {count:,} most surprising entries")


def export(arguments: Namespace) -> CommandResult:
    model = load(arguments.model)
    if arguments.vectors or arguments.by or model.summary["feedback"] == "implicit":
        return _export_vectors(arguments, model)
    write_factors(model, arguments.side, arguments.out)
    count = model.summary[arguments.side]
    facts = {arguments.side: count, "rank": model.rank}
    return _wrote(
        arguments, facts, f"the bias and {model.rank} factors of {count:,} {arguments.side}"
    )


def _export_vectors(arguments: Namespace, model: Model) -> CommandResult:
    count, near, wide = write_vectors(model, arguments.side, arguments.by, arguments.out)
    facts = {arguments.side: count, "rank": model.rank, "agreement": near, "agreement_in_100": wide}
    wrote = _wrote(arguments, facts, f"the vectors of {count:,} {arguments.side}")
    kept = f"of the model's top 10, their own top 10 holds {near:.0%} and their top 100 {wide:.0%}"
    return wrote._replace(text=f"{wrote.text}\n{kept}")


def fold_in(arguments: Namespace) -> CommandResult:
    model = load(arguments.model).fold_in(
        arguments.source, **features(arguments), **read_options(arguments)
    )
    return _saved(arguments, model)


def truncate(arguments: Namespace) -> CommandResult:
    return _saved(arguments, load(arguments.model).truncate(arguments.rank))


def _saved(arguments: Namespace, model: Model) -> CommandResult:
    model.save(arguments.out)
    rows, columns = model.shape
    return _wrote(arguments, model.summary, f"a {rows:,} × {columns:,} model of rank {model.rank}")


def _wrote(arguments: Namespace, facts: dict[str, Any], what: str) -> CommandResult:
    out = redact(arguments.out)
    return CommandResult({**facts, "out": out}, f"wrote {what} to {out}")


def _hint(arguments: Namespace, model: Model, text: str) -> None:
    if arguments.by is None and model.summary["feedback"] == "explicit":
        print(f"hint: {text}", file=sys.stderr)


def _ids(given: list[str] | None, location: str | None) -> list[str] | None:
    from distcomplete.lists.rules import listed_ids

    return [*(given or []), *listed_ids(location)] if location else given
