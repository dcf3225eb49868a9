import shutil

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
