"""What earlier releases wrote still opens. The fixtures are never written anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(params=sorted(path.name for path in FIXTURES.glob("format-*")))
def old(request, tmp_path):
    return shutil.copytree(FIXTURES / request.param, tmp_path / "old")


def test_every_archive_is_sound(old, capsys):
    kinds = set()
    for archive in old.glob("*.zarr"):
        assert main(["info", str(archive), "--verify", "--json"]) == 0
        kinds.add(json.loads(capsys.readouterr().out)["kind"])
    assert kinds == {"observations", "model", "checkpoint"}


def test_the_store_holds_its_entries(old):
    stored, fresh = dc.read(old / "store.zarr"), dc.read(old / "ratings.csv")
    model = dc.load(old / "model.zarr")
    assert list(stored.row_ids) == list(fresh.row_ids)
    assert model.evaluate(stored) == pytest.approx(model.evaluate(fresh))


def test_the_model_predicts_as_it_did(old):
    model, then = dc.load(old / "model.zarr"), pd.read_csv(old / "predictions.csv")
    now = model.predict(then.user, then.item), *model.interval(then.user, then.item)
    np.testing.assert_allclose(np.transpose(now), then[["prediction", "lower", "upper"]], atol=1e-4)
    rated = pd.read_csv(old / "ratings.csv").query("user == 'u0'").item
    assert set(model.recommend("u0", top=99).column) == set(model.column_ids) - set(rated)
    assert dc.fit(old / "store.zarr", warm_start=model).converged


@pytest.mark.filterwarnings("ignore:the fit did not converge")
@pytest.mark.parametrize(
    "name", ["path", "refine", "proppa", "accelerated-bregman", "accelerated-lagrangian"]
)
def test_a_checkpoint_resumes(old, name):
    solver, store = "svt" if name in ("path", "refine") else name, old / "store.zarr"
    records, checkpoint = [], old / f"checkpoint-{name}.zarr"
    resumed = dc.fit(store, solver, checkpoint=checkpoint, callbacks=[records.append], max_iter=150)
    assert records[0]["iteration"] > 1 and resumed.history[0]["iteration"] == 1
    expected = dc.fit(store, solver, max_iter=150).evaluate(store)["rmse"]
    assert resumed.evaluate(store)["rmse"] == pytest.approx(expected, abs=0.01)
