import json
import shutil
import struct
import sys
import zlib
from urllib.parse import quote

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import distcomplete as dc
from distcomplete.ingest.files.folders import list_files
from distcomplete.ingest.files.lakes import context
from distcomplete.ingest.layouts.side_table import read_selection, read_side_table
from tests.ingest.forms import ENTRIES, LONG
from tests.ingest.helpers import as_text, entries, refusal, saved

MAPPING = "delta.columnMapping"


def triples(frame):
    return sorted(as_text(frame.iloc[:, :3].itertuples(index=False)))


def read(source, **options):
    return sorted(as_text(entries(source, **options)))


def hive(frame, folder, keys, kind="parquet"):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    ds.write_dataset(table, folder, format=kind, partitioning=keys, partitioning_flavor="hive")
    return folder


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize("keys", [["movieId"], ["rating"], ["year", "userId"], ["year"]])
def test_a_partition_keeps_its_column(tmp_path, keys, kind):
    frame = LONG.assign(year=2020 + LONG.index % 2)
    folder = hive(frame[list(dict.fromkeys([*LONG, *keys]))], tmp_path / "t", keys, kind)
    assert read(folder) == read(folder / "**" / f"*.{kind}") == triples(LONG)


def test_keys_are_unescaped_and_need_no_known_name(tmp_path):
    frame = pd.DataFrame({"shop": ["a/b=c %", "007", "007"], "ware": [1, 1, 2], "sold": [4, 5, 6]})
    assert read(hive(frame, tmp_path / "t", ["shop"])) == triples(frame)
    frame.loc[0, "shop"] = None
    assert "the row id is missing" in refusal(hive(frame, tmp_path / "u", ["shop"]))


def test_the_year_of_a_delivery_is_no_value(tmp_path):
    saved(tmp_path, "1,7\n1,8\n", "year=2024/pairs.csv")
    assert entries(tmp_path) == [(1, 7, 1), (1, 8, 1)]


@pytest.fixture
def deltalake():
    return pytest.importorskip("deltalake")


@pytest.mark.parametrize("keys", [None, ["movieId"]])
def test_a_delta_table_has_only_its_live_rows(tmp_path, deltalake, keys):
    frame, folder = LONG.assign(movieId=[f"a {m}%" for m in LONG["movieId"]]), tmp_path / "my t"
    deltalake.write_deltalake(folder, frame.assign(rating=9.0), partition_by=keys)
    deltalake.write_deltalake(folder, frame, mode="overwrite", partition_by=keys)
    deltalake.DeltaTable(folder).delete('"userId" < 3')
    expected = triples(frame[frame["userId"] >= 3])
    assert read(folder) == read(f"file://{folder}/") == read(list_files(folder)) == expected
    assert "the table's own folder" in refusal(folder / "**" / "*.parquet")


def test_a_delta_table_in_object_storage(deltalake, s3_path):
    settings = {"storage_options": {"allow_http": "true"}, "mode": "overwrite"}
    for frame in (LONG.assign(rating=9.0), LONG):
        deltalake.write_deltalake(s3_path, frame, partition_by=["movieId"], **settings)
    assert read(s3_path) == triples(LONG)


def test_a_column_that_a_later_commit_added(tmp_path, deltalake):
    deltalake.write_deltalake(tmp_path, LONG.iloc[:5, :2])
    later = LONG.iloc[5:].assign(note="n")
    deltalake.write_deltalake(tmp_path, later, mode="append", schema_mode="merge")
    assert read(tmp_path) == triples(later)
    assert dc.read(tmp_path).summary["missing"] == 5


