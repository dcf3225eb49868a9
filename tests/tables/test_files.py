"""What `fill` gives back and writes: all but the holes survives, also over its own input."""

import gzip
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from openpyxl.chart import BarChart, Reference
from openpyxl.styles import Font

import distcomplete as dc
from distcomplete.store.outputs import escaping_formulas
from distcomplete.tables.hidden import masks
from distcomplete.tables.layout import census

fill = partial(dc.fill, method="low-rank")
RANDOM = np.random.default_rng(0)
WHOLE = pd.DataFrame(RANDOM.normal(size=(40, 1)) + RANDOM.normal(0, 0.2, (40, 3)), columns=[*"xyz"])
TABLE = WHOLE.mask(np.arange(120).reshape(40, 3) % 7 == 0)
SIDES = pd.Series(np.where(WHOLE.x > 0, "high", "low")).mask(np.arange(40) % 9 == 1)


@pytest.fixture(autouse=True)
def quickly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)
    monkeypatch.setattr(census, "ROWS", 30)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    ("name", "separator", "end", "encoding"),
    [
        ("t.csv", ",", "\r\n", "utf-8-sig"),
        ("t.csv", "|", "\r", "cp1252"),
        ("t.csv", "::", "\n", "utf-8"),
        ("t.csv", "  ", "\n", "utf-8"),
        ("t.tsv", "\t", "\r\n", "utf-16"),
        ("t.csv.gz", "; ", "\n", "utf-8"),
    ],
)
def test_text_keeps_every_byte_but_the_holes(tmp_path, name, separator, end, encoding):
    rows = [
        ['"name"', "x", "y", "z"],
        *(
            [f'"é ""{k}"",\n{k}"', "NA" if k == 33 else "1.50", f"0{k}e0", f"{k % 3}"]
            for k in range(40)
        ),
    ]
    lines = ["Readings of 2020", "", *map(separator.join, rows), "# checked"]
    text = end.join([*lines[:9], "", "# a remark", *lines[9:]])
    pack = gzip.compress if name.endswith(".gz") else bytes
    (tmp_path / name).write_bytes(pack(text.encode(encoding)))
    fill(name, out=tmp_path / name)
    unpack = gzip.decompress if name.endswith(".gz") else bytes
    found = unpack((tmp_path / name).read_bytes())
    assert found.decode(encoding).replace(" ", "") == text.replace("NA", "1.5").replace(" ", "")
    assert found.startswith(text[: text.index(separator + "NA")].encode(encoding))


def test_formulas_in_text_are_escaped_in_place_too(tmp_path):
    (tmp_path / "t.csv").write_text("name,x,y\n=a,1,2\nb,,3\nc,1,4\n")
    with escaping_formulas():
        fill("t.csv", out="t.csv")
    assert (tmp_path / "t.csv").read_text() == "name,x,y\n'=a,1,2\nb,1,3\nc,1,4\n"


@pytest.mark.filterwarnings("ignore:1 row has no value")
@pytest.mark.parametrize("labelled", [False, True])
def test_a_workbook_keeps_its_sheets_formulas_formats_and_charts(labelled):
    book = openpyxl.Workbook()
    book.active.append(["=SUM(data!C4:C9)"])
    sheet, table = book.create_sheet("data"), TABLE.assign(side=SIDES.str.replace("h", "<"))
    table.insert(0, "first", [f"r{k}" for k in range(40)] if labelled else 2.5)
    sheet["B1"] = "Readings of 2020"
    for row, line in enumerate([table.columns, *table.to_numpy()], 3):
        for column, value in enumerate(line, 2):
            if not pd.isna(value):
                sheet.cell(row + (row > 20), column, value)
    sheet["C4"].font, sheet["D6"] = Font(bold=True), '=""'
    chart = BarChart()
    chart.add_data(Reference(sheet, 3, 4, 3, 9))
    book.active.add_chart(chart)
    book.save("book.xlsx")
    before = members("book.xlsx")
    with pytest.warns(dc.DistcompleteWarning, match="D6, keep their formulas"):
        filled = dc.fill("book.xlsx", out="book.xlsx", sheet="data", categories=True)
    changed = {name for name, data in members("book.xlsx").items() if before.pop(name) != data}
    assert changed == {"xl/worksheets/sheet2.xml"} and not before
    sheet = openpyxl.load_workbook("book.xlsx")["data"]
    assert sheet["C4"].font.bold and sheet["D6"].value == '=""' and sheet["B1"].value
    found = pd.read_excel("book.xlsx", "data", skiprows=2, usecols="B:F", engine="openpyxl").dropna(
        how="all"
    )
    filled.loc[2, "y"] = np.nan
    pd.testing.assert_frame_equal(found.reset_index(drop=True), filled)


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 41), pd.Index([f"r{k}" for k in range(40)])])
def test_parquet_keeps_its_index_types_and_metadata(index):
    frame = TABLE.assign(
        count=(TABLE.x * 9).round().astype("Int64"),
        side=pd.Categorical(SIDES, ["low", "never", "high"], ordered=True),
        tags=[[k] for k in range(40)],
    ).set_index(index.rename("patient"))
    table = pa.table(frame)
    table = table.replace_schema_metadata(table.schema.metadata | {b"unit": b"mg"})
    pq.write_table(table, "t.parquet", compression="zstd", row_group_size=17)
    dc.fill("t.parquet", out="t.parquet", categories=True, ignore_column="tags")
    found, file = pd.read_parquet("t.parquet"), pq.ParquetFile("t.parquet")
    assert found.notna().all(axis=None) and file.schema_arrow.metadata[b"unit"] == b"mg"
    assert file.metadata.row_group(0).column(0).compression == "ZSTD"
    pd.testing.assert_frame_equal(found.where(frame.notna()), frame.astype({"count": float}))


