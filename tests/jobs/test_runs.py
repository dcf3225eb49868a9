import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete import api
from distcomplete.jobs import journal, stages  # noqa: F401  (binds the baseline's fit unpatched)
from tests.jobs.helpers import PARTS, command, shuffled, snapshot


def test_a_night_reads_only_its_new_file_and_starts_warm(running):
    manifest = running.publish(3)
    assert manifest["parsed"] == manifest["changes"]["added"] == [str(running.night(3))]
    assert (manifest["warm_start"], manifest["version"]) == ("000001", "000002")
    assert list(manifest["timings"]) == ["ingest", "fit", "evaluate", "refit", "publish"]
    assert len(manifest["input"]) == 4 and manifest["settings"]["fit"]["holdout"] == 0.1
    model = dc.load(running.output)
    assert model.summary["entries"] == sum(map(len, PARTS[:4]))
    running.add(5)
    assert model.evaluate(running.night(5))["rmse"] < 0.36
    assert "Published version 000002" in running.report
    assert not (running.output / "work").exists()


def test_every_command_follows_the_pointer(running):
    out, source = running.folder / "out.csv", running.night(0)
    for words in (
        ("info", running.output, "--verify"),
        ("evaluate", running.output, source),
        ("predict", running.output, source, "--out", out),
        ("recommend", running.output, "--out", out),
    ):
        assert command(*words, "--json").result["entries"] > 0


def test_a_repeat_imports_nothing_heavy_and_opens_no_input(running):
    time.sleep(0.03)
    running.run()
    script = (
        "import sys; from distcomplete.cli import main; opened = []\n"
        "sys.addaudithook(lambda event, a: event == 'open' and opened.append(str(a[0])))\n"
        "main(sys.argv[1:])\n"
        "assert not {'numba', 'pandas', 'zarr', 'distributed'} & set(sys.modules)\n"
        "assert not [name for name in opened if name.endswith('.csv')]"
    )
    words = [sys.executable, "-c", script, "run", running.file, "--json"]
    result = json.loads(subprocess.check_output(words))
    assert result["status"] == "unchanged" and dc.load(result["model"]).rank > 0


def test_content_decides_what_has_changed(running):
    file = running.night(1)
    os.utime(file)
    running.set(output={"keep": 9}, fit={"seed": 0})
    assert running.run().status == "unchanged"
    before, text = file.stat(), file.read_text()
    file.write_text(text[:-2] + str((int(text[-2]) + 1) % 10) + "\n")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    manifest = running.publish(3)
    assert manifest["changes"]["changed"] == [str(file)] and len(manifest["parsed"]) == 2
    running.night(0).unlink()
    manifest = running.publish()
    assert manifest["parsed"] == [] and manifest["metrics"]["entries"] == sum(map(len, PARTS[1:4]))
    assert len(os.listdir(running.output / "parsed")) == 3


@pytest.mark.parametrize(
    "texts",
    [
        ["user,item,rating\n1,1,1\n2,2,2\n", "user,item,rating\n", "", "rating,item,user\n5,1,1\n"],
        ["user,item,rating\n1,1,1\n2,2,2\n", "a,1,4\n2,007,3\n"],
        ["a,b,c,d\n1.5,2.5,,4.5\n2.5,,1.5,3.5\n", "a,b,c,d\n,3.5,1.5,2.5\n4.5,1.5,,0.5\n"],
    ],
    ids=["empty parts and a duplicate", "one header", "numbered rows"],
)
def test_files_give_what_they_give_when_read_together(site, texts):
    for number, text in enumerate(texts):
        site.night(number).write_text(text)
    site.publish()
    found, expected = dc.load(site.output).summary, dc.read(site.folder / "ratings").summary
    for key in ("rows", "columns", "entries", "mean"):
        assert found[key] == pytest.approx(expected[key])


