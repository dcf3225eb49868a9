import gzip
import json
import subprocess
import sys
import threading

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse as sp

import distcomplete as dc
from distcomplete.core.errors import DistcompleteWarning
from distcomplete.ingest.files import limits
from distcomplete.ingest.files.folders import list_files
from distcomplete.ingest.formats import parquet
from distcomplete.ingest.layouts.detect import open_source
from distcomplete.ingest.options import ReadOptions
from distcomplete.store.outputs import atomic_file
from tests.ingest import forms
from tests.ingest.forms import CSV, ENTRIES, LONG, written, zipped
from tests.ingest.helpers import as_text, batches, entries, refusal, saved

EXPECTED = sorted(as_text(ENTRIES))


@pytest.mark.parametrize("form", forms.FILES)
def test_every_file_gives_the_same_entries(tmp_path, form):
    assert sorted(as_text(entries(saved(tmp_path, forms.FILES[form](), "data")))) == EXPECTED


@pytest.mark.parametrize("form", forms.OBJECTS)
def test_every_object_gives_the_same_entries(form):
    assert sorted(entries(forms.OBJECTS[form]())) == ENTRIES


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("jester_dataset_1_1.zip", (24_983, 100, 1_810_455)),
        ("ml-latest-small.zip", (610, 9_724, 100_836)),
        ("Data_Cortex_Nuclear.csv", (1_080, 77, 81_764)),
    ],
)
def test_real_data_needs_no_flags(real_data, name, counts):
    found = batches(real_data / name)
    rows = pa.concat_arrays([batch.rows for batch in found])
    columns = pa.concat_arrays([batch.columns for batch in found])
    assert (len(rows.unique()), len(columns.unique()), len(rows)) == counts


def export(write):
    """Parts as a warehouse leaves them; part 10 must come after part 2."""
    write("_SUCCESS", b"")
    write(".part-1.crc", b"\0")
    write("part-0.csv.gz", gzip.compress(b""))
    write("part-1.csv.gz", gzip.compress(LONG[:0].to_csv(index=False).encode()))
    write("part-2.csv.gz", gzip.compress(LONG[:20].to_csv(index=False).encode()))
    write("part-3.parquet", LONG[:0].to_parquet())
    write("part-10.parquet", LONG[20:][["rating", "userId", "movieId"]].to_parquet())


def test_folders_globs_and_lists(tmp_path):
    export(lambda name, content: saved(tmp_path, content, name))
    files = list_files(tmp_path)
    assert len(files) == 5
    for source in (tmp_path, tmp_path / "*", files):
        assert entries(source) == ENTRIES


def test_a_folder_on_s3(s3_path):
    def write(name, content):
        with atomic_file(f"{s3_path}/{name}") as file:
            file.write(content)

    export(write)
    assert list_files(s3_path)[-1] == f"{s3_path}/part-10.parquet"
    assert entries(s3_path) == entries(f"{s3_path}/part-*") == ENTRIES
    assert "no such file" in refusal(f"{s3_path}/absent.csv")


def test_only_the_first_part_may_have_the_header(tmp_path):
    lines = CSV.splitlines(keepends=True)
    saved(tmp_path, b"".join(lines[:-1]), "xaa")
    saved(tmp_path, lines[-1], "xab")
    assert entries(tmp_path) == ENTRIES


def test_parts_that_do_not_belong_together(tmp_path):
    saved(tmp_path, CSV, "a.csv")
    saved(tmp_path, "id,title,year\n1,Heat,1995\n", "b.csv")
    assert "b.csv: its columns" in refusal(tmp_path)


def test_a_zip_names_its_candidates(tmp_path):
    path = saved(tmp_path, zipped({"x/train.csv": CSV, "x/test.csv": "1,2,3\n"}), "x.zip")
    assert "--member among 'x/test.csv', 'x/train.csv'" in refusal(path)
    assert entries(path, member="test.csv") == [(1, 2, 3)]


def test_a_workbook_names_its_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        LONG[:3].to_excel(book, sheet_name="old", index=False)
        LONG.to_excel(book, sheet_name="new", index=False)
    assert "--sheet old for 4 rows of 'old', or --sheet new" in refusal(tmp_path / "a.xlsx")
    assert entries(tmp_path / "a.xlsx", sheet="new") == ENTRIES


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_symmetric_matrix_market(tmp_path, sign, form):
    half = np.random.default_rng(0).normal(size=(5, 5))
    matrix = half + sign * half.T
    path = saved(tmp_path, written(lambda file: scipy.io.mmwrite(file, form(matrix))))
    assert b"symmetric" in path.read_bytes()
    rows, columns, values = zip(*entries(path), strict=True)
    np.testing.assert_allclose(sp.coo_array((values, (rows, columns))).toarray(), matrix)


