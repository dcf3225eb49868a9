"""Keywords, flags and job keys stay in step, and `help` explains each keyword."""

import doctest
import inspect
import re
from dataclasses import fields

import pytest

import distcomplete as dc
from distcomplete.cli.arguments import build_parser
from distcomplete.core.options import flag
from distcomplete.ingest.options import ReadKeywords, ReadOptions
from distcomplete.jobs.spec import load_job
from distcomplete.solvers.options import FitOptions

METHODS = [f for name, f in inspect.getmembers(dc.Model, inspect.isfunction) if name[0] != "_"]


@pytest.mark.parametrize(("function", "kind"), [(dc.fit, FitOptions), (dc.read, ReadOptions)])
def test_each_option_is_a_keyword_with_its_default_and_a_flag(function, kind):
    keywords = inspect.signature(function).parameters
    flags = build_parser()._subparsers._group_actions[0].choices["fit"]._option_string_actions
    for option in fields(kind):
        assert keywords[option.name].default == option.default
        assert flag(option.name) in flags
    assert set(ReadKeywords.__annotations__) == {option.name for option in fields(ReadOptions)}


@pytest.mark.parametrize(("table", "kind"), [("fit", FitOptions), ("input", ReadOptions)])
def test_each_option_is_a_job_key(table, kind, tmp_path):
    for option in fields(kind):
        tables = {"input": 'source = "a.csv"', "output": 'path = "p"', "fit": ""}
        tables[table] += f"\n{option.name} = [[]]"
        (tmp_path / "job.toml").write_text("".join(f"[{k}]\n{v}\n" for k, v in tables.items()))
        with pytest.raises(dc.InputError, match=f"{option.name} must be"):
            load_job(tmp_path / "job.toml")


@pytest.mark.parametrize("function", [dc.fit, dc.read, *METHODS], ids=lambda f: f.__name__)
def test_the_docstring_has_each_parameter_and_an_example_that_runs(function, tmp_path, monkeypatch):
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
    headings = re.findall(r"^([\w*, ]+?)(?: : .*)?$", text.partition("Returns\n---")[0], re.M)
    described = {name.strip("* ") for heading in headings for name in heading.split(",")}
    assert set(parameters) - described <= {"self", "unknown"}
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(dc.Model) + "\n\n" + text  # which makes the `model` of its methods
    example = doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed
