import os

import pytest

import distcomplete as dc
from distcomplete.core.errors import InputError
from distcomplete.core.locations import redact
from distcomplete.ingest.overwrite import check_outputs
from distcomplete.store.outputs import atomic_file


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.makedirs("parts/my day")
    os.mkdir("linked")
    (tmp_path / "parts/my day/a.csv").write_text("1,2,3\n")
    os.symlink("parts", "alias")
    os.symlink("../parts/my day/a.csv", "linked/soft.csv")
    os.link("parts/my day/a.csv", "hard.csv")
    return tmp_path


def tree(folder):
    return sorted(folder.rglob("*"))


def test_no_spelling_of_an_input_is_written_over(site):
    path = site / "parts/my day/a.csv"
    spellings = [path, f"file://{path}", path.as_uri(), "alias/my day/../my day/a.csv", "hard.csv"]
    for source in (*spellings, "parts", "alias/", "parts/**/*.csv", "linked", f"file://{site}/p*"):
        for out in (*spellings, "linked/soft.csv"):
            with pytest.raises(InputError, match="is also an input"):
                check_outputs(inputs=[None, source], files=[out])


def test_the_same_holds_in_object_storage(s3_path):
    with atomic_file(f"{s3_path}/parts/a.csv") as file:
        file.write(b"1,2,3\n")
    for source in (f"{s3_path}/parts/", f"{s3_path}/*/*.csv".replace("s3:", "s3a:")):
        with pytest.raises(InputError, match="is also an input"):
            check_outputs(inputs=[source], files=[f"{s3_path}/parts/a.csv"])
    check_outputs(inputs=[f"{s3_path}/parts"], files=[f"{s3_path}/a.csv"])


def test_nothing_goes_inside_a_store_or_another_output(site):
    dc.read("parts", store="store")
    os.symlink("store", "shortcut")
    for outputs in (
        {"files": ["shortcut/new/report.html"]},
        {"archives": ["store/model"]},
        {"files": ["model/report.html"], "archives": ["model"]},
        {"files": ["parts/b.csv", "alias/b.csv"]},
    ):
        with pytest.raises(InputError, match=r"inside|another output"):
            check_outputs(inputs=["parts"], **outputs)
    with pytest.raises(InputError, match="inside the store"), atomic_file("store/zarr.json"):
        pytest.fail("the block must not run")


@pytest.mark.parametrize("out", ["parts", "hard.csv/a.csv", "a" * 300, "http://127.0.0.1/a.csv"])
def test_an_output_that_cannot_be_written_is_refused(site, out):
    with pytest.raises(InputError, match="cannot write here"):
        check_outputs(inputs=[], files=[out])


def test_a_check_leaves_no_trace(site):
    before = tree(site)
    check_outputs(inputs=["parts", "absent"], files=["new/deep/a.csv"], archives=["model"])
    assert tree(site) == before


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("abfs://sales@shop.dfs.example/a.csv?sig=secret", "abfs://sales@shop.dfs.example/a.csv"),
        ("abfss://sales@shop.dfs.example/a", "abfss://sales@shop.dfs.example/a"),
        ("abfs://name:secret@shop.dfs.example/a", "abfs://shop.dfs.example/a"),
        ("https://token@host.example/a", "https://host.example/a"),
    ],
)
def test_redaction_hides_secrets_alone(url, shown):
    assert redact(url) == shown
