"""The method `low-rank`, which is the `fill` of the first release."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import distcomplete as dc
from distcomplete.tables.learners import low_rank
from tests.model.helpers import noisy_matrix, with_holes

VALUES = noisy_matrix(120, 20)
TABLE = with_holes(VALUES, 0.2)
HOLES = np.isnan(TABLE)
UNITS = np.geomspace(1e-6, 1e9, 20)
fill = partial(dc.fill, method="low-rank")


def rmse(filled, values=VALUES, holes=HOLES):
    return np.sqrt(np.mean((filled - values)[holes] ** 2))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_holes_are_filled_well_and_cells_are_untouched(turn, monkeypatch):
    monkeypatch.setattr(low_rank, "CELLS_AT_ONCE", 500)
    table = turn(TABLE.copy())
    filled = turn(fill(table))
    assert_array_equal(turn(table), TABLE)
    assert_array_equal(filled[~HOLES], TABLE[~HOLES])
    assert rmse(filled) < 1.5 * 4  # the noise is 4, and the values spread by 22


def test_units_do_not_matter():
    assert_allclose(fill(TABLE * UNITS) / UNITS, fill(TABLE), atol=0.05)


def test_a_frame_keeps_its_labels_text_and_types():
    frame = pd.DataFrame(TABLE, index=[f"m{k % 100}" for k in range(120)]).add_prefix("c")
    frame.insert(3, "note", ["x", None, "007"] * 40)
    frame = frame.assign(whole=np.arange(120) % 7, c0=frame.c0.astype("float32"))
    filled = fill(frame)
    assert not filled.drop(columns="note").isna().any(axis=None)
    pd.testing.assert_frame_equal(filled.where(frame.notna().to_numpy()), frame, check_exact=True)


def test_a_file_keeps_the_spelling_of_its_cells(tmp_path):
    cells = [
        [f"{k:04}", *("" if np.isnan(v) else f"{v:.3f}" for v in row), "Ts65Dn"]
        for k, row in enumerate(TABLE)
    ]
    header = ["id", *(f"c{k}" for k in range(20)), "genotype"]
    (tmp_path / "in.csv").write_text("\n".join(map(",".join, [header, *cells])))
    _, summary = fill(tmp_path / "in.csv", out=tmp_path / "out.csv", return_summary=True)
    written = pd.read_csv(tmp_path / "out.csv", dtype=str)
    given = np.array(cells)
    assert written.columns.tolist() == header
    assert_array_equal(written.to_numpy()[given != ""], given[given != ""])
    assert rmse(written.iloc[:, 1:-1].to_numpy(float)) < 6
    assert json.loads(json.dumps(summary))["filled"] == HOLES.sum()
    assert summary["model"]["entries"] == (~HOLES).sum()


def test_fills_respect_a_scale_a_sign_and_a_constant():
    values = VALUES.copy()
    values[:, :5] = np.clip(np.round(values[:, :5] / 10), 1, 5)
    values[:, 5:10] = np.exp(values[:, 5:10] / 15)
    values[:, 10] = 0.1
    table = np.where(HOLES, np.nan, values)
    filled, free = fill(table), fill(table, clip=False)
    assert filled[:, :5].min() == 1 > free[:, :5].min()
    assert filled[:, :5].max() == 5 < free[:, :5].max()
    assert filled[:, 5:10].min() >= 0 > free[:, 5:10].min()
    assert (filled[:, 10] == 0.1).all()
    assert_array_equal(fill(table, clip=True).max(axis=0), np.nanmax(table, axis=0))


@pytest.mark.parametrize("noise", [0.0, 0.25])
def test_a_fill_leaves_the_observed_range_where_the_data_says_so(noise):
    values = noisy_matrix(200, 20, noise=noise)
    values[0] = values[1] + 8 * (values[1] - values[0])
    table = with_holes(values, 0.1)
    column = np.argmax(values[0])
    table[0, column] = np.nan
    assert values[0, column] > 1.5 * np.nanmax(table[:, column])
    filled = fill(table)[0, column]
    assert 1.3 * np.nanmax(table[:, column]) < filled < 1.1 * values[0, column]


def test_an_empty_row_gets_the_column_means():
    table = np.vstack([TABLE, np.full(20, np.nan)])
    with pytest.warns(dc.DistcompleteWarning, match=r"1 row has no value at all \(120\)"):
        assert_allclose(fill(table)[-1], np.nanmean(TABLE, axis=0))


def test_an_empty_column_is_filled_only_where_the_others_share_a_scale():
    frame = pd.DataFrame(TABLE).add_prefix("c").assign(blank=np.nan)
    with pytest.warns(dc.DistcompleteWarning, match="'blank'.*rows' means"):
        filled = fill(frame)
    assert_allclose(filled.blank, filled.drop(columns="blank").mean(axis=1))
    with pytest.warns(dc.DistcompleteWarning, match="'blank'.*left empty"):
        _, summary = fill(frame * np.r_[UNITS, 1], return_summary=True)
    assert (summary["filled"], summary["unfilled"]) == (HOLES.sum(), 120)


@pytest.mark.filterwarnings("ignore::distcomplete.DistcompleteWarning")
@pytest.mark.parametrize(
    "table", [[[1, np.nan]], [[1], [np.nan], [3]], [[1, 2], [3, np.nan]], [[1, 2], [3, 4]]], ids=str
)
def test_tiny_tables_stay_in_range(table):
    filled = fill(np.array(table, float))
    assert ((filled >= 1) & (filled <= 4)).all()


def test_bad_requests_are_refused_before_any_fit(tmp_path):
    with pytest.raises(dc.InputError, match="no number"):
        fill(np.full((3, 3), np.nan))
    with pytest.raises(dc.InputError, match="did you mean 'max_rank'"):
        fill(VALUES, maxrank=2)
    with pytest.raises(dc.InputError, match="must end in"):
        fill(TABLE, out=tmp_path / "out.doc", callbacks=[pytest.fail])


def test_a_cluster_gives_the_same(client):
    assert_allclose(fill(TABLE, client=client), fill(TABLE), atol=1e-3)


def test_an_option_of_the_fit_asks_for_it_alone():
    assert_array_equal(dc.fill(TABLE, max_rank=2, missing=99), fill(TABLE, max_rank=2))
    records = []
    assert_array_equal(dc.fill(TABLE, callbacks=[records.append]), fill(TABLE))
    assert [each["iteration"] for each in records] == list(range(1, len(records) + 1))
