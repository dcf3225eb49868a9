import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import distcomplete as dc
from distcomplete.lists import by_prediction, scan, tasks
from distcomplete.training import training_set
from distcomplete.training.seen import SeenBlock
from distcomplete.training.tables import mapped
from tests.model.helpers import (
    EMPTY_ROW,
    altered,
    both_orientations,
    brute_force_lists,
    case,
    lists_of,
)


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(tasks, "FEW_ROWS", 9)
    monkeypatch.setattr(scan, "TILE_SCORES", 28)
    monkeypatch.setattr(scan, "TILE_COLUMNS", 7)
    for name, size in {"TASK_SCORES": 500, "LEAST_TASK_ROWS": 1, "HELD_COLUMNS": 17}.items():
        monkeypatch.setattr(by_prediction, name, size)


@both_orientations
@pytest.mark.parametrize("top", [1, 2, 10, 10**9])
def test_equals_brute_force(traits, top, small_pieces):
    model, values, weights = case(traits)
    frame = model.recommend(top=top)
    assert frame.columns.tolist() == ["row", "rank", "column", "prediction"]
    assert lists_of(frame, range(len(values))) == brute_force_lists(model, weights, top)
    assert_array_equal(frame["rank"], frame.groupby("row").cumcount() + 1)
    assert_array_equal(frame.prediction, model.predict(frame.row, frame.column))


@both_orientations
def test_filters_hold_across_runs_of_columns_and_stored_histories(
    traits, small_pieces, monkeypatch
):
    model, values, weights = case(traits)
    allowed, denied = np.random.default_rng(0).random((2, *values.shape)) < [[[0.7]], [[0.2]]]
    rules = {"allow": dict(enumerate(map(np.flatnonzero, allowed)))}
    rules["deny"] = dict(enumerate(map(np.flatnonzero, denied)))
    ranked = brute_force_lists(model, weights, 10**9)
    expected = [
        [j for j in own if allowed[i, j] > denied[i, j]][:4] for i, own in enumerate(ranked)
    ]
    for small in 10**9, 0:
        monkeypatch.setattr(training_set, "SMALL", small)
        assert lists_of(altered(model).recommend(top=4, **rules), range(len(values))) == expected


def test_a_filter_does_not_load_the_entries_again(monkeypatch):
    model = altered(case("broad").model)
    expected = model.recommend(4, deny=[1])
    monkeypatch.setattr(SeenBlock, "matrix", None)
    assert model.recommend(4, deny=[1]).equals(expected)


@both_orientations
def test_ties_go_by_column_order_and_clipping_changes_no_order(traits, small_pieces):
    model, values, weights = case(traits)
    parameters = model._parts.predictor
    # Whole numbers, so that equal scores are exactly equal.
    rows, columns = (
        s._replace(means=mapped(s.means, lambda x: np.round(2 * x))) for s in parameters.sides
    )
    units = parameters.units._replace(scale=1.0, maximum=parameters.units.minimum, clip=True)
    tied = altered(
        model, rows=rows, columns=columns, training=parameters.training._replace(units=units)
    )
    frame = tied.recommend(top=9)
    assert frame.prediction.nunique() == 1
    assert lists_of(frame, range(len(values))) == brute_force_lists(tied, weights, 9)


@both_orientations
def test_chosen_rows_keep_their_order_and_unknown_rows_get_the_best_biases(traits, small_pieces):
    model, _, weights = case(traits)
    expected = brute_force_lists(model, weights, 3)
    with pytest.warns(dc.DistcompleteWarning, match="1 of 4 rows .* 'new'"):
        frame = model.recommend([30, "new", 2, 30], top=3)
    assert frame.row.tolist() == np.repeat(["30", "new", "2", "30"], 3).tolist()
    assert frame.column.tolist() == [c for k in (30, EMPTY_ROW, 2, 30) for c in expected[k]]
    with pytest.warns(dc.DistcompleteWarning, match="every row id"):
        assert model.recommend("new", top=3).column.tolist() == expected[EMPTY_ROW]


@pytest.mark.filterwarnings("ignore:.*get no list")
def test_no_candidates_and_no_rows_leave_a_header(tmp_path):
    model = dc.fit(np.arange(12.0).reshape(4, 3))
    for rows in (None, []):
        assert model.recommend(rows).shape == (0, 4)
        assert model.recommend(rows, out=tmp_path / "top.csv") == 0
        assert (tmp_path / "top.csv").read_text() == "row,rank,column,prediction\n"


def test_another_process_still_leaves_out_what_was_rated(tmp_path):
    model = case("broad").model
    model.save(tmp_path / "model")
    code = "import distcomplete as dc; print(dc.load('model').recommend(out='top.parquet'))"
    lines = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert int(lines) == 400
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "top.parquet"), model.recommend())


@pytest.mark.parametrize("shape", [(6000, 5000), (5000, 6000)])
def test_never_builds_the_dense_matrix(shape, tmp_path):
    random = np.random.default_rng(0)
    rows, columns = (np.arange(30_000) % size for size in shape)
    model = dc.fit((rows, random.permutation(columns), random.random(30_000)), max_rank=2)
    model.recommend(0)
    tracemalloc.start()
    lines = model.recommend(out=tmp_path / "top.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert lines == 10 * shape[0]
    assert peak < shape[0] * shape[1]  # less than a byte an entry


@pytest.mark.parametrize("top", [0, -1, 2.5, "3", None, True])
def test_a_bad_length_is_refused(top):
    with pytest.raises(dc.InputError, match="top"):
        case("tall").model.recommend(top=top)


@both_orientations
def test_a_cluster_gives_the_same(traits, client):
    model, values, _ = case(traits)
    pd.testing.assert_frame_equal(model.recommend(client=client), model.recommend())
    assert model.evaluate(values, top=5, client=client) == model.evaluate(values, top=5)
