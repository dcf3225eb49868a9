import numpy as np
import pytest

import distcomplete as dc
from distcomplete import api
from distcomplete.jobs import stages  # noqa: F401  (binds the baseline's fit unpatched)
from distcomplete.jobs.gate import model as gate
from distcomplete.jobs.gate.model import ListMarks, RatingMarks
from tests.jobs.helpers import PARTS, as_csv, shuffled


def rejection(site):
    outcome = site.run()
    assert (outcome.code, outcome.status) == (3, "rejected")
    assert site.versions == ["000001"] and outcome.result["model"].endswith("000001/model")
    assert dc.load(site.output).summary["entries"] == sum(map(len, PARTS[:3]))
    assert "Rejected: version 000001" in site.report
    return " ".join(outcome.result["reasons"])


def test_a_shuffled_night_is_rejected_again_without_a_fit_until_it_is_mended(running, monkeypatch):
    running.set(gate={"check_files": False})
    running.add(0, 1, 2, 3, change=shuffled)
    assert "RMSE rose" in rejection(running)
    with monkeypatch.context() as patch:
        patch.delattr(api, "fit")
        assert "RMSE rose" in rejection(running) and "Singular values" in running.report
    assert running.publish(0, 1, 2, 3)["version"] == "000002"


def test_the_files_of_a_night_whose_model_was_rejected_stay_out(running):
    running.set(gate={"check_files": False})
    running.add(3, change=shuffled)
    assert "RMSE rose" in rejection(running)
    manifest = running.publish(4)
    assert manifest["metrics"]["entries"] == sum(len(PARTS[k]) for k in (0, 1, 2, 4))
    assert [file["cause"] for file in manifest["left_out"]] == ["model"]


def test_input_that_shrank_is_rejected_until_the_gate_is_widened(running):
    running.night(0).unlink()
    assert "shrank by 33%" in rejection(running)
    running.set(gate={"max_shrink": 0.5, "max_rise": 9})
    running.publish()


def test_a_file_that_was_cut_short_stays_as_it_was_when_others_make_up_for_it(running):
    running.add(0, change=lambda entries: entries[:5])
    assert "shrank by 33%" in rejection(running)
    assert running.publish(3)["metrics"]["entries"] == sum(map(len, PARTS[:4]))


def test_input_without_lines_is_rejected(running):
    running.add(0, 1, 2, change=lambda entries: [])
    assert "shrank by 100%" in rejection(running)


def test_a_first_model_behind_the_baseline_is_rejected(site):
    site.set(fit={"biases": False, "max_rank": 0, "clip": False})
    site.add(0, 1)
    code, result, _ = site.run()
    assert (code, result["model"]) == (3, None) and "baseline" in result["reasons"][0]


def test_force_publishes_and_the_next_fit_starts_cold(running):
    running.add(0, 1, 2, change=shuffled)
    forced = running.run("--force")
    assert forced.status == "published" and "Forced past the gate" in running.report
    assert running.run().status == "unchanged"
    assert running.publish(0, 1, 2, 3)["warm_start"] is None


@pytest.mark.parametrize("holdout", [0.1, 0.0], ids=["the gate's fit", "the refit"])
def test_a_fit_that_diverged_is_never_published(running, monkeypatch, holdout):
    def diverging(*given, **options):
        model = dc_fit(*given, **options)
        if options["holdout"] == holdout:
            model._facts["stop_reason"] = "diverged"
        return model

    dc_fit = api.fit
    monkeypatch.setattr(api, "fit", diverging)
    running.add(3)
    assert "diverged" in rejection(running)
    assert running.run("--force").code == 3


def test_a_fit_that_met_a_limit_is_judged_by_its_error(running):
    running.set(fit={"max_iter": 1, "seed": 1})  # Another seed makes it start cold.
    running.add(3)
    assert "RMSE rose" in rejection(running) and "did not converge" in running.report
    running.set(fit={"seed": 0})
    manifest = running.publish()
    assert manifest["metrics"]["stop_reason"] == "max_iter" and manifest["warm_start"] == "000001"


