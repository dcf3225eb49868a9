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
from distcomplete.kernels import half_sweep, sparse
from distcomplete.kernels.simd import as_table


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
    """On Jester, on two threads, scheduling and the driver's share included."""
    train, _ = load_split("jester")
    history = [dc.fit(train).history for _ in range(2)][-1]
    for stage in ("threshold", "refine"):
        times = [b["seconds"] - a["seconds"] for a, b in pairwise(history) if b["stage"] == stage]
        print(f"{stage}: {1000 * median(times):.0f} ms a sweep")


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
    for kernel in (half_sweep._solve_rows, sparse.gather):
        print(f"{kernel.__name__}: {_multiply_adds(kernel)}")


def _kernel_calls(pattern):
    """At rank 30, with the operations for each entry."""
    values, random = np.ones(len(pattern.indices), np.float32), np.random.default_rng(0)
    means = random.standard_normal((len(pattern.columns), 31), np.float32)
    table = as_table(half_sweep.pack(means, means**2), np.float32)
    solve = (*pattern[:2], values, values), table, np.eye(31), np.zeros(31), np.ones(pattern.height)
    return {
        "thresholding": (lambda: pattern.times(values, table), 2 * 32, len(values)),
        "refinement": (lambda: half_sweep.solve_rows(*solve), 31 * 32, len(values)),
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