@pytest.mark.parametrize("text", ["user,item,rating\nu1,1,3\nu2,2,4\nu3,1,x\n", "a,b,c\n1,2,3\n"])
def test_a_bad_file_fails_the_run_and_the_page_says_so(running, text):
    running.set(output={"metrics": "job.prom"})
    running.night(3).write_text(text)
    code, _, errors = running.run()
    assert code == 2 and "night-3.csv" in errors
    assert "Failed: version 000001" in running.report and "night-3.csv" in running.report
    assert 'status="failed"} 1' in (running.folder / "job.prom").read_text()
    running.night(3).unlink()
    assert running.run().status == "unchanged" and "Failed" not in running.report


def test_a_file_that_grows_while_it_is_read_is_not_cached(running, monkeypatch):
    from distcomplete.ingest import cache

    save = cache.save_parsed
    running.add(3)
    with monkeypatch.context() as patch:
        grow = lambda *given, **named: (running.add(3, change=shuffled), save(*given, **named))  # noqa: E731
        patch.setattr(cache, "save_parsed", grow)
        assert "changed while it was being read" in running.run().errors
    assert running.publish(3)["parsed"] == [str(running.night(3))]


def test_damaged_working_files_are_made_again(running):
    for path in [
        *running.output.glob("parsed/*/*/batch*/values/zarr.json"),
        running.output / "state.json",
    ]:
        path.write_bytes(b"{")
    next(running.output.glob("versions/*/gate-model/zarr.json")).unlink()
    manifest = running.publish(3)
    assert len(manifest["parsed"]) >= 4 and manifest["warm_start"] is None


def test_features_reach_both_fits_and_a_change_in_them_causes_a_refit(running, monkeypatch):
    fit, given = api.fit, []

    def noting(*arguments, column_features=None, **options):
        given.append(column_features)
        assert "row_features" not in options
        return fit(*arguments, **options)

    monkeypatch.setattr(api, "fit", noting)
    features = running.folder / "ratings/kinds.csv"  # among the ratings, but not one of them
    features.write_text("item,kind\n000,a\n001,b\n")
    running.set(input={"column_features": "ratings/kinds.csv"})
    assert len(running.publish()["input"]) == 3 and given[0] == given[-1] == str(features)
    assert running.run().status == "unchanged"
    features.write_text("item,kind\n000,a\n001,c\n")
    assert running.run("--dry-run").result["foregone"] is None


def test_a_store_is_a_source(site):
    site.add(0, 1)
    dc.read(site.folder / "ratings", store=site.folder / "ratings.zarr")
    site.set(input={"source": "ratings.zarr"}, fit={"holdout": 0})
    assert "rmse" not in site.publish()["metrics"]
    assert site.run().status == "unchanged"


def test_lists_and_predictions_follow_the_latest_version(running):
    pairs, top, out = (running.folder / name for name in ("pairs.txt", "ratings/top.csv", "p.csv"))
    pairs.write_text("user,item\nu3,007\nnew,001\n")
    running.set(
        recommend={"top": 3, "out": "ratings/top.csv"},
        predict={"pairs": "pairs.txt", "out": "p.csv", "interval": 0.9},
    )
    assert running.run().status == "unchanged"
    first = top.read_text()
    assert running.run().result["wrote"] == []  # and its own file is no input
    running.publish(3)
    rated = pd.concat(pd.read_csv(running.night(number)) for number in range(4))
    listed = pd.read_csv(top)
    assert len(listed) == 3 * 150
    assert listed.merge(rated, left_on=["row", "column"], right_on=["user", "item"]).empty
    expected = dc.load(running.output).predict(["u3", "new"], ["007", "001"])
    np.testing.assert_allclose(pd.read_csv(out)["prediction"], expected, rtol=1e-5)
    pairs.write_text("user,item\nu4,007\n")
    assert running.run().result["wrote"] == [str(out)]
    top.unlink()
    assert running.run().result["wrote"] == [str(top)]
    running.rollback()
    assert top.read_text() == first