def test_a_refit_that_is_worse_than_the_model_judged_is_not_published(running, monkeypatch):
    def spoiling(*given, **options):
        model = dc_fit(*given, **options)
        return model if options["holdout"] else model.truncate(0)

    dc_fit = api.fit
    monkeypatch.setattr(api, "fit", spoiling)
    assert "gate's model is used" in running.publish(3)["warnings"][0]
    assert dc.load(running.output).rank >= 2


def test_no_model_of_the_chain_has_seen_an_entry_that_is_scored(site, monkeypatch):
    seen, shares = {}, []

    def monitor_of(*given, warm_start=None, **options):
        model = dc_fit(*given, warm_start=warm_start, **options)
        if options["holdout"]:
            left_out = warm_start.summary["options"]["holdout"] if warm_start else None
            shares.append((options["holdout"], left_out))
        seen[options["holdout"]] = model.summary["entries"]
        return model

    dc_fit = api.fit
    monkeypatch.setattr(api, "fit", monitor_of)
    site.add(0, change=lambda entries: entries[:50])  # too few to hold any out
    site.publish()
    site.publish(0, 1, 2)
    site.publish(3)
    site.set(fit={"holdout": 0.2})
    metrics = site.publish()["metrics"]
    assert shares == [(0.1, None), (0.1, 0.1), (0.2, None)]
    assert seen[0.2] + metrics["scored"] == seen[0.0] == metrics["entries"]


@pytest.mark.parametrize(
    "values",
    [lambda random, size: random.normal(size=size), lambda random, size: np.full(size, 4.0)],
    ids=["noise", "constant"],
)
def test_data_that_biases_explain_as_well_as_anything_is_published(site, values):
    for number in range(2):
        part = PARTS[number].copy()
        part[:, 2] = values(np.random.default_rng(number), len(part))
        site.night(number).write_text(as_csv(part))
        site.publish()


def test_a_single_entry_is_published_with_a_warning(site):
    site.add(0, change=lambda entries: entries[:1])
    assert "too few entries" in site.publish()["warnings"][-1]


@pytest.mark.parametrize("draw", ["normal", "laplace"])
@pytest.mark.parametrize("size", [10, 100, 3000])
def test_sampling_noise_seldom_counts_as_a_rise(draw, size):
    random = np.random.default_rng(0)
    errors = np.sqrt(np.mean(getattr(random, draw)(size=(2, 500, size)) ** 2, axis=2))

    def share_rejected(factor):
        scores = [
            [RatingMarks(size, rmse, 99, 3) for rmse in pair] for pair in errors.T * [factor, 1]
        ]
        return np.mean([bool(gate.objections(now, last, 0)) for now, last in scores])

    assert share_rejected(1) < 0.1
    assert share_rejected(1 + 12 / np.sqrt(size)) > 0.9


def test_an_error_that_is_next_to_nothing_may_double_but_not_be_nan():
    last = RatingMarks(10**6, 1e-4, 0.5, 1)
    assert not gate.objections(last._replace(rmse=3e-4), last, 0.1)
    assert gate.objections(last._replace(rmse=float("nan")), last, 0.1)


def test_lists_are_judged_beside_the_popular_one_and_the_last_version():
    last = ListMarks(5000, ndcg=0.3, recall=0.35, catalogue_coverage=0.4, baseline_ndcg=0.15)

    def objections(**figures):
        return " ".join(gate.objections(last._replace(**figures), last, 0.1))

    assert not objections(ndcg=0.28, recall=0.33, catalogue_coverage=0.2)
    assert "NDCG fell" in objections(ndcg=0.26) and "recall fell" in objections(recall=0.3)
    assert "most popular" in objections(baseline_ndcg=0.33)
    assert "5.0% of the columns" in objections(catalogue_coverage=0.05)
    assert not objections(ranked_rows=40, ndcg=0.22)  # So few rows say little.
    assert not gate.objections(last, RatingMarks(100, 1, 1, 1), 0.1)
