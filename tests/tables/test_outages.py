"""Series whose holes come in runs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.tables.encoding import Cells, Schema
from distcomplete.tables.hidden import masks
from distcomplete.tables.layout import census
from distcomplete.tables.learners import trees
from distcomplete.tables.learners.autoregression import Process
from distcomplete.tables.learners.slots import LEAD, Slots

pytestmark = pytest.mark.filterwarnings("ignore:.*no value at all")
RANDOM, HOURS = np.random.default_rng(0), np.arange(1500)[:, None]
WHOLE = pd.DataFrame(
    lfilter([0.3], [1, -0.95], RANDOM.normal(size=(1500, 1)), axis=0)
    + np.sin(2 * np.pi * HOURS / 24 + np.arange(4) / 3)
    + RANDOM.normal(0, 0.1, (1500, 4)),
    pd.date_range("2021-01-01", periods=1500, freq="h", name="time"),
    [*"abcd"],
)
EMPTY = HOURS % 150 >= 138
TABLE = WHOLE.mask((RANDOM.random(WHOLE.shape) < 0.03) | EMPTY)
TABLE.iloc[200:260, 0] = TABLE.iloc[900:950, 1] = np.nan


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)
    monkeypatch.setattr(trees, "ALL_TREES", 20)


def error(filled, whole=WHOLE, table=TABLE):
    return np.sqrt(((filled - whole)[table.isna()] ** 2).stack().mean())


LINES = error(TABLE.interpolate(limit_direction="both"))


def test_outages_are_filled_and_their_errors_and_intervals_are_true(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv")
    assert (
        main(
            [
                "fill",
                "t.csv",
                "--out",
                "o.csv",
                "--cells",
                "c.csv",
                "--interval",
                "0.9",
                "--report",
                "r.html",
            ]
        )
        == 0
    )
    real = error(pd.read_csv("o.csv", index_col=0, parse_dates=True))
    said = [float(line.split()[2]) for line in capsys.readouterr().out.splitlines()[1:5]]
    assert real < 0.6 * LINES and 0.75 < np.mean(said) / real < 1.33
    cells = pd.read_csv("c.csv")
    cells["truth"] = WHOLE.to_numpy()[cells.row, WHOLE.columns.get_indexer(cells.column)]
    cells["inside"] = cells.truth.between(cells.lower, cells.upper)
    kinds = cells.assign(width=cells.upper - cells.lower).groupby(EMPTY[cells.row, 0])
    assert kinds.inside.mean().between(0.8, 0.98).all()
    assert kinds.width.mean()[True] > 2 * kinds.width.mean()[False]
    page = (tmp_path / "r.html").read_text()
    assert "below that of interpolation" in page and "10 to 29" in page and "<polygon" in page


def test_stretches_long_form_and_missing_timestamps_do_as_well(monkeypatch):
    long = TABLE.melt(var_name="site", ignore_index=False).sample(frac=1, random_state=0)
    assert error(dc.fill(long).pivot(columns="site", values="value")) < 0.6 * LINES
    kept = RANDOM.random(1500) < 0.7
    assert error(dc.fill(TABLE[kept]), WHOLE[kept], TABLE[kept]) < 0.65 * LINES
    monkeypatch.setattr(census, "ROWS", 745)  # An outage spans the first border.
    assert error(dc.fill(TABLE)) < 0.65 * LINES


def test_a_short_panel_with_a_block_of_holes_is_filled_from_the_other_series():
    random = np.random.default_rng(0)
    paths = random.normal(size=(40, 2)) @ random.normal(0, 3, (2, 20)).cumsum(axis=1)
    whole = pd.DataFrame(paths + random.normal(size=paths.shape), columns=range(2000, 2020))
    table = whole.rename(index="r{}".format).rename_axis("region")
    table.iloc[:8, -7:] = np.nan
    long = table.melt(var_name="year", ignore_index=False).reset_index().astype({"year": int})
    filled = dc.fill(long).value.to_numpy().reshape(20, 40).T
    assert np.sqrt(np.mean((filled - whole.to_numpy())[:8, -7:] ** 2)) < 1.6  # The noise is 1.


def test_draws_of_a_series_wander_as_it_does():
    drawn = np.array(dc.fill(TABLE, draws=6))
    steps = np.diff(drawn, axis=1)[:, EMPTY[1:, 0]]
    assert 0.75 < steps.std() / np.diff(WHOLE, axis=0).std() < 1.25
    assert 0.6 < drawn.std(axis=0, ddof=1)[EMPTY[:, 0]].mean() / error(drawn.mean(axis=0)) < 1.4


def test_hidden_cells_imitate_runs_and_empty_rows():
    cells = Cells(TABLE.to_numpy(), HOURS[:, 0] * 3600.0)
    schema = Schema(np.zeros(4, int), np.full(4, np.nan), np.empty(0))
    [hidden] = masks.rounds(cells, schema, np.random.default_rng(1))
    assert not (hidden & TABLE.isna()).any(axis=None)
    assert (hidden | TABLE.isna()).all(axis=1).sum() > 1.5 * EMPTY.sum()
    assert (hidden[1:] & hidden[:-1]).sum() > 0.5 * hidden.sum()


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (pd.date_range("2021-01-04 00:30", periods=700, freq="h"), [24, 168]),
        (pd.date_range("2021-01-04 09:00", periods=400, freq="bh"), [8, 40]),
        (pd.date_range("2021-01-04", periods=60, freq="B"), [5]),
        (pd.date_range("2021-01-01", periods=60, freq="MS"), [12]),
    ],
)
def test_seasons_come_from_the_times_and_closed_hours_take_none(times, periods):
    seconds = np.delete((times - pd.Timestamp(0)).total_seconds().to_numpy(), 17)
    slots = Slots.of(Cells(seconds[:, None], seconds))
    assert slots.periods == periods
    assert_array_equal(slots.of_rows, np.delete(np.arange(len(times)), 17) + LEAD)


def test_the_solve_is_that_of_dense_least_squares():
    x, holes = WHOLE.to_numpy(np.float32)[:60].T.copy(), TABLE.isna().to_numpy()[120:180].T
    process = Process.of(x, [1, 2, 3, 24], np.ones(60, bool))
    root, units = np.linalg.cholesky(process.precision).T, np.eye(x.size).reshape(-1, *x.shape)
    matrix = np.transpose([(root @ process.innovations(each)).ravel() for each in units])
    expected = np.linalg.lstsq(matrix[:, holes.ravel()], -matrix @ (x * ~holes).ravel())[0]
    found = process.solve(x * ~holes, holes, np.ones(60, np.float32), np.zeros_like(x), 200)
    assert_allclose(found[holes], expected, atol=0.02)
