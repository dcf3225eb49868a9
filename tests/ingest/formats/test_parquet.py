"""Parquet and Feather as pandas, DuckDB and Polars write them."""

import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import distcomplete as dc
from distcomplete.core.ids import as_ids
from distcomplete.ingest.formats import parquet
from distcomplete.ingest.layouts.detect import read_pairs
from distcomplete.ingest.layouts.side_table import read_selection, read_side_table
from distcomplete.ingest.options import ReadOptions
from tests.ingest.helpers import entries

GRID = pd.DataFrame(np.random.default_rng(0).normal(size=(2500, 3)), columns=["a", "b", "c"])


@pytest.fixture(params=["parquet", "feather"])
def written(request, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_ENTRIES", 1)

    def write(frame, name="t"):
        if request.param == "parquet":
            frame.to_parquet(tmp_path / name, row_group_size=1100)
        else:
            feather.write_feather(frame, tmp_path / name)
        return tmp_path / name

    return write


def pairs(source):
    found = [
        zip(*map(pa.Array.to_pylist, p), strict=True) for p in read_pairs(source, ReadOptions())
    ]
    return [pair for part in found for pair in part]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1, 2501),
        pd.RangeIndex(1, 2501, name="user"),
        pd.RangeIndex(9000, 1500, -3, name="patient"),
        pd.Index(np.arange(2500) ** 2, name="patient"),
    ],
)
def test_an_index_gives_the_ids(written, index):
    path = written(GRID.set_axis(index))
    assert entries(path) == [(*pair, x) for pair, x in GRID.set_axis(index).stack().items()]
    assert read_side_table(path).column(0).to_pylist() == list(index)
    assert dc.fill(path).reset_index().isin(list(index)).all().any()


def test_an_index_names_the_rows_of_pairs_and_the_columns_of_a_list(written):
    path = written(pd.DataFrame({"item": [7, 7, 9]}, pd.RangeIndex(1, 4, name="user")))
    assert pairs(path) == [(1, 7), (2, 7), (3, 9)]
    assert [ids.to_pylist() for ids in read_selection(path)] == [[1, 2, 3], [7, 7, 9]]
    for frame in (
        pd.DataFrame({"stock": [5, 5, 0]}, pd.RangeIndex(1, 4, name="item")),
        pd.DataFrame({"wanted": [1, 2, 3, 3]}, pd.RangeIndex(5, 9)),
    ):
        rows, ids = read_selection(written(frame))
        assert (rows, ids.unique().to_pylist()) == (None, [1, 2, 3])


def test_the_slices_of_a_frame(written, tmp_path):
    written(GRID.iloc[:30], "part-0")
    written(GRID.iloc[30:50], "part-1")
    assert entries(tmp_path) == entries(GRID.iloc[:50])
    long = pd.DataFrame({"a": np.arange(90) * 7 % 71, "b": np.arange(90) % 7, "c": 2.5}).iloc[9:]
    expected = list(long.itertuples(index=False, name=None))
    assert entries(written(long)) == entries(written(long), row_column=1) == expected


def test_an_index_that_no_longer_fits_its_rows_is_reported(tmp_path):
    table = pa.Table.from_pandas(GRID.set_axis(pd.RangeIndex(1, 2501, name="user")))
    pq.write_table(table.slice(10), tmp_path / "t")
    with pytest.warns(dc.DistcompleteWarning, match="'user' was not saved"):
        assert entries(tmp_path / "t")[0][0] == 0


def test_uuids_and_whole_decimals_are_ids(tmp_path):
    duckdb, polars = pytest.importorskip("duckdb"), pytest.importorskip("polars")
    users = [uuid.UUID(int=1), uuid.UUID(int=2**127 + 5), uuid.UUID(int=1)]
    lines = ", ".join(f"('{user}'::uuid, {k}::decimal(38, 9), 4)" for k, user in enumerate(users))
    result = duckdb.sql(f'select * from (values {lines}) t("user", item, rating)')
    result.write_parquet(path := str(tmp_path / "t.parquet"))
    expected = [(str(user), k, 4) for k, user in enumerate(users)]
    for source in (path, result, result.pl(), result.df(), pq.read_table(path)):
        assert entries(source) == expected
        assert pairs(source) == [entry[:2] for entry in expected]
        assert read_side_table(source).column(0).to_pylist() == list(map(str, users))
    assert as_ids(users).to_pylist() == list(map(str, users))
    assert as_ids(polars.read_parquet(path)["item"]).to_pylist() == [0, 1, 2]
    odd = [Decimal("0.00"), Decimal("1.50"), Decimal(10**30)]
    assert as_ids(odd).to_pylist() == ["0", "1.50", str(10**30)]
