"""A small package of kernels, imported afresh each time as a new process would."""

import importlib
import os
import subprocess
import sys

import pytest

from distcomplete.kernels import cache

JIT = "from distcomplete.kernels.jit import inlined, kernel\n"
SOURCES = {
    "__init__": "",
    "constants": "STEP = 1\n",
    "parts": f"{JIT}from toy.constants import STEP\n@inlined\ndef step(x): return x + STEP\n",
    "main": f"{JIT}from toy import parts\n@kernel\ndef run(x): return parts.step(x)\n",
    "other": f"{JIT}@kernel\ndef run(x): return -x\n",
    "factory": f"{JIT}def make(part, factor):\n"
    "    @kernel\n    def run(x): return factor * part(x)\n    return run\n",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / f"toy/{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    yield tmp_path / "toy"
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    cache.source_digest.cache_clear()
    cache._source.cache_clear()


def fresh(name):
    forget()
    return importlib.import_module(f"toy.{name}")


def call(kernel, argument=1):
    """The result, and whether the code came from the disk."""
    return kernel(argument), not kernel.stats.cache_misses


def test_a_change_of_inlined_code_compiles_only_the_kernels_that_import_it(toy):
    assert [call(fresh(name).run) for name in ("main", "other")] == [(2, False), (-1, False)]
    (toy / "constants.py").write_text(SOURCES["constants"])  # a new time, the same content
    assert call(fresh("main").run) == (2, True)
    (toy / "constants.py").write_text("STEP = 5\n")
    assert [call(fresh(name).run) for name in ("main", "other")] == [(6, False), (-1, True)]
    assert len(list(toy.glob("__pycache__/*.nbc"))) == 2


def test_cached_code_runs_without_the_compiler_which_still_comes_when_needed(toy):
    assert call(fresh("main").run) == (2, False)
    program = (
        "import sys; from toy.main import run\n"
        "for x in (1, 0.5): print(run(x), 'numba.np.linalg' in sys.modules)"
    )
    environment = {name: text for name, text in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", program]
    printed = subprocess.check_output(command, cwd=toy.parent, env=environment, text=True)
    assert printed.split() == ["2", "False", "1.5", "True"]


def test_kernels_of_one_factory_are_kept_apart_and_follow_what_they_capture(toy):
    def both():
        make, step = fresh("factory").make, importlib.import_module("toy.parts").step
        return [call(make(step, factor)) for factor in (2, 3)]

    assert both() == [(4, False), (6, False)]
    assert both() == [(4, True), (6, True)]
    (toy / "constants.py").write_text("STEP = 2\n")
    assert both() == [(6, False), (9, False)]


def test_first_runs_at_once_share_no_file(toy):
    """With an index, both would take the first free number for different signatures."""
    one, other = fresh("other").run, fresh("other").run
    one(1), other(1.5)
    kernel = fresh("other").run
    assert [call(kernel, 1), call(kernel, 1.5)] == [(-1, True), (-1.5, True)]
    assert len(list(toy.glob("__pycache__/*"))) == 2


@pytest.mark.parametrize("harm", ["cut short", "swapped"])
def test_a_damaged_file_is_made_again(toy, harm):
    kernel = fresh("other").run
    kernel(1), kernel(1.5)
    files = list(toy.glob("__pycache__/*.nbc"))
    for file, data in zip(files, [file.read_bytes() for file in reversed(files)], strict=True):
        file.write_bytes(data if harm == "swapped" else file.read_bytes()[:-9])
    assert call(fresh("other").run, 1.5) == (-1.5, False)
    assert call(fresh("other").run, 1.5) == (-1.5, True)


def test_a_warm_cache_that_cannot_be_written_is_read_and_new_code_goes_elsewhere(toy, monkeypatch):
    assert call(fresh("other").run) == (-1, False)
    write = cache.Path.write_bytes

    def refusing(path, data):  # Permissions would not stop root.
        if toy in path.parents:
            raise PermissionError
        return write(path, data)

    monkeypatch.setattr(cache.Path, "write_bytes", refusing)
    monkeypatch.setenv("XDG_CACHE_HOME", str(home := toy.parent / "home"))
    assert [call(fresh("other").run, x)[1] for x in (1, 0.5, 0.5)] == [True, False, True]
    assert len(list(home.rglob("*.nbc"))) == 1


@pytest.mark.parametrize("name", ["_reduce", "_rebuild"])
@pytest.mark.parametrize("change", ["gone", "other arguments", "other result"])
def test_kernels_are_compiled_when_numba_has_changed_inside(toy, monkeypatch, name, change):
    if change == "gone":
        monkeypatch.delattr(cache.CompileResult, name)
    else:
        other = (lambda: None) if change == "other arguments" else (lambda *given: "other")
        monkeypatch.setattr(cache.CompileResult, name, other)
    assert [call(fresh("other").run) for _ in range(2)] == [(-1, False)] * 2


def test_kernels_run_without_the_cache_module_or_the_option_of_no_runtime(toy):
    (toy / "arrays.py").write_text(f"{JIT}@kernel\ndef run(x): return x[1:]\n")
    program = (
        "import sys, numpy, numba.core.cpu as cpu; {}\n"
        "[delattr(each, '_nrt') for each in cpu.CPUTargetOptions.mro() if '_nrt' in vars(each)]\n"
        "from toy.arrays import run; print(*run(numpy.arange(3)), len(run.stats.cache_hits))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(toy / "cache")}
    for extra, hits in [("", 0), ("", 1), (f"sys.modules['{cache.__name__}'] = None", 0)]:
        command = [sys.executable, "-c", program.format(extra)]
        printed = subprocess.check_output(command, cwd=toy.parent, env=environment, text=True)
        assert printed == f"1 2 {hits}\n"
