"""The command `demo`: ratings, clicks and a table, on data that it generates."""

from __future__ import annotations

import sys
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from distcomplete.api import fit, load
from distcomplete.cli import display
from distcomplete.cli.display import CommandResult
from distcomplete.core.errors import InputError
from distcomplete.datasets import samples
from distcomplete.datasets.generate import jester_like
from distcomplete.ingest.reading import read
from distcomplete.runtime.cluster import connect
from distcomplete.store.outputs import open_writer
from distcomplete.tables.fill import fill

HOLDOUT = 0.2
NOTICE = "All of this data is generated; none is real."
OWN_DATA = "distcomplete fit YOUR-FILE.csv model.zarr"


def demo(arguments: Namespace) -> CommandResult:
    with ExitStack() as stack:
        folder = Path(arguments.keep or stack.enter_context(tempfile.TemporaryDirectory()))
        if folder.is_file() or any(folder.glob("*")):
            raise InputError(f"{folder}: is not a new or empty folder")
        client = stack.enter_context(
            connect(arguments.workers, arguments.cluster, arguments.memory_limit)
        )
        ratings, clicks, table = (part(folder, client) for part in (_ratings, _clicks, _table))
    facts = {"generated": True, **ratings.facts, "clicks": clicks.facts, "table": table.facts}
    ending = display.lines(("files", arguments.keep), ("next", OWN_DATA))
    return CommandResult(
        facts, "\n\n".join([NOTICE, ratings.text, clicks.text, table.text, ending])
    )


def _ratings(folder: Path, client: Any) -> CommandResult:
    print("1 of 3: ratings", file=sys.stderr)
    entries = dict(zip(("user", "item", "rating"), jester_like(), strict=True))
    path = _write(folder / "ratings.csv", pd.DataFrame(entries))
    ratings = read(path, store=folder / "ratings.zarr", client=client)
    fitted = fit(ratings, holdout=HOLDOUT, client=client, progress=True)
    fitted.save(folder / "model.zarr", client=client)
    scores = load(folder / "model.zarr").evaluate(ratings, holdout=HOLDOUT, client=client)
    biases = fit(ratings, holdout=HOLDOUT, max_rank=0, refine=False, client=client)
    baseline = biases.evaluate(ratings, holdout=HOLDOUT, level=None, client=client)["rmse"]
    parts = [
        "Ratings, in the shape of the Jester set: predict those that are missing",
        display.lines(("data", display.size(ratings.summary))),
        display.model(fitted.summary),
        display.scores(scores, "held out"),
        display.lines(("baseline", f"RMSE {baseline:.4g} from row and column biases alone")),
    ]
    return CommandResult(
        {"rank": fitted.rank, **scores, "baseline_rmse": baseline}, "\n".join(parts)
    )


def _clicks(folder: Path, client: Any) -> CommandResult:
    print("2 of 3: clicks", file=sys.stderr)
    ratings, films = samples.films()
    _write(folder / "films" / "ratings.csv", ratings)
    _write(folder / "films" / "movies.csv", films)
    clicks = read(_write(folder / "clicks.csv", ratings[["userId", "movieId"]]), client=client)
    model = fit(clicks, holdout=HOLDOUT, client=client, progress=True)
    scores = model.evaluate(clicks, holdout=HOLDOUT, client=client)
    titles = films.set_index("movieId")["title"]
    first = model.recommend([1], top=1, explain=1).iloc[0]
    example = f"{titles[first['column']]} for user 1, who saw {titles[first['because_1']]}"
    parts = [
        "Clicks: list the films that each user will watch next",
        display.lines(("data", "{rows:,} users × {columns:,} films".format(**clicks.summary))),
        display.scores(scores),
        display.lines(("example", example)),
    ]
    return CommandResult(scores, "\n".join(parts))


def _table(folder: Path, client: Any) -> CommandResult:
    print("3 of 3: a table", file=sys.stderr)
    path, out = _write(folder / "table.csv", samples.patients()), folder / "filled.csv"
    _, summary = fill(path, out=out, categories=True, return_summary=True, client=client)
    errors = [
        (each["column"], "{holes} holes, error {error:.3g} against {mean_error:.3g}".format(**each))
        for each in summary["by_column"]
    ]
    heading = "A table: fill its holes. Errors are against filling in the mean, or the commonest"
    facts = {key: summary[key] for key in ("rows", "filled", "by_column")}
    return CommandResult(facts, f"{heading}\n{display.lines(*errors)}")


def _write(path: Path, frame: pd.DataFrame) -> Path:
    with open_writer(path) as writer:
        writer.write(pa.Table.from_pandas(frame, preserve_index=False))
    return path
