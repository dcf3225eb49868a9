import json
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import zarr

from distcomplete.core.errors import InputError, StoreError
from distcomplete.store import arrays
from distcomplete.store.archive import (
    Archive,
    ArchiveWriter,
    check_writable,
    kind_at,
    read_consistently,
    remove,
)
from distcomplete.store.folder import folder_at
from tests.store.helpers import read_number, write_number

ARRAYS = {
    "matrix": np.arange(12.0).reshape(3, 4).T,
    "zeros": np.zeros(5, np.float32),
    "flags": np.array([True, False]),
    "scalar": np.array(2.5),
    "rank0": np.empty((7, 0)),
    "nothing": np.empty(0, np.int32),
    "text": pa.array(["skipped", "007", "", "é\0x"])[1:],
    "blank": pa.array([""]),
    "no_text": pa.array([], pa.string()),
    "integers": pa.array([-1, 2**62]),
    "no_integers": pa.array([], pa.int64()),
    "huge": pa.array([2**64 - 1], pa.uint64()),
}


@pytest.fixture(params=["local", "s3"])
def location(request, tmp_path):
    return request.getfixturevalue("s3_path") if request.param == "s3" else str(tmp_path / "a/b")


def test_everything_comes_back_as_it_went_in(location):
    with ArchiveWriter.begin(location, "model") as writer:
        receipt = pickle.loads(pickle.dumps(writer)).put("a/b", ARRAYS)
        assert writer.put("a/b", ARRAYS) == receipt
        writer.commit([receipt, writer.put("none", {})], {"rank": np.int64(3), "gap": np.inf})
    archive = Archive.open(location, "model")
    assert (archive.names, archive.attributes) == (["a/b", "none"], {"rank": 3, "gap": np.inf})
    found = pickle.loads(pickle.dumps(archive.loader("a/b")))()
    assert list(found) == list(ARRAYS)
    for name, array in ARRAYS.items():
        if isinstance(array, pa.Array):
            assert found[name].equals(array)
        else:
            np.testing.assert_array_equal(found[name], array, strict=True)
            assert found[name].flags.writeable and found[name].flags.c_contiguous
    assert set(archive.get("a/b", only=["text", "flags"])) == {"text", "flags"}
    plain = zarr.open_group(location, mode="r")[archive.generation]["a"]["b"]
    np.testing.assert_array_equal(plain["matrix"][:], ARRAYS["matrix"])


def test_replacing_and_removing_leave_nothing_behind(location):
    write_number(location, 1)
    write_number(location, 2)
    assert (read_number(location), kind_at(location)) == (2, "model")
    assert len(folder_at(location).children()) == 2
    remove(location, "model")
    assert (folder_at(location).children(), kind_at(location)) == ([], None)
    remove(location, "model")


def test_an_uncommitted_write_is_removed(location):
    with pytest.raises(ZeroDivisionError), ArchiveWriter.begin(location, "model") as writer:
        writer.put("a", {"x": np.ones(3)})
        raise ZeroDivisionError
    assert folder_at(location).children() == []


def test_other_things_are_never_overwritten(location):
    folder = folder_at(location)
    folder.create()
    folder.write("thesis.tex", [b"mine"])
    write_number(f"{location}/model", 1)
    zarr.create_group(f"{location}/foreign")
    before = folder.files().keys()
    for place in ("", "/thesis.tex", "/model", "/foreign"):
        for action in (ArchiveWriter.begin, check_writable, remove):
            with pytest.raises(StoreError, match=r"not overwriting|holds a model"):
                action(location + place, "checkpoint")
    assert folder.files().keys() == before


