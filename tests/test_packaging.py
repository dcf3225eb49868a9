"""The package works once installed, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--no-cache-dir"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def test_the_demo_runs_from_a_wheel_built_from_a_git_url(tmp_path):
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

    def demo():
        command = [sys.executable, site / "bin" / "distcomplete", "demo", "--json"]
        environment = os.environ | {"PYTHONPATH": str(site)}
        environment.pop("NUMBA_CACHE_DIR", None)
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    first, second = demo(), demo()
    assert first.returncode == 0, first.stderr
    scores = json.loads(first.stdout)
    assert scores["rmse"] < scores["baseline_rmse"]
    assert list(site.rglob("*.nbi")), "the kernels are cached beside the installed copy"
    assert "compiling" in first.stderr and "compiling" not in second.stderr
