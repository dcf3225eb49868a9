import json
import shutil
import struct
import sys
import zlib

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

from distcomplete.ingest.readers.lakes import context
from distcomplete.ingest.readers.source import list_files
from tests.ingest.readers.forms import ENTRIES, LONG
from tests.ingest.readers.helpers import as_text, entries, refusal, saved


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


def test_deletion_vectors_and_renamed_columns(tmp_path, deltalake):
    """The log is written by hand after Delta's protocol, as deltalake writes neither."""
    stored = dict(zip(LONG, ["col-a", "col-b", "col-c"], strict=True))
    path = saved(tmp_path, LONG.rename(columns=stored).to_parquet(), "xy/part-0.parquet")
    roaring = struct.pack("<IIHHIHH", 12346, 1, 0, 1, 16, 2, 5)  # the rows 2 and 5
    vector = struct.pack("<IQI", 1681511377, 1, 0) + roaring
    framed = struct.pack(f">BI{len(vector)}sI", 1, len(vector), vector, zlib.crc32(vector))
    deletion = {"storageType": "p", "pathOrInlineDv": saved(tmp_path, framed, "dv.bin").as_uri()}
    deletion |= {"offset": 1, "sizeInBytes": len(vector), "cardinality": 2}
    fields = [
        {"name": name, "type": kind, "nullable": True}
        | {
            "metadata": {
                "delta.columnMapping.id": k,
                "delta.columnMapping.physicalName": stored[name],
            }
        }
        for k, name, kind in zip((1, 2, 3), LONG, ("long", "long", "double"), strict=True)
    ]
    features = ["deletionVectors", "columnMapping"]
    log = {
        "protocol": {"minReaderVersion": 3, "minWriterVersion": 7}
        | {"readerFeatures": features, "writerFeatures": features},
        "metaData": {"id": "t", "format": {"provider": "parquet", "options": {}}}
        | {"schemaString": json.dumps({"type": "struct", "fields": fields})}
        | {"partitionColumns": [], "configuration": {"delta.columnMapping.mode": "name"}},
        "add": {"path": "xy/part-0.parquet", "size": path.stat().st_size, "partitionValues": {}}
        | {"modificationTime": 1, "dataChange": True, "deletionVector": deletion}
        | {"stats": json.dumps({"numRecords": len(LONG)})},
    }
    text = "\n".join(json.dumps({key: action}) for key, action in log.items())
    saved(tmp_path, text, f"_delta_log/{0:020}.json")
    assert entries(tmp_path, value_column="rating") == ENTRIES[:2] + ENTRIES[3:5] + ENTRIES[6:]
    assert context(list_files(tmp_path)[0]) != context(str(path))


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
