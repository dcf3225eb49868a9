import doctest
import inspect
import io
import pickle
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal

import distcomplete as dc
from distcomplete.linalg import inference
from distcomplete.linalg.calibration import half_widths
from distcomplete.model import storage
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.training import training_set
from tests.model import helpers
from tests.model.helpers import EMPTY_COLUMN, EMPTY_ROW, all_pairs, case, dense, every_case

ID_KINDS = {
    "sparse": [3 + 1000 * k for k in range(12)],
    "beyond doubles": [2**53 + 1 + k for k in range(12)],
    "beyond int64": [2**64 - 1 - k for k in range(12)],
    "text": ["7", "007", "07", "7.0", "é", "a,b", *"cdefgh"],
}


def labelled(ids):
    """Each row has a level of its own, so that a mistaken id shows."""
    rows, columns = all_pairs((len(ids), 30))
    frame = pd.DataFrame({"row": pd.Series(ids)[rows].array, "column": columns})
    return frame.assign(value=10.0 * rows + np.sin(columns))


@pytest.mark.parametrize("ids", ID_KINDS.values(), ids=ID_KINDS)
def test_ids_come_back_as_they_went_in(ids, tmp_path):
    dc.fit(labelled(ids)).save(tmp_path / "model")
    model = dc.load(tmp_path / "model")
    assert model.row_ids.tolist() == model.factors("rows")["id"].tolist() == sorted(ids)
    assert_allclose(model.predict(ids, 0), 10.0 * np.arange(12), atol=0.5)
    assert model.predict(ids[1], 0) == pytest.approx([10], abs=0.5)
    newcomer = model.fold_in((["new"], [0], [5.0]))
    assert_allclose(newcomer.predict(ids, 0), model.predict(ids, 0))


def test_text_and_integer_ids_match_either_way(tmp_path):
    frame = labelled(ID_KINDS["sparse"])
    frame.to_csv(tmp_path / "ratings.csv", index=False)
    for source in (tmp_path / "ratings.csv", frame.astype({"row": str, "column": str})):
        model = dc.fit(source)
        for rows, columns in (([1003, 2003], [0, 0]), (["1003", "2003"], ["0", "0"])):
            assert_allclose(model.predict(rows, columns), [10, 20], atol=0.5)
        assert model.is_cold(["01003", "1003"], 0).tolist() == [True, False]


def test_says_so_if_every_id_is_unknown():
    model = case("tall").model
    with pytest.warns(dc.DistcompleteWarning, match="every row id .* 'x'"):
        model.predict(["x", "y"], [0, 1])
    with warnings.catch_warnings(action="error"):
        model.predict(["x", "0"], [0, 1])


@pytest.mark.parametrize("options", [{}, {"biases": False}, {"refine": False}], ids=str)
@helpers.both_orientations
def test_an_unknown_id_gets_the_mean_plus_the_known_bias(traits, options):
    model, values, weights = case(traits, **options)
    mean, row, column = values[weights > 0].mean(), model.factors("rows"), model.factors("columns")
    pairs = [0, 0, -1, EMPTY_ROW, -1, 0], [-1, EMPTY_COLUMN, 1, 1, -1, 1]
    biases = [row.bias[0], row.bias[0], column.bias[1], column.bias[1], 0]
    assert_allclose(model.predict(*pairs)[:5], mean + np.array(biases))
    assert model.is_cold(*pairs).tolist() == [True] * 5 + [False]


def test_shapes_of_ids():
    model = case("tall").model
    expected = dense(model)[2, :3]
    for row in (2, "2", np.int32(2), np.array(2), [2, 2, 2], pd.Series([2.0] * 3)):
        assert_array_equal(model.predict(row, range(3)), expected)
    assert model.predict([], []).shape == model.interval([], [])[0].shape == (0,)
    for rows in ([1, 2], [[1, 2, 3]], [1, None, 2], None, [1.5, 2, 3]):
        with pytest.raises(dc.InputError):
            model.predict(rows, [1, 2, 3])


