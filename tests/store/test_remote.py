"""Outages and odd names, on a file system in memory. tests/services has a real S3 server."""

import errno
import socket
import time
from unittest import mock

import dask.config
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import distcomplete as dc
from distcomplete.core import locations, remote
from distcomplete.core.errors import ServiceError, unwarned
from distcomplete.core.timeouts import storage_patience
from distcomplete.runtime.engine import Engine
from distcomplete.store import objects
from distcomplete.store.folder import folder_at


@pytest.fixture(params=["memory", "s3"])
def url(request, tmp_path):
    return request.getfixturevalue("s3_path") if request.param == "s3" else f"memory://{tmp_path}"


@pytest.mark.parametrize("name", ["run*", "run?", "run[12]"])
def test_a_name_is_never_a_pattern(url, name):
    top = folder_at(url)
    for folder in ("run1", name):
        top.write(f"{folder}/old/a", [b"1"])
        top.write(f"{folder}/kept", [b"1"])
    (top / name).delete("old")
    assert set(top.files()) == {"run1/old/a", "run1/kept", f"{name}/kept"}
    (top / name).delete("kept")
    top.delete(name)
    assert set(top.files()) == {"run1/old/a", "run1/kept"} and top.children() == ["run1"]


@pytest.mark.parametrize("protocol", [("gs", "gcs"), "abfs", "other"])
def test_no_bucket_or_container_is_removed(protocol):
    system = mock.Mock(protocol=protocol)
    objects.remove_folder(system, "bucket")
    system.rmdir.assert_not_called()


@pytest.fixture
def faults(monkeypatch):
    """Each read meets the next of these, while there is one."""
    waiting, read = [], MemoryFileSystem.cat_file

    def faulty(*given, **named):
        if waiting:
            raise waiting.pop()
        return read(*given, **named)

    monkeypatch.setattr(MemoryFileSystem, "cat_file", faulty)
    monkeypatch.setattr(remote, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(remote, "_given_up", {})
    return waiting


def test_a_passing_fault_is_retried_and_a_lasting_one_is_no_bad_input(tmp_path, faults):
    folder = folder_at(f"memory://{tmp_path}")
    folder.write("a", [b"1"])
    faults += [OSError(errno.EBUSY, "slow down"), RuntimeError("a backend's own")]
    with pytest.warns(dc.DistcompleteWarning, match="trying again for up to 30 s"):
        assert folder.read("a") == b"1"
    faults += [TimeoutError()] * 1000
    with dask.config.set({"distcomplete.timeouts.storage": 0.5}):
        with pytest.warns(dc.DistcompleteWarning), pytest.raises(ServiceError) as caught:
            folder.read("a")
        assert not isinstance(caught.value, dc.InputError) and 980 < (left := len(faults)) < 999
        with pytest.raises(ServiceError):
            folder.read("a")
        assert len(faults) == left - 1


def test_a_refusal_is_not_retried_and_hides_no_missing_file(tmp_path, faults):
    folder = folder_at(f"memory://{tmp_path}")
    folder.write("a", [b"1"])
    faults += [PermissionError("denied")] * 2
    with pytest.raises(dc.StoreError, match="denied"):
        folder.read("a")
    with pytest.raises(FileNotFoundError):  # as S3 answers keys that are limited to a prefix
        folder.read("b")


def test_the_drivers_timeout_reaches_workers_that_are_already_running(client):
    def asked():
        return set(Engine(client).run(storage_patience, [()] * 4))

    with dask.config.set({"distcomplete.timeouts.storage": "5m"}):
        assert asked() == {300}
    assert asked() == {30}


def test_an_object_that_s3_does_not_delete_is_an_error(s3_path, monkeypatch):
    from s3fs import S3FileSystem

    folder, call = folder_at(s3_path), S3FileSystem._call_s3
    folder.write("old/a", [b"1"])

    async def denying(system, method, *given, **named):
        if method == "delete_objects":  # The request succeeds, and lists what it left.
            return {
                "Errors": [each | {"Code": "AccessDenied"} for each in named["Delete"]["Objects"]]
            }
        if method == "delete_object":
            raise PermissionError("Access Denied")
        return await call(system, method, *given, **named)

    monkeypatch.setattr(S3FileSystem, "_call_s3", denying)
    with pytest.raises(dc.StoreError, match="Denied"):
        folder.delete("old")


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_a_server_that_accepts_and_never_answers_is_given_up(monkeypatch, scheme):
    monkeypatch.setattr(locations, "LEAST_SILENCE", 0)
    monkeypatch.setattr(remote, "_given_up", {})
    with socket.create_server(("127.0.0.1", 0)) as silent:
        endpoint = f"http://127.0.0.1:{silent.getsockname()[1]}"
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", endpoint)
        started = time.monotonic()
        impatient = dask.config.set({"distcomplete.timeouts.storage": 0.4})
        with impatient, unwarned(), pytest.raises(ServiceError):
            folder_at(endpoint if scheme == "http" else "s3://bucket").read("a")
    assert time.monotonic() - started < 14  # One try of the libraries' own takes longer.