@pytest.mark.parametrize("name", ["t.parquet", "t.feather"])
def test_a_range_of_ids_comes_back(name):
    frame = TABLE.set_index(pd.RangeIndex(1, 41, name="patient"))
    frame.to_feather(name) if "feather" in name else frame.to_parquet(name)
    filled = fill(name, out="out.csv")
    assert filled.patient.tolist() == pd.read_csv("out.csv").patient.tolist() == [*range(1, 41)]


@pytest.mark.parametrize("lake", ["hive", "delta"])
def test_partition_columns_come_back_and_a_part_is_not_written_over(tmp_path, lake):
    frame = TABLE.assign(id=np.arange(40) * 3, site=["north", "south"] * 20, lot=[7] * 9 + [8] * 31)
    if lake == "hive":
        frame.to_parquet("lake", partition_cols=["site", "lot"], index=False)
    else:
        deltalake = pytest.importorskip("deltalake")
        deltalake.write_deltalake("lake", pa.table(frame), partition_by=["site", "lot"])
    for found in dc.fill("lake", out="out.parquet"), pd.read_parquet("out.parquet"):
        found = found.sort_values("id", ignore_index=True)[frame.columns]
        pd.testing.assert_frame_equal(found.where(frame.notna()), frame)
    with pytest.raises(dc.InputError, match="only a part"):
        fill("lake", out=next(tmp_path.glob("lake/site=*/*/*.parquet")))


def test_a_file_that_is_not_what_its_name_says_is_not_written_over(tmp_path):
    with zipfile.ZipFile("t.csv", "w") as archive:
        archive.writestr("t.csv", TABLE.to_csv(index=False))
        archive.writestr("README", "kept")
    TABLE.to_json("u.csv", orient="records", lines=True)
    for name in "t.csv", "u.csv":
        with pytest.raises(dc.InputError, match="another file"):
            fill(name, out=name)
        assert fill(name, out="other.csv").notna().all(axis=None)
    assert members("t.csv")["README"] == b"kept"


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["low", "high"])], ids=str)
def test_a_polars_frame_comes_back_as_one(kind):
    days = pd.date_range("2020-01-01", periods=40).date
    frame = TABLE.assign(side=SIDES, flag=(WHOLE.y > 0).astype("boolean").mask(SIDES.isna()))
    given = pl.from_pandas(frame).cast({"side": kind, "x": pl.Float32})
    given = given.with_columns(
        born=pl.Series(list(RANDOM.permutation(days))), n=pl.lit(3, pl.UInt8)
    )
    lazy = dc.fill(given.lazy(), categories=True, time_column="none").collect()
    for filled in lazy, dc.TableImputer(categories=True).fit_transform(given):
        assert filled.schema == given.schema and not filled.null_count().sum_horizontal().item()
        assert np.abs(filled["y"].to_numpy() - WHOLE.y).mean() < 0.08
        assert (filled["side"].cast(str).to_numpy() == SIDES)[SIDES.notna()].all()


@pytest.mark.filterwarnings("ignore:left out the totals")
@pytest.mark.parametrize("rule", ["sum", "mean"])
def test_the_holes_of_totals_follow_their_rule(rule, monkeypatch):
    monkeypatch.setattr(census, "ROWS", 100)
    body = (TABLE + 9).assign(w=WHOLE.x**2, v=WHOLE.y**2).rename(index="r{}".format)
    whole = body.assign(Total=body.agg(rule, axis=1))
    whole.loc["Total"] = whole.agg(rule)
    table = whole.copy()
    table.iloc[::6, -1] = table.iloc[-1, 1] = np.nan
    filled, summary = dc.fill(table, return_summary=True)
    assert summary["filled"] == table.isna().sum().sum()
    assert_allclose(filled.where(whole.notna()), whole)
