"""The docs' examples run, their links lead somewhere, and the reference is the public API."""

import inspect
import re
import shlex
import subprocess
import sys
from dataclasses import fields

import pytest

import distcomplete as dc
from distcomplete.cli.arguments import build_parser
from distcomplete.core.options import flag
from distcomplete.ingest.options import ReadOptions
from distcomplete.solvers.options import FitOptions
from tests.manual import ROOT, blocks

PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("[a-z]*/README.md")),
]
# The tutorial is followed in test_packaging.py.
WITH_PYTHON = [page for page in PAGES if blocks(page, "python") and page.stem != "tutorial"]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def commands(block):
    lines = [shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()]
    return [words[1:] for words in lines if words[:1] == ["distcomplete"]]


@pytest.mark.parametrize("page", WITH_PYTHON, ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path):
    script = tmp_path / "examples.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    ended = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_the_readmes_commands_run(tmp_path, monkeypatch):
    from distcomplete.cli import main

    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(ROOT / "data")
    lines = [line for block in blocks(ROOT / "README.md", "sh") for line in commands(block)]
    assert len(lines) > 3 and [main(line) for line in lines] == [0] * len(lines)


def test_every_command_in_the_docs_parses():
    lines = [
        line for page in PAGES for block in blocks(page, "sh(?:ell)?") for line in commands(block)
    ]
    assert len(lines) > 10 and all(build_parser().parse_args(line).handler for line in lines)


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def listed(heading):
    """The names in the first column of a section of the reference."""
    section = (ROOT / "docs/reference.md").read_text("utf-8").split(f"## {heading}\n")[1]
    cells = re.findall(r"^\| (`.*?) \|", section.split("\n## ")[0], re.M)
    return {name for cell in cells for name in re.findall(r"`([\w-]+)[^`]*`", cell)}


def test_the_reference_lists_exactly_the_public_names():
    assert listed("Python") == {*dir(dc), "recovery"}
    assert listed("Model") == {name for name, _ in inspect.getmembers(dc.Model) if name[0] != "_"}
    observations = dc.read(([1], [2], [3.0]))
    assert all(hasattr(observations, name) for name in listed("Observations"))
    assert listed("Commands") == set(build_parser()._subparsers._group_actions[0].choices)


def test_every_option_is_documented():
    manual = "\n".join(page.read_text("utf-8") for page in PAGES)
    names = [option.name for kind in (FitOptions, ReadOptions) for option in fields(kind)]
    assert [name for name in names if f"`{name}" not in manual and flag(name) not in manual] == []
