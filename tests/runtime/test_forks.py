"""A child forked after a fit, as a web server's workers are."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
PROGRAM = """
import os, signal, sys, threading, time
import numpy as np
import distcomplete as dc
from distcomplete.runtime import blas, spill
from distcomplete.runtime.cluster import connect

random = np.random.default_rng(0)
table = random.normal(size=(60, 2)) @ random.normal(size=(2, 20))
table[random.random(table.shape) < 0.5] = np.nan
dc.fit(table).save(sys.argv[1])
model, spilled = dc.load(sys.argv[1]), spill.Spilled(table, False)
lists = model.recommend()

def hold_a_lock():
    with blas._lock:
        held.set()
        time.sleep(0.2)

read, write = os.pipe()
with connect(1) as client:
    held = threading.Event()
    threading.Thread(target=hold_a_lock).start()
    held.wait()
    if (child := os.fork()) == 0:
        signal.alarm(60)
        assert model.recommend().equals(lists)
        assert dc.load(sys.argv[1]).recommend().equals(lists)
        assert dc.fit(table).recommend().equals(lists)
        try:
            dc.fit(table, client=client)
        except dc.ClusterError as error:
            print(error, flush=True)
        os.read(read, 1)
        import atexit; atexit._run_exitfuncs()  # as `sys.exit` would, outside this block
        os._exit(0)
    (worker,) = client.run(os.getpid).values()
assert not __import__("psutil").pid_exists(worker), "the child kept the worker alive"
os.write(write, b".")
assert os.waitpid(child, 0)[1] == 0
np.testing.assert_equal(spilled.load(), table)
"""


def test_a_child_lists_loads_and_fits_and_leaves_its_parent_whole(s3_path):
    done = subprocess.run([sys.executable, "-c", PROGRAM, s3_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "does not survive a fork" in done.stdout
