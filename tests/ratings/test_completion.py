import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.ratings import completion
from distcomplete.store.labelled import Variable
from tests.model.helpers import all_pairs, blocks, both_orientations, case, dense, entries


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    sizes = {"TILE_CELLS": 600, "CHUNK_COLUMNS": 32, "ZARR_TILES": 2, "TABLE_TILES": 2}
    for name, size in sizes.items():
        monkeypatch.setattr(completion, name, size)


def opened(path):
    if path.suffix == ".zarr":
        return xarray.open_zarr(path, chunks=None).load()
    read = pd.read_parquet if path.suffix == ".parquet" else pd.read_csv
    return read(path).set_index(["row", "column"]).to_xarray()


@both_orientations
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["out.zarr", "out.parquet", "out.csv"])
def test_every_cell_is_its_prediction_or_what_was_observed(traits, name, tmp_path):
    model, values, weights = case(traits)
    with blocks(3):
        observed = dc.read(entries(values, weights)[:3])
    assert model.complete(tmp_path / name, 0.8, observed) == values.size
    found, pairs = opened(tmp_path / name), all_pairs(model.shape)
    expected = model.predict(*pairs), *model.interval(*pairs, 0.8)
    for variable, own in zip(completion.NAMES, expected, strict=True):
        expected = np.where(weights, values, own.reshape(model.shape))
        assert_allclose(found[variable], expected, atol=1e-6 * values.std())
    model.complete(tmp_path / name)
    assert list(opened(tmp_path / name)) == ["value"]
    assert_allclose(opened(tmp_path / name).value, dense(model), atol=1e-9)
    assert [each.name for each in tmp_path.iterdir()] == [name]


def test_the_command_keeps_text_ids_and_rows_that_were_folded_in(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = case("tall").model.fold_in((["Åsa", "007"], [1, 2], [20.0, 30.0]))
    model.save("model.zarr")
    (tmp_path / "seen.csv").write_text("user,item,rating\n007,2,4.37\n12,4,0\nnobody,4,1\n")
    assert main(["complete", "model.zarr", "--out", "out.zarr", "--keep", "seen.csv"]) == 0
    errors, found = capsys.readouterr().err, opened(tmp_path / "out.zarr").value
    assert "3,680 cells will take about 28.75 kiB" in errors and "keep: 1 entries" in errors
    assert found.row.values.tolist() == model.row_ids.tolist()
    assert [found.sel(row="007", column=2), found.sel(row="12", column=4)] == [4.37, 0]
    assert found.sel(row="Åsa", column=9) == pytest.approx(model.predict("Åsa", 9)[0])
    for out in "model.zarr", "seen.csv", "out.txt":
        assert main(f"complete model.zarr --out {out} --keep seen.csv".split()) == 2
    assert dc.load("model.zarr").shape == model.shape


def test_workers_write_the_same_also_to_object_storage(tmp_path, client, s3_path):
    model = case("broad").model
    model.complete(tmp_path / "out.zarr", client=client)
    model.complete(f"{s3_path}/out.zarr")
    assert_allclose(opened(tmp_path / "out.zarr").value, dense(model), atol=1e-9)
    assert_array_equal(
        xarray.open_zarr(f"{s3_path}/out.zarr").value, opened(tmp_path / "out.zarr").value
    )
    with pytest.raises(dc.InputError, match="use a new name"):
        model.complete(f"{s3_path}/out.zarr")


def test_a_failed_or_killed_write_leaves_the_earlier_matrix(tmp_path, monkeypatch):
    model, out = case("tall").model, tmp_path / "out.zarr"
    model.complete(out)
    code = (
        "import os; from distcomplete.store.labelled import labelled_group\n"
        f"with labelled_group({str(out)!r}, [], {{}}): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert len(list(tmp_path.iterdir())) == 2
    monkeypatch.setattr(Variable, "put", None)
    with pytest.raises(TypeError):
        case("broad").model.complete(out)
    assert list(tmp_path.iterdir()) == [out] and opened(out).value.shape == model.shape


@pytest.mark.parametrize("name", ["out.zarr", "out.parquet", "out.csv.gz"])
def test_an_output_that_the_disk_cannot_hold_is_refused(name, tmp_path, monkeypatch):
    model, usage = case("tall").model, shutil.disk_usage(tmp_path)
    monkeypatch.setattr(completion, "TILE_CELLS", 2000)
    model.complete(tmp_path / name)
    files = [tmp_path / name, *(tmp_path / name).rglob("*")]
    size = sum(each.stat().st_size for each in files if each.is_file())
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=size // 3))
    with pytest.raises(dc.InputError, match=r"needs about .* the disk has"):
        model.complete(tmp_path / name)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=3 * size // 2))
    model.complete(tmp_path / name)
