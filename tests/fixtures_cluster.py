import pytest

from distcomplete.runtime.cluster import connect


@pytest.fixture(scope="session")
def client():
    """Two single-thread worker processes on loopback. It is not Dask's default client."""
    with connect(workers=2) as connected:
        yield connected
