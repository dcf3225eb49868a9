import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main

TEXT_IDS = {"dtype": {"row": str, "column": str}}


def test_a_random_hold_out_of_timed_ratings_says_that_it_flatters(command):
    ratings = pd.read_csv("ratings.csv")
    times = 1_700_000_000 + 60 * np.random.default_rng(0).permutation(len(ratings))
    ratings.assign(timestamp=times).to_csv("timed.csv", index=False)
    for source, said in (("timed.csv", 1), ("timed.csv --split time", 0), ("ratings.csv", 0)):
        status, text, _ = command(f"fit {source} model.zarr --holdout 0.2")
        assert (status, text.count("flatters")) == (0, said)
        assert command(f"evaluate model.zarr {source} --holdout 0.2")[1].count("flatters") == said


def test_from_a_file_to_predictions(command):
    ratings = pd.read_csv("ratings.csv", dtype={"item": str})
    expected = {"rows": 60, "columns": 30, "entries": len(ratings)}
    for line in ("ingest ratings.csv store.zarr --json", "info store.zarr --verify --json"):
        status, facts, _ = command(line)
        assert status == 0 and facts.items() >= expected.items()
        assert facts["mean"] == pytest.approx(ratings.rating.mean())

    status, facts, errors = command("fit store.zarr model.zarr --holdout 0.2 --json")
    assert (status, facts["rank"], facts["converged"]) == (0, 2, True)
    assert facts["stop_reason"] == "converged" and facts["iterations"] > 3 and facts["seconds"] > 0
    assert "rank" in errors and "objective" in errors and "\x1b" not in errors
    scores = command("evaluate model.zarr ratings.csv --holdout 0.2 --json")[1]
    assert scores == pytest.approx(facts["holdout"]) and scores["rmse"] < 0.3
    assert command("info model.zarr --json")[1]["entries"] == len(ratings) - scores["entries"]
    assert sorted(path.name for path in Path().iterdir()) == [
        "model.zarr",
        "ratings.csv",
        "store.zarr",
    ]

    Path("pairs.csv").write_text("user,item\nu7,003\nstranger,003\nu1,3\n")
    assert command("predict model.zarr pairs.csv --out out.csv --interval 0.8")[0] == 0
    out = pd.read_csv("out.csv", **TEXT_IDS)
    assert list(out) == ["row", "column", "prediction", "cold", "lower", "upper"]
    assert out.cold.tolist() == [False, True, True]
    np.testing.assert_allclose(out.prediction, dc.load("model.zarr").predict(out.row, out.column))


def test_what_else_a_model_is_good_for(command):
    assert command("fit ratings.csv model.zarr --quiet")[::2] == (0, "")
    Path("rows.txt").write_text("u3\nu4\n")
    assert (
        command("recommend model.zarr --top 2 --rows rows.txt --row u9 --out top.parquet")[0] == 0
    )
    top = pd.read_parquet("top.parquet")
    assert list(top) == ["row", "rank", "column", "prediction"]
    assert sorted(top.row) == ["u3", "u3", "u4", "u4", "u9", "u9"]

    Path("new.csv").write_text("user,item,rating\nnew,001,4\nnew,002,1\nnew,005,3\n")
    assert command("fold-in model.zarr new.csv --out more.zarr --json")[1]["rows"] == 61
    assert command("truncate more.zarr --rank 1 --out small.zarr --json")[1]["rank"] == 1
    assert command("export small.zarr --side columns --out factors.csv")[0] == 0
    assert pd.read_csv("factors.csv").shape == (30, 3)
    warm = command("fit ratings.csv model.zarr --warm-start model.zarr --json")[1]
    assert warm["iterations"] < 15


def test_fill(command):
    table = pd.read_csv("ratings.csv").pivot(index="user", columns="item", values="rating")
    table.add_prefix("item ").to_csv("table.csv")
    status, facts, _ = command("fill table.csv --out whole.csv --json")
    whole = pd.read_csv("whole.csv", index_col=0).to_numpy()
    assert (status, facts["filled"]) == (0, table.isna().sum().sum())
    np.testing.assert_array_equal(np.where(table.isna(), np.nan, whole), table)
    assert np.isfinite(whole).all()


def test_local_workers_give_the_same_model(command):
    assert command("fit ratings.csv threads.zarr")[0] == 0
    assert command("fit ratings.csv workers.zarr --workers 2")[0] == 0
    threads, workers = (dc.load(f"{name}.zarr").to_dask() for name in ("threads", "workers"))
    np.testing.assert_allclose(workers.compute(), threads.compute(), atol=1e-4)


