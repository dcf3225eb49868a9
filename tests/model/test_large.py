"""Models whose sides are read in pages. Pages are made tiny, and a whole model is the reference."""

import gc
import pickle
import shutil
import subprocess
import sys
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import distcomplete as dc
from distcomplete.blocked import paged
from distcomplete.linalg.inference import Posterior
from distcomplete.lists import tasks
from distcomplete.model.writing import write_factors, write_predictions
from distcomplete.ratings import export, intervals
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.assembly import Fitted, side_of
from distcomplete.store.archive import ArchiveWriter
from distcomplete.training import batches, pages, scratch
from distcomplete.training.ids import KnownIds
from tests.model import helpers
from tests.model.helpers import all_pairs, both_orientations, case, dense, entries

pytestmark = pytest.mark.filterwarnings("ignore:the fit did not converge")


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr(pages, "SHORT", 20)
    monkeypatch.setattr(pages, "PAGE_IDS", 32)
    monkeypatch.setattr(intervals, "STORED_RUN", 11)
    monkeypatch.setattr(tasks, "FEW_ROWS", 15)
    monkeypatch.setattr(export, "CELLS_AT_ONCE", 100)


def lazy_copy(model, path):
    model.save(path)
    loaded = dc.load(path)
    assert not any(each.means.in_memory for each in loaded._parts.predictor.sides)
    return loaded


def assert_alike(found, expected, data):
    pairs = all_pairs(expected.shape)
    assert found.summary == expected.summary
    assert_array_equal(found.row_ids, expected.row_ids)
    assert_allclose(dense(found), dense(expected), atol=1e-3)
    assert_allclose(found.interval(*pairs), expected.interval(*pairs), atol=1e-3)
    pd.testing.assert_frame_equal(found.recommend(top=4), expected.recommend(top=4), atol=1e-3)
    assert found.evaluate(data, top=4) == pytest.approx(expected.evaluate(data, top=4), rel=1e-5)
    filtered = (each.recommend(top=4, deny=[0, 1]) for each in (found, expected))
    pd.testing.assert_frame_equal(*filtered, atol=1e-3)
    pd.testing.assert_frame_equal(found.similar(top=2), expected.similar(top=2), atol=1e-3)


@pytest.mark.parametrize("traits", ["tall whole", "broad variances", "broad weighted"])
def test_a_model_in_pages_does_what_a_whole_one_does(traits, tmp_path):
    whole, values, weights = case(traits)
    lazy = lazy_copy(whole, tmp_path / "model")
    with helpers.blocks(4):
        data = dc.read(entries(values, weights == 0)[:3])
    assert_alike(lazy, whole, data)
    assert_alike(pickle.loads(pickle.dumps(lazy)), whole, data)
    pd.testing.assert_frame_equal(lazy.factors("rows"), whole.factors("rows"))
    assert write_factors(lazy, "columns", tmp_path / "out.parquet") == whole.shape[1]
    assert pd.read_parquet(tmp_path / "out.parquet").equals(whole.factors("columns"))
    assert_allclose(lazy.to_dask(chunks=(23, 29))[1::2].compute(), dense(whole)[1::2], atol=1e-9)
    assert_allclose(lazy.singular_values, whole.singular_values, rtol=1e-6)
    lazy.truncate(2).save(tmp_path / "short")
    assert_allclose(dense(dc.load(tmp_path / "short")), dense(whole.truncate(2)), atol=1e-3)
    assert lazy.predict([], []).shape == (0,) and lazy.recommend([]).shape == (0, 4)

    new = entries(values[:4, 6:] + 3, weights[4:8, 6:], first_row=len(values) - 2)
    new = new[0], new[1] + 6, *new[2:]
    grown = lazy.fold_in(new)
    assert_alike(grown, whole.fold_in(new), data)
    grown.save(tmp_path / "model")  # over the archive that it reads
    assert_alike(grown, whole.fold_in(new), data)


def test_a_text_id_joins_pages_of_integers(tmp_path):
    whole, new = case("tall").model, (["ada", "7"], [1, 2], [20.0, 30.0])
    grown = lazy_copy(whole, tmp_path / "model").fold_in(new)
    asked = ["ada", "7", "89", "10"], [1, 2, 3, 4]
    for model in grown, lazy_copy(grown, tmp_path / "grown"):
        assert_allclose(model.predict(*asked), whole.fold_in(new).predict(*asked))
        assert not model.is_cold(*asked).any()


def test_intervals_from_two_stored_sides_match_dense_algebra(tmp_path):
    model = lazy_copy(case("tall", clip=False).model, tmp_path / "model")
    numbers, identity = model._parts.predictor, np.eye(model.rank + 1)
    left, right = (
        (s.means.whole(), s.variances.whole()[..., None] * identity) for s in numbers.sides
    )
    expected = np.sqrt(helpers.entry_variances(*left, *right) + numbers.noise) * numbers.units.scale
    for shape in (80, 5), (5, 30):
        rows, columns = (each + 6 for each in all_pairs(shape))
        found = intervals.deviations(numbers, rows, columns)
        assert_allclose(found, expected[rows, columns], rtol=1e-4)


