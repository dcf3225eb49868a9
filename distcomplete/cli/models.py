"""The commands that use a fitted model."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from distcomplete.api import load
from distcomplete.cli import display
from distcomplete.cli.display import Result
from distcomplete.cli.flags import read_options
from distcomplete.core.errors import InputError
from distcomplete.core.locations import filesystem, redact
from distcomplete.model.model import Model
from distcomplete.runtime.cluster import connect


def evaluate(arguments: Namespace) -> Result:
    model, options = load(arguments.model), read_options(arguments)
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        scores = model.evaluate(
            arguments.source,
            holdout=arguments.holdout,
            level=arguments.interval,
            top=arguments.top,
            relevant=arguments.relevant,
            client=client,
            **options,
        )
    return Result(scores, display.scores(scores))


def predict(arguments: Namespace) -> Result:
    from distcomplete.model.prediction import write_predictions

    model, options = load(arguments.model), read_options(arguments)
    counts = write_predictions(
        model, arguments.pairs, arguments.out, level=arguments.interval, **options
    )
    return _wrote(arguments, counts, f"{counts['entries']:,} predictions ({counts['cold']:,} cold)")


def recommend(arguments: Namespace) -> Result:
    model, rows = load(arguments.model), arguments.row
    if arguments.rows:
        rows = [*(rows or []), *_listed_ids(arguments.rows)]
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        count = model.recommend(rows, top=arguments.top, out=arguments.out, client=client)
    return _wrote(arguments, {"entries": count}, f"{count:,} recommendations")


def export(arguments: Namespace) -> Result:
    from distcomplete.model.export import write_factors

    model = load(arguments.model)
    write_factors(model, arguments.side, arguments.out)
    count = model.summary[arguments.side]
    facts = {arguments.side: count, "rank": model.rank}
    return _wrote(
        arguments, facts, f"the bias and {model.rank} factors of {count:,} {arguments.side}"
    )


def fold_in(arguments: Namespace) -> Result:
    model = load(arguments.model).fold_in(arguments.source, **read_options(arguments))
    return _saved(arguments, model)


def truncate(arguments: Namespace) -> Result:
    return _saved(arguments, load(arguments.model).truncate(arguments.rank))


def _saved(arguments: Namespace, model: Model) -> Result:
    model.save(arguments.out)
    rows, columns = model.shape
    return _wrote(arguments, model.summary, f"a {rows:,} × {columns:,} model of rank {model.rank}")


def _wrote(arguments: Namespace, facts: dict[str, Any], what: str) -> Result:
    out = redact(arguments.out)
    return Result({**facts, "out": out}, f"wrote {what} to {out}")


def _listed_ids(location: str) -> list[str]:
    files, path = filesystem(location)
    try:
        lines = files.cat_file(path).decode("utf-8-sig").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{redact(location)}: cannot be read as UTF-8 text: {error}") from None
    return [line.strip() for line in lines if line.strip()]
