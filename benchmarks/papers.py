"""The exact completion solvers beside their published figures, and the plots of docs/solvers.md.

python -m benchmarks.papers [proppa] [jester] [bregman] [resets] [large] [plots] [--cpu]

Times are wall seconds on all cores. With --cpu, for a busy machine, they are CPU seconds.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import distcomplete as dc
from benchmarks.papers_problems import bregman_problem, dense_proppa, large_problem, proppa_problem
from benchmarks.splits import load_split
from distcomplete.iteration.momentum import RESET_RULES
from distcomplete.solvers.options import SOLVERS

# Lai and Yuen, Tables 3 and 4: by rank and percent missing, the error and the seconds.
PROPPA = {
    (10, 10): (1.2e-15, 29.8),
    (10, 40): (2.5e-15, 26.0),
    (10, 70): (2.9e-15, 30.5),
    (50, 10): (1.1e-15, 42.6),
    (50, 30): (2.5e-15, 38.3),
    (50, 50): (2.4e-15, 40.2),
}
# Huang, Ma and Goldfarb, Table 2: by FR and n, the iterations of LB and ALB.
BREGMAN = {
    0.2: {100: (85, 63), 200: (283, 171), 300: (466, 261), 400: (667, 324), 500: (831, 398)},
    0.3: {
        100: (294, 163),
        200: (1224, 289),
        300: ("2000+", 406),
        400: ("2000+", 455),
        500: ("2000+", 1016),
    },
}
DENSE_SAMPLE = 4


def timed(settings, function, *arguments, **options):
    clock = time.process_time if settings.cpu else time.perf_counter
    started = clock()
    return function(*arguments, **options), clock() - started


def error(model, matrix):
    found = model.predict(*np.indices(matrix.shape).reshape(2, -1))
    return np.linalg.norm(found - matrix.ravel()) / np.linalg.norm(matrix)


def count(model):
    return f"{len(model.history)}{'' if model.converged else '+'}"


def show(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def warm_up():
    """Compile the kernels, sparse and dense."""
    dc.fit(proppa_problem(40, 10, size=60)[1], "proppa", penalty=1, max_iter=5)


def proppa(settings):
    """A dense iteration costs the same throughout, so a few are timed, unless --whole-dense."""
    show(
        "rank", "missing", "found", "iterations", "error", "seconds", "dense", "ratio", "paper", ""
    )
    for (rank, missing), published in PROPPA.items():
        matrix, holes = proppa_problem(rank, missing)
        model, seconds = timed(settings, dc.fit, holes, "proppa", tol=1e-14)
        steps = len(model.history) if settings.whole_dense else DENSE_SAMPLE
        dense = timed(settings, dense_proppa, holes, steps)[1] * len(model.history) / steps
        found = model.rank, count(model), f"{error(model, matrix):.1e}"
        times = f"{seconds:.1f}", f"{dense:.0f}", f"{dense / seconds:.0f}"
        show(rank, f"{missing}%", *found, *times, *published)


def jester(settings):
    train, (rows, columns, values) = load_split("jester")
    show("", "iterations", "rank", "NMAE", "NMAE at rank 12", "nuclear norm", "seconds")
    show("paper", "", 100, 0.1683, 0.1629, 43439.3, 58.3)
    for tol in (None, 1e-14):
        model, seconds = timed(settings, dc.fit, train, "proppa", tol=tol)
        scores = [
            f"{np.abs(each.predict(rows, columns) - values).mean() / 20:.4f}"
            for each in (model, model.truncate(12))
        ]
        norm = f"{model.singular_values.sum():.1f}"
        show(f"tol={tol}", count(model), model.rank, *scores, norm, f"{seconds:.1f}")


def bregman(settings):
    show("FR", "n", "LB", "paper", "ALB", "paper", "default reset", "errors")
    totals = np.zeros(3, int)
    for freedom, rows in BREGMAN.items():
        for size, published in rows.items():
            matrix, holes = bregman_problem(size, freedom)
            models = (
                dc.fit(holes, "linearized-bregman", alpha=5 * size),
                dc.fit(holes, "accelerated-bregman", alpha=5 * size, reset="none"),
                dc.fit(holes, "accelerated-bregman", alpha=5 * size),
            )
            totals += [len(model.history) for model in models]
            plain, accelerated, reset = map(count, models)
            errors = ", ".join(f"{error(model, matrix):.1e}" for model in models)
            show(freedom, size, plain, published[0], accelerated, published[1], reset, errors)
    show("total", "", totals[0], "", totals[1], "", totals[2], "")


def resets(settings):
    sizes = [(size, freedom) for freedom in BREGMAN for size in (100, 200)]
    show("reset", *(f"n {size}, FR {freedom}" for size, freedom in sizes), "total")
    for rule in RESET_RULES:
        options = {"reset": rule, "reset_intervals": [100] * 20 if "schedule" in rule else None}
        models = [
            dc.fit(bregman_problem(n, freedom)[1], "accelerated-bregman", alpha=5 * n, **options)
            for n, freedom in sizes
        ]
        show(rule, *map(count, models), sum(len(model.history) for model in models))


def large(settings):
    """Each solver has a process of its own, for its peak memory."""
    show("solver", "iterations", "rank", "error", "seconds", "peak MB")
    for solver in settings.solvers:
        process = multiprocessing.get_context("spawn").Process(
            target=_large, args=(settings, solver)
        )
        process.start()
        process.join()


def _large(settings, solver):
    (left, right), entries = large_problem()
    model, seconds = timed(settings, dc.fit, entries, solver)
    rows, columns = np.random.default_rng(1).integers(len(left), size=(2, 200_000))
    truth = np.einsum("ij,ij->i", left[rows], right[columns])
    missed = np.linalg.norm(model.predict(rows, columns) - truth) / np.linalg.norm(truth)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 2**20 if sys.platform == "darwin" else 2**10
    show(solver, count(model), model.rank, f"{missed:.1e}", f"{seconds:.0f}", f"{peak:.0f}")


def plots(settings):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    matrix, holes = bregman_problem(200, 0.25)
    for solver in SOLVERS[1:]:
        _curve(left, solver, dc.fit(holes, solver, tol=1e-9, max_iter=400, reference=matrix))
    matrix, holes = bregman_problem(200, 0.2)
    options = {"alpha": 1000, "tol": 1e-9, "max_iter": 400, "reference": matrix}
    _curve(right, "LB", dc.fit(holes, "linearized-bregman", **options))
    for rule in ("none", "gradient-restart", "gradient-skip"):
        _curve(right, f"ALB, {rule}", dc.fit(holes, "accelerated-bregman", reset=rule, **options))
    titles = "Default parameters: n = 200, FR = 0.25", "Reset rules: n = 200, FR = 0.2, α = 5n"
    for axes, title in zip((left, right), titles, strict=True):
        axes.set(title=title, xlabel="iteration", ylabel="relative error")
        axes.legend(
            fontsize=9, frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.16)
        )
    settings.images.mkdir(parents=True, exist_ok=True)
    figure.savefig(settings.images / "solvers.png", dpi=85)


def _curve(axes, label, model):
    axes.semilogy(
        *zip(*((r["iteration"], r["error"]) for r in model.history), strict=True), label=label
    )


def main():
    functions = proppa, jester, bregman, resets, large, plots
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--cpu", action="store_true", help="CPU seconds, with BLAS on one thread")
    parser.add_argument("--whole-dense", action="store_true", help="time every dense iteration")
    parser.add_argument("--solvers", nargs="+", default=SOLVERS[1:], help="for the large case")
    parser.add_argument("--images", type=Path, default=Path(__file__).parents[1] / "docs/images")
    settings = parser.parse_args()
    if unknown := set(settings.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    warnings.filterwarnings("ignore", "the fit did not converge")  # shown as + after the count
    warm_up()
    with threadpool_limits(1 if settings.cpu else None):
        for name in settings.parts or parts:
            print(f"\n{name}", flush=True)
            parts[name](settings)


if __name__ == "__main__":
    main()
