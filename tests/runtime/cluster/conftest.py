import pytest

from benchmarks.processes import Processes
from tests.runtime.cluster.helpers import in_blocks, ratings


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    return in_blocks(ratings(), 6, tmp_path_factory.mktemp("cluster") / "store").location


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path / "processes") as started:
        yield started
