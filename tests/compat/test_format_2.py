"""What format 2 added still opens. `test_released_formats` covers what all formats have."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.blocked import problem

FIXTURES = Path(__file__).parents[1] / "fixtures/format-2"
THEN = pd.read_csv(FIXTURES / "more-predictions.csv")
RATINGS = pd.read_csv(FIXTURES / "ratings.csv")


def test_the_new_kinds_of_model_answer_as_they_did():
    names = "long", "clicks", "features"
    long, clicks, features = (dc.load(FIXTURES / f"model-{name}.zarr") for name in names)
    pairs = THEN.user, THEN.item
    now = long.predict(*pairs), clicks.score(*pairs), features.predict(THEN.user, 999)
    np.testing.assert_allclose(np.transpose(now), THEN[list(names)], atol=1e-4)


def test_the_pickled_table_imputer_fills_as_it_did():
    imputer = pickle.loads((FIXTURES / "table-imputer.pickle").read_bytes())
    table = RATINGS.pivot(index="user", columns="item", values="rating").to_numpy()
    then = np.loadtxt(FIXTURES / "table-imputed.csv", delimiter=",")
    np.testing.assert_allclose(imputer.transform(table), then, atol=1e-3)


@pytest.mark.parametrize(
    "name", ["long-threshold", "long-refine", "long-features", "long-path", "clicks"]
)
def test_a_checkpoint_of_a_new_stage_resumes(name, tmp_path, monkeypatch):
    monkeypatch.setattr(problem, "LONG_IDS", 1)
    checkpoint = shutil.copytree(FIXTURES / f"checkpoint-{name}.zarr", tmp_path / "checkpoint")
    source = RATINGS[["user", "item"]] if name == "clicks" else RATINGS
    options = {"refine": False} if name == "long-path" else {}
    resumed, fresh = dc.fit(source, checkpoint=checkpoint, **options), dc.fit(source, **options)
    assert resumed.summary["resumed_from"] > 1
    answer = dc.Model.score if name == "clicks" else dc.Model.predict
    found, expected = (answer(model, THEN.user, THEN.item) for model in (resumed, fresh))
    np.testing.assert_allclose(found, expected, atol=0.05)
