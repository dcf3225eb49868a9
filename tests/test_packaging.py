"""The package works once installed, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

from tests.manual import ROOT, follow

PIP = [sys.executable, "-m", "pip", "--quiet", "--no-cache-dir"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def test_the_demo_and_the_tutorial_run_from_a_wheel_built_from_a_git_url(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "distcomplete", source / "distcomplete")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-C", source]
    for words in ("init --quiet", "add .", "commit --quiet --no-gpg-sign --message package"):
        subprocess.run([*git, *words.split()], check=True)
    url = f"git+{source.as_uri()}"
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, url], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    assert "distcomplete/report/style.css" in zipfile.ZipFile(wheel).namelist()
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, wheel], check=True)

    path = f"{site / 'bin'}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PYTHONPATH": str(site), "PATH": path}
    environment.pop("NUMBA_CACHE_DIR", None)

    def run(line):
        command = [site / "bin" / "distcomplete", *line.split()]
        ended = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert ended.returncode == 0, ended.stderr
        return ended

    first, second = run("demo --keep demo --json"), run("fit demo/clicks.csv clicks.zarr")
    scores = json.loads(first.stdout)
    assert scores["rmse"] < scores["baseline_rmse"]
    assert list(site.rglob("*.nbc")), "the kernels are cached beside the installed copy"
    assert "compiling" in first.stderr and "compiling" not in second.stderr

    (tmp_path / "demo/films").rename(tmp_path / "ml-latest-small")
    printed = follow(ROOT / "docs/tutorial.md", tmp_path, environment)
    lists = (tmp_path / "top.csv").read_text().splitlines()[1:]
    assert lists and all(" no. " in line for line in lists), "the lists have titles"
    assert printed.count(" no. ") >= 10, "so do the similar films, and the newcomer's list"
    assert "the events after" in printed and ", 300) [[" in printed, "by time; the whole matrix"
    assert "unchanged" in printed and " no. " in (tmp_path / "published/top.csv").read_text()
