"""The default method, on tables whose rows are in no order."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.impute import KNNImputer

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.tables.hidden import masks
from distcomplete.tables.layout import census
from distcomplete.tables.learners import trees
from distcomplete.tables.weights import solve


def curved(rows, seed=0):
    random = np.random.default_rng(seed)
    a, b = random.uniform(-2, 2, (2, rows))
    columns = {"a": a, "b": b, "sum": a + b, "square": a**2, "wave": np.sin(2 * b)}
    frame = pd.DataFrame(columns) + random.normal(0, 0.05, (rows, 5))
    return frame.assign(
        size=np.exp(1.5 * a + random.normal(0, 0.2, rows)),
        count=np.round(3 * b + 7),
        side=np.where(a > 0.5, "east", np.where(a < -0.5, "west", "None")),
        high=pd.array(b > 0, "boolean"),
    )


def holed(whole, share=0.15):
    return whole.mask(np.random.default_rng(1).random(whole.shape) < share)


def error(filled, whole, table):
    numbers = whole.select_dtypes("number")
    misses = (filled[numbers.columns] - numbers) / numbers.std()
    return np.sqrt(np.mean(misses.to_numpy(float)[table[numbers.columns].isna()] ** 2))


WHOLE = curved(300)
TABLE = holed(WHOLE).assign(note=[f"case {k}" if k % 9 else None for k in range(300)])


@cache
def blended():
    with pytest.warns(dc.DistcompleteWarning, match="free text: 'note'"):
        return dc.fill(TABLE, categories=True, whole_numbers=True, return_summary=True)


def test_the_blend_beats_the_low_rank_fit_and_the_neighbours():
    numbers = TABLE.select_dtypes("number")
    scores = KNNImputer().fit_transform((numbers - numbers.mean()) / numbers.std())
    rivals = pd.DataFrame(scores, columns=numbers.columns) * numbers.std() + numbers.mean()
    for rival in rivals, dc.fill(TABLE, method="low-rank"):
        assert error(blended()[0], WHOLE, TABLE) < 0.8 * error(rival, WHOLE, TABLE)


def test_observed_cells_and_types_stay_and_fills_keep_their_kind():
    filled = blended()[0]
    pd.testing.assert_frame_equal(filled.where(TABLE.notna()), TABLE, check_exact=True)
    assert filled.isna().sum().sum() == TABLE.note.isna().sum()
    assert (filled["count"] % 1 == 0).all() and (filled["size"] > 0).all()
    for name in "side", "high":
        assert (filled[name] == WHOLE[name])[TABLE[name].isna()].mean() > 0.85


def test_the_reported_errors_foretell_the_real_ones():
    filled, summary = blended()
    lines = pd.DataFrame(json.loads(json.dumps(summary))["by_column"]).set_index("column")
    assert lines.filled.to_dict() == TABLE.drop(columns="note").isna().sum().to_dict()
    numbers = WHOLE.select_dtypes("number")
    real = ((filled[numbers.columns] - numbers).where(TABLE.isna()) ** 2).mean() ** 0.5
    assert 0.7 < (lines.error / real).median() < 1.8
    assert 0.85 < (lines.mean_error / numbers.std()).median() < 1.15


def test_categories_are_evidence_even_when_they_are_not_filled():
    random = np.random.default_rng(0)
    codes = random.integers(4, size=150)
    whole = pd.DataFrame(
        {"kind": np.array(list("abcd"))[codes], "x": codes + random.random(150) / 9}
    )
    table = holed(whole.assign(y=random.random(150)))
    filled = dc.fill(table)
    pd.testing.assert_series_equal(filled.kind, table.kind)
    assert (filled.x - whole.x)[table.kind.notna()].abs().max() < 0.4


def test_a_table_of_categories_alone():
    whole = pd.DataFrame({"a": [1, 2, 3] * 20, "b": list("xyz") * 20, "c": list("uuv") * 20})
    table = holed(whole, 0.1).astype({"a": "category"})
    assert (dc.fill(table, categories=True).astype({"a": int}) == whole).mean(axis=None) > 0.98


@pytest.mark.parametrize(("shape", "share"), [((120, 30), 0.4), ((40, 300), 0.3)])
def test_an_exactly_low_rank_table_is_recovered_as_by_the_low_rank_fit(shape, share):
    random = np.random.default_rng(0)
    whole = pd.DataFrame(random.normal(size=(shape[0], 3)) @ random.normal(size=(3, shape[1])))
    table = holed(whole, share)
    filled, summary = dc.fill(table, return_summary=True)
    assert summary["method"] == "low-rank" and summary["by_column"][0]["error"] < 0.05
    pd.testing.assert_frame_equal(filled, dc.fill(table, method="low-rank"))


def test_a_large_table_is_filled_by_blocks_and_a_cluster_gives_the_same(
    tmp_path, monkeypatch, client
):
    monkeypatch.setattr(census, "ROWS", 250)
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)
    whole = curved(1100).assign(big=pd.array(2**60 + np.arange(1100) % 2, "Int64"))
    table = holed(whole)
    (tmp_path / "parts").mkdir()
    for number, part in enumerate([table[:400], table[400:]]):
        part.to_parquet(tmp_path / f"parts/{number}.parquet", index=False, row_group_size=170)
    out = tmp_path / "out.parquet"
    filled, summary = dc.fill(tmp_path / "parts", out=out, categories=True, return_summary=True)
    assert summary["filled"] == table.isna().sum().sum() and "of the rows" in summary["notes"][-1]
    assert error(filled, whole.drop(columns="big"), table) < 0.45
    assert (pq.read_table(out)["big"].to_numpy() == whole.big)[table.big.notna()].all()
    pd.testing.assert_frame_equal(pd.read_parquet(out), filled)
    there = dc.fill(table, categories=True, client=client)
    assert_allclose(there.iloc[:, :7], filled.iloc[:, :7], rtol=1e-4, atol=1e-4)


def test_the_command_reports_cells_intervals_and_what_stays_empty(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    whole = WHOLE.rename(columns={"b": "<b>"})
    table = holed(whole).assign(blank=np.nan)
    table.to_csv("in.csv", index=False)
    line = "fill in.csv --out out.csv --categories --cells cells.csv --interval 0.8 --report r.html"
    assert main(line.split()) == 0
    output, errors = capsys.readouterr()
    assert "error of the mean" in output and "('blank'): left empty" in errors
    before, after = (pd.read_csv(f, dtype=str, na_filter=False) for f in ("in.csv", "out.csv"))
    assert_array_equal(after.where(before != "", ""), before)
    assert (after == "").sum().sum() == (after.blank == "").sum() == 300
    cells = pd.read_csv("cells.csv").dropna(subset="value")
    truth = [whole.at[row, column] for row, column in zip(cells.row, cells.column, strict=True)]
    assert len(cells) == table.iloc[:, :7].isna().sum().sum()
    assert 0.72 < ((cells.lower <= truth) & (truth <= cells.upper)).mean() < 0.93
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;</text>" in page and "<td><b>" not in page and "h1v1h-1z" in page


def odd_table(random):
    rows, width = random.choice([2, 3, 5, 8, 12, 40]), random.integers(1, 6)
    factor = random.normal(size=rows)
    makers = [
        lambda: factor * random.normal(),  # exactly of rank one
        lambda: factor,  # repeated
        lambda: (factor + random.normal(size=rows) > 0).astype(float),
        lambda: np.where(factor > random.normal(), "yes", "no"),
        lambda: pd.Categorical(random.integers(3, size=rows)),
        lambda: random.normal(size=rows) * 10.0 ** random.integers(-30, 30),
        lambda: random.lognormal(0, 4, rows),
        lambda: np.full(rows, 3.0),
        lambda: (np.arange(rows) == 1).astype(float),
        lambda: np.exp(np.arange(rows) * random.random() / 5),
    ]
    kinds = random.choice(random.integers(len(makers), size=random.integers(1, 4)), width)
    prefix = random.choice(["c", "c", "y200"])
    table = pd.DataFrame({f"{prefix}{k}": makers[kind]() for k, kind in enumerate(kinds)})
    table = table.mask(random.random(table.shape) < random.choice([0.1, 0.5, 0.8, 0.9]))
    if random.random() < 0.3:
        days = np.cumsum(random.integers(random.integers(2), 3, rows))
        table["date"] = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    return table


@pytest.mark.filterwarnings("ignore::distcomplete.DistcompleteWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_odd_tables_end_in_finite_values_or_one_message(first, monkeypatch):
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)
    monkeypatch.setattr(trees, "MOST_TREES", 2)
    for seed in range(first, first + 50):
        table = odd_table(np.random.default_rng(seed))
        try:
            filled = dc.fill(table, categories=True, draws=None if seed % 4 else 1)
            filled = filled if seed % 4 else filled[0]
        except dc.InputError:
            assert table.drop(columns="date", errors="ignore").count().max() < 4, seed
            continue
        assert np.isfinite(
            filled[table.select_dtypes("number").dropna(axis=1, how="all").columns]
        ).all(axis=None), seed
        assert (filled.count() == len(table))[table.count() > 3].all(), seed
        seen = table.columns[table.count() > 0]
        pd.testing.assert_frame_equal(filled.where(table.notna())[seen], table[seen])


def test_a_column_known_in_few_rows_is_filled_as_by_a_regression(monkeypatch):
    monkeypatch.setattr(census, "ROWS", 1500)
    random = np.random.default_rng(0)
    whole = pd.DataFrame(random.normal(size=(6000, 3)), columns=["a", "b", "lab"])
    whole["lab"] += 100 + 10 * whole.a
    table = whole.assign(lab=whole.lab.where(random.random(6000) < 0.01))
    line = np.polyval(np.polyfit(*table.dropna()[["a", "lab"]].to_numpy().T, 1), whole.a)
    assert (dc.fill(table).lab - whole.lab).std() < 1.1 * (line - whole.lab).std()


def test_columns_that_are_missing_together_are_judged_together():
    random = np.random.default_rng(0)
    whole = pd.DataFrame(random.normal(size=(600, 1)) + random.normal(0, 0.1, (600, 3)))
    table = whole.mask(np.repeat(random.random((600, 1)) < 0.3, 3, 1)).assign(x=random.random(600))
    summary = dc.fill(table, return_summary=True)[1]
    assert 0.8 < summary["by_column"][0]["error"] < 1.2  # and not the 0.12 of a lone hole


def test_a_category_of_integers_among_numbers(monkeypatch):
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)
    table = holed(WHOLE[["a", "sum"]].assign(use=WHOLE.a.round().astype(int).astype("category")))[
        :80
    ]
    filled = dc.fill(table, categories=True)
    assert filled.use.dtype == table.use.dtype
    assert (filled.use == WHOLE.a.round()[:80])[table.use.isna()].mean() > 0.6


def test_weights_follow_each_column_and_each_learners_silence():
    random = np.random.default_rng(0)
    errors, columns = random.normal(size=(3, 6000)) * [[1], [2], [0.01]], np.arange(6000) % 2
    errors[1, columns == 1] *= 1e-4
    errors[2, 1000:] = np.nan
    found = solve(errors, columns, 0 * columns, np.zeros(2))[0]
    # Independent errors are best weighted by the inverses of their variances.
    assert_allclose(found[0b011], [[0.8, 0], [0.2, 1], [0, 0]], atol=0.1)
    assert found[0b111][2, 0] > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "forest"}, "method must be one of"),
        ({"method": "low-rank", "categories": True}, "numbers only"),
        ({"interval": 0.9}, "--cells"),
        ({"feedback": "implicit"}, "unknown option"),
        ({"time_column": "side"}, "does not hold times"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.fill(TABLE, **options)


def test_red_wine_is_filled_better_than_by_a_forest(real_data):
    whole = pd.read_csv(real_data / "tables/red_wine.csv")
    table = whole.mask(np.random.default_rng(0).random(whole.shape) < 0.2)
    assert error(dc.fill(table), whole, table) < 0.639
