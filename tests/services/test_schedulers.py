"""The recipes under a real cron and a real Slurm: `python3 bootstrap.py services`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client

import distcomplete as dc
from benchmarks.processes import LOOPBACK, wait_until
from tests.jobs.helpers import PARTS, Site
from tests.runtime.cluster.helpers import ENDLESS, assert_same, at, fit, in_blocks, ratings
from tests.services import daemons
from tests.services.daemons import ROOT, program, running

pytestmark = pytest.mark.skipif(
    not os.environ.get("DISTCOMPLETE_ISOLATED"), reason="run by `python3 bootstrap.py services`"
)
RECIPES, SCRIPTS = ROOT / "pipelines/schedulers", Path(sys.executable).parent


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    site.add(0, 1)
    return site


def has_published(site):
    return dc.load(site.output).summary["entries"] == len(PARTS[0]) + len(PARTS[1])


def test_cron_publishes_a_model(site):
    table = (RECIPES / "crontab").read_text().replace("30 2 * * *", "* * * * *")
    table = table.replace("/opt/distcomplete/bin", str(SCRIPTS))
    table = f"PYTHONPATH={ROOT}\n" + table.replace("/srv/ratings", str(site.folder))
    subprocess.run([program("crontab"), "-"], input=table, text=True, check=True)
    log = site.folder / "cron.log"
    (site.folder / "daemon").mkdir()
    with running(site.folder / "daemon", "cron", "-f"):
        wait_until(lambda: log.exists() and "status      published" in log.read_text(), 180)
    assert has_published(site)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}")
        with daemons.slurm(folder):
            yield


def test_slurm_publishes_a_model(slurm, site):
    words = [program("sbatch"), "--wait", "--cpus-per-task=2", RECIPES / "slurm.sbatch", site.file]
    code = subprocess.run(words, cwd=site.folder, timeout=240).returncode
    assert code == 0, next(site.folder.glob("slurm-*.out")).read_text()
    assert has_published(site)
    assert site.read("versions/000001/manifest.json")["settings"]["cluster"]["workers"] == 2


def test_an_adaptive_slurm_cluster_gives_the_result_of_threads(slurm, tmp_path):
    from dask_jobqueue import SLURMCluster

    store = in_blocks(ratings(), 4, tmp_path / "store").location
    own = ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0"]
    with (
        SLURMCluster(
            cores=1,
            memory="2GB",
            nanny=False,
            log_directory=str(tmp_path),
            worker_extra_args=own,
            scheduler_options={"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        adaptive = cluster.adapt(minimum=0, maximum=2)
        assert not client.nthreads()
        assert_same(fit(store, client=client), fit(store))

        def take_all_workers():
            cluster.sync(adaptive.scale_down, list(cluster.workers))

        options = {"max_iter": 8, **ENDLESS}
        model = fit(store, client=client, callbacks=[at(4, take_all_workers)], **options)
        assert_same(model, fit(store, **options))
        assert len(list(tmp_path.glob("dask-worker-*.err"))) >= 2
        wait_until(lambda: not cluster.workers, 60)
