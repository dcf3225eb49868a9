"""Surveys and lab sheets as people publish them."""

import calendar
import io

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import distcomplete as dc
from distcomplete.ingest.options import ReadOptions
from distcomplete.tables.hidden import masks
from distcomplete.tables.layout.census import take_census
from distcomplete.tables.source.columns import read_table
from tests.ingest.helpers import entries, saved

RANDOM = np.random.default_rng(0)
LEVEL = RANDOM.uniform(1, 10, 120)
WHOLE = pd.DataFrame(
    {name: (k * LEVEL + RANDOM.normal(0, 0.1, 120)).round(2) for k, name in enumerate("xyz", 1)}
)
HOLES = np.arange(360).reshape(120, 3) % 11 == 4
TABLE = WHOLE.mask(HOLES)
LABELLED = TABLE.set_axis([f"S{k}" for k in range(120)]).rename_axis("probe")


@pytest.fixture(autouse=True)
def quickly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)


def workbook(text):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        cells = (float(c) if c[:1].isdigit() else c or None for c in line.split(","))
        book.active.append(list(cells))
    book.save("t.xlsx")
    return "t.xlsx"


def sheet(path):
    return list(openpyxl.load_workbook(path).active.values)


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        (["probe,x,y,z", ",kg,cm,cm"], "xyz"),
        (["probe,x,y,z", "unit,mg/L,%,-"], "xyz"),
        (["probe,x,y,z", "text,%,%,%"], "xyz"),
        (["probe,x,y,z", ",-,-,-"], "xyz"),
        (["probe,x,y,z", "Who?,How old?,How tall?,How rich?", "{id},{q1},{q2},{q3}"], "xyz"),
        (["probe,Age,Rank the parks,", ",Response,North,South"], ["Age", "North", "South"]),
        (["probe,a,b,b", ",low,low,high"], ["a", "b low", "high"]),
    ],
)
def test_a_header_of_several_lines_comes_back_as_it_was(tmp_path, lines, names):
    text = "\n".join([*lines, LABELLED.to_csv(header=False)])
    path = saved(tmp_path, text)
    assert {column for _, column, _ in entries(path)} == set(names)
    for source, out in (path, "out.csv"), (path, path), (workbook(text), "t.xlsx"):
        filled = dc.fill(source, out=out, method="low-rank")
        assert_allclose(filled[list(names)], WHOLE, atol=0.7)
    assert path.read_text() == (tmp_path / "out.csv").read_text()
    assert path.read_text().splitlines()[: len(lines)] == lines
    assert_allclose([row[1:] for row in sheet("t.xlsx")[len(lines) :]], WHOLE, atol=0.7)


def test_draws_stand_below_the_units(tmp_path):
    dc.fill(
        saved(tmp_path, "x,y,z\nkg,,m\n" + TABLE.to_csv(header=False, index=False)),
        out="o.csv",
        draws=2,
    )
    lines = (tmp_path / "o.csv").read_text().splitlines()
    assert lines[:2] == ["draw,x,y,z", ",kg,,m"] and len(lines) == 242


@pytest.mark.parametrize("first", ["S999,lost,lost,", ",3,kg,cm"])
def test_a_bad_first_row_is_no_header(tmp_path, first):
    with pytest.raises(dc.InputError, match="line 2: the value"):
        dc.fill(saved(tmp_path, f"probe,x,y,z\n{first}\n" + LABELLED.to_csv(header=False)))


def test_one_word_beside_a_name_is_a_bad_value(tmp_path):
    with pytest.raises(dc.InputError, match="line 2: the value 'absent'"):
        entries(saved(tmp_path, "pupil,x,y,z\nAnn,absent,absent,\nBo,1,2,3\nCy,2,3,4\n"))


def test_names_are_told_from_answers_by_never_coming_again(tmp_path):
    answers = (TABLE.median() < TABLE).map({True: "oui", False: "non"}.get).mask(HOLES)
    answers.columns = ["marche", "nage", "vélo"]
    survey = saved(
        tmp_path, "id,a,b,c\n,Response,Response,Response\n" + answers.to_csv(header=False)
    )
    assert len(read_table(survey, ReadOptions(), categories=True).header_lines) == 2
    for header, names in (True, list(answers)), (False, ["0", "1", "2"]):
        path = saved(tmp_path, answers.to_csv(index=False, header=header))
        table = read_table(path, ReadOptions(), categories=True)
        assert table.names == names and len(next(table.stretches(999)).numbers) == 120


