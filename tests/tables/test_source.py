import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from distcomplete.core.errors import InputError
from distcomplete.ingest.options import ReadOptions
from distcomplete.tables.source.columns import read_table
from distcomplete.tables.source.table import Patch, Stretch
from tests.ingest.helpers import saved

TEXT = 'id,x,note,y\n007,1.50,"a, b",\n8,NA,,2e0\n'


def table_and_nines(source, **options):
    table = read_table(source, ReadOptions(**options))
    blocks = list(table.stretches(500))
    holed = np.isnan(Stretch.joined(blocks).numbers).any(axis=0)
    nines = [np.full(block.numbers.shape, 9.5) for block in blocks]
    return table, [
        Patch(*each, holed, holed & False, {}) for each in zip(blocks, nines, strict=True)
    ]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (TEXT, {}, 'id,x,note,y\n007,1.50,"a, b",9.5\n8,9.5,,2e0\n'),
        ("id;x;y\na;1,50;\n;;\nb;;2\n", {}, "id;x;y\na;1,50;9,5\nb;9,5;2\n"),
        ("1,99\n,\n3,4\n", {"missing": 99}, "1,9.5\n9.5,9.5\n3,4\n"),
        ("id,x,y\na,1,\na,,2\n,3,\n", {}, "id,x,y\na,1,9.5\na,9.5,2\n,3,9.5\n"),
        ('a,b\n"$1,270.30",5%\n,\n$2.10,7%\n', {}, 'a,b\n"$1,270.30",5%\n$9.5,9.5%\n$2.10,7%\n'),
    ],
)
def test_only_the_holes_of_a_csv_change(tmp_path, text, options, expected):
    table, nines = table_and_nines(saved(tmp_path, text), **options)
    table.write(tmp_path / "out.csv", nines)
    assert (tmp_path / "out.csv").read_text() == expected


@pytest.mark.parametrize("extension", ["parquet", "xlsx", "tsv", "csv.gz"])
def test_other_formats_read_back(tmp_path, extension):
    table, nines = table_and_nines(saved(tmp_path, TEXT))
    table.write(tmp_path / f"out.{extension}", nines)
    again, nines = table_and_nines(tmp_path / f"out.{extension}")
    frame = again.filled(nines)
    assert nines[0].stretch.numbers.tolist() == [[1.5, 9.5], [9.5, 2]]
    assert (frame["id"].tolist(), frame["note"][0]) == (["007", "8"], "a, b")


def test_a_sheet_keeps_its_dates_and_flags(tmp_path):
    day = datetime.datetime(2024, 2, 1, 12, 30)
    book = openpyxl.Workbook()
    for row in [["id", "x", "seen", "ok"], ["a", None, day, True], ["b", 2, None, False]]:
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    table, nines = table_and_nines(tmp_path / "in.xlsx")
    table.write(tmp_path / "out.xlsx", nines)
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)
    assert rows[1:] == [("a", 9.5, day, True), ("b", 2, None, False)]


def test_a_frame_keeps_its_index_and_types():
    frame = pd.DataFrame(
        {"x": np.float32([1, np.nan]), 3: [5, 7], "kind": pd.Categorical(["a", "b"])},
        pd.Index([0.1, 0.2], name="dose"),
    )
    table, nines = table_and_nines(frame)
    pd.testing.assert_frame_equal(table.filled(nines), frame.fillna({"x": 9.5}))
    assert frame["x"].isna().any()


def test_arrays_come_back_as_they_came():
    array = np.float32([[1, np.nan], [3, 4]])
    for source in (array, np.ma.masked_invalid(array)):
        table, nines = table_and_nines(source)
        filled = table.filled(nines)
        assert (type(filled), filled.dtype) == (type(source), np.float32)
        assert filled.tolist() == [[1, 9.5], [3, 4]]
    table, nines = table_and_nines(pa.table({"x": [1.5, None]}))
    assert table.filled(nines) == pa.table({"x": [1.5, 9.5]})


@pytest.mark.parametrize(
    ("text", "message"),
    [("user,item,rating\n1,2,3\n", "long table"), ("x,y\n1,2\n3,4\n5,low\n", "line 4")],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table_and_nines(saved(tmp_path, text), bad_lines="skip")


def test_the_mice_table_keeps_every_observed_cell(real_data, tmp_path):
    path = real_data / "Data_Cortex_Nuclear.csv"
    table, nines = table_and_nines(path)
    values = np.concatenate([patch.stretch.numbers for patch in nines])
    assert (values.shape, np.isnan(values).sum()) == ((1080, 77), 1396)
    table.write(tmp_path / "out.csv", nines)
    before, after = (pd.read_csv(each, dtype=str) for each in (path, tmp_path / "out.csv"))
    pd.testing.assert_frame_equal(after, before.fillna("9.5"))
