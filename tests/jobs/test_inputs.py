"""Which files a run finds, and which it waits for."""

import os
import threading
import time

import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.jobs import digests
from distcomplete.store import published
from tests.jobs.helpers import PARTS, as_csv, causes, entries_of, shuffled, size


def test_the_first_night_says_if_an_export_was_read_as_a_wide_table(site):
    lines = [f"{n},p{n % 9},{'abc'[n % 3]},{n % 5}.5,{n % 7}.5\n" for n in range(60)]
    site.night(0).write_text("".join(["id,who,what,price,paid\n", *lines]))
    assert "line for each row, without who, what" in " ".join(site.publish()["warnings"])


def test_a_file_that_keeps_growing_waits_for_a_later_run(running):
    running.set(input={"settle_seconds": 1})
    lines, stop = as_csv(PARTS[3]).splitlines(keepends=True), threading.Event()
    running.night(3).write_text("".join(lines[:100]))

    def append():
        for line in lines[100:]:
            with running.night(3).open("a") as file:
                file.write(line)
            stop.wait(0.05)

    writer = threading.Thread(target=append)
    writer.start()
    outcome = running.run()
    stop.set()
    writer.join()
    assert (outcome.status, causes(outcome.result)) == ("unchanged", {"night-3.csv": "writing"})
    assert running.publish()["metrics"]["entries"] == size(0, 1, 2, 3)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs /proc")
def test_a_file_that_is_open_for_writing_is_not_taken_however_quiet(site):
    site.set(input={"settle_seconds": 0.01})
    with site.night(0).open("w") as file:
        file.write(as_csv(PARTS[0]))
        file.flush()
        time.sleep(0.05)
        for _ in range(2):
            code, _, errors = site.run()
            assert code == 1 and "night-0.csv: it is still being written" in errors
    with site.night(0).open():
        assert site.run("--dry-run").result["left_out"] == []


@pytest.mark.parametrize("key", ["log", "metrics"])
def test_a_record_is_never_written_into_an_input(site, key):
    site.add(0)
    (site.folder / "link").symlink_to(site.night(0))
    site.set(output={key: "link"})
    assert "is also an input" in site.run().errors
    assert site.night(0).read_text() == as_csv(PARTS[0])


@pytest.fixture
def tagged(monkeypatch, tmp_path):
    """Files in memory that all have one tag, under the name that Google and Azure give it."""
    from fsspec.implementations.memory import MemoryFileSystem

    info = MemoryFileSystem.info
    monkeypatch.setattr(MemoryFileSystem, "info", lambda *a, **k: info(*a, **k) | {"etag": '"1"'})
    yield MemoryFileSystem(), f"memory://{tmp_path}"
    MemoryFileSystem().rm(str(tmp_path), recursive=True)


def test_two_files_with_one_etag_are_two_files(site, tagged):
    files, url = tagged
    site.set(input={"source": f"{url}/*.csv"})
    for night in (0, 1):
        files.pipe(f"{url}/{night}.csv", as_csv(PARTS[night]).encode())
    manifest = site.publish()
    assert manifest["input"][0]["digest"].startswith("etag:1") and entries_of(site) == size(0, 1)
    known = {"digest": "etag:1", "stamp": None}  # as 0.1.0 kept it
    assert digests.examine(f"{url}/0.csv", known).digest == "etag:1"


def test_two_partitions_with_the_same_bytes_are_two_files(site):
    site.set(input={"source": "ratings"})
    for item in (7, 8):
        (site.folder / f"ratings/item={item}").mkdir()
        frame = pd.DataFrame({"user": [1, 2, 3], "rating": [4.0, 2.5, 1.0]})
        frame.to_parquet(site.folder / f"ratings/item={item}/part.parquet")
    assert site.publish()["metrics"]["entries"] == 6 and site.run().status == "unchanged"
    assert list(dc.load(site.output).column_ids) == [7, 8]


def test_what_an_earlier_release_parsed_still_stands_in_for_a_file_gone_bad(running, monkeypatch):
    upgraded = (*digests.InputFile.__new__.__defaults__[:-1], "9.0")
    monkeypatch.setattr(digests.InputFile.__new__, "__defaults__", upgraded)
    for module in (digests, published):
        monkeypatch.setattr(module, "__version__", "9.0")
    assert running.run().status == "unchanged"
    running.add(2, change=shuffled)
    assert causes(running.run().result) == {"night-2.csv": "noise"}
    for night, nights in [(3, range(4)), (4, range(5))]:
        assert running.publish(night)["metrics"]["entries"] == size(*nights)
