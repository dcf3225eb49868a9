"""Set up .venv beside this file, then run the demo, the tests or the other checks in it.

    python3 bootstrap.py demo [options of the demo]
    python3 bootstrap.py test [options of pytest]
    python3 bootstrap.py quick [options of pytest]     the main paths, in under a minute
    python3 bootstrap.py lint
    python3 bootstrap.py docs                          the manual as a site, in site/
    python3 bootstrap.py oldest [options of pytest]    the tests, on the oldest versions allowed
    python3 bootstrap.py services [options of pytest]  the tests on a real S3 server, cron and Slurm

It needs nothing but Python and a package index; `services` also Debian, root and micromamba.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OLDEST = sys.argv[1:2] == ["oldest"]
VENV = ROOT / (".venv-oldest" if OLDEST else ".venv")
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / "python"
QUICK = [
    "tests/cli/test_advice.py",
    "tests/iteration",
    "tests/model/test_predict.py",
    "tests/test_signatures.py",
]
TASKS = {  # the extras that each needs, and its commands
    "demo": ("", [["distcomplete", "demo"]]),
    "quick": ("test", [["pytest", *QUICK]]),
    "docs": ("docs", [["mkdocs", "build", "--strict"]]),
    "test": ("test", [["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"]]),
    "lint": (
        "test lint",
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    ),
}
TASKS["oldest"] = TASKS["test"]
TASKS["services"] = ("test", [["pytest", "tests/services"]])
SERVICES = ROOT / "tests" / "services"


def run(*command):
    path = f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"
    # Modules are compiled as they are used, not at installation, and that must be kept.
    environment = os.environ | {"PATH": path, "PYTHONDONTWRITEBYTECODE": ""}
    status = subprocess.call([*map(str, command)], cwd=ROOT, env=environment)
    if status:
        sys.exit(status)


def succeeds(*command):
    return subprocess.run([*map(str, command)], capture_output=True).returncode == 0


def pip():
    """The environment's own pip; or this Python's, where it is packaged without ensurepip."""
    if not (VENV / "pyvenv.cfg").exists():
        run(sys.executable, "-m", "venv", "--without-pip", VENV)
    if succeeds(PYTHON, "-m", "pip", "--version") or succeeds(PYTHON, "-m", "ensurepip"):
        return [PYTHON, "-m", "pip"]
    if succeeds(sys.executable, "-m", "pip", "--version"):
        return [sys.executable, "-m", "pip", "--python", PYTHON]
    sys.exit("This Python has neither ensurepip nor pip. On Debian: apt install python3-venv")


def oldest_versions():
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    return [each.replace(">=", "==") for group in groups for each in group if ">=" in each]


def install(wanted):
    """Once for each state of pyproject.toml."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed-{digest[:16]}"
    installed = set(stamp.read_text().split()) if stamp.exists() else set()
    if not stamp.exists() or not wanted <= installed:
        extras = f"[{','.join(sorted(wanted))}]" if wanted else ""
        print(f"installing distcomplete{extras} in {VENV.name}; this takes a minute or two")
        sys.stdout.flush()
        pins = oldest_versions() if OLDEST else []
        run(*pip(), "install", "--quiet", "--no-compile", "--editable", f".{extras}", *pins)
        stamp.write_text(" ".join(sorted(installed | wanted)))


def main():
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("distcomplete needs Python 3.11 or later")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extras, commands = TASKS[sys.argv[1]]
    install(set(extras.split()))
    wrapper = []
    if sys.argv[1] == "services":
        run(SERVICES / "install", "s3", "schedulers")
        wrapper = [SERVICES / "isolated"]
    for program, *arguments in commands:
        run(*wrapper, SCRIPTS / program, *arguments, *sys.argv[2:])


if __name__ == "__main__":
    main()