def test_a_file_that_a_user_put_in_an_archive_stays(tmp_path):
    write_number(tmp_path, 1)
    (tmp_path / "notes.txt").write_text("mine")
    write_number(tmp_path, 2)
    remove(tmp_path, "model")
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("damage", ["delete", "truncate", "alter"])
def test_damage_to_any_file_is_noticed_and_named(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(arrays, "CHUNK_BYTES", 400)
    write_number(tmp_path, 0)  # Zeros are what Zarr would make up for a missing chunk.
    files = [tmp_path / "zarr.json", *filter(Path.is_file, tmp_path.glob("*/**/*"))]
    assert len(files) == 10
    for path in files:
        content = path.read_bytes()
        path.unlink()
        middle = content.find(b'"number": 0') + 10 if path == files[0] else len(content) // 2
        if damage != "delete":
            rest = bytes([content[middle] ^ 1]) + content[middle + 1 :]
            path.write_bytes(content[:middle] + (rest if damage == "alter" else b""))
        with pytest.raises(StoreError, match=path.relative_to(tmp_path).as_posix()):
            Archive.open(tmp_path).verify()
        assert kind_at(tmp_path) == "model"
        path.write_bytes(content)
    Archive.open(tmp_path).verify()


def test_a_damaged_archive_can_be_written_again(tmp_path):
    write_number(tmp_path, 1)
    (tmp_path / "zarr.json").write_text("{")
    write_number(tmp_path, 2)
    assert read_number(tmp_path) == 2


def test_newer_formats_are_neither_read_nor_overwritten(tmp_path):
    with ArchiveWriter.begin(tmp_path, "model", version=2) as writer:
        writer.commit([], {})
    for action in (Archive.open, ArchiveWriter.begin):
        with pytest.raises(StoreError, match=r"version, 2, is newer.*upgrade"):
            action(tmp_path, "model", 1)
    assert Archive.open(tmp_path, newest_version=2).version == 2
    root = json.loads((tmp_path / "zarr.json").read_text())
    root["attributes"]["distcomplete"]["container"] = 9
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(StoreError, match="version, 9, is newer"):
        Archive.open(tmp_path, newest_version=2)


def test_what_is_not_an_archive_is_explained(tmp_path):
    write_number(tmp_path / "model", 1)
    (tmp_path / "file").touch()
    for name, message in [("no", "does not exist"), ("file", "is not a"), ("model", "holds a")]:
        with pytest.raises(StoreError, match=message):
            Archive.open(tmp_path / name, "checkpoint")
    with pytest.raises(StoreError, match="is not a folder"):
        check_writable(tmp_path / "file/model", "model")


def test_a_commit_is_refused_if_its_files_are_gone(tmp_path):
    write_number(tmp_path, 1)
    with ArchiveWriter.begin(tmp_path, "model") as writer:
        receipt = writer.put("a", {"x": np.ones(3)})
        shutil.rmtree(f"{writer.generation.location}/a")
        with pytest.raises(StoreError, match="not saved"):
            writer.commit([receipt], {})
    assert read_number(tmp_path) == 1


def test_a_reader_starts_again_when_the_archive_is_replaced(location):
    write_number(location, 1)

    def read(archive):
        if archive.attributes["number"] == 1:
            write_number(location, 2)
        return archive.get("a")["x"][0]

    assert read_consistently(location, "model", read) == 2


def test_a_writer_in_progress_survives_another_writers_commit(location):
    with ArchiveWriter.begin(location, "model") as slow:
        receipts = [slow.put(name, {"x": np.full(100, 1.0)}) for name in "ab"]
        write_number(location, 2)
        slow.commit(receipts, {"number": 1})
    assert read_number(location) == 1
    assert len(folder_at(location).children()) == 2


def test_racing_writers_and_readers_never_see_a_mixture(tmp_path):
    def write_and_read(number):
        write_number(tmp_path / "model", number)
        return read_number(tmp_path / "model")

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(write_and_read, range(24))) <= set(range(24))


def test_s3_messages_are_clear_and_free_of_credentials(s3_path):
    with pytest.raises(InputError) as refusal:
        check_writable("s3://key:hunter2@bucket/model", "model")
    assert "hunter2" not in str(refusal.value)
    with pytest.raises(StoreError, match="bucket absent does not exist"):
        ArchiveWriter.begin("s3://absent/model", "model")
    write_number(s3_path, 1)
    assert b"dummy" not in folder_at(s3_path).read("zarr.json")
