"""Files that must stay out of a model, and files that must not."""

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete import api
from distcomplete.core.errors import unwarned
from distcomplete.core.ids import as_ids
from distcomplete.ingest.batch import Batch
from distcomplete.jobs.gate import files
from distcomplete.jobs.gate.profile import Precedent, profile_of
from tests.helpers import low_rank, observe, triplets
from tests.jobs.helpers import PARTS, as_csv, causes, command, entries_of, shuffled, size

HARMS = {
    "range": lambda entries: entries * [1, 1, 3],
    "scale": lambda entries: entries * [1, 1, 0] + [0, 0, 3],
    "reversed": lambda entries: entries * [1, 1, -1] + [0, 0, 6],
    "noise": shuffled,
    "ids": lambda entries: entries + np.array([0, 500, 0]),
}


def test_bad_files_stay_out_while_later_good_ones_publish(running, monkeypatch):
    running.set(output={"metrics": "job.prom"})
    expected = {f"{cause}.csv": cause for cause in [*HARMS, "swapped"]}
    for cause, harm in HARMS.items():
        (running.folder / f"ratings/{cause}.csv").write_text(as_csv(harm(PARTS[3])))
    lines = [line.split(",") for line in as_csv(PARTS[3]).splitlines(keepends=True)[1:]]
    swapped = "".join(",".join([item, user, value]) for user, item, value in lines)
    (running.folder / "ratings/swapped.csv").write_text(as_csv([]) + swapped)
    with monkeypatch.context() as patch:
        patch.delattr(api, "fit")
        for _ in range(2):
            code, result, _ = running.run()
            assert (code, result["status"], causes(result)) == (3, "rejected", expected)
            assert "noise.csv: its values look like noise" in " ".join(result["reasons"])
    assert causes(running.publish(4)) == expected and entries_of(running) == size(0, 1, 2, 4)
    repeat = running.run()
    assert (repeat.status, causes(repeat.result)) == ("unchanged", expected)
    assert "Left out: " in running.report and "seem to be reversed" in running.report
    assert 'noise.csv",cause="noise"} 1' in (running.folder / "job.prom").read_text()
    assert "left out    " in command("run", running.file, "--dry-run").result


def test_a_rejected_file_comes_in_when_it_is_mended_or_forced(running):
    running.add(3, 4, change=shuffled)
    running.add(5)
    assert running.run().status == "rejected"
    assert causes(running.publish(3)) == {"night-4.csv": "noise"}
    assert entries_of(running) == size(0, 1, 2, 3, 5)
    forced = running.run("--force").result
    assert forced["left_out"] == [] and "night-4.csv: its values look" in forced["reasons"][0]
    assert entries_of(running) == size(*range(6)) and running.run().result["left_out"] == []


def test_removing_a_rejected_file_ends_the_alarm_and_losing_the_state_does_not(running):
    running.add(3, change=shuffled)
    assert running.run().status == "rejected"
    (running.output / "state.json").unlink()
    running.add(4)
    assert running.run().status == "rejected"
    running.night(3).unlink(), running.night(4).unlink()
    assert running.run().status == "unchanged"


def test_of_a_file_that_grew_only_the_new_lines_are_judged_and_the_old_ones_stay(running):
    bad_tail = np.vstack([PARTS[2], shuffled(PARTS[3][:150])])
    running.night(2).write_text(as_csv(np.random.default_rng(0).permutation(bad_tail)))
    assert causes(running.run().result) == {"night-2.csv": "noise"}
    assert "held before is used" in running.publish(4)["left_out"][0]["reason"]
    assert entries_of(running) == size(0, 1, 2, 4)
    running.night(2).write_text(as_csv(np.vstack(PARTS[2:4])))
    assert running.publish()["left_out"] == [] and entries_of(running) == size(*range(5))


def test_files_are_judged_in_a_job_that_holds_nothing_out(site):
    site.set(fit={"holdout": 0})
    site.publish(0, 1, 2)
    site.add(3, change=lambda entries: entries / [1, 1, 5])
    site.add(4, change=shuffled)
    site.add(5)
    assert causes(site.run().result) == {"night-3.csv": "scale", "night-4.csv": "noise"}


def test_rows_without_ids_are_all_new_wherever_their_file_sorts(site):
    table = observe(3 + low_rank(240, 12, 2), 0.8, noise=0.3)
    frames = [pd.DataFrame(part, columns=list("abcdefghijkl")) for part in np.split(table, 2)]
    for name, frame in zip((1, 0), frames, strict=True):
        frame.to_csv(site.night(name), index=False)
        assert site.publish()["left_out"] == []


def test_a_file_that_needs_the_first_ones_header_is_judged_too(running):
    running.night(3).write_text(as_csv(shuffled(PARTS[3])).partition("\n")[2])
    assert causes(running.run().result) == {"night-3.csv": "noise"}


@pytest.mark.parametrize("text", ["Export failed: session expired\n", "customer,book,stars\n"])
def test_a_line_that_is_not_the_header_is_no_empty_file(running, text):
    running.night(3).write_text(text)
    code, result, _ = running.run()
    assert (code, causes(result)) == (3, {"night-3.csv": "text"})


@pytest.mark.parametrize("text", ["", as_csv([])])
def test_a_quiet_night_passes_with_a_warning(running, text):
    running.night(3).write_text(text)
    assert "night-3.csv: it has no line of data" in " ".join(running.publish()["warnings"])


@pytest.fixture(scope="module")
def tastes():
    """Columns without any bias, so only their factors can tell about a new row."""
    table = observe(low_rank(400, 60, 3), 0.5, noise=0.3)
    return table, dc.fit(table[:300])


def objection(model, rows, columns, values, recent=()):
    ids = [as_ids(side) for side in (rows, columns)]
    so_far = Precedent(model.summary, 1.8, True, recent)
    with unwarned():
        profile = profile_of(Batch(*ids, values), model)
    return (files.objection(profile, so_far) or [None])[0], so_far.traits(profile)


def test_new_rows_are_judged_by_the_factors_of_their_columns(tastes):
    table, model = tastes
    rows, columns, values = triplets(table[300:])
    assert objection(model, rows + 300, columns, values)[0] is None
    noise = np.random.default_rng(0).permutation(values)
    assert objection(model, rows + 300, columns, noise)[0] == "noise"


def test_new_columns_that_come_whole_are_no_change_of_ids(tastes):
    table, model = tastes
    rows, columns, values = triplets(table[:300])
    assert objection(model, rows, columns + 1000, values)[0] is None
    few = slice(None, None, 10)
    assert objection(model, rows[few], columns[few] + 1000, values[few])[0] == "ids"


def test_the_limits_follow_the_last_files(tastes):
    table, model = tastes
    rows, columns, values = triplets(table[300:])
    assert objection(model, rows + 300, columns, values / 2)[0] == "scale"
    _, recent = objection(model, rows + 300, columns, values / 1.7)
    assert objection(model, rows + 300, columns, values / 2, [recent])[0] is None


def test_a_few_wild_values_are_left_to_the_fit(tastes):
    table, model = tastes
    rows, columns, values = triplets(table[300:])
    values[:3] = 1e4
    assert objection(model, rows + 300, columns, values)[0] is None
