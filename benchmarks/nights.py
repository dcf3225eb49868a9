"""Five nights of MovieLens small through `distcomplete run`, then a repeat and two bad nights.

    DISTCOMPLETE_DATA=FOLDER python -m benchmarks.nights

Each run is a process of its own, timed from start to exit. The exit status is 1 if a run ends
otherwise than expected, or if the repeat takes more than 2 s.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

NIGHTS = 5
REPEAT_SECONDS = 2.0
JOB = '[input]\nsource = "ratings/*.csv"\nsettle_seconds = 0\n[output]\npath = "published"\n'


def nights(data: Path) -> list[pd.DataFrame]:
    with zipfile.ZipFile(data / "ml-latest-small.zip") as archive:
        name = next(name for name in archive.namelist() if name.endswith("ratings.csv"))
        ratings = pd.read_csv(archive.open(name)).sort_values("timestamp", kind="stable")
    return [ratings.iloc[part] for part in np.array_split(np.arange(len(ratings)), NIGHTS)]


def shuffled(night: pd.DataFrame) -> pd.DataFrame:
    return night.assign(rating=np.random.default_rng(0).permutation(night["rating"]))


def write(folder: Path, parts: dict[int, pd.DataFrame]) -> None:
    for number, part in parts.items():
        part.to_csv(folder / "ratings" / f"night-{number}.csv", index=False)


def run(folder: Path, label: str, expected: str, limit: float = float("inf")) -> bool:
    command = [sys.executable, "-m", "distcomplete", "run", "job.toml", "--json", "--quiet"]
    started = time.perf_counter()
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=False)
    seconds, result = time.perf_counter() - started, json.loads(done.stdout)
    form = "{entries:,} | {rmse:.4f} | {baseline_rmse:.4f}" if result["metrics"] else "– | – | –"
    figures = form.format(**result["metrics"])
    print(f"| {label} | {result['status']} | {figures} | {seconds:.1f} |", flush=True)
    return result["status"] == expected and seconds <= limit


def main() -> int:
    parts = dict(enumerate(nights(Path(os.environ["DISTCOMPLETE_DATA"])), 1))
    print("| run | status | entries | RMSE | biases alone | seconds |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder, passed = Path(name), []
        (folder / "ratings").mkdir()
        (folder / "job.toml").write_text(JOB)
        for number, part in parts.items():
            if number == NIGHTS:
                write(folder, {number: shuffled(part)})
                passed.append(run(folder, f"night {number}, its own file shuffled", "rejected"))
            write(folder, {number: part})
            passed.append(run(folder, f"night {number}", "published"))
        passed.append(run(folder, "repeat", "unchanged", REPEAT_SECONDS))
        write(folder, {number: shuffled(part) for number, part in parts.items()})
        passed.append(run(folder, "every file shuffled", "rejected"))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