@every_case
def test_intervals_match_dense_algebra(traits, monkeypatch):
    model, _, weights = case(traits, clip=False)
    parameters = model._parts.predictor
    assert helpers.independent(model) == ("whole" not in traits)
    monkeypatch.setattr(inference, "RUN_BYTES", 1024)
    monkeypatch.setattr(inference, "TILE_BYTES", 2048)
    sides = parameters.rows, parameters.columns
    spreads = helpers.covariances(model, weights)
    for side, spread, empty in zip(sides, spreads, (EMPTY_ROW, EMPTY_COLUMN), strict=True):
        spread[empty] = helpers.inverse(side.prior.precision, model)
    left, right = (side.means.whole() for side in sides)
    variances = helpers.entry_variances(left, spreads[0], right, spreads[1])
    noises = np.outer(*(side.noises(np.arange(len(side.means))) for side in sides))
    reach = np.sqrt(variances + parameters.noise * noises)
    order = np.random.default_rng(0).permutation(weights.size)
    rows, columns = (each[order] for each in all_pairs(model.shape))
    lower, upper = model.interval(rows, columns, 0.8)
    levels = (model.predict(rows, columns) - parameters.units.offset) / parameters.units.scale
    reach = reach[rows, columns] * half_widths(parameters.calibration, 0.8, levels)
    assert_allclose((upper - lower) / 2, parameters.units.scale * reach, rtol=2e-3)
    assert_allclose((upper + lower) / 2, model.predict(rows, columns), atol=1e-9)


@pytest.mark.parametrize("refine", [True, False])
def test_intervals_cover_what_they_say(refine):
    values = helpers.noisy_matrix(500, 80)
    table = helpers.with_holes(values, 0.6)
    rows, columns = np.nonzero(np.isnan(table))
    lower, upper = dc.fit(table, refine=refine).interval(rows, columns)
    covered = (lower <= values[rows, columns]) & (values[rows, columns] <= upper)
    assert 0.87 < covered.mean() < 0.93


@pytest.mark.parametrize("level", [0, 1, 90, float("nan"), "0.9", None])
def test_a_bad_level_is_refused(level):
    with pytest.raises(dc.InputError, match="between 0 and 1"):
        case("tall").model.interval(0, 0, level)


@helpers.both_orientations
@pytest.mark.parametrize("rank", [0, 1, 2])
def test_truncation_matches_a_dense_svd(traits, rank):
    model = case(traits, clip=False).model
    rows, columns = (model.factors(side).to_numpy(float)[:, 2:] for side in ("rows", "columns"))
    left, values, right = np.linalg.svd(rows @ columns.T)
    assert_allclose(model.singular_values, values[: model.rank], atol=1e-5 * values[0])
    expected = dense(model) - rows @ columns.T + (left[:, :rank] * values[:rank]) @ right[:rank]
    truncated = model.truncate(rank)
    assert truncated.rank == len(truncated.singular_values) == rank
    assert_allclose(dense(truncated), expected, atol=1e-3)
    with pytest.raises(dc.InputError, match="no intervals"):
        truncated.interval(0, 0)


def assert_same(first, second):
    pairs = all_pairs(first.shape)
    assert first.summary == second.summary and first.history == second.history
    assert_array_equal(first.predict(*pairs), second.predict(*pairs))
    assert_array_equal(first.interval(*pairs), second.interval(*pairs))
    pd.testing.assert_frame_equal(first.recommend(), second.recommend())


@every_case
def test_saving_and_pickling_change_nothing(traits, tmp_path):
    model, values, weights = case(traits)
    model = model.fold_in(helpers.entries(values[:2], weights[:2], first_row=len(values)))
    model.save(tmp_path / "model")
    assert_same(model, dc.load(tmp_path / "model"))
    assert_same(model, pickle.loads(pickle.dumps(model)))


