import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import distcomplete as dc
from distcomplete.model.writing import write_factors, write_predictions
from distcomplete.ratings import export
from tests.model.helpers import both_orientations, case, dense, entries


@both_orientations
@pytest.mark.parametrize("options", [{}, {"biases": False}, {"max_rank": 0}], ids=str)
def test_the_stated_formula_and_the_lazy_array_reproduce_predict(traits, options):
    model, _, weights = case(traits, **options)
    rows, columns, facts = model.factors("rows"), model.factors("columns"), model.summary
    left, right = (side.filter(like="factor_").to_numpy() for side in (rows, columns))
    matrix = facts["offset"] + np.add.outer(rows.bias.values, columns.bias.values) + left @ right.T
    if facts["clipped"]:
        matrix = matrix.clip(facts["minimum"], facts["maximum"])
    known = np.ix_(weights.any(axis=1), weights.any(axis=0))
    assert_allclose(matrix[known], dense(model)[known], atol=1e-9)
    assert_allclose(model.to_dask(chunks=(17, 13)).compute(), dense(model), atol=1e-9)


def test_the_lazy_array_goes_to_zarr(tmp_path):
    model = case("tall").model
    matrix = model.to_dask(chunks=32)
    assert (matrix.chunksize, matrix.dtype) == ((32, 32), np.float64)
    matrix.to_zarr(tmp_path / "matrix.zarr")
    assert_allclose(da.from_zarr(tmp_path / "matrix.zarr"), dense(model), atol=1e-9)
    with pytest.raises(dc.InputError, match="chunks"):
        model.to_dask(chunks=(1, 2, 3))


def test_factors_are_written_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "CELLS_AT_ONCE", 50)
    model = case("tall").model
    assert write_factors(model, "columns", tmp_path / "factors.csv") == 40
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "factors.csv"), model.factors("columns"))
    with pytest.raises(dc.InputError, match="'rows' or 'columns'"):
        model.factors("users")


@pytest.mark.parametrize(("name", "read"), [("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet)])
def test_predictions_keep_the_order_of_the_pairs(name, read, tmp_path):
    model = case("broad").model
    (tmp_path / "pairs.csv").write_text("user,item\n9,2\n1,7\nnew,2\n9,2\n")
    counts = write_predictions(model, tmp_path / "pairs.csv", tmp_path / name, level=0.5)
    frame, pairs = read(tmp_path / name), (["9", "1", "new", "9"], [2, 7, 2, 2])
    assert counts == {"entries": 4, "cold": 1}
    assert frame.columns.tolist() == ["row", "column", "prediction", "cold", "lower", "upper"]
    assert (frame.row.tolist(), frame.column.tolist()) == pairs
    assert frame.cold.tolist() == [False, False, True, False]
    assert_allclose(frame.prediction, model.predict(*pairs))
    assert_allclose([frame.lower, frame.upper], model.interval(*pairs, level=0.5))


@both_orientations
def test_the_pairs_may_be_a_store(traits, tmp_path):
    model, values, weights = case(traits)
    dc.read(entries(values, weights), store=tmp_path / "store")
    write_predictions(model, tmp_path / "store", tmp_path / "out.parquet")
    frame = pd.read_parquet(tmp_path / "out.parquet").sort_values(["row", "column"])
    assert_array_equal(frame.prediction, dense(model)[weights > 0])


def test_unknown_ids_are_judged_on_the_whole_input(tmp_path):
    model, folder = case("tall").model, tmp_path / "pairs"
    folder.mkdir()
    for name in "ab":
        (folder / f"{name}.csv").write_text(f"row,column\n{name},1\n")
    with pytest.warns(dc.DistcompleteWarning, match="every row id .* 'a'") as caught:
        write_predictions(model, folder, tmp_path / "out.csv")
    assert len(caught) == 1
    (folder / "c.csv").write_text("row,column\n1,1\n")
    with warnings.catch_warnings(action="error", category=dc.DistcompleteWarning):
        assert write_predictions(model, folder, tmp_path / "out.csv") == {"entries": 3, "cold": 2}


def test_a_bad_line_leaves_the_earlier_output(tmp_path):
    folder, out = tmp_path / "pairs", tmp_path / "out.csv"
    folder.mkdir()
    (folder / "a.csv").write_text("row,column\n1,1\n")
    (folder / "b.csv").write_text("row,column\n1,1\n,2\n")
    out.write_text("earlier")
    with pytest.raises(dc.InputError, match=r"b\.csv"):
        write_predictions(case("tall").model, folder, out)
    assert out.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "pairs"]
