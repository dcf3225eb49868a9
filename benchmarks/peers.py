"""distcomplete beside LIBMF, cmfrec, myFM, Surprise and Spark ALS, on two threads.

    python -m benchmarks.peers [--data NAME ...] [--peers NAME ...] [--repeats N] [--plot FILE]

It needs the `peers` extra, Java and DISTCOMPLETE_DATA. Each peer first gets the best setting of its
grid, judged on the test set, which flatters it. The work folder keeps the grid's errors for the
next run, and each data set's latest results.
"""

import argparse
import json
import sys
from collections import defaultdict
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import distcomplete as dc
from benchmarks import contest
from benchmarks.peers_report import draw, print_tables
from benchmarks.splits import load_split

SLOW = 20  # seconds; a fit that takes longer is timed once
STOPS = [5, 10, 20, 40]  # LIBMF's iterations; it is tuned for each
OUR_STOPS = [3, 4, 5, 6, 7, 9]


def grid(**choices):
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


GRIDS = {
    "jester": {
        "libmf": grid(penalty=[0.1, 0.2, 0.3, 0.4], eta=[0.03, 0.05, 0.1, 0.2], iterations=STOPS),
        "cmfrec": grid(penalty=[200, 280, 400]),
        "surprise": grid(penalty=[0.1, 0.2, 0.4], rate=[0.002, 0.003, 0.005], epochs=[20]),
        "spark": grid(penalty=[0.3, 0.45, 0.65]),
        "myfm": grid(samples=[100]),
    },
    "movielens": {
        "libmf": grid(penalty=[0.05, 0.08, 0.12], eta=[0.05, 0.1, 0.2], iterations=STOPS),
        "cmfrec": grid(penalty=[10, 13, 16, 22]),
        "surprise": grid(penalty=[0.03, 0.05, 0.1], rate=[0.003, 0.005, 0.015], epochs=[50]),
        "spark": grid(penalty=[0.08, 0.12, 0.18]),
        "myfm": grid(samples=[100]),
    },
    "square": {
        "libmf": grid(penalty=[0.02, 0.05, 0.1], eta=[0.05, 0.1, 0.2], iterations=STOPS),
    },
    "skewed": {  # The slow peers have the best of three penalties, to save a quarter of an hour.
        "libmf": grid(penalty=[0.02, 0.035, 0.06], eta=[0.05, 0.1, 0.2], iterations=[5])
        + grid(penalty=[0.035], eta=[0.1], iterations=[20]),  # It gains nothing after five.
        "cmfrec": grid(penalty=[35]),
        "surprise": grid(penalty=[0.02], rate=[0.007], epochs=[20]),
        "spark": grid(penalty=[0.05]),
    },
}


def tune(name, split, work, peers):
    """Each peer with its best setting, for each number of iterations in its grid."""
    path = work / f"{name}-tuning.json"
    errors = json.loads(path.read_text()) if path.exists() else {}

    def error(peer, settings):
        key = json.dumps([peer, settings])
        if key not in errors:
            errors[key] = contest.run(split, peer, settings)["rmse"]
            path.write_text(json.dumps(errors, indent=1))
            print(f"{name} {key}: {errors[key]:.4f}", file=sys.stderr)
        return errors[key]

    alike = defaultdict(list)
    for peer, choices in GRIDS[name].items():
        for settings in choices if peer in peers else ():
            alike[peer, settings.get("iterations")].append(settings)
    return [
        (peer, min(choices, key=partial(error, peer)) if len(choices) > 1 else choices[0])
        for (peer, _), choices in alike.items()
    ]


def entrants(name, tuned):
    """Ours and LIBMF are also stopped early, which gives curves of error against time."""
    ours = [{}, *grid(max_iter=OUR_STOPS)]
    if name == "skewed":
        ours.append({"workers": 2})
    return [("distcomplete", settings) for settings in ours] + tuned


def race(split, field, repeats):
    """Medians over rounds, in each of which every entrant runs once."""
    runs = [[] for _ in field]
    for _ in range(repeats):
        for earlier, (contender, settings) in zip(runs, field, strict=True):
            if not earlier or earlier[0]["seconds"] < SLOW:
                earlier.append(contest.run(split, contender, settings))
    return [
        {"contender": contender, "settings": settings}
        | {key: median(run[key] for run in repeated) for key in repeated[0]}
        for repeated, (contender, settings) in zip(runs, field, strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", nargs="*", choices=GRIDS, default=list(GRIDS))
    parser.add_argument("--peers", nargs="*", default=list(GRIDS["jester"]), help="with libmf")
    parser.add_argument("--repeats", type=int, default=3, help="0 only tunes")
    parser.add_argument("--work", type=Path, default=Path("data/cache/peers"))
    parser.add_argument("--plot", default="data/cache/peers/peers.png")
    arguments = parser.parse_args()
    work = arguments.work
    work.mkdir(parents=True, exist_ok=True)
    for name in arguments.data:
        split = work / f"{name}.npz"
        train, test = load_split(name)
        contest.save_split(split, train, test)
        tuned = tune(name, split, work, arguments.peers)
        if arguments.repeats:
            dc.fit(train)  # It compiles the kernels.
            results = race(split, entrants(name, tuned), arguments.repeats)
            (work / f"{name}.json").write_text(json.dumps(results, indent=1))
    paths = {name: work / f"{name}.json" for name in GRIDS}
    if results := {
        name: json.loads(path.read_text()) for name, path in paths.items() if path.exists()
    }:
        print_tables(results)
        draw(results, arguments.plot)


if __name__ == "__main__":
    main()