@pytest.fixture
def reads(monkeypatch):
    """Of each array's pages, with nothing cached."""
    counts, read = Counter(), paged.StoredPage._checked
    monkeypatch.setattr(paged, "CACHE_BYTES", 0)
    monkeypatch.setattr(
        paged.StoredPage, "_checked", lambda page: counts.update([page.key[2:]]) or read(page)
    )
    return counts


def test_only_the_pages_that_are_needed_are_read(tmp_path, reads):
    model = lazy_copy(case("tall").model, tmp_path / "model")
    assert model.summary["entries"] and repr(model) and not reads
    model.predict(70, 35)
    assert {group for group, array in reads if array == "means"} == {"rows-00002", "columns-00001"}


def test_small_blocks_and_files_share_the_reading_of_a_side(tmp_path, reads, monkeypatch):
    whole = case("tall").model
    model, folder = lazy_copy(whole, tmp_path / "model"), tmp_path / "pairs"
    rows = np.arange(90)
    pairs = pd.DataFrame({"row": rows, "column": 7 * rows % 40, "value": 1.0})
    folder.mkdir()
    for part in range(9):
        pairs[10 * part : 10 * part + 10].to_csv(folder / f"{part}.csv", index=False)
    with helpers.blocks(9):
        data = dc.read(pairs)
    model.evaluate(data, level=None)
    write_predictions(model, folder, tmp_path / "out.csv")
    assert reads["columns-00000", "means"] == 2
    found = pd.read_csv(tmp_path / "out.csv").prediction
    assert_allclose(found, whole.predict(pairs.row, pairs.column))
    monkeypatch.setattr(batches, "MOST_ENTRIES", 30)
    assert model.evaluate(data) == pytest.approx(whole.evaluate(data))


@both_orientations
def test_workers_write_the_model_and_read_a_warm_start(traits, tmp_path, client):
    table = helpers.with_holes(case(traits).values, 0.5)
    with helpers.blocks(3):
        data = dc.read(table, store=tmp_path / "store")
    options, waiting = {"refine": True, "max_iter": 6}, tmp_path / f"store{scratch.SUFFIX}"
    whole, model = dc.fit(data, **options), dc.fit(data, client=client, **options)
    assert not any(each.means.in_memory for each in model._parts.predictor.sides)
    assert_allclose(dense(model), dense(whole), atol=1e-6)
    warm = dc.fit(data, client=client, warm_start=model, **options)
    assert_allclose(dense(warm), dense(dc.fit(data, warm_start=whole, **options)), atol=1e-6)
    assert len(list(waiting.iterdir())) == 4  # two sides of two models

    matrix = model.to_dask()
    model.save(tmp_path / "model", client=client)
    del warm
    gc.collect()
    assert_allclose(matrix.compute(scheduler="threads"), dense(model), atol=1e-6)
    assert len(list(waiting.iterdir())) == 2
    del matrix
    gc.collect()
    assert not waiting.exists()
    assert model.evaluate(data, top=3, client=client) == pytest.approx(whole.evaluate(data, top=3))
    shutil.rmtree(tmp_path / "store")
    pd.testing.assert_frame_equal(model.recommend(client=client), whole.recommend())


def test_panels_with_variances_are_stored_or_else_collected(tmp_path, client):
    engine, bounds = Engine(client), np.array([0, 35, 35, 40])
    vocabulary, counts = case("tall").model._parts.training.columns.vocabulary, np.arange(40) % 5
    means, variances = np.random.default_rng(0).random((2, 40, 3), np.float32)
    panels = map(Posterior, np.split(means, bounds[1:-1]), np.split(variances, bounds[1:-1]))
    side = SimpleNamespace(bounds=bounds, counts=engine.spread(np.split(counts, bounds[1:-1])))
    fitted = Fitted(vocabulary, side, engine.spread(panels))
    stored = side_of(fitted, engine, str(tmp_path / "store"))
    (tmp_path / "file").touch()
    with pytest.warns(dc.DistcompleteWarning, match="held in memory"):
        held = side_of(fitted, engine, str(tmp_path / "file" / "store"))
    assert held.tables["means"].in_memory and stored.tables["means"].bounds.tolist() == [
        0,
        32,
        35,
        40,
    ]
    for each in stored, held:
        assert_array_equal(each.tables["means"].whole(), means * (counts > 0)[:, None])
        assert_array_equal(each.tables["variances"].whole(), variances)
        assert_array_equal(
            KnownIds.of(each).locate(vocabulary.ids), np.where(counts, np.arange(40), -1)
        )


def test_what_a_killed_process_left_beside_the_store_is_deleted(tmp_path):
    store = str(tmp_path / "store")
    code = (
        "import os; from distcomplete.training.scratch import writing_beside\n"
        f"with writing_beside({store!r}) as held: os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    (orphan,) = (tmp_path / f"store{scratch.SUFFIX}").iterdir()
    with scratch.writing_beside(store) as (writer, _):
        assert isinstance(writer, ArchiveWriter) and not orphan.exists()


def test_a_model_whose_archive_was_replaced_says_so(tmp_path):
    model = lazy_copy(case("tall").model, tmp_path / "model")
    case("broad").model.save(tmp_path / "model")
    with pytest.raises(dc.StoreError, match="replaced"):
        model.predict(0, 0)