def test_matrix_market_is_held_to_its_declaration(tmp_path):
    banner = "%%MatrixMarket matrix coordinate real general\n"
    assert "declares 2 entries and has 1" in refusal(saved(tmp_path, banner + "3 3 2\n1 1 5\n"))
    assert "line 3: the index" in refusal(saved(tmp_path, banner + "3 3 1\n4 1 5\n"))
    assert "over the limit" in refusal(saved(tmp_path, banner + "9999999999 3 1\n1 1 5\n"))
    path = saved(tmp_path, banner + "3 4 1\n1 2 5\n")
    assert entries(path, layout="long") == [(1, 2, 5)]
    assert open_source(path, ReadOptions()).column_ids.to_pylist() == [0, 1, 2, 3]


def test_sparse_duplicates_are_not_summed():
    matrix = sp.coo_array(([1.0, 2.0, 0.0], ([0, 0, 1], [1, 1, 0])), (3, 2))
    assert entries(matrix) == [(0, 1, 1), (0, 1, 2), (1, 0, 0)]


def test_a_tuple_of_arrays_is_not_copied():
    arrays = np.arange(9), np.arange(9), np.ones(9), np.full(9, 2.0)
    (batch,) = open_source(arrays, ReadOptions()).parts[0].batches()
    found = batch.rows.to_numpy(), batch.columns.to_numpy(), batch.values, batch.weights
    assert all(map(np.shares_memory, arrays, found))


def test_dask_partitions_are_computed_by_their_parts_alone():
    threads = []

    def load(start):
        threads.append(threading.current_thread())
        return LONG[start : start + 40]

    frame = dd.from_delayed([dask.delayed(load)(start) for start in (0, 40)], meta=LONG[:0])
    parts = open_source(frame, ReadOptions()).parts
    assert (len(parts), threads) == (2, [])
    assert len(next(parts[1].batches()).values) == len(LONG) - 40
    assert threads == [threading.current_thread()]


def test_parquet_is_split_by_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_ENTRIES", 1000)
    frame = LONG.sample(5000, replace=True, random_state=0, ignore_index=True)
    frame.loc[4321, "rating"] = np.inf
    path = saved(tmp_path, frame.to_parquet(row_group_size=500))
    assert len(open_source(path, ReadOptions()).parts) == 5
    assert "row 4322: the value inf is infinite" in refusal(path)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([[1, None]], object)
    for write in (np.save, np.savez):
        path = saved(tmp_path, written(lambda file, write=write: write(file, objects)))
        assert "never unpickled" in refusal(path)
    assert "a pickle" in refusal(saved(tmp_path, written(LONG.to_pickle)))


def test_limits(tmp_path, monkeypatch):
    import openpyxl

    monkeypatch.setattr(limits, "FREE_BYTES", 10_000)
    repeats = b"1,2,3\n" * 100_000
    assert "200 times" in refusal(saved(tmp_path, gzip.compress(repeats)))
    assert "200 times" in refusal(saved(tmp_path, zipped({"a.csv": repeats})))
    assert "line 2: the line is longer" in refusal(saved(tmp_path, "1,2,3\n" + "7" * 2**25))
    for cell in ("1,", '"1,5";', "1 "):
        assert "250,001 columns" in refusal(saved(tmp_path, (cell * 250_000 + "1\n") * 2))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ200000"] = 1
    assert "stray cells" in refusal(saved(tmp_path, written(book.save)))