@pytest.mark.parametrize(
    ("content", "place"),
    [
        (None, "bad.csv"),
        ("", "bad.csv"),
        ("user,item,rating\n1,1,3\n1,2,great\n2,1,4\n", "line 3"),
        ("user,item,rating\n1,1,3\n1,2,4\n2,1,inf\n", "line 4"),
    ],
)
def test_bad_input_gets_one_message_and_spares_the_model(command, content, place):
    command("fit ratings.csv model.zarr")
    if content is not None:
        Path("bad.csv").write_text(content)
    status, output, errors = command("fit bad.csv model.zarr")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert "bad.csv" in errors and place in errors
    assert dc.load("model.zarr").shape == (60, 30)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("fit ratings.csv", "MODEL"),
        ("fit ratings.csv m --max-r 3", "--max-r"),
        ("fit ratings.csv m --solver als", "svt"),
        ("fit ratings.csv m --holdout 2", "below 1"),
        ("fit ratings.csv m --warm-start absent", "absent"),
        ("fit ratings.csv m --workers 0", "workers"),
        ("fit ratings.csv ratings.csv", "not overwriting"),
        ("fit ratings.csv .", "not overwriting"),
        ("info ratings.csv", "ratings.csv"),
        ("evaluate absent ratings.csv", "absent"),
        ("fetch netflix", "jester"),
        ("demo --keep .", "empty folder"),
    ],
)
def test_bad_usage(command, line, message):
    status, output, errors = command(line)
    assert (status, output, errors.count("\n")) == (2, "", 1) and message in errors
    assert [path.name for path in Path().iterdir()] == ["ratings.csv"]


def test_an_output_may_not_replace_an_input(command):
    before = Path("ratings.csv").read_bytes()
    command("fit ratings.csv model.zarr")
    for line in (
        "fit ratings.csv m --report ratings.csv",
        "predict model.zarr ratings.csv --out ./ratings.csv",
    ):
        status, _, errors = command(line)
        assert status == 2 and "is also an input" in errors
    assert Path("ratings.csv").read_bytes() == before


def test_a_limit_is_reported(command):
    status, facts, errors = command("fit ratings.csv model.zarr --max-iter 3 --json")
    assert (status, facts["converged"], facts["stop_reason"]) == (0, False, "max_iter")
    assert "warning: " in errors and "max_iter" in errors


def test_the_demo_beats_its_baseline_and_says_that_its_data_is_generated(command):
    status, output, _ = command("demo --keep kept")
    errors = [float(line.split("RMSE ")[1][:4]) for line in output.splitlines() if "RMSE" in line]
    assert status == 0 and "generated" in output and errors[0] < 0.95 * errors[1]
    assert dc.load("kept/model.zarr").shape == (24983, 100)
    ours, popular = (float(each) for each in re.findall(r"ndcg ([\d.]+)", output))
    fills = re.findall(r"error ([\d.]+) against ([\d.]+)", output)
    assert ours > 1.5 * popular and [float(a) < float(b) for a, b in fills] == [True] * 4


def test_a_terminal_gets_a_progress_bar(command, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    errors = command("fit ratings.csv model.zarr")[2]
    assert "━" in errors and "rank 2" in errors


def test_every_command_has_help(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    listing = capsys.readouterr().out.split("COMMAND\n")[-1].split("\n\n")[0].splitlines()
    names = [line.split()[0] for line in listing if line[4:5].strip()]
    assert {"demo", "fit", "recommend", "run"} < set(names)
    for name in names:
        with pytest.raises(SystemExit, match="0"):
            main([name, "--help"])
        assert f"usage: distcomplete {name}" in capsys.readouterr().out


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "distcomplete", "fit", "--help"]
    imports = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    assert not [name for name in ("numpy", "dask", "pyarrow", "rich") if name in imports]


def test_jesters_zip_as_it_is(command, real_data):
    Path("jester.zip").symlink_to(real_data / "jester_dataset_1_1.zip")
    status, facts, _ = command("fit jester.zip model.zarr --holdout 0.5 --json")
    assert (status, facts["data"]["entries"]) == (0, 1_810_455) and facts["holdout"]["rmse"] < 4.12


def test_the_command_prints_where_only_ascii_is_allowed():
    command = [sys.executable, "-m", "distcomplete", "fit", "--help"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert subprocess.run(command, env=environment, capture_output=True).returncode == 0
