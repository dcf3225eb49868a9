"""What format 3 added still opens. `test_released_formats` covers what all formats have."""

import json
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest

import distcomplete as dc
from tests.compat import answers
from tests.jobs.helpers import command

KINDS = Path(__file__).parents[1] / "fixtures/format-3/kinds"
ANSWERS = json.loads((KINDS / "answers.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def fresh():
    return dc.fit(KINDS / "events.csv", events=answers.EVENTS)


@pytest.mark.filterwarnings("ignore:a model of implicit feedback predicts only")
@pytest.mark.parametrize("name", ANSWERS)
def test_every_kind_of_model_and_imputer_answers_as_it_did(name, tmp_path):
    kind = Path(name).stem.removeprefix("imputer-")
    then = {key: pytest.approx(own, abs=1e-3) for key, own in ANSWERS[name].items()}
    for each in answers.opened(KINDS / name, tmp_path):
        if "imputer" in name:
            then["spread"] = pytest.approx(ANSWERS[name]["spread"], rel=0.15)
            assert answers.of_imputer(each, kind) | answers.of_draws(each, kind) == then
        else:
            assert answers.of_model(each) | answers.of_lists(each) == then


def test_stored_and_pickled_events_keep_their_times_and_kinds(fresh):
    for events in (
        dc.read(KINDS / "events.zarr"),
        pickle.loads((KINDS / "events.pickle").read_bytes()),
    ):
        pd.testing.assert_frame_equal(dc.fit(events).recommend(), fresh.recommend())


@pytest.mark.parametrize("stage", ["spectrum", "squares", "blend"])
def test_a_checkpoint_of_clicks_resumes(stage, fresh, tmp_path):
    checkpoint = shutil.copytree(KINDS / f"checkpoint-{stage}.zarr", tmp_path / "checkpoint")
    resumed = dc.fit(KINDS / "events.zarr", checkpoint=checkpoint)
    assert resumed.converged and resumed.summary["resumed_from"]
    found, expected = (model.recommend(top=5)[["row", "column"]] for model in (resumed, fresh))
    assert len(found.merge(expected)) > 0.9 * len(expected)


def test_a_job_on_timed_clicks_goes_on_without_the_row_that_it_forgot(tmp_path):
    job = shutil.copytree(KINDS / "job-clicks", tmp_path / "job")
    assert command("run", job / "job.toml", "--json").status == "unchanged"
    lines = pd.read_csv(job / "data/1.csv").tail(25)
    lines = lines.assign(user=["new", "u20", *lines.user[2:]], time=lines.time + 86_400)
    lines.to_csv(job / "data/2.csv", index=False)
    night = command("run", job / "job.toml", "--json").result
    assert (night["version"], night["status"]) == ("000002", "published")
    manifest = json.loads((job / "published/versions/000002/manifest.json").read_text("utf-8"))
    assert manifest["warm_start"] == "000001" and len(manifest["parsed"]) == 1
    assert {"new", "u20"} & set(pd.read_csv(job / "top.csv").row) == {"new"}