@pytest.mark.parametrize("form", ["gzip", "zstd", "xz", "zip", "parquet", "npy", "xlsx"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    assert "data.csv" in refusal(saved(tmp_path, forms.FILES[form]()[:-30]))


def test_csv_and_parquet_do_not_import_pandas(tmp_path):
    names = ("csv", "colons", "quoted", "wide", "parquet")
    paths = [saved(tmp_path, forms.FILES[name](), name) for name in names]
    script = """
import sys
from distcomplete.ingest.options import ReadOptions
assert "numpy" not in sys.modules
from distcomplete.ingest.layouts.detect import open_source
for path in sys.argv[1:]:
    assert [list(part.batches()) for part in open_source(path, ReadOptions()).parts]
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, *paths], check=True)


@pytest.mark.parametrize(
    ("kind", "lines", "values"),
    [
        ("unsigned-integer", "1 1 7\n2 1 9", [7, 9]),
        ("real", "1 1 1.5D+02\n2 1 -2.5d-1", [150, -0.25]),
        ("pattern", "1 1\n2 1", [1, 1]),
    ],
)
def test_the_fields_of_matrix_market(tmp_path, kind, lines, values):
    path = saved(tmp_path, f"%%MatrixMarket matrix coordinate {kind} general\n2 2 2\n{lines}\n")
    assert entries(path) == [(0, 0, values[0]), (1, 0, values[1])]


def test_spaces_round_ids_are_dropped_in_json_as_in_csv(tmp_path):
    records = [{"user": " a", "item": "7 ", "rating": 1}, {"user": "b\t", "item": "8", "rating": 2}]
    for text in (json.dumps(records), "\n".join(map(json.dumps, records))):
        assert entries(saved(tmp_path, text)) == [("a", 7, 1), ("b", 8, 2)]


def test_repeats_in_a_sparse_matrix_follow_the_rule_and_are_said():
    matrix = sp.coo_array(([1.0, 2.0], ([0, 0], [1, 1])), (2, 2))
    with pytest.warns(DistcompleteWarning, match="1 repeated.*duplicates='sum'"):
        assert dc.read(matrix).mean == 2
    assert dc.read(matrix, duplicates="sum").mean == 3


def test_a_sparse_frame_is_read_like_its_matrix():
    frame = pd.DataFrame(np.nan_to_num(forms.GRID, nan=50)).astype(pd.SparseDtype(float, 50))
    frame = frame.rename(index="r{}".format, columns="c{}".format)
    with pytest.warns(DistcompleteWarning, match=f"{np.isnan(forms.GRID).sum()} cells.*to_dense"):
        assert sorted(entries(frame)) == sorted((f"r{i}", f"c{j}", v) for i, j, v in ENTRIES)
    assert entries(LONG.astype(pd.SparseDtype(int, 0)).assign(rating=LONG["rating"])) == ENTRIES


def test_a_store_among_the_parts_is_passed_over(tmp_path):
    saved(tmp_path, CSV)
    dc.read(tmp_path, store=tmp_path / "store")
    assert entries(tmp_path) == ENTRIES


def test_a_very_wide_grid_with_text_among_its_numbers(tmp_path):
    grid = np.random.default_rng(0).integers(1, 6, (4, 3000)).astype(object)
    grid[1, 77] = "n.a."
    frame = pd.DataFrame(grid).add_prefix("g")
    assert len(entries(saved(tmp_path, frame.to_csv()))) == grid.size - 1
    quoted = frame.to_csv(quoting=1) + "\n1,2\n"
    assert entries(saved(tmp_path, quoted), bad_lines="skip") == entries(frame)
    frame.iloc[2, 2500] = "low"
    assert "line 4: the value 'low' in column 'g2500'" in refusal(saved(tmp_path, frame.to_csv()))


TEXT_FORMS = ["csv", "tsv", "colons", "quoted", "wide", "pivot", "counts", "blocks", "arff"]


@pytest.mark.parametrize("form", [*TEXT_FORMS, "json lines", "json", "matrix market"])
def test_encodings_line_ends_and_blank_lines_change_nothing(tmp_path, form):
    text = forms.FILES[form]().decode()
    spaced = ["\n" + text + "\n \n", text.replace("\n", "\n\n"), text.rstrip("\n")]
    titled = [f"Spring survey\n\n{text}", f"# made in May, 2024\n{text}"] * (form in TEXT_FORMS[:7])
    encodings = ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]
    contents = [text.replace("\n", end).encode(e) for e in encodings for end in ("\r\n", "\r")]
    for content in (*contents, *spaced, *titled):
        assert sorted(as_text(entries(saved(tmp_path, content)))) == EXPECTED, content[:80]


@pytest.mark.parametrize("table", [LONG.set_index("userId"), forms.WIDE], ids=["long", "wide"])
def test_titles_and_empty_rows_in_a_sheet_change_nothing(tmp_path, table):
    header, *body = [
        [table.index.name, *table],
        *table.reset_index().fillna("").to_numpy().tolist(),
    ]
    for titles in (
        [],
        [["Spring survey"], []],
        [[], ["Source", "Our shop"], ["Unit:", "stars"], []],
    ):
        for left in ([], [""]):
            rows = [left + row for row in (*titles, header, *body[:5], [], *body[5:], [""])]
            assert sorted(as_text(entries(saved(tmp_path, forms.xls(rows))))) == EXPECTED
