"""What very wide grids cost to read, and how soon input past a limit is refused.

python -m benchmarks.readers

Each figure is of a whole `distcomplete ingest` process, its start included.
"""

import bz2
import gzip
import json
import lzma
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def grid(columns, rows=20):
    import numpy as np

    rng = np.random.default_rng(0)
    cells = np.where(
        rng.random((rows, columns)) < 0.3, "", rng.integers(1, 6, (rows, columns)).astype(str)
    )
    header = ",".join(["id", *(f"g{j}" for j in range(columns))])
    return "\n".join([header, *(f"r{i}," + ",".join(row) for i, row in enumerate(cells))]).encode()


def write_inputs(folder):
    lines = b"1,2,3\n" * 700_000
    banner = b"%%MatrixMarket matrix coordinate real general\n"
    inputs = {f"a grid of 20 × {n:,}": grid(n) for n in (20_000, 80_000, 160_000)} | {
        "1 GB in gzip": gzip.compress(lines) * 250,
        "1 GB in bzip2": bz2.compress(lines) * 250,
        "1 GB in xz": lzma.compress(lines, preset=0) * 250,
        "a line of 64 MiB": b"1,2,3\n" + b"7" * 2**26,
        "250,000 quoted columns": (b'"1.5",' * 250_000 + b"1\n") * 20,
        "8 million columns": (b"1," * 8_000_000 + b"1\n") * 3,
        "300,000 keys of JSON": json.dumps({f"k{i}": i for i in range(300_000)}).encode(),
        "a declared side of 10¹⁰": banner + b"9999999999 3 0\n",
    }
    for number, (name, content) in enumerate(inputs.items()):
        Path(folder, f"{number:02} {name}").write_bytes(content)


def main():
    with tempfile.TemporaryDirectory() as folder:
        # A child starts with its parent's peak of memory, so this process must stay small.
        writer = multiprocessing.Process(target=write_inputs, args=[folder])
        writer.start()
        writer.join()
        for path in sorted(Path(folder).iterdir()):
            command = [sys.executable, "-m", "distcomplete", "ingest", path, f"{path}.zarr"]
            started = time.perf_counter()
            process = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds, exit_code = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
            megabytes = usage.ru_maxrss >> 10
            print(f"{path.name[3:]:<28} exit {exit_code} {seconds:5.1f} s {megabytes:5} MB")


if __name__ == "__main__":
    main()
