"""The default fit beside LIBMF alone, in a few minutes. `peers` has the wide grids and all peers.

python -m benchmarks.against_libmf
"""

import tempfile
from pathlib import Path

from benchmarks import contest
from benchmarks.long import show
from benchmarks.splits import load_split

# Penalty, rate and iterations, near the best of the wide grids.
SETTINGS = {
    "jester": [(0.3, 0.1, 20), (0.3, 0.03, 40), (0.2, 0.03, 40), (0.3, 0.05, 40)],
    "movielens": [(0.08, 0.1, 10)],
    "skewed": [(0.02, 0.1, 5), (0.035, 0.1, 5), (0.035, 0.2, 5)],
}
FIRST_STOP = {"jester": 17, "movielens": 8, "skewed": 5}


def race(name, split):
    print(name)
    contest.save_split(split, *load_split(name))
    runs = [
        show(split, "libmf", penalty=penalty, eta=eta, iterations=iterations)
        for penalty, eta, iterations in SETTINGS[name]
    ]
    best = min(runs, key=lambda run: run["rmse"])
    show(split, "distcomplete")
    for limit in range(FIRST_STOP[name], 99, 1 if name == "skewed" else 2):
        if (run := show(split, "distcomplete", max_iter=limit))["rmse"] <= best["rmse"]:
            print(f"  to LIBMF's best error, in {run['seconds'] / best['seconds']:.2f} of its time")
            break


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in SETTINGS:
            race(name, Path(folder, "split.npz"))
