"""Kills of a nightly run at random points: is any output torn, or any prediction changed?

    python -m benchmarks.kills [KILLS [explicit|implicit [SEED]]]

A night is run again and again in a fork, which the kernel ends after a random share, up to
half, of the processor time that a whole run takes. Each goes on from the last, until one survives.
After each kill the latest model and the lists must be wholly the old ones or wholly the new. In the
end they must be the new.
"""

from __future__ import annotations

import json
import os
import random
import resource
import shutil
import signal
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import distcomplete as dc
from distcomplete.datasets.generate import skewed_ratings
from distcomplete.jobs.run import run
from distcomplete.jobs.spec import load_job
from distcomplete.runtime import checkpointer

ROWS, COLUMNS, ENTRIES = 150, 40, 3000
JOB = """
input = {source = "ratings/*.csv", settle_seconds = 0}
output = {path = "published", keep = 1, log = "log.jsonl", metrics = "job.prom"}
recommend = {out = "top.csv", top = 3}
"""


def aside(work: Callable[[], Any]) -> Any:
    """In a thread that ends, so that the forks inherit no pool of Dask's that they would use."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def night(folder: Path) -> None:
    run(load_job(folder / "job.toml"), quiet=True)


def survives(folder: Path, seconds: float) -> bool:
    """SIGPROF has no handler, so it ends a process as SIGKILL does. 0 sets no timer."""
    if not (child := os.fork()):
        try:
            signal.setitimer(signal.ITIMER_PROF, seconds)
            night(folder)
            os._exit(0)
        except BaseException as error:
            print(repr(error), file=sys.stderr, flush=True)
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if code not in (0, -signal.SIGPROF):
        raise RuntimeError(f"a run ended with {code}")
    return code == 0


def outputs(folder: Path) -> tuple[np.ndarray, bytes]:
    """Every prediction of the latest model, and the file of lists."""
    model, pairs = dc.load(folder / "published"), np.indices((ROWS, COLUMNS)).reshape(2, -1)
    implicit = model.summary.get("feedback") == "implicit"
    assert (folder / "published/report.html").read_text().endswith("</html>\n")
    assert (folder / "job.prom").read_text().endswith("\n")
    return (model.score if implicit else model.predict)(*pairs), (folder / "top.csv").read_bytes()


def stage_of(folder: Path) -> str:
    lines = (folder / "log.jsonl").read_text().splitlines()
    last = json.loads(lines[-1]) if lines else {"event": None}
    return last["stage"] if last["event"] == "stage" else "between stages"


def prepare(folder: Path, feedback: str) -> None:
    """A published night, and the file of the next."""
    names = ["user", "item", "rating"]
    entries = pd.DataFrame(dict(zip(names, skewed_ratings(ROWS, COLUMNS, ENTRIES, 0), strict=True)))
    entries = entries[names if feedback == "explicit" else names[:2]].sample(frac=1, random_state=0)
    (folder / "ratings").mkdir(parents=True)
    (folder / "job.toml").write_text(JOB)
    entries[: 4 * ENTRIES // 5].to_csv(folder / "ratings/1.csv", index=False)
    night(folder)
    entries[4 * ENTRIES // 5 :].to_csv(folder / "ratings/2.csv", index=False)
    (folder / "log.jsonl").write_text("")


def trial(kills: int, feedback: str, seed: int, scratch: Path) -> tuple[Counter, int, int]:
    """The kills by stage, how many left an output torn, and how many nights ended otherwise."""
    folder, start, draws = scratch / "job", scratch / "start", random.Random(seed)

    def reset() -> None:
        shutil.rmtree(folder)
        shutil.copytree(start, folder)

    aside(lambda: prepare(folder, feedback))
    shutil.copytree(folder, start)
    old = aside(lambda: outputs(folder))
    new = aside(lambda: (night(folder), outputs(folder))[1])
    assert not np.array_equal(old[0], new[0]) and old[1] != new[1]
    reset()
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    survives(folder, 0)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    stages, torn, different = Counter(), 0, 0
    while stages.total() < kills:
        reset()
        while not survives(folder, seconds * draws.uniform(0.001, 0.5) * (stages.total() < kills)):
            stages[stage_of(folder)] += 1
            predictions, lists = aside(lambda: outputs(folder))
            whole = any(np.array_equal(predictions, each[0]) for each in (old, new))
            torn += not (whole and lists in (old[1], new[1]))
            (folder / "log.jsonl").write_text("")
        predictions, lists = aside(lambda: outputs(folder))
        different += not (np.array_equal(predictions, new[0]) and lists == new[1])
    return stages, torn, different


def main(kills: int, kinds: list[str], seed: int = 0) -> int:
    checkpointer.EVERY_SECONDS = 0.01  # so that these short fits have checkpoints to resume from
    warnings.simplefilter("ignore")
    faults = 0
    for feedback in kinds:
        with tempfile.TemporaryDirectory() as scratch:
            stages, torn, different = trial(kills // len(kinds), feedback, seed, Path(scratch))
        where = ", ".join(f"{stage} {count}" for stage, count in stages.most_common())
        print(f"| {feedback} | {stages.total()} | {where} | {torn} | {different} |", flush=True)
        faults += torn + different
    return int(faults > 0)


if __name__ == "__main__":
    count, kinds = int(sys.argv[1]) if sys.argv[1:] else 300, sys.argv[2:3]
    sys.exit(main(count, kinds or ["explicit", "implicit"], *map(int, sys.argv[3:])))
