"""MovieTweetings' last six weeks through a job, its published lists beside the trending list.

    DISTCOMPLETE_DATA=FOLDER python -m benchmarks.weeks [OUTPUT]

The values are dropped. Before each week the job has all earlier events, and its file of lists is
then scored here on that week's new pairs. The trending list has the commonest columns of the last
tenth of the earlier events, less those that the row has had. The exit status is 1 unless the lists
are a tenth ahead on average, and never over 5% behind.
"""

from __future__ import annotations

import os
import sys
import tempfile
import zipfile
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from distcomplete.jobs.run import run
from distcomplete.jobs.spec import load_job

WEEKS, WEEK, TOP = 6, 7 * 86_400, 20
JOB = f"""[input]
source = "events/*.csv"
settle_seconds = 0
[output]
path = "published"
[recommend]
out = "top.csv"
top = {TOP}
"""


def events(data: Path) -> pd.DataFrame:
    with zipfile.ZipFile(data / "movietweetings-100k.zip") as archive:
        name = next(name for name in archive.namelist() if name.endswith("ratings.dat"))
        lines = pd.read_csv(archive.open(name), sep=":", header=None, usecols=[0, 2, 6])
    return lines.set_axis(["user", "item", "timestamp"], axis=1).sort_values("timestamp")


def ndcg(lists: dict[int, list[int]], wanted: dict[int, set[int]]) -> float:
    gains = 1 / np.log2(np.arange(TOP) + 2)
    return np.mean(
        [
            gains @ np.isin(lists[row], list(items)) / gains[: len(items)].sum()
            for row, items in wanted.items()
        ]
    )


def scores(past: pd.DataFrame, week: pd.DataFrame, lines: pd.DataFrame) -> tuple[float, float]:
    """The NDCG of those lines, and of the trending list."""
    had, next_items = (part.groupby("user")["item"].agg(set).to_dict() for part in (past, week))
    wanted = {r: new for r, items in next_items.items() if r in had and (new := items - had[r])}
    order = past["item"][-len(past) // 10 :].value_counts().index.tolist()
    trending = {row: list(islice((i for i in order if i not in had[row]), TOP)) for row in wanted}
    return ndcg(lines.groupby("row")["column"].agg(list).to_dict(), wanted), ndcg(trending, wanted)


def main(folder: Path) -> int:
    log = events(Path(os.environ["DISTCOMPLETE_DATA"]))
    weeks = np.maximum(WEEKS - (log["timestamp"].max() - log["timestamp"]) // WEEK, 0)
    (folder / "events").mkdir(parents=True)
    (folder / "job.toml").write_text(JOB)

    def night(week: int) -> dict:
        log[weeks == week].to_csv(folder / "events" / f"{week}.csv", index=False)
        manifest = run(load_job(folder / "job.toml"), quiet=True)
        assert manifest["status"] == "published", manifest["reasons"]
        return manifest["metrics"] | {"seconds": manifest["seconds"]}

    print("| week | foretold | lists | trending | ratio | the job's own account | seconds |")
    before, ratios = night(0), []
    for week in range(1, WEEKS + 1):
        lines = pd.read_csv(folder / "top.csv")
        ours, rival = scores(log[weeks < week], log[weeks == week], lines)
        ratios.append(ours / rival)
        after = night(week)
        own = "{realised_ndcg:.3f}, {realised_baseline_ndcg:.3f} | {seconds:.0f}".format(**after)
        figures = f"{before['ndcg']:.3f} | {ours:.3f} | {rival:.3f} | {ratios[-1]:.2f}"
        print(f"| {week} | {figures} | {own} |", flush=True)
        before = after
    print(f"mean ratio {np.mean(ratios):.3f}, least {min(ratios):.3f}")
    return int(np.mean(ratios) < 1.1 or min(ratios) < 0.95)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else scratch)))
