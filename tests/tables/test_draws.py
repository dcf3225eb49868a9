"""Multiple imputation."""

import pickle

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.tables.hidden import masks
from distcomplete.tables.layout import census

RANDOM = np.random.default_rng(0)
X, Z = RANDOM.normal(size=(2, 500))
WHOLE = pd.DataFrame({"x": X, "twin": X + 0.3 * Z, "y": X + RANDOM.normal(size=500)})
WHOLE["side"] = np.where(X + RANDOM.normal(size=500) > 0, "high", "low")
WHOLE["again"] = WHOLE.side
TABLE = WHOLE.copy()
TABLE.loc[:249, ["x", "twin"]] = TABLE.loc[150:299, ["side", "again"]] = np.nan


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)


def test_draws_keep_the_slope_the_spread_and_the_ties_within_a_row():
    imputer = pickle.loads(pickle.dumps(dc.TableImputer(categories=True).fit(TABLE)))
    tables = imputer.draw(TABLE, 30)
    slopes = [np.polyfit(each.x, each.y, 1)[0] for each in [*tables, imputer.transform(TABLE)]]
    assert abs(np.mean(slopes[:-1]) - 1) < 0.1 < slopes[-1] - 1
    drawn = pd.concat(each[150:250] for each in tables)
    assert 0.85 < drawn.x.std() < 1.15 and 0.2 < (drawn.twin - drawn.x).std() < 0.45
    assert (
        (drawn.side == drawn.again).mean()
        > 0.85
        > (tables[0].side == tables[1].side)[150:300].mean()
    )
    # The mean of the holes varies by more than their noise alone would make it.
    holes = np.array([each.x[:250] for each in tables])
    assert holes.mean(axis=1).var() > 1.2 * holes.var(axis=0).mean() / 250
    pd.testing.assert_frame_equal(tables[3].where(TABLE.notna()), TABLE)


def test_the_file_holds_the_draws_one_under_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(census, "ROWS", 300)
    TABLE.iloc[:, :3].to_csv("t.csv", index=False)
    assert (
        main(
            [
                "fill",
                "t.csv",
                "--out",
                "o.csv",
                "--cells",
                "c.csv",
                "--draws",
                "2",
                "--report",
                "r.html",
            ]
        )
        == 0
    )
    written, tables = pd.read_csv("o.csv"), dc.fill("t.csv", draws=2)
    assert (
        written.pop("draw").tolist() == pd.read_csv("c.csv").draw.tolist() == [1] * 500 + [2] * 500
    )
    pd.testing.assert_frame_equal(written, pd.concat(tables, ignore_index=True))
    assert (tables[0].x != tables[1].x).sum() == 250
    with pytest.raises(dc.InputError, match="another file"):
        dc.fill("t.csv", out="t.csv", draws=2)
    with pytest.raises(dc.InputError, match="rename"):
        dc.fill(TABLE.assign(draw=1), out="o.csv", draws=2)


def test_a_wide_table_gets_noise_as_large_as_its_errors():
    whole = RANDOM.normal(size=(40, 1)) + RANDOM.normal(0, 0.5, (40, 260))
    holes = RANDOM.random(whole.shape) < 0.2
    first, second = dc.fill(np.where(holes, np.nan, whole), draws=2)
    assert 0.4 < (first - second)[holes].std() / np.sqrt(2) < 0.65
