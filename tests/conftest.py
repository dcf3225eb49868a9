import os
from pathlib import Path

import pytest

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
