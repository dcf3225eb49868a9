"""Where the time goes: the command from process start, one sweep, and the kernels' limits.

python -m benchmarks.speed [command] [sweeps] [kernels]
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import timeit
from itertools import pairwise
from pathlib import Path
from statistics import median

import numba
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import distcomplete as dc
from benchmarks.splits import load_split
from distcomplete.blocked.sampling import Pattern
from distcomplete.kernels import descent, sparse
from distcomplete.kernels.simd import aligned_zeros


def command():
    """`--help`, and `fit` on all of Jester as a CSV file, with and without cached kernels."""
    with tempfile.TemporaryDirectory() as folder:
        entries = map(np.concatenate, zip(*load_split("jester"), strict=True))
        frame = pd.DataFrame(dict(zip(("user", "item", "rating"), entries, strict=True)))
        frame.to_csv(Path(folder, "jester.csv"), index=False)
        program, environment = (
            Path(sys.executable).with_name("distcomplete"),
            os.environ | {"NUMBA_CACHE_DIR": folder},
        )

        def seconds(*arguments):
            started = time.perf_counter()
            subprocess.run(
                [program, *arguments], cwd=folder, env=environment, capture_output=True, check=True
            )
            return time.perf_counter() - started

        fits = [seconds("fit", "jester.csv", "model.zarr") for _ in range(6)]
        print(f"--help: {median(seconds('--help') for _ in range(5)):.2f} s")
        print(f"fit: {fits[0]:.1f} s the first time, then {median(fits[1:]):.2f} s")


def sweeps():
    """At rank 32 and above, on two threads, scheduling and the driver's share included."""
    for name in ("jester",):
        train, _ = load_split(name)
        history = [dc.fit(train).history for _ in range(2)][-1]
        for stage in ("path", "refine"):
            times = [
                record["seconds"] - before["seconds"]
                for before, record in pairwise(history)
                if record["stage"] == stage and before["rank"] >= 32
            ]
            print(f"{name}, {stage}: {1000 * median(times):.0f} ms a sweep")


def kernel_limits():
    """One thread, against a matrix product in BLAS, which is about the arithmetic limit."""
    square = np.ones((1500, 1500), np.float32)
    with threadpool_limits(1):
        limit = 2 * len(square) ** 3 / _best(lambda: square @ square)
    print(f"BLAS: {limit / 1e9:.0f} GFLOP/s")
    for name in ("jester", "skewed"):
        observations = dc.read(load_split(name)[0])
        block = observations.loaders[0]()
        pattern = Pattern.of(block.indptr, block.indices, len(observations.short))
        for label, (call, flops, entries) in _kernel_calls(pattern).items():
            each = _best(call) / entries
            print(
                f"{name}, {label}: {1e9 * each:.1f} ns an entry, {flops / each / limit:.0%} of BLAS"
            )
    for kernel in (descent.descend, sparse.multiply):
        print(f"{kernel.__name__}: {_multiply_adds(kernel)}")


def _kernel_calls(pattern):
    _, _, run = next(pattern.runs(min(max(len(pattern.columns), 1700), 7000)))
    values, count = np.ones(len(pattern.indices), np.float32), len(run.indices)
    left, right = (aligned_zeros(n, 32, np.float32) for n in (pattern.height, len(pattern.columns)))
    rows, columns = (aligned_zeros(n, 595, np.float32) for n in (run.height, len(run.columns)))
    rows[:], columns[:], right[:] = 0, 0, 0  # Untouched pages would all be the same one.
    point = left, right, *(np.ones(len(side), np.float32) for side in (left, right, left))
    sums = right.copy(), np.zeros(len(left), np.float32), np.zeros(len(right))
    arguments = (
        (pattern.indptr, pattern.indices, values, values < 0),
        None,
        True,
        point,
        *np.float32([0.5, 1]),
    )
    scratch = aligned_zeros(1, 32, np.float32), values.copy()
    arguments += values, values.copy(), left.copy(), sums, scratch
    ones, by_column = values[:count], run.transposed()[1]
    return {
        "thresholding": (lambda: descent.descend(*arguments), 6 * 32, len(values)),
        "refinement, by row": (lambda: run.times(ones, columns, rows), 2 * 595, count),
        "refinement, by column": (lambda: by_column.times(ones, rows, columns), 2 * 595, count),
    }


def _multiply_adds(kernel):
    """Counts of fused multiply-adds in the machine code, by register. x86 only."""
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)  # Cached code cannot be listed.
    fresh.compile(kernel.signatures[0])
    found = re.findall(
        r"vfn?m(?:add|sub)\d+([ps])s\s.*%([xyz]mm)", fresh.inspect_asm(fresh.signatures[0])
    )
    kinds = [register if packed == "p" else "scalar" for packed, register in found]
    return {kind: kinds.count(kind) for kind in sorted(set(kinds))}


def _best(call):
    return min(timeit.repeat(call, number=1, repeat=7))


if __name__ == "__main__":
    parts = {"command": command, "sweeps": sweeps, "kernels": kernel_limits}
    for part in sys.argv[1:] or parts:
        parts[part]()
