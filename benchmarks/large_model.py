"""What a model with two long sides costs the driver: to assemble, to save, and to use.

python -m benchmarks.large_model [MILLIONS_OF_ROWS ...]

The factors are random, since their values change no cost. Each step runs in a process of its own.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import distcomplete as dc
from distcomplete.blocked.problem import load_problem
from distcomplete.linalg.inference import Posterior, Prior
from distcomplete.linalg.lowrank import Factors
from distcomplete.model.model import parts_of
from distcomplete.model.writing import write_factors, write_predictions
from distcomplete.runtime.cluster import connect
from distcomplete.runtime.engine import Engine
from distcomplete.solvers import assembly
from distcomplete.solvers.solver import Solution
from distcomplete.solvers.variational.fit import VariationalFit

STEP = "import sys, benchmarks.large_model as steps; steps.measure(*sys.argv[1:])"
RANK = 16
FACTS = {"stop_reason": "converged", "history": [], "options": {"holdout": 0.0}}


def ingest(folder, rows):
    """Two entries a row, and 0.45 columns."""
    random, own = np.random.default_rng(0), np.arange(2 * rows)
    columns = random.permutation(own) % (45 * rows // 100)
    dc.read((own // 2, columns, random.normal(size=len(own))), store=folder / "store")


def _random_panel(start, stop):
    means = np.random.default_rng(start).standard_normal((stop - start, RANK + 1), np.float32) / 4
    return Posterior(means, means**2 / 10)


def assemble_save_and_warm_start(folder, rows):
    observations, prior = dc.read(folder / "store"), Prior(np.zeros(RANK + 1), np.eye(RANK + 1))
    with connect(2) as client:
        problem = load_problem(observations, Engine(client))
        panels = [side.create(_random_panel) for side in problem.sides]
        fit = VariationalFit(*panels, prior, prior, 0.5)
        solution = Solution(Factors(*panels, RANK), {}, fit)
        model = dc.Model(assembly.assemble(observations, problem, solution, None), FACTS)
        assert assembly.warm_start(parts_of(model).predictor, {}, observations, problem, None)
        model.save(folder / "model", client=client)


def predict_one(folder, rows):
    dc.load(folder / "model").interval(rows // 2, 7)


def predict_all(folder, rows):
    write_predictions(dc.load(folder / "model"), folder / "store", folder / "out.parquet")


def evaluate(folder, rows):
    with connect(2) as client:
        dc.load(folder / "model").evaluate(folder / "store", client=client)


def recommend_for_1000(folder, rows):
    dc.load(folder / "model").recommend(np.arange(1000))


def export(folder, rows):
    write_factors(dc.load(folder / "model"), "rows", folder / "out.parquet")


def fold_in_and_save(folder, rows):
    model = dc.load(folder / "model").fold_in(([rows, rows, 5], [1, 2, 3], [1.0, 0.0, 1.0]))
    model.save(folder / "other")


def truncate_and_save(folder, rows):
    dc.load(folder / "model").truncate(4).save(folder / "other")


STEPS = (
    ingest,
    assemble_save_and_warm_start,
    predict_one,
    predict_all,
    evaluate,
    recommend_for_1000,
    export,
    fold_in_and_save,
    truncate_and_save,
)


def measure(name, place, height):
    step, folder, rows = globals()[name], Path(place), int(height)
    started = time.perf_counter(), time.process_time()
    step(folder, rows)
    status = Path("/proc/self/status").read_text()
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1000
    print(
        f"{1.45e-6 * rows:.2f} million ids, {step.__name__}: {time.perf_counter() - started[0]:.1f}"
        f" s ({time.process_time() - started[1]:.1f} s of the driver's CPU), peak {peak:.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    for millions in sys.argv[1:] or ("1", "4"):
        with tempfile.TemporaryDirectory() as place:
            for each in STEPS:
                arguments = each.__name__, place, str(int(1e6 * float(millions)))
                subprocess.run([sys.executable, "-c", STEP, *arguments], check=True)
