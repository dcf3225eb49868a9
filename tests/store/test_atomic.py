import subprocess
import sys

import pytest

from distcomplete.store.archive import kind_at
from distcomplete.store.atomic import atomic_file

KILLED = """
import os, sys
from distcomplete.store.atomic import atomic_file
with atomic_file(sys.argv[1]):
    os._exit(0)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="cannot ask whether a process lives")
@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_the_next_write_clears_away_a_killed_one_but_no_live_one(tmp_path, monkeypatch, scheme):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    subprocess.run([sys.executable, "-c", KILLED, f"{scheme}{tmp_path}/a"], check=True)
    (left,) = tmp_path.iterdir()
    assert kind_at(tmp_path) is None
    with atomic_file(f"{scheme}{tmp_path}/b"), atomic_file(f"{scheme}{tmp_path}/c"):
        assert not left.exists() and len(list(tmp_path.iterdir())) == 2
    assert {path.name for path in tmp_path.iterdir()} == (set() if scheme else {"b", "c"})
