"""What a fitted model costs to use, and how good fold-in is.

python -m benchmarks.model_use [fold-in] [evaluate] [recommend]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import distcomplete as dc
from benchmarks.splits import FILES, data_folder, load_split
from distcomplete.datasets.generate import skewed_ratings

# A process of its own, so that its peak memory is that of loading and recommending alone.
RECOMMEND = """
import sys, time
started = time.perf_counter()
import distcomplete as dc
model = dc.load(sys.argv[1])
lines = model.recommend(top=10, out=sys.argv[2])
peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
print(
    f"recommend {model}: {lines:,} lines in {time.perf_counter() - started:.1f} s "
    f"({time.process_time():.1f} s of CPU), peak {int(peak) / 1024:.0f} MB"
)
"""


def fold_in():
    """Each tenth of the rows in turn is kept from the fit, folded in, and scored."""
    warnings.filterwarnings("ignore", ".* new entries are in columns")
    for name in FILES:
        train, test = load_split(name)
        tenths = np.random.default_rng(1).integers(10, size=max(train[0].max(), test[0].max()) + 1)
        predictions, seconds = np.empty(len(test[2])), []
        for new in (tenths == tenth for tenth in range(10)):
            earlier, started = dc.fit(_among(train, ~new)), time.perf_counter()
            model = earlier.fold_in(_among(train, new))
            seconds.append(time.perf_counter() - started)
            predictions[new[test[0]]] = model.predict(*_among(test, new)[:2])
        folded, refit = np.sqrt(np.mean((predictions - test[2]) ** 2)), dc.fit(train).evaluate(test)
        print(
            f"fold-in {name}: RMSE {folded:.4f} against a refit's {refit['rmse']:.4f} "
            f"({folded / refit['rmse'] - 1:+.2%}); {np.median(seconds):.2f} s for a tenth"
        )


def evaluate():
    observations = dc.read(data_folder() / FILES["jester"])
    model = dc.fit(observations, holdout=0.5)
    for options in ({"level": None}, {"level": 0.9}, {"level": None, "top": 10}):
        times = []
        for _ in range(4):
            started = time.perf_counter(), time.process_time()
            entries = model.evaluate(observations, holdout=0.5, **options)["entries"]
            times.append((time.perf_counter() - started[0], time.process_time() - started[1]))
        seconds, cpu = np.min(times, axis=0)
        print(f"evaluate {options}: {entries:,} entries in {seconds:.2f} s ({cpu:.2f} s of CPU)")


def recommend():
    rows, columns, values = skewed_ratings(100_000, 20_000, 5_000_000)
    for entries in ((rows, columns, values), (columns, rows, values)):
        with tempfile.TemporaryDirectory() as folder:
            model, out = Path(folder, "model.zarr"), Path(folder, "top.parquet")
            dc.fit(entries).save(model)
            subprocess.run([sys.executable, "-c", RECOMMEND, model, out], check=True)


def _among(entries, rows):
    return tuple(each[rows[entries[0]]] for each in entries)


PARTS = {"fold-in": fold_in, "evaluate": evaluate, "recommend": recommend}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        raise SystemExit(__doc__)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