@pytest.mark.parametrize(
    ("table", "keys", "text"),
    [
        ("predict", {"interval": 0.9}, "user,item\nu3,007\n"),
        ("predict", {}, "user,item\nu3,007\nu4\n"),
        ("recommend", {"deny": "side.txt"}, "a,b,c\n1,2\n"),
    ],
    ids=["intervals of clicks", "damaged pairs", "a damaged filter"],
)
def test_nothing_is_published_if_a_file_that_is_asked_for_cannot_be_made(
    running, table, keys, text
):
    side = running.folder / "side.txt"
    side.write_text(text)
    keys = keys | {"out": "out.csv"} | ({"pairs": "side.txt"} if table == "predict" else {})
    running.set(**{table: keys}, input={"value_column": "none"} if "interval" in keys else {})
    running.add(3)
    outcome = running.run("--force")
    assert outcome.code == 2 and running.read("latest.json")["version"] == "000001", outcome
    assert not (running.folder / "out.csv").exists()
    side.write_text("user,item\nu3,007\n")
    running.tables[table].pop("interval", None)
    running.set()
    outcome = running.run("--force")
    assert outcome.status == "published"
    assert outcome.result["resumed"] == ["ingest", "fit", "evaluate", "refit"]
    assert len(pd.read_csv(running.folder / "out.csv"))


def test_nothing_of_the_users_is_overwritten(site):
    site.add(0)
    (site.output / "work").mkdir(parents=True)
    (site.output / "work" / "thesis.txt").write_text("mine")
    (site.output / "state.json").write_text("{}")
    before = snapshot(site.output), site.night(0).read_text()
    assert "not a job's folder" in site.run().errors
    site.set(output={"path": "other"}, recommend={"out": "ratings/night-0.csv"})
    assert "is also an input" in site.run().errors
    assert (snapshot(site.output), site.night(0).read_text()) == before
    with pytest.raises(dc.StoreError, match="has not published a model"):
        dc.load(site.folder / "other")


def test_log_and_manifests(running, monkeypatch):
    monkeypatch.setattr(journal, "RUNS_KEPT", 2)
    running.set(output={"log": "logs/job.jsonl"})
    manifest = running.publish(3)
    running.run()
    events = list(map(json.loads, (running.folder / "logs/job.jsonl").read_text().splitlines()))
    assert [e["status"] for e in events if e["event"] == "end"] == ["published", "unchanged"]
    assert [e["stage"] for e in events if e["event"] == "done"] == list(manifest["timings"])
    assert len(os.listdir(running.output / "runs")) == len(running.read("state.json")["runs"]) == 2
    for path in running.output.rglob("*.json"):
        assert path.name == "zarr.json" or json.loads(path.read_text())["format"] == 1


def test_prometheus_can_read_the_metrics(running):
    running.set(output={"metrics": "job.prom"})
    metrics = running.run().result["metrics"]
    parser = pytest.importorskip("prometheus_client.parser")
    families = parser.text_string_to_metric_families((running.folder / "job.prom").read_text())
    samples = {(s.name, s.labels.get("status")): s.value for f in families for s in f.samples}
    assert samples["distcomplete_run_status", "unchanged"] == 1
    assert samples["distcomplete_model_version", None] == 1
    assert samples["distcomplete_model_rmse", None] == metrics["rmse"]


def test_on_a_cluster(running, client):
    running.set(cluster={"address": client.scheduler.address}, recommend={"out": "top.parquet"})
    tasks = lambda: sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())  # noqa: E731
    before = tasks()
    assert running.publish(3)["metrics"]["rmse"] < 0.4
    assert tasks() > before and len(pd.read_parquet(running.folder / "top.parquet")) > 1000


def test_five_nights_of_movielens(site, real_data):
    from benchmarks import nights

    parts = dict(enumerate(nights.nights(real_data)))
    for number, part in parts.items():
        nights.write(site.folder, {number: part})
        metrics = site.publish()["metrics"]
        assert metrics["rmse"] < metrics["baseline_rmse"]
    assert site.run().status == "unchanged"
    nights.write(site.folder, {number: nights.shuffled(part) for number, part in parts.items()})
    assert site.run().status == "rejected"
