"""The command `complete`, from the start of its process: Jester with intervals, and 10⁹ cells.

python -m benchmarks.completion [jester] [billion]
"""

import os
import subprocess
import sys
import tempfile
import time

import distcomplete as dc
from benchmarks.splits import FILES, data_folder
from distcomplete.datasets.generate import skewed_ratings


def measure(name, source, *flags):
    with tempfile.TemporaryDirectory() as folder:
        model = dc.fit(dc.read(source, store=f"{folder}/store"))
        model.save(f"{folder}/model")
        model.interval(0, 0)  # compiles its kernels
        command = [sys.executable, "-m", "distcomplete", "complete", f"{folder}/model"]
        for extra in [], ["--keep", f"{folder}/store"]:
            started = time.perf_counter()
            process = subprocess.Popen([*command, "--out", f"{folder}/out.zarr", *flags, *extra])
            _, status, usage = os.wait4(process.pid, 0)
            seconds, peak = time.perf_counter() - started, usage.ru_maxrss / 1e6
            assert status == 0
            print(
                f"{name}{' with --keep' * bool(extra)}: {seconds:.1f} s, {peak:.2f} GB", flush=True
            )


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["jester", "billion"]
    if "jester" in wanted:
        measure("Jester", data_folder() / FILES["jester"], "--interval", "0.9")
    if "billion" in wanted:
        measure("10⁹ cells", skewed_ratings(102_000, 10_000, 3_000_000))  # Some columns stay empty.
