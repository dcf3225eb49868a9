"""What the terminal tells a person."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from distcomplete.cli import main
from distcomplete.datasets import samples


def figure(label, output):
    return float(re.search(rf"^{label} +[A-Z]+ ([\d.]+)", output, re.M)[1])


def next_steps(output):
    return [line.split("distcomplete ")[1] for line in output.splitlines()[-2:]]


def test_a_fit_ends_with_its_error_a_baseline_and_commands_that_work(command):
    output = command("fit ratings.csv model.zarr")[1]
    spread = np.std(pd.read_csv("ratings.csv").rating)
    assert figure("baseline", output) == pytest.approx(spread, rel=1e-3)
    assert 0.15 < figure("quality", output) < 0.3  # The noise is 0.2.
    Path("PAIRS.csv").write_text("user,item\nu7,003\n")
    assert [command(line)[0] for line in next_steps(output)] == [0, 0]


def test_the_baseline_of_a_hold_out_is_scored_on_the_same_entries(command):
    ratings = pd.read_csv("ratings.csv").sort_values("rating")  # They rise with time.
    ratings["timestamp"] = 1_700_000_000 + 60 * np.arange(len(ratings))
    ratings.to_csv("rising.csv", index=False)
    output = command("fit rising.csv model.zarr --holdout 0.2 --split time")[1]
    held = int(re.search(r"on (\d+) entries", output)[1])
    errors = ratings.rating.iloc[-held:] - ratings.rating.iloc[:-held].mean()
    assert figure("baseline", output) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-3)


def test_no_score_is_given_that_would_flatter(command):
    command("fit ratings.csv model.zarr")
    for flags in ("--warm-start model.zarr", "--solver admm --max-iter 3"):
        output = command(f"fit ratings.csv other.zarr {flags}")[1]
        assert "not measured" in output and "RMSE" not in output


@pytest.mark.parametrize("flags", ["", "--holdout 0.2"])
def test_a_score_on_the_entries_of_the_fit_comes_with_a_hint(command, flags):
    assert ("without --holdout" in command(f"fit ratings.csv model.zarr {flags}")[1]) == bool(flags)
    pd.read_csv("ratings.csv", dtype=str)[::2].to_csv("half.csv", index=False)
    assert (flags or "mislead") in command("evaluate model.zarr ratings.csv")[2]
    for others in "half.csv", "ratings.csv --holdout 0.2":
        assert "hint" not in command(f"evaluate model.zarr {others}")[2]


def test_the_baseline_for_clicks_is_near_that_of_a_holdout(command):
    samples.films()[0].iloc[:, :2].to_csv("clicks.csv", index=False)
    output = command("fit clicks.csv model.zarr")[1]
    scores = command("fit clicks.csv other.zarr --holdout 0.1 --json")[1]["holdout"]
    assert figure("baseline", output) == pytest.approx(scores["popular_ndcg"], rel=0.2)
    assert figure("quality", output) == pytest.approx(scores["ndcg"], rel=0.2)
    assert [command(line)[0] for line in next_steps(output)] == [0, 0]


def test_help_starts_with_the_common_flags(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    flags = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.M)
    assert flags[:2] == ["--holdout", "--report"] and len(set(flags)) == len(flags) > 30


def test_an_export_of_orders_is_told_how_to_name_its_columns(command):
    lines = [f"{k},c{k % 7}@example.com,item {k % 11},{1 + k % 3},{k % 11}.5\n" for k in range(40)]
    Path("orders.csv").write_text("Order ID,Email,Product,Boxes,Price\n" + "".join(lines))
    assert "--row-column WHO" in command("ingest orders.csv store.zarr")[1]
    named = "--row-column Email --column-column Product --value-column none"
    output = command(f"ingest orders.csv store.zarr {named}")[1]
    assert "7 rows × 11 columns" in output and "WHO" not in output
