import io
import zipfile

import pandas as pd
import pytest

from distcomplete.core.errors import InputError
from distcomplete.ingest.layouts.side_table import read_side_table
from tests.ingest.forms import CSV, written, zipped
from tests.ingest.helpers import saved

FILMS = {
    "id": ["007", "12", "13"],
    "genres": ["Crime|Drama", None, "War"],
    "length": [91.5, 80, None],
    "zip": ["01234", "98765", None],
}
FRAME = pd.DataFrame(FILMS)


@pytest.mark.parametrize(
    "content",
    [
        lambda: FRAME.to_csv(index=False),
        lambda: FRAME.to_csv(sep=";", decimal=",", na_rep="NA"),
        lambda: FRAME.to_json(orient="records", lines=True),
        lambda: FRAME.assign(genres=[["Crime", "Drama"], None, ["War"]]).to_parquet(),
        lambda: written(lambda file: FRAME.to_excel(file, index=False)),
        lambda: zipped({"x/ratings.csv": CSV, "x/movies.csv": FRAME.to_csv(index=False)}),
    ],
)
def test_any_file_gives_the_same_columns(tmp_path, content):
    assert read_side_table(saved(tmp_path, content()), side="columns").to_pydict() == FILMS


def test_an_index_holds_the_ids_unless_a_column_does():
    for frame in (FRAME, FRAME.set_index("id"), FRAME.set_axis([7, 3, 5])):
        assert read_side_table(frame).to_pydict() == FILMS


def test_a_file_in_a_zip_can_be_named(tmp_path):
    path = saved(tmp_path, zipped({"a.csv": CSV, "x/b.csv": FRAME.to_csv()}), "all.zip")
    assert read_side_table(path / "b.csv").to_pydict() == FILMS
    with pytest.raises(InputError, match=r"all\.zip/NAME"):
        read_side_table(path, side="rows")


def test_a_missing_id_names_its_line(tmp_path):
    with pytest.raises(InputError, match="line 3: the row id is missing"):
        read_side_table(saved(tmp_path, "id,age\n1,30\n,40\n"), side="rows")


@pytest.mark.parametrize(
    ("name", "member", "settings"),
    [
        ("ml-latest-small.zip", "movies.csv", {}),
        ("movietweetings-100k.zip", "movies.dat", {"sep": "::", "names": ["1", "2", "3"]}),
    ],
)
def test_published_tables_of_films(real_data, name, member, settings):
    with zipfile.ZipFile(real_data / name) as archive:
        data = archive.read(next(n for n in archive.namelist() if n.endswith(member)))
    expected = pd.read_csv(io.BytesIO(data), dtype=str, engine="python", **settings)
    found = read_side_table(real_data / name, side="columns").to_pandas().astype("string")
    expected = expected.apply(lambda column: column.str.strip()).astype("string")
    pd.testing.assert_frame_equal(found, expected)
