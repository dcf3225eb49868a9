"""What earlier releases wrote still opens. The fixtures are never written anew."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMATS = sorted(path.name for path in FIXTURES.glob("format-*"))


@pytest.fixture(params=FORMATS)
def old(request):
    """To read. What a test may change, it copies."""
    return FIXTURES / request.param


def test_every_archive_is_sound(old, capsys):
    kinds = set()
    for archive in old.rglob("*.zarr"):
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


CHECKPOINTS = {
    "path": {},
    "refine": {},
    "refine-all": {"refine": True},
    "final": {"refine": False},
    "warm": {"warm_start": "model.zarr"},
    "admm-refine": {"solver": "admm", "refine": True, "tol": 1e-2},
    "proppa": {"solver": "proppa"},
    "linearized-bregman": {"solver": "linearized-bregman"},
    "accelerated-bregman": {"solver": "accelerated-bregman"},
    "accelerated-lagrangian": {"solver": "accelerated-lagrangian"},
    "start": {},
    "threshold": {},
    "features": {"column_features": "items.csv"},
    "convex-path": {"refine": False},
    "ended": {},
}
STORED = [
    (folder, name)
    for folder in FORMATS
    for name in CHECKPOINTS
    if (FIXTURES / folder / f"checkpoint-{name}.zarr").exists()
]


@pytest.mark.filterwarnings("ignore:the fit did not converge")
@pytest.mark.parametrize(("old", "name"), STORED, indirect=["old"])
def test_a_checkpoint_resumes(old, name, monkeypatch, tmp_path):
    monkeypatch.chdir(old)
    records, options = [], {"max_iter": 150, **CHECKPOINTS[name]}
    checkpoint = shutil.copytree(f"checkpoint-{name}.zarr", tmp_path / "checkpoint")
    resumed = dc.fit("store.zarr", checkpoint=checkpoint, callbacks=[records.append], **options)
    assert not records if name == "ended" else records[0]["iteration"] > 1
    assert resumed.summary["resumed_from"] and resumed.history[0]["iteration"] == 1
    expected = dc.fit("store.zarr", **options).evaluate("store.zarr")["rmse"]
    assert resumed.evaluate("store.zarr")["rmse"] == pytest.approx(expected, abs=0.01)


@pytest.mark.filterwarnings("ignore:the fit did not converge")
@pytest.mark.parametrize("old", ["format-1"], indirect=True)
@pytest.mark.parametrize("name", ["linearized-bregman", "path"])
def test_the_step_that_was_the_default_may_be_given(old, name, monkeypatch, tmp_path):
    monkeypatch.chdir(old)
    records, options = [], {"max_iter": 150, "step": 1.0, **CHECKPOINTS[name]}
    checkpoint = shutil.copytree(f"checkpoint-{name}.zarr", tmp_path / "checkpoint")
    dc.fit("store.zarr", checkpoint=checkpoint, callbacks=[records.append], **options)
    assert records[0]["iteration"] > 1


def unpickled(path):
    """Through this release's pickle too, which must hold all that the old one did."""
    return pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))


def test_pickled_models_predict_as_they_did(old):
    then, more = pd.read_csv(old / "predictions.csv"), pd.read_csv(old / "more-predictions.csv")
    model = unpickled(old / "model.pickle")
    now = model.predict(then.user, then.item), *model.interval(then.user, then.item)
    np.testing.assert_allclose(np.transpose(now), then[["prediction", "lower", "upper"]], atol=1e-4)
    rated = pd.read_csv(old / "ratings.csv").query("item == 1").user
    for wide in unpickled(old / "model-wide.pickle"), dc.load(old / "model-wide.zarr"):
        now = wide.predict(more.item, more.user), *wide.interval(more.item, more.user)
        np.testing.assert_allclose(np.transpose(now), more.filter(like="wide"), atol=1e-4)
        assert set(wide.recommend(1, top=99).column) == set(wide.column_ids) - set(rated)


def test_pickled_estimators_predict_as_they_did(old):
    more, ratings = pd.read_csv(old / "more-predictions.csv"), pd.read_csv(old / "ratings.csv")
    found = unpickled(old / "completer.pickle").predict(more[["user", "item"]])
    np.testing.assert_allclose(found, more.completer, atol=1e-4)
    table = ratings.pivot(index="user", columns="item", values="rating").to_numpy()
    filled = unpickled(old / "imputer.pickle").transform(table)
    np.testing.assert_allclose(filled, np.loadtxt(old / "imputed.csv", delimiter=","), atol=1e-4)


def test_pickled_observations_hold_their_entries(old):
    model, observations = dc.load(old / "model.zarr"), unpickled(old / "observations.pickle")
    assert model.evaluate(observations) == pytest.approx(model.evaluate(old / "ratings.csv"))


def test_an_unfinished_job_goes_on_and_has_a_next_night(old, tmp_path, capsys):
    job = shutil.copytree(old / "job", tmp_path / "job")

    def night():
        assert main(["run", str(job / "job.toml"), "--json"]) == 0
        printed = capsys.readouterr()
        assert "afresh" not in printed.err
        return json.loads(printed.out)

    resumed = night()
    assert (resumed["status"], resumed["resumed"]) == ("published", ["ingest"])
    gate_model = dc.load(job / "published/versions/000002/gate-model")
    assert gate_model.summary["resumed_from"] == 2
    assert night()["status"] == "unchanged"
    (job / "ratings/3.csv").write_text("user,item,rating\nnew,1,3.1\nnew,2,3.2\n")
    assert night()["version"] == "000003"
    forgot = (old / "job/published/forgotten.json").exists()
    assert ("u20" in dc.load(job / "published").row_ids) != forgot