def test_a_column_that_starts_empty_is_what_it_goes_on_to_be(tmp_path):
    table = pd.concat([TABLE] * 20, ignore_index=True).assign(by=None, lead=None)
    table.loc[2300:, ["by", "lead"]] = [["lab", "<2"], ["field", "3.5"]] * 50
    path = saved(tmp_path, table.to_csv(index=False))
    filled = dc.fill(path, method="low-rank")
    assert filled[[*"xyz"]].notna().all(axis=None) and (filled["lead"] != "").all()
    assert filled[["by", "lead"]][2300:].equals(table[["by", "lead"]][2300:].astype(str))
    assert {column for _, column, _ in entries(path, ignore_column="lead")} == set("xyz")


def censored(low, word):
    texts = TABLE["x"].astype(object).mask(TABLE["x"] < low, word)
    return TABLE.assign(x=texts.mask(TABLE["x"] > 9, ">9"))


@pytest.mark.parametrize(("low", "word"), [(3, "<3"), (7, "< 7.0"), (3, "<LOD"), (3, "BDL")])
def test_limits_stay_as_written_and_count_as_low_or_high(tmp_path, low, word):
    table = censored(low, word)
    dc.fill(saved(tmp_path, table.to_csv(index=False)), out="out.csv")
    filled = pd.read_csv("out.csv", dtype=str)
    assert filled["x"][~HOLES[:, 0]].tolist() == table["x"].dropna().astype(str).tolist()
    fills, truths = filled["x"][HOLES[:, 0]].astype(float), WHOLE["x"][HOLES[:, 0]]
    assert (fills[truths < low - 1] < low).all() and (fills[truths > low + 0.5] > low).all()
    assert_allclose(filled["z"].astype(float), WHOLE["z"], atol=1.5)


def test_limits_stay_in_every_kind_of_table(tmp_path):
    table = censored(3, "<3")
    text, below = table.to_csv(index=False), (table["x"] == "<3").tolist()
    european = saved(tmp_path, text.replace("<3", "<3.0").replace(",", ";").replace(".", ","))
    assert (dc.fill(european, method="low-rank")["x"] == "<3,0").tolist() == below
    for source in table, pd.read_csv(io.StringIO(text)), pl.read_csv(text.encode()):
        filled = list(dc.fill(source, method="low-rank", out="out.parquet")["x"])
        assert [cell == "<3" for cell in filled] == below and not pd.isna(filled).any()
    for out in "out.xlsx", "t.xlsx":
        dc.fill(workbook(text), out=out, method="low-rank")
        cells = [row[0] for row in sheet(out)[1:]]
        assert {cell for cell in cells if not isinstance(cell, float | int)} == {"<3", ">9"}


def test_classes_are_no_limits():
    ages = pd.cut(LEVEL, [0, 4, 7, 11], labels=["<18", "18-65", ">65"]).astype(str)
    assert read_table(TABLE.assign(age=ages), ReadOptions()).numeric == [0, 1, 2]


