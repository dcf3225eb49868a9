"""The job files are run. The schedulers' recipes are validated, and their commands run."""

import configparser
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import distcomplete as dc
from distcomplete.cli import BAD_INPUT
from distcomplete.cli.arguments import build_parser
from distcomplete.cli.jobs import BUSY, REJECTED
from distcomplete.datasets.generate import write_skewed_ratings
from tests.jobs.helpers import command

PIPELINES = Path(__file__).parents[2] / "pipelines"
RECIPES = PIPELINES / "schedulers"
INSTALLED = "/opt/distcomplete/bin/distcomplete"


@pytest.fixture
def copy(tmp_path):
    ignore = shutil.ignore_patterns("output")
    return shutil.copytree(PIPELINES, tmp_path / "pipelines", ignore=ignore)


@pytest.fixture
def stand_in(tmp_path):
    """In place of the command: it prints its arguments, and exits as a rejected run does."""
    path = tmp_path / "distcomplete"
    path.write_text(f'#!/bin/sh\necho "$@"\nexit {REJECTED}\n')
    path.chmod(0o755)
    return path


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def is_a_run(words):
    return build_parser().parse_args(words).handler == "jobs:run"


def test_the_demo(copy):
    result = command("run", copy / "demo.toml", "--json").result
    assert result["status"] == "published"
    assert result["metrics"]["rmse"] < result["metrics"]["baseline_rmse"]
    assert {"top.csv", "metrics.prom", "log.jsonl"} < set(os.listdir(copy / "output/demo"))


@pytest.mark.parametrize(("name", "entries"), [("jester", 1_810_455), ("movielens", 100_836)])
def test_the_public_sets(copy, real_data, name, entries):
    (copy.parent / "data").mkdir()
    (copy.parent / "data/cache").symlink_to(real_data)
    assert command("run", copy / f"{name}.toml", "--json").status == "published"
    assert dc.load(copy / "output" / name).summary["entries"] == entries


def test_a_cluster_with_s3(copy, s3_path):
    """Its own workers, since they must start after the server to learn its address."""
    job = copy / "cluster-s3.toml"
    job.write_text(job.read_text().replace("s3://my-bucket", s3_path))
    write_skewed_ratings(f"{s3_path}/ratings", 100, 40, 2000)
    assert command("run", job, "--workers", "1", "--json").status == "published"
    assert command("run", job, "--json").status == "unchanged"  # with no need of the scheduler
    assert dc.load(f"{s3_path}/published").summary["entries"] == 2000


def test_cron_accepts_the_table():
    crontab = tool("crontab")
    if "dry run" not in subprocess.run([crontab, "-?"], capture_output=True, text=True).stderr:
        pytest.skip("this crontab cannot check a table without installing it")
    subprocess.run([crontab, "-n", RECIPES / "crontab"], check=True)


def test_the_cron_line_logs_and_tells_of_a_bad_night(tmp_path, stand_in):
    line = (RECIPES / "crontab").read_text().splitlines()[-1].split(maxsplit=5)[5]
    line = line.replace(INSTALLED, str(stand_in)).replace("/srv/ratings", str(tmp_path))
    assert "exited with 3" in subprocess.check_output(["sh", "-c", line], text=True)
    assert is_a_run((tmp_path / "cron.log").read_text().split())


def test_systemd_accepts_the_units(tmp_path, stand_in):
    service = configparser.ConfigParser()
    service.read(RECIPES / "distcomplete.service")
    assert is_a_run(shlex.split(service["Service"]["ExecStart"])[1:])
    assert service["Service"].getint("SuccessExitStatus") == BUSY
    units = [tmp_path / f"distcomplete.{kind}" for kind in ("service", "timer")]
    for unit in units:
        unit.write_text((RECIPES / unit.name).read_text().replace(INSTALLED, str(stand_in)))
    done = subprocess.run([tool("systemd-analyze"), "verify", *units], capture_output=True)
    assert done.returncode == 0 and b"distcomplete" not in done.stderr


@pytest.fixture
def cron_job():
    return pytest.importorskip("yaml").safe_load((RECIPES / "kubernetes.yaml").read_text())


def test_the_cron_job_runs_the_command_and_retries_only_what_may_pass(cron_job):
    job = cron_job["spec"]["jobTemplate"]["spec"]
    [container] = job["template"]["spec"]["containers"]
    assert is_a_run(container["command"][1:])
    assert job["podFailurePolicy"]["rules"][0]["onExitCodes"]["values"] == [BAD_INPUT, REJECTED]


def test_the_slurm_script_passes_on_its_cores_and_the_exit_status(stand_in):
    slurm = {"PATH": str(stand_in.parent), "SLURM_CPUS_PER_TASK": "8"}
    words = [tool("bash"), RECIPES / "slurm.sbatch", "job.toml"]
    done = subprocess.run(words, env=slurm, capture_output=True, text=True)
    assert done.returncode == REJECTED and is_a_run(done.stdout.split())
    assert done.stdout == "run job.toml --workers 8\n"


def test_the_slurm_script_finds_a_virtual_environment_from_cron(stand_in):
    from_cron = {"PATH": "/nowhere", "DISTCOMPLETE": str(stand_in)}
    words = [tool("bash"), RECIPES / "slurm.sbatch", "job.toml"]
    done = subprocess.run(words, env=from_cron, capture_output=True, text=True)
    assert done.stdout == "run job.toml --workers 1\n"
