"""The command `demo`: the whole pipeline, on ratings that it generates."""

from __future__ import annotations

import sys
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa

from distcomplete.api import fit, load
from distcomplete.cli import display
from distcomplete.cli.display import Result
from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.datasets.generate import jester_like
from distcomplete.ingest.sources import read
from distcomplete.runtime.cluster import connect
from distcomplete.store.outputs import open_writer

HOLDOUT = 0.2
NOTICE = "generated ratings in the shape of the Jester set; they are not real"


def demo(arguments: Namespace) -> Result:
    with ExitStack() as stack:
        folder = Path(arguments.keep or stack.enter_context(tempfile.TemporaryDirectory()))
        if folder.is_file() or any(folder.glob("*")):
            raise InputError(f"{folder}: is not a new or empty folder")
        client = stack.enter_context(
            connect(arguments.workers, arguments.cluster, arguments.memory_limit)
        )
        print("generating ratings, and reading them into a Zarr store", file=sys.stderr)
        with open_writer(folder / "ratings.csv") as writer:
            writer.write(pa.table([*map(to_arrow, jester_like())], ["user", "item", "rating"]))
        ratings = read(folder / "ratings.csv", store=folder / "ratings.zarr", client=client)

        fitted = fit(ratings, holdout=HOLDOUT, client=client, progress=True)
        fitted.save(folder / "model.zarr", client=client)
        scores = load(folder / "model.zarr").evaluate(ratings, holdout=HOLDOUT, client=client)
        biases = fit(ratings, holdout=HOLDOUT, max_rank=0, refine=False, client=client)
        baseline = biases.evaluate(ratings, holdout=HOLDOUT, level=None, client=client)
    parts = [
        display.lines(("source", NOTICE), ("data", display.size(ratings.summary))),
        display.model(fitted.summary),
        display.scores(scores, "held out"),
        display.lines(
            ("baseline", f"RMSE {baseline['rmse']:.4g} from row and column biases alone"),
            ("files", arguments.keep),
        ),
    ]
    facts = {"generated": True, "rank": fitted.rank, **scores, "baseline_rmse": baseline["rmse"]}
    return Result(facts, "\n".join(parts))
