import os
import signal

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.lists import recommend
from distcomplete.runtime.cluster import connect
from tests.clicks import fitted


def test_the_parts_hold_the_lines_and_replace_only_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.arange(240).repeat(5)
    assert fitted().recommend(rows, top=2, out="top/") == 2400 and len(os.listdir("top")) > 2
    assert pd.read_parquet("top").equals(fitted().recommend(rows, top=2))
    fitted().save("model")
    assert main(["recommend", "model", "--top", "3", "--out", "top/"]) == 0
    assert pd.read_parquet("top").equals(fitted().recommend(top=3))
    (tmp_path / "top/notes.txt").touch()
    for out in "top/", "model/":
        with pytest.raises(dc.InputError, match="not overwriting"):
            fitted().recommend(out=out)
    assert sorted(os.listdir()) == ["model", "top"]


class Dying(recommend.Request):
    """The first worker to write the third part dies before it can say so."""

    def _part(self, folder, start, stop):
        done = super()._part(folder, start, stop)
        if start == 512 and not os.path.exists(sign := f"{folder.location}/../../died"):
            open(sign, "x").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return done


def test_a_killed_worker_changes_no_list(tmp_path, monkeypatch):
    rows = np.arange(240).repeat(5)
    expected = fitted().recommend(rows)
    monkeypatch.setattr(recommend.Request, "with_descriptions", lambda own, *_: Dying(*own))
    with connect(workers=2) as client:
        assert fitted().recommend(rows, out=f"{tmp_path}/top/", client=client) == len(expected)
    assert (tmp_path / "died").exists() and pd.read_parquet(tmp_path / "top").equals(expected)
