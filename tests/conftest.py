import logging
import os
import signal
import uuid
from pathlib import Path

import pytest

from tests.fixtures_cluster import client  # noqa: F401
from tests.services.daemons import PostgreSQL, sql

# Tests run side by side, and BLAS threads that wait for a busy core slow them a hundredfold.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell's background jobs inherit an ignored SIGINT, which a fit respects. Tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)

# No client may look for real credentials or a metadata service.
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy-key",
    AWS_SECRET_ACCESS_KEY="dummy-secret",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("DISTCOMPLETE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("DISTCOMPLETE_DATA does not name a folder with the real data sets")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def s3_endpoint():
    """A moto server on loopback. Processes started after it find it through the environment."""
    s3fs = pytest.importorskip("s3fs")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setenv("AWS_ENDPOINT_URL_S3", endpoint)
        s3fs.S3FileSystem.clear_instance_cache()
        yield endpoint
    server.stop()


@pytest.fixture(scope="session")
def s3_bucket(s3_endpoint):
    """The URL of a bucket that all tests share."""
    import s3fs

    s3fs.S3FileSystem(endpoint_url=s3_endpoint).mkdir("distcomplete-tests")
    return "s3://distcomplete-tests"


@pytest.fixture
def s3_path(s3_bucket):
    """An unused prefix in that bucket, as tmp_path is an unused folder."""
    return f"{s3_bucket}/{uuid.uuid4().hex}"


@pytest.fixture(scope="session")
def postgres_server():
    pytest.importorskip("adbc_driver_postgresql")
    with PostgreSQL() as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    """The URL of an empty database, with a password in it."""
    name = f"test_{uuid.uuid4().hex}"
    sql(postgres_server.url(), f"create database {name}")
    return postgres_server.url(name)


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """The same, of each kind."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres")
    pytest.importorskip("adbc_driver_sqlite")
    return f"sqlite:///{tmp_path}/shop.db"
