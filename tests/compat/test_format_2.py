"""What format 2 added still opens. `test_released_formats` covers what all formats have."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.blocked import problem
from distcomplete.cli import main
from distcomplete.solvers.ranking import neighbours
from tests.compat import answers

FIXTURES = Path(__file__).parents[1] / "fixtures/format-2"
THEN = pd.read_csv(FIXTURES / "more-predictions.csv")
RATINGS = pd.read_csv(FIXTURES / "ratings.csv")
KINDS = FIXTURES / "kinds"
ANSWERS = json.loads((KINDS / "answers.json").read_text("utf-8"))


def test_the_new_kinds_of_model_answer_as_they_did():
    names = "long", "clicks", "features"
    long, clicks, features = (dc.load(FIXTURES / f"model-{name}.zarr") for name in names)
    now = long.predict(THEN.user, THEN.item), features.predict(THEN.user, 999)
    np.testing.assert_allclose(np.transpose(now), THEN[["long", "features"]], atol=1e-4)
    # A migrated scorer has its own scale in each row. The lists of such models are compared below.
    assert (clicks.score(THEN.user, THEN.item) > 0).all()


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
    if name == "clicks":
        found, expected = (model.score(THEN.user, THEN.item) for model in (resumed, fresh))
        np.testing.assert_allclose(found, expected, atol=0.05)
    else:  # A fresh fit may take another way than the checkpoint's, to an end as good.
        found, expected = (model.evaluate(RATINGS)["rmse"] for model in (resumed, fresh))
        assert found == pytest.approx(expected, abs=0.01)


def test_a_checkpoint_of_clicks_whose_fit_had_ended_gives_a_whole_model(tmp_path):
    checkpoint = shutil.copytree(FIXTURES.parent / "ended-clicks-0.2.0.zarr", tmp_path / "ended")
    source = RATINGS[["user", "item"]]
    resumed, fresh = dc.fit(source, checkpoint=checkpoint), dc.fit(source)
    assert resumed.converged and resumed.summary["resumed_from"] == 9
    pd.testing.assert_frame_equal(resumed.recommend(), fresh.recommend())


def test_a_model_of_clicks_with_more_columns_than_a_line_learns_its_blend(monkeypatch):
    monkeypatch.setattr(neighbours, "LINE", 12)
    old = dc.load(KINDS / "paged-clicks.zarr")
    assert old._parts.scorer.learnt.blends[0].outer.any()
    warm = dc.fit(RATINGS[["user", "item"]], warm_start=old)
    assert warm.summary["warm_started"] and len(warm.recommend(top=2)) == 2 * warm.shape[0]


@pytest.mark.filterwarnings("ignore:a model of implicit feedback predicts only")
@pytest.mark.parametrize("name", ANSWERS)
def test_every_kind_of_model_and_imputer_answers_as_it_did(name, tmp_path):
    for each in answers.opened(KINDS / name, tmp_path):
        kind = Path(name).stem.removeprefix("imputer-")
        found = answers.of_imputer(each, kind) if "imputer" in name else answers.of_model(each)
        then = dict(ANSWERS[name])
        if "lists" in then:  # of a migrated scorer, which are mostly the same
            old, new = (np.reshape(own.pop("lists"), (-1, 5)) for own in (then, found))
            assert (old[:, :, None] == new[:, None]).any(axis=2).mean() > 0.8
        assert found == {key: pytest.approx(own, abs=1e-3) for key, own in then.items()}


@pytest.mark.parametrize("name", ["clicks", "features"])
def test_every_kind_of_job_goes_on(name, tmp_path, capsys):
    job = shutil.copytree(KINDS / f"job-{name}", tmp_path / "job")
    (job / "data/2.csv").unlink(missing_ok=True)  # which the gate had rejected

    def night():
        assert main(["run", str(job / "job.toml"), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert night()["status"] == "unchanged"
    lines = pd.read_csv(job / "data/1.csv").query("user == 'u07'").assign(user="new")
    lines.assign(time=lines.time + 10**7).to_csv(job / "data/3.csv", index=False)
    assert night()["version"] == "000002"
    assert "new" in set(pd.read_csv(job / "top.csv").row)


def test_the_job_that_published_without_its_intervals_now_writes_them(tmp_path):
    job = shutil.copytree(KINDS / "job-equal", tmp_path / "job")
    for _ in range(2):
        assert main(["run", str(job / "job.toml")]) == 0
        lines = pd.read_csv(job / "predictions.csv")
        assert len(lines) == 5 and ((lines.lower < 1) & (lines.upper > 1)).all()
        (job / "predictions.csv").unlink()
        (job / "data/2.csv").write_text("user,item,rating,time\nnew,1,1,1710000000\n")
    assert dc.load(job / "published").shape[0] == 61
