"""Local workers, and what is wrong before a job begins."""

import os
import signal
import socket
import subprocess
import sys

import dask.config
import psutil
import pytest

import distcomplete as dc
from benchmarks.processes import kill, wait_until
from distcomplete.runtime.cluster import connect
from tests.runtime.cluster.helpers import (
    ENDLESS,
    ENDLESS_FLAGS,
    assert_same,
    fit,
    on_linux,
    saved_iterations,
)


def test_threads_do_not_import_distributed():
    script = """if True:
        import sys, distcomplete.api, distcomplete.ingest.reading
        from distcomplete.runtime.cluster import connect
        with connect() as client:
            assert client is None and "distributed" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"workers": 1, "cluster": "tcp://127.0.0.1:1"}, "not both"),
        ({"memory_limit": "2GB"}, "local workers"),
        ({"workers": 1, "memory_limit": "plenty"}, "such as 2GB"),
        ({"workers": 1, "memory_limit": "2"}, "such as 2GB"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(dc.InputError, match=message), connect(**arguments):
        pass


@pytest.mark.parametrize("target", ["closed port", "silent port", "missing file", "other file"])
def test_an_unreachable_scheduler(tmp_path, target):
    (tmp_path / "other file").write_text("[]")
    with socket.socket() as own, dask.config.set({"distcomplete.timeouts.connect": "300ms"}):
        own.bind(("127.0.0.1", 0))
        if target == "silent port":
            own.listen()
        cluster = f"127.0.0.1:{own.getsockname()[1]}" if "port" in target else tmp_path / target
        message = "cannot reach a Dask scheduler" if "port" in target else "nor a scheduler file"
        with pytest.raises(dc.ClusterError, match=message), connect(cluster=cluster):
            pass


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@on_linux
def test_local_workers_through_ctrl_c_and_a_kill(processes, store, tmp_path):
    model, place = tmp_path / "model", tmp_path / "model.checkpoint"
    command = ["fit", store, model, "--workers", 2, "--checkpoint-every", 0.1, *ENDLESS_FLAGS]
    driver = processes.start("distcomplete", *command)
    wait_until(lambda: saved_iterations(place))
    family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    assert len(family) == 3
    for process in family:
        listening = [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"]
        assert set(listening) == {"127.0.0.1"}
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.wait(60) == 130
    stopped, lines = saved_iterations(place), driver.output().splitlines()
    assert lines[-1].startswith(f"stopped by SIGINT after iteration {stopped}; run it again")
    assert "distributed" not in driver.output() and "Traceback" not in driver.output()
    assert all(map(has_ended, family))

    driver = processes.start("distcomplete", *command)
    wait_until(lambda: saved_iterations(place) > stopped)
    workers = psutil.Process(driver.pid).children()
    kill(driver)
    wait_until(lambda: all(map(has_ended, workers)), seconds=10)
    assert f"resuming after iteration {stopped}" in driver.output()
    options = {"max_iter": saved_iterations(place) + 3, **ENDLESS}
    assert_same(fit(store, checkpoint=place, **options), fit(store, **options))