def test_a_pickle_names_one_class_and_has_a_version(monkeypatch):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    pickled = pickle.dumps(case("broad").model)
    Recorder(io.BytesIO(pickled)).load()
    foreign = {each for each in named if not each[0].startswith("numpy")}
    assert foreign == {("distcomplete.model.model", "Model")}
    monkeypatch.setattr(storage, "VERSION", storage.VERSION - 1)
    with pytest.raises(dc.StoreError, match="newer than this release"):
        pickle.loads(pickled)


def test_changing_the_history_does_not_change_the_model():
    model = case("tall").model
    model.history[0]["rank"] = -1
    model.history.clear()
    assert model.history[0]["rank"] >= 0


def test_every_method_documents_its_parameters_and_its_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    methods = [m for n, m in vars(dc.Model).items() if inspect.isfunction(m) and n[0] != "_"]
    for method in methods:
        parameters, examples = method.__doc__.split("Parameters\n")[1].split("Examples\n")
        assert all(name in parameters for name in list(inspect.signature(method).parameters)[1:])
        assert f"model.{method.__name__}(" in examples
    text = "\n".join(inspect.getdoc(each) + "\n" for each in (dc.Model, *methods))
    examples = doctest.DocTestParser().get_doctest(text, {}, "Model", None, None)
    assert not doctest.DocTestRunner().run(examples).failed


def test_a_large_model_outlives_the_store_that_it_came_from(tmp_path, monkeypatch):
    monkeypatch.setattr(training_set, "SMALL", 0)
    original, path = pickle.loads(pickle.dumps(case("tall").model)), tmp_path / "model"
    original.save(path)
    model = dc.load(path)
    for _ in range(3):
        model.save(path)
    pickled = pickle.dumps(model)
    shutil.rmtree(path)
    assert_same(case("tall").model, pickle.loads(pickled))


@pytest.mark.filterwarnings("ignore:.*get no list")
def test_a_saved_model_outlives_the_observations_of_a_cluster_fit(tmp_path, client):
    table = helpers.with_holes(helpers.noisy_matrix(30, 10), 0.3)
    model = dc.fit(dc.read(table, store=tmp_path / "store"), client=client, max_rank=1)
    model.save(tmp_path / "model")
    shutil.rmtree(tmp_path / "store")
    assert len(model.recommend()) == np.isnan(table).sum()


@pytest.mark.filterwarnings("ignore::distcomplete.DistcompleteWarning")
@pytest.mark.parametrize(
    "table",
    [
        [[2.0]],
        [[1, 2, np.nan, 4]],
        [[1], [np.nan], [3]],
        helpers.with_holes(np.ones((30, 20)), 0.3),
    ],
    ids=["one cell", "one row", "one column", "constant"],
)
def test_everything_works_on_a_degenerate_matrix(table, tmp_path):
    table = np.array(table)
    dc.fit(table, feedback="explicit").save(tmp_path / "model")
    model = dc.load(tmp_path / "model").fold_in(([99], [0], [1.0]))
    assert np.isfinite(model.interval([0, 99, -1], [0, 0, -1])).all()
    assert np.isfinite(model.to_dask().compute()).all()
    assert np.isfinite(model.recommend().prediction).all()
    assert np.isfinite([model.evaluate(table, top=2)[key] for key in ("nmae", "width")]).all()


def test_fits_in_several_threads_agree():
    table = helpers.with_holes(helpers.noisy_matrix(60, 30), 0.4)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: dense(dc.fit(table)), range(4)))
    assert_allclose(results, [dense(dc.fit(table))] * 4)


def test_overlapping_limits_on_blas_are_lifted_by_the_last():
    first, second = single_threaded_blas(), single_threaded_blas()
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert 1 in [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        second.__exit__(None, None, None)
        assert threadpoolctl.threadpool_info() == before


def test_the_api_imports_nothing_heavy():
    heavy = {"pandas", "scipy.sparse", "dask.array", "distributed", "sklearn"}
    code = f"import sys, distcomplete.api; print(*{heavy} & sys.modules.keys())"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()
