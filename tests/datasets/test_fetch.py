import hashlib
import os
import socket
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from distcomplete.core.errors import InputError
from distcomplete.datasets.catalogue import CATALOGUE
from distcomplete.datasets.fetch import DownloadError, fetch

CONTENT = b"user,item,rating\n1,2,3\n"


@pytest.fixture
def publisher(tmp_path, monkeypatch):
    """The folder that a local server offers as the second address of the data set "sample"."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("DISTCOMPLETE_CACHE", str(tmp_path / "cache"))
    folder = tmp_path / "published"
    folder.mkdir()
    (folder / "sample.zip").write_bytes(CONTENT)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        sample = CATALOGUE["jester"]._replace(
            file="sample.zip",
            folders=(f"{url}/moved", url),
            sha256=hashlib.sha256(CONTENT).hexdigest(),
        )
        monkeypatch.setitem(CATALOGUE, "sample", sample)
        yield folder
        server.shutdown()


def test_falls_back_caches_and_repairs(publisher, tmp_path):
    path = fetch("sample")
    assert (path, path.read_bytes()) == (tmp_path / "cache/sample.zip", CONTENT)
    path.write_bytes(b"damaged")
    assert fetch("sample").read_bytes() == CONTENT
    (publisher / "sample.zip").unlink()
    assert fetch("sample") == path


def test_a_wrong_file_is_not_kept(publisher, tmp_path):
    (publisher / "sample.zip").write_bytes(CONTENT[:-1])
    with pytest.raises(DownloadError, match="wrong checksum"):
        fetch("sample", tmp_path / "here")
    assert os.listdir(tmp_path / "here") == []


def test_a_member_is_checked_instead_of_its_zip(publisher):
    CATALOGUE["sample"] = CATALOGUE["sample"]._replace(member="ratings.csv")
    with pytest.raises(DownloadError, match="wrong checksum"):
        fetch("sample")
    with zipfile.ZipFile(publisher / "sample.zip", "w") as archive:
        archive.writestr("edition/ratings.csv", CONTENT)
    assert zipfile.is_zipfile(fetch("sample"))


@pytest.mark.parametrize("silent", [False, True])
def test_an_absent_or_silent_server_gets_advice(publisher, silent):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if silent:
            server.listen()
        with pytest.raises(DownloadError, match=r"offline, get sample\.zip elsewhere"):
            fetch("sample", mirror=f"http://127.0.0.1:{server.getsockname()[1]}", timeout=0.2)


def test_bad_usage_is_explained(publisher):
    with pytest.raises(InputError, match="choose from jester, movielens-small"):
        fetch("netflix")
    with pytest.raises(InputError, match="a mirror is"):
        fetch("sample", mirror="somewhere")


@pytest.mark.parametrize("name", ["jester", "movielens-small"])
def test_the_checksums_are_those_of_the_real_files(name, real_data, tmp_path):
    path = fetch(name, tmp_path, mirror=real_data.as_uri())
    assert path.read_bytes() == (real_data / path.name).read_bytes()
