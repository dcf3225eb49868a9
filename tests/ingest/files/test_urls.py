import contextlib
import functools
import gc
import http.server
import itertools
import re
import sys
import tempfile
import threading

import dask
import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem

from distcomplete.core import remote
from distcomplete.core.errors import ServiceError
from distcomplete.ingest.files.folders import list_files
from tests.ingest import forms
from tests.ingest.helpers import entries, refusal, saved


class Plain(http.server.SimpleHTTPRequestHandler):
    """Python's own server ignores ranges."""

    def log_message(self, *details):
        pass

    def send_head(self):
        if status := re.fullmatch(r"/([0-9]{3})\.csv", self.path):
            return self.send_error(int(status[1]))
        return super().send_head()


class Ranged(Plain):
    def do_GET(self):
        if not (span := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))):
            return super().do_GET()
        with open(self.translate_path(self.path), "rb") as file:
            data = file.read()[int(span[1]) : int(span[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        return self.wfile.write(data)


class Faltering(Ranged):
    """Fails every other request for a range."""

    requests = itertools.count()

    def do_GET(self):
        if "Range" in self.headers and next(self.requests) % 2:
            return self.send_error(503)
        return super().do_GET()


@contextlib.contextmanager
def serving(handler, folder):
    pytest.importorskip("aiohttp")
    handler = functools.partial(handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("handler", [Plain, Ranged])
def test_files_over_http(tmp_path, handler, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    with serving(handler, tmp_path) as url:
        for form in ("csv", "parquet", "zip", "gzip", "npy"):
            saved(tmp_path, forms.FILES[form](), form)
            assert entries(f"{url}/{form}?signature=a") == forms.ENTRIES
        saved(tmp_path, forms.CSV, "parts/a.csv")
        assert entries(f"{url}/parts/*.csv") == forms.ENTRIES
    gc.collect()
    assert not list((tmp_path / "temporary").iterdir())


@pytest.mark.filterwarnings("ignore::distcomplete.DistcompleteWarning")
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_storage_timeout_covers_reading(tmp_path, form, monkeypatch):
    monkeypatch.setattr(remote, "FIRST_PAUSE", 0.001)
    saved(tmp_path, forms.FILES[form](), form)
    with serving(Faltering, tmp_path) as url:
        assert entries(f"{url}/{form}") == forms.ENTRIES
        with dask.config.set({"distcomplete.timeouts.storage": 0}), pytest.raises(ServiceError):
            entries(f"{url}/{form}")


@pytest.mark.filterwarnings("ignore::distcomplete.DistcompleteWarning")
def test_a_failure_over_http_names_its_cause(tmp_path):
    with serving(Plain, tmp_path) as url, dask.config.set({"distcomplete.timeouts.storage": 0.01}):
        assert "no such file" in refusal(f"{url}/absent.csv")
        assert "the server answers 403" in refusal(f"{url}/403.csv")
        with pytest.raises(ServiceError, match="the server answers 503"):
            entries(f"{url}/503.csv")


def test_http_without_its_package_is_not_blamed_on_s3(monkeypatch):
    def fail(*arguments, **settings):
        raise ImportError("no module named aiohttp")

    monkeypatch.setattr(sys.modules["fsspec.core"], "url_to_fs", fail)
    assert refusal("http://127.0.0.1/a.csv").endswith("HTTP needs the package aiohttp")


class Hosted(LocalFileSystem):
    """Like FTP's, its paths lack the host, which it needs all the same."""

    protocol = "hosted"

    def __init__(self, host, **settings):
        assert host == "ann@server:21"
        super().__init__()

    @classmethod
    def _strip_protocol(cls, path):
        return re.sub(r"^hosted://[^/]*", "", path)

    @staticmethod
    def _get_kwargs_from_urls(url):
        return {"host": url.split("/")[2]}


def test_folders_and_globs_keep_their_host(tmp_path):
    fsspec.register_implementation("hosted", Hosted, clobber=True)
    saved(tmp_path, forms.CSV, "parts/a.csv")
    url = f"hosted://ann@server:21{tmp_path}"
    for source in (url, f"{url}/parts/", f"{url}/*/*.csv"):
        assert list_files(source) == [f"{url}/parts/a.csv"]
        assert entries(source) == forms.ENTRIES
