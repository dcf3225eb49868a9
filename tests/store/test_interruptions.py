"""A write is stopped at each of its steps in turn; what was there must stay whole."""

import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from distcomplete.core.errors import StoreError
from distcomplete.store import generations
from distcomplete.store.archive import ArchiveWriter
from distcomplete.store.folder import RemoteFolder
from tests.store.helpers import full_disk, read_number, sabotage, write_number

STEPS = ("mkdir", "fsync", "replace", "unlink", "rmdir")


def outcomes_of_failures(location, target, names):
    write_number(location, 0)
    for step in itertools.count():
        before, failed = read_number(location), False
        with pytest.MonkeyPatch.context() as patch:
            struck = sabotage(patch.setattr, target, names, step, full_disk)
            try:
                write_number(location, step + 1)
            except OSError:
                failed = True
        after = read_number(location)
        assert after == step + 1 or (failed and after == before)
        if not struck:
            return
        yield "old" if after == before else "new"


def test_a_full_disk_at_every_step(tmp_path):
    outcomes = list(outcomes_of_failures(tmp_path / "model", os, STEPS[:3]))
    assert outcomes.count("old") > 25 and "new" in outcomes


def test_a_failed_upload_at_every_step(s3_path):
    outcomes = list(outcomes_of_failures(s3_path, RemoteFolder, ["write", "delete"]))
    assert outcomes.count("old") > 7 and "new" in outcomes


def kill_at_every_step(root):
    """Runs in a process of its own, which has no threads and so may fork."""
    import zarr  # noqa: F401

    if (child := os.fork()) == 0:
        write_number(Path(root, "earlier"), 1)
        os._exit(0)
    os.waitpid(child, 0)
    for step in itertools.count():
        codes = []
        for name in [f"again-{step}"] + [f"first-{step}"] * (step % 3 == 0):
            if name.startswith("again"):
                shutil.copytree(Path(root, "earlier"), Path(root, name))
            if (child := os.fork()) == 0:
                sabotage(setattr, os, STEPS, step, lambda: os.kill(os.getpid(), signal.SIGKILL))
                write_number(Path(root, name), 2)
                os._exit(0)
            codes.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        assert set(codes) <= {0, -signal.SIGKILL}
        if not any(codes):
            return


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_every_step(tmp_path):
    code = f"import tests.store.test_interruptions as t; t.kill_at_every_step({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)
    numbers = [read_number(path) for path in tmp_path.glob("again-*")]
    assert numbers.count(1) > 25 and numbers.count(2) > 5
    for path in tmp_path.glob("first-*"):
        if (path / "zarr.json").exists():
            assert read_number(path) == 2
        else:
            with pytest.raises(StoreError, match=r"never finished|does not exist"):
                read_number(path)
    for path in tmp_path.glob("*-*"):  # The litter blocks nobody, and the next writer clears it.
        with ArchiveWriter.begin(path, "model") as writer:
            writer.commit([], {})
        assert len(list(path.iterdir())) == 2


def test_another_machines_generation_is_deleted_only_after_a_day_of_silence(tmp_path):
    other = tmp_path / "model-20250101T000000Z-00000000-99999999-00000000"
    other.mkdir()
    (other / "zarr.json").touch()
    write_number(tmp_path, 1)
    assert other.exists()
    long_ago = time.time() - generations.ABANDONED_SECONDS - 60
    os.utime(other / "zarr.json", (long_ago, long_ago))
    write_number(tmp_path, 2)
    assert not other.exists()


def test_an_old_generation_in_use_is_not_an_orphan(tmp_path, monkeypatch):
    write_number(tmp_path, 1)
    monkeypatch.setattr(generations, "ABANDONED_SECONDS", -1)
    with ArchiveWriter.begin(tmp_path, "model"):
        assert read_number(tmp_path) == 1


def test_every_file_is_synced_before_the_manifest_names_it(tmp_path, monkeypatch):
    synced, at_commit, fsync, replace = set(), set(), os.fsync, os.replace

    def record(descriptor):
        synced.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    def swap(source, target):
        if Path(target) == tmp_path / "zarr.json":
            at_commit.update(synced)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", record)
    monkeypatch.setattr(os, "replace", swap)
    write_number(tmp_path, 1)
    assert {path.stat().st_ino for path in tmp_path.rglob("*")} <= at_commit
