"""The nightly gate on real data: which bad files stay out, and which good nights publish.

    DISTCOMPLETE_DATA=FOLDER python -m benchmarks.gate [SET [ORDER [MOST_NIGHTS_OF_A_SIZE]]]

The first 80% of a set is published. Nights of 1%, 5% and 20% follow, each size from that start.
Every night, harmed copies of its file arrive first, then the file itself. The exit status is 1 if
a harmed file gets into a model, or a good night does not publish.
"""

from __future__ import annotations

import io
import os
import shutil
import sys
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from benchmarks.weeks import events
from distcomplete.jobs.run import run
from distcomplete.jobs.spec import load_job

NIGHTS = {0.01: 12, 0.05: 4, 0.2: 1}
JESTER_USERS = 1000
JOB = '[input]\nsource = "ratings/*.csv"\nsettle_seconds = 0\n[output]\npath = "published"\n'
NAMES = ["user", "item", "rating"]


def member(archive: Path, ending: str) -> io.BytesIO:
    with zipfile.ZipFile(archive) as opened:
        return io.BytesIO(opened.read(next(n for n in opened.namelist() if n.endswith(ending))))


def movielens(data: Path) -> pd.DataFrame:
    ratings = pd.read_csv(member(data / "ml-latest-small.zip", "ratings.csv"))
    return ratings.sort_values("timestamp", kind="stable").iloc[:, :3].set_axis(NAMES, axis=1)


def movietweetings(data: Path) -> pd.DataFrame:
    file = member(data / "movietweetings-100k.zip", "ratings.dat")
    ratings = pd.read_csv(file, sep=":", header=None, usecols=[0, 2, 4, 6])
    return ratings.sort_values(6, kind="stable").iloc[:, :3].set_axis(NAMES, axis=1)


def jester(data: Path) -> pd.DataFrame:
    """It has no times, so users arrive one after another."""
    book = CalamineWorkbook.from_filelike(member(data / "jester_dataset_1_1.zip", ".xls"))
    table = np.array(book.get_sheet_by_index(0).to_python(nrows=JESTER_USERS), float)[:, 1:]
    users, items = np.nonzero(table != 99)
    return pd.DataFrame({"user": users + 1, "item": items + 1, "rating": table[users, items]})


def clicks(data: Path) -> pd.DataFrame:
    return movielens(data)[["user", "item"]]


SETS = {each.__name__: each for each in (movielens, movietweetings, jester, clicks, events)}


def harmed(night: pd.DataFrame, whole: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    random = np.random.default_rng(0)
    yield "swapped", night.assign(user=night["item"], item=night["user"])
    if "rating" not in night:
        yield "shuffled", night.assign(item=random.permutation(night["item"]))
        yield "renamed", night.assign(item=night["item"] + 10**8)
        return
    values = night["rating"]
    yield "doubled", night.assign(rating=2 * values)
    yield "divided", night.assign(rating=values / 5)
    yield "constant", night.assign(rating=values.median())
    yield "reversed", night.assign(rating=whole["rating"].min() + whole["rating"].max() - values)
    yield "shuffled", night.assign(rating=random.permutation(values))


def arrive(folder: Path, files: dict[str, pd.DataFrame]) -> dict:
    (folder / "ratings").mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text(JOB)
    for name, entries in files.items():
        entries.to_csv(folder / "ratings" / f"{name}.csv", index=False)
    return run(load_job(folder / "job.toml"), quiet=True)


def one_night(folder: Path, name: str, night: pd.DataFrame, whole: pd.DataFrame) -> Counter:
    bad = {f"{name}-{harm}": entries for harm, entries in harmed(night, whole)}
    arrive(folder, bad)
    manifest = arrive(folder, {name: night})
    taken = {Path(file["path"]).stem for file in manifest["input"]}
    for missed in taken & bad.keys():
        print(f"taken in: {missed}", file=sys.stderr)
    if not (published := manifest["status"] == "published" and name in taken):
        print(f"not published: {name}: {manifest['reasons']}", file=sys.stderr)
    for each in bad:
        (folder / "ratings" / f"{each}.csv").unlink()
    return Counter(bad=len(bad), kept_out=len(bad.keys() - taken), good=1, published=published)


def nights(whole: pd.DataFrame, scratch: Path, most: int) -> Counter:
    start, counts = int(0.8 * len(whole)), Counter()
    arrive(scratch / "job", {"0": whole[:start]})
    shutil.copytree(scratch / "job", scratch / "start")
    for share, count in NIGHTS.items():
        size = int(share * len(whole))
        for k in range(min(count, most)):
            night = whole[start + k * size :][:size]
            counts.update(one_night(scratch / "job", f"{size}-{k}", night, whole))
        shutil.rmtree(scratch / "job")
        shutil.copytree(scratch / "start", scratch / "job")
    return counts


def drift(whole: pd.DataFrame, scratch: Path) -> Counter:
    """After the first half, ten nights that each rise by a tenth of a standard deviation."""
    start, size, step = len(whole) // 2, len(whole) // 20, whole["rating"].std() / 10
    arrive(scratch, {"0": whole[:start]})
    counts = Counter()
    for k in range(1, 11):
        night = whole[start + (k - 1) * size :][:size]
        manifest = arrive(scratch, {str(k): night.assign(rating=night["rating"] + k * step)})
        if not (published := manifest["status"] == "published"):
            print(f"not published: {k}: {manifest['reasons']}", file=sys.stderr)
        counts.update(good=1, published=published)
    return counts


def main(names: list[str], orders: list[str], most: int = 99) -> int:
    warnings.simplefilter("ignore")
    data, passed = Path(os.environ["DISTCOMPLETE_DATA"]), True
    for name in names or SETS:
        whole = SETS[name](data)
        for order in orders or ["time", "random", *["drift"] * ("rating" in whole)]:
            entries = whole.sample(frac=1, random_state=0) if order == "random" else whole
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch)
                found = (
                    drift(entries, folder) if order == "drift" else nights(entries, folder, most)
                )
            kept_out, published = (
                (found["kept_out"], found["bad"]),
                (found["published"], found["good"]),
            )
            print(
                "| {} | {} | {} of {} | {} of {} |".format(name, order, *kept_out, *published),
                flush=True,
            )
            passed &= kept_out[0] == kept_out[1] and published[0] == published[1]
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:2], sys.argv[2:3], *map(int, sys.argv[3:])))
