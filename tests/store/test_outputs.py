import warnings

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distcomplete.core.errors import DistcompleteWarning, InputError
from distcomplete.store.outputs import EXTENSIONS, atomic_file, escaping_formulas, open_writer
from tests.ingest.helpers import as_text, entries

IDS = [
    "=1+1",
    "007",
    "NA",
    'a "b", c',
    "two\nlines",
    "tab\there",
    "#1",
    "é",
    "a\rb",
    "c\r\nd",
    "_x0041_",
    str(2**64 - 1),
]


def predictions(rows):
    count = len(rows)
    return pa.table({"row": rows, "column": [2**62 + 1] * count, "prediction": [0.1 + 0.2] * count})


@pytest.mark.filterwarnings("ignore::distcomplete.core.errors.DistcompleteWarning")
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_ids_and_values_read_back(tmp_path, extension):
    path = tmp_path / "new" / f"out{extension}"
    with open_writer(path) as writer:
        for table in (
            predictions([5, 6]),
            predictions([5])[:0],
            predictions(IDS),
            predictions([7]),
        ):
            writer.write(table)
    assert as_text(entries(path)) == [(i, str(2**62 + 1), 0.1 + 0.2) for i in ["5", "6", *IDS, "7"]]


def test_spaces_round_an_id_survive_in_csv(tmp_path):
    with open_writer(tmp_path / "out.csv") as writer:
        writer.write(predictions([" a", "a ", "a"]))
    assert [row for row, _, _ in entries(tmp_path / "out.csv")] == [" a", "a ", "a"]


def test_a_formula_stays_text_in_a_sheet(tmp_path):
    with open_writer(tmp_path / "out.xlsx") as writer:
        writer.write(predictions(["=1+1"]))
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_an_empty_table_gives_a_header(tmp_path):
    for name in ("out.csv", "out.parquet"):
        with open_writer(tmp_path / name) as writer:
            writer.write(predictions([1])[:0])
    assert (tmp_path / "out.csv").read_text() == "row,column,prediction\n"
    assert pq.read_table(tmp_path / "out.parquet").shape == (0, 3)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_failure_leaves_things_as_they_were(tmp_path, extension):
    old = tmp_path / f"out{extension}"
    old.write_text("yesterday")
    for path in (old, tmp_path / "a" / "b" / old.name):
        with pytest.raises(KeyboardInterrupt), open_writer(path) as writer:
            writer.write(predictions([1]))
            raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "yesterday")


def test_a_failed_upload_leaves_nothing(s3_path):
    import fsspec

    with pytest.raises(KeyError), atomic_file(f"{s3_path}/out.csv") as file:
        file.write(b"half")
        raise KeyError
    assert not fsspec.filesystem("s3").exists(s3_path)


@pytest.mark.parametrize("name", ["out.json", "folder.csv", "file/out.csv"])
def test_a_bad_path_is_refused_on_opening(tmp_path, name):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=name), open_writer(tmp_path / name):
        pytest.fail("the block must not run")


def test_a_formula_in_csv_is_warned_of_or_escaped(tmp_path):
    risky, safe = ["=1+1", "@SUM(A1)", "-2+3", "\t+cmd"], ["-7", "-1.5e3", "-", "a=b", "+44 20"]
    path = tmp_path / "out.csv"
    with pytest.warns(DistcompleteWarning, match="--escape-formulas"), open_writer(path) as writer:
        writer.write(predictions(safe + risky))
    assert [row for row, _, _ in entries(path)] == safe + risky
    with warnings.catch_warnings(action="error"):
        with escaping_formulas(), open_writer(path) as writer:
            writer.write(predictions(safe + risky))
        assert [row for row, _, _ in entries(path)] == safe + [f"'{text}" for text in risky]
        with open_writer(path) as writer:
            writer.write(predictions(safe))