@pytest.mark.parametrize("mode", ["name", "id"])
def test_deletion_vectors_and_mapped_columns(tmp_path, deltalake, mode):
    """The log is written here after Delta's protocol, as deltalake writes neither."""
    folder, types = tmp_path / "my t", {"userId": "long", "movieId": "long", "rating": "double"}
    types["shop"] = "string"
    stored = "abc" if mode == "id" else ["col-1", "col-2", "col-3"]
    schema = pa.schema(
        pa.field(name, kind, metadata={"PARQUET:field_id": str(k)})
        for k, name, kind in zip((1, 2, 3), stored, ("int64", "int64", "float64"), strict=True)
    )
    features = ["deletionVectors", "columnMapping"]
    fields = [
        {"name": name, "type": kind, "nullable": True}
        | {"metadata": {f"{MAPPING}.id": k, f"{MAPPING}.physicalName": f"col-{k}"}}
        for k, (name, kind) in enumerate(types.items(), 1)
    ]
    log = [
        {
            "protocol": {"minReaderVersion": 3, "minWriterVersion": 7}
            | {"readerFeatures": features, "writerFeatures": features}
        },
        {
            "metaData": {"id": "t", "format": {"provider": "parquet", "options": {}}}
            | {"schemaString": json.dumps({"type": "struct", "fields": fields})}
            | {"partitionColumns": ["shop"], "configuration": {f"{MAPPING}.mode": mode}}
        },
    ]
    for k, shop in enumerate(["a", "b %", "c"]):
        path = saved(folder, b"", f"{shop}/part-0.parquet")
        pq.write_table(pa.table([LONG[name] for name in LONG], schema=schema), path)
        add = {"path": f"{quote(shop)}/part-0.parquet", "size": path.stat().st_size}
        add |= {"partitionValues": {"col-4": shop}, "modificationTime": k, "dataChange": True}
        add |= {"stats": json.dumps({"numRecords": len(LONG)})}
        log.append({"add": add | (deletion(tmp_path, k, 5) if k else {})})
    saved(folder, "\n".join(map(json.dumps, log)), f"_delta_log/{0:020}.json")
    kept = [entry for k in (1, 2) for n, entry in enumerate(ENTRIES) if n not in (k, 5)]
    assert entries(folder, value_column="rating") == ENTRIES + kept
    assert {row for row, _, _ in entries(folder, row_column="shop")} == {"a", "b %", "c"}
    assert context(list_files(folder)[2]) != context(str(path))


def deletion(folder, *rows):
    vector = struct.pack("<IQIIIHHIHH", 1681511377, 1, 0, 12346, 1, 0, 1, 16, *rows)
    framed = struct.pack(f">BI{len(vector)}sI", 1, len(vector), vector, zlib.crc32(vector))
    place = {"storageType": "p", "pathOrInlineDv": saved(folder, framed, f"dv{rows[0]}").as_uri()}
    return {"deletionVector": place | {"offset": 1, "sizeInBytes": len(vector), "cardinality": 2}}


@pytest.mark.parametrize("kind", ["parquet", "csv", "delta"])
def test_side_tables_and_tables_to_fill_keep_their_partitions(tmp_path, deltalake, kind):
    def written(frame, *keys):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        if kind == "delta":
            deltalake.write_deltalake(folder, frame, partition_by=list(keys))
            return folder
        return hive(frame, folder, list(keys), kind)

    items = pd.DataFrame({"item": [1, 2, 3, 4], "price": [1.5, 2.5, 3.5, 4.5]})
    items["shelf"] = ["7", "007", None, "7"]
    expected = read_side_table(items).to_pylist()
    for key in ("shelf", "item"):
        found = read_side_table(written(items, key), side="columns")
        assert found.sort_by("item").to_pylist() == expected
        assert found.column_names[0] == "item"
        rows, ids = read_selection(written(items, key))
        assert (rows, sorted(ids.to_pylist())) == (None, [1, 2, 3, 4])
    rows, ids = read_selection(written(LONG.iloc[:, :2], "userId"))
    assert sorted(zip(rows.to_pylist(), ids.to_pylist(), strict=True)) == sorted(
        entry[:2] for entry in ENTRIES
    )
    filled = dc.fill(written(items, "shelf")).sort_values("item")
    assert filled["shelf"].fillna("").tolist() == ["7", "007", "", "7"]


def test_the_folders_above_a_lone_table_are_none_of_its_columns(tmp_path):
    path = saved(tmp_path, "item,price\n1,2.5\n2,3.5\n", "run=3/items.csv")
    assert read_side_table(path).column_names == list(dc.fill(path)) == ["item", "price"]


def test_what_cannot_be_read_rightly_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    saved(tmp_path, LONG.to_parquet(), "t/data/day=1/a.parquet")
    for marker, advice in (
        ("_delta_log/0.json", "distcomplete[delta]"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
    ):
        folder = saved(tmp_path / "t", "{}", marker).parent
        assert advice in refusal(tmp_path / "t")
        assert "deleted rows" in refusal(tmp_path / "t" / "data")
        shutil.rmtree(folder)
    assert read(tmp_path / "t") == triples(LONG)


def test_polars_and_duckdb():
    polars, duckdb = pytest.importorskip("polars"), pytest.importorskip("duckdb")
    frame = polars.from_pandas(LONG).with_columns(
        polars.col("userId").cast(polars.String).cast(polars.Categorical),
        polars.col("movieId").cast(polars.String),
    )
    query = "select userId::hugeint as u, movieId::varchar as m, rating::decimal(4, 2) as r from t"
    result = duckdb.from_df(LONG).query("t", query)
    for source in (frame, frame.lazy(), tuple(frame), result, pa.table(LONG).to_reader(7)):
        assert read(source) == triples(LONG)
