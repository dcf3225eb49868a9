import os

import pytest

import distcomplete as dc
from distcomplete.cli import main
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


def test_nothing_goes_among_the_files_of_a_store_or_inside_another_output(site):
    dc.read("parts", store="store")
    os.symlink("store", "shortcut")
    generation = next(path.name for path in (site / "store").iterdir() if path.is_dir())
    for outputs in (
        {"files": [f"shortcut/{generation}/new/report.html"]},
        {"archives": [f"store/{generation}/model"]},
        {"files": ["model/zarr.json"], "archives": ["model"]},
        {"archives": ["model/checkpoint", "model"]},
        {"files": ["parts/b.csv", "alias/b.csv"]},
    ):
        with pytest.raises(InputError, match=r"inside|another output"):
            check_outputs(inputs=["parts"], **outputs)
    with pytest.raises(InputError, match="inside the store"), atomic_file("store/zarr.json"):
        pytest.fail("the block must not run")


def test_a_new_file_may_lie_beside_those_of_a_model(site):
    (site / "r.csv").write_text("user,item,rating\n1,1,3\n1,2,4\n2,1,5\n")
    fit = ["fit", "r.csv", "model", "--report", "model/report.html"]
    assert (
        main(fit) == main(["predict", "model", "r.csv", "--out", "model/p.csv"]) == main(fit) == 0
    )
    assert (site / "model/report.html").exists() and (site / "model/p.csv").exists()
    assert len(dc.load("model").predict([1], [2])) == 1


def test_an_archive_whose_member_is_read_is_an_input(site):
    (site / "data.zip").touch()
    with pytest.raises(InputError, match="is also an input"):
        check_outputs(inputs=["data.zip/a.csv"], files=["data.zip"])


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
