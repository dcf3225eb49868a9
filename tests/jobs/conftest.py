import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.jobs.helpers import Site


@pytest.fixture
def site(tmp_path):
    """A job that has no input yet."""
    return Site(tmp_path)


@pytest.fixture(scope="session")
def _first_night(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("job") / "site")
    site.publish(0, 1, 2)
    return site.folder


@pytest.fixture
def running(_first_night):
    """A job that has published version 1, from three files."""
    saved = _first_night.with_name("saved")
    shutil.copytree(_first_night, saved)
    yield Site(_first_night)
    shutil.rmtree(_first_night)
    saved.rename(_first_night)


@pytest.fixture(scope="package")
def launch():
    """Starts a process for each (job, where it dies), and gives their exit codes."""
    if not hasattr(os, "fork"):
        pytest.skip("needs fork and SIGKILL")
    words = [sys.executable, "-m", "tests.jobs.killer"]
    root = Path(__file__).parents[2]
    with subprocess.Popen(
        words, cwd=root, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:

        def request(*runs):
            print(json.dumps(runs, default=str), file=server.stdin, flush=True)
            return json.loads(server.stdout.readline())

        yield request
