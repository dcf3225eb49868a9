import errno
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

import distcomplete as dc
from distcomplete.jobs import lock
from distcomplete.jobs.lock import Busy, LockLost, locked
from distcomplete.store.folder import folder_at
from tests.jobs.helpers import PARTS

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
OLD, NEW = sum(map(len, PARTS[:3])), sum(map(len, PARTS[:4]))
STAGES = ["ingest", "fit", "evaluate", "refit", "publish"]


@pytest.mark.parametrize(
    ("death", "stages_done"),
    [
        (("/parsed/", 4, False), 0),
        (("/work/store/zarr.json", 1, False), 0),
        (("gate-model.checkpoint/zarr.json", 2, True), 1),
        (("/gate-model/", 6, False), 1),
        (("facts.json", 1, True), 2),
        (("000002/model/zarr.json", 1, False), 3),
        (("latest.json", 1, False), 4),
        (("latest.json", 1, True), 5),
        (("top.csv", 1, False), 4),
        (("published/top.csv", 1, False), 5),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else None,
)
def test_a_killed_run_leaves_a_whole_model_and_is_resumed(running, launch, death, stages_done):
    running.set(output={"keep": 1}, recommend={"out": "published/top.csv"})
    running.add(3)
    assert launch((running.file, death)) == [-signal.SIGKILL]
    assert dc.load(running.output).summary["entries"] == (NEW if stages_done == 5 else OLD)

    manifest = running.publish()
    assert manifest["resumed"] == STAGES[:stages_done]
    made = ["recommend"] * (stages_done < 4 or death[0] == "top.csv")
    assert list(manifest["timings"]) == [
        *STAGES[stages_done:4],
        *made,
        *STAGES[max(stages_done, 4) :],
    ]
    assert len((running.output / "top.csv").read_text().splitlines()) > 1000
    assert dc.load(running.output).summary["entries"] == NEW and running.versions == ["000002"]
    judged = dc.load(running.output / "versions/000002/gate-model").summary
    assert judged.get("resumed_from") == (2 if "checkpoint" in death[0] else None)
    assert "killed" in running.report and running.run().status == "unchanged"
    assert not [p for p in running.output.rglob("*") if p.suffix in (".tmp", ".partial")]


def test_work_on_other_input_is_not_resumed(site, launch):
    site.add(0, 1, 2)
    assert launch((site.file, ("latest.json", 1, False))) == [-signal.SIGKILL]
    assert site.publish(3)["resumed"] == []
    assert dc.load(site.output).summary["entries"] == NEW


def test_of_two_runs_one_publishes_while_a_reader_always_gets_a_model(running, launch):
    running.set(output={"keep": 1})
    running.add(3)
    seen = set()
    with ThreadPoolExecutor(1) as pool:
        codes = pool.submit(launch, (running.file, None), (running.file, None))
        while not codes.done():
            seen.add(dc.load(running.output).summary["entries"])
            time.sleep(0.02)
    assert sorted(codes.result()) in ([0, 4], [0, 0]) and OLD in seen and seen <= {OLD, NEW}
    assert running.versions == ["000002"] and running.run().status == "unchanged"


def test_a_run_that_finds_the_lock_held_says_so(running):
    with locked(folder_at(running.output)):
        for code, result, _ in (running.run(), running.rollback("--to", "1")):
            assert (code, result["status"]) == (4, "busy") and dc.load(result["model"])


def test_without_file_locks_a_lease_stands_in(tmp_path, monkeypatch):
    def unsupported(*given):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr("fcntl.flock", unsupported)
    monkeypatch.setattr(lock, "TIE_SECONDS", 0.1)
    with locked(folder_at(tmp_path)), pytest.raises(Busy), locked(folder_at(tmp_path)):
        pass


@pytest.mark.parametrize(
    ("mount", "leased"),
    [
        ("nfs4 rw,vers=4.2,local_lock=none", False),
        ("nfs rw,vers=3,nolock", True),
        ("nfs rw,local_lock=flock", True),
        ("lustre rw,flock", False),
        ("lustre rw,localflock", True),
        ("fuse.sshfs rw", True),
    ],
)
def test_where_locks_stay_on_one_machine_a_lease_is_added(tmp_path, monkeypatch, mount, leased):
    kinds = {"/": "ext4 rw", f"{tmp_path}/my share": mount, f"{tmp_path}/my": "nfs nolock"}
    mounts = [
        mock.Mock(mountpoint=point, fstype=kind.split()[0], opts=kind.split()[1])
        for point, kind in kinds.items()
    ]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts)
    with locked(folder_at(tmp_path / "my share")):
        assert any(tmp_path.glob("my share/locks/claim-*")) == leased


def test_on_s3_exactly_one_contender_wins(s3_path):
    start, decided = threading.Barrier(4, timeout=60), threading.Barrier(4, timeout=60)

    def contend(_):
        start.wait()
        try:
            with locked(folder_at(s3_path)):
                decided.wait()
                return 1
        except Busy:
            decided.wait()
            return 0

    with ThreadPoolExecutor(4) as pool:
        assert [sum(pool.map(contend, range(4))) for _ in range(2)] == [1, 1]


def test_on_s3_the_lock_of_a_killed_process_is_taken_at_once(s3_path):
    script = (
        "import os, sys; from distcomplete.jobs.lock import locked\n"
        "from distcomplete.store.folder import folder_at\n"
        "with locked(folder_at(sys.argv[1])): os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, s3_path]).returncode == -signal.SIGKILL
    claims = folder_at(s3_path) / "locks"
    [dead] = claims.children()
    with locked(folder_at(s3_path)):
        assert dead not in claims.children()


def test_a_lease_lasts_while_it_is_renewed_and_no_longer(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.02)
    monkeypatch.setattr(lock, "TIE_SECONDS", 0.1)
    claims, long_ago = folder_at(tmp_path), (time.time() - 2 * lock.LEASE_SECONDS,) * 2
    with lock.Lease(claims) as first:
        [claim] = tmp_path.glob("claim-*[0-9a-f]")
        os.utime(claim, long_ago)
        while claim.stat().st_mtime < long_ago[0] + 1:
            time.sleep(0.01)
        with pytest.raises(Busy), lock.Lease(claims):
            pass
        first._ended.set()  # as if its machine had frozen
        first._renewer.join()
        os.utime(claim, long_ago)
        with lock.Lease(claims), pytest.raises(LockLost):
            first.confirm()