def test_a_named_category_of_numbers_is_filled_with_its_codes(tmp_path):
    codes, holes = np.array([9, 1, 5, 2])[(LEVEL // 2.6).astype(int)], np.arange(120) % 6 == 0
    table = TABLE.assign(rock=np.where(holes, np.nan, codes), side=["a", "b", None] * 40)
    coded = table.fillna({"rock": -1.0})
    for filled in (
        dc.fill(table, category="rock"),
        dc.fill(saved(tmp_path, coded.to_csv(index=False)), category=[4], missing_in={"rock": -1}),
        dc.TableImputer(category=["rock"]).fit_transform(table),
    ):
        assert set(filled["rock"]) == {1, 2, 5, 9} and filled["rock"].dtype == float
        assert np.mean(filled["rock"][holes] == codes[holes]) > 0.7
        assert (~filled["side"].isin(["a", "b"])).sum() == 40


def test_a_code_for_one_column_leaves_the_others_alone():
    table = pd.DataFrame({"x": [0, 1, 2, 9], "y": [0.0, 9, 3, 4], "z": [0, 1, 0, 9]})
    found = entries(table, layout="wide", missing_in={"x": [0, 9], "y": 9})
    assert sorted(value for *_, value in found) == [0, 0, 0, 1, 1, 2, 3, 4, 9]
    assert entries(table, layout="long", value_column="z", missing_in="z=0") == [
        (1, 9, 1),
        (9, 4, 9),
    ]


DAYS = pd.date_range("2019-01-01", periods=900)
MONTHS, WEEKS = DAYS[DAYS.day == 1], DAYS[DAYS.weekday == 0]
HOURS = pd.date_range("2019-01-10", periods=200, freq="h")


@pytest.mark.parametrize(
    ("columns", "dates"),
    [
        ({"Year": MONTHS.year, "Month": MONTHS.month, "When": MONTHS.astype(str)}, MONTHS),
        ({"Year": DAYS.year, "wk": DAYS.weekday, "When": DAYS.strftime("%d %b %Y")}, DAYS),
        ({"Jahr": MONTHS.year, "Monat": MONTHS.month}, MONTHS),
        ({"month": [calendar.month_name[k] for k in MONTHS.month], "yr": MONTHS.year}, MONTHS),
        ({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day}, DAYS),
        ({"year": MONTHS.year[::3], "quarter": MONTHS.quarter[::3]}, MONTHS[::3]),
        ({"an": WEEKS.isocalendar().year.values, "week": WEEKS.isocalendar().week.values}, WEEKS),
        ({"date": HOURS.date, "hour": HOURS.hour}, HOURS),
        ({"a": HOURS.strftime("%d.%m.%Y"), "b": HOURS.strftime("%H:%M:%S")}, HOURS),
    ],
)
@pytest.mark.parametrize("shops", ["a", "ab"])
def test_the_parts_of_a_date_make_one_series(columns, dates, shops):
    table = pd.concat(
        [pd.DataFrame(columns).assign(shop=s, sold=1.5) for s in shops], ignore_index=True
    )
    census = take_census(read_table(table, ReadOptions()), ReadOptions(), lambda rows: None)
    assert census.timeline.keys == (len(columns),) * (len(shops) - 1)
    assert census.timeline.times(census.sample).tolist() == [d.timestamp() for d in dates] * len(
        shops
    )


def test_a_total_below_the_years_and_blank_lines_are_no_data(tmp_path):
    text = TABLE.set_axis(range(1900, 2020)).rename_axis("year").to_csv()
    total = ",".join(["Total", *map(str, TABLE.sum())])
    with pytest.warns(dc.DistcompleteWarning, match="totals in row 'Total'"):
        filled = dc.fill(saved(tmp_path, f"{text}{total}\n,,,\n"))
    assert filled["year"].tolist() == [*map(str, range(1900, 2020)), "Total"]
    assert_allclose(filled[[*"xyz"]][:120], WHOLE, atol=1)


def test_years_are_known_by_their_steps():
    panel = TABLE.assign(land=np.repeat([*"abcd"], 30), rok=[*range(1990, 2020)] * 4)
    born = TABLE[:30].assign(rok=RANDOM.permutation(100)[:30] + 1900)
    for table, expected in (panel, (4, None, (3,), ())), (born, None):
        census = take_census(read_table(table, ReadOptions()), ReadOptions(), lambda rows: None)
        assert census.timeline == expected


def test_plain_counts_and_scales_raise_no_doubt():
    table = pd.DataFrame({f"n{k}": RANDOM.poisson(k / 4, 300) for k in range(1, 30)})
    table["votes"], table["age"] = RANDOM.integers(-1, 2, 300), RANDOM.integers(18, 100, 300)
    table["mood"] = RANDOM.integers(-2, 3, 300)
    table["rain"] = RANDOM.exponential(3, 300).round(1) * (RANDOM.random(300) < 0.4)
    assert dc.fill(table, return_summary=True)[1]["notes"] == []
