import signal
from pathlib import Path

import pytest

from distcomplete.cli import models
from distcomplete.store.atomic import atomic_file


def test_sigterm_leaves_no_temporary_file(command, monkeypatch):
    def stopped(arguments):
        with atomic_file(arguments.out):
            assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(models, "predict", stopped)
    assert command("predict model ratings.csv --out new/a.csv")[0] == 128 + signal.SIGTERM
    assert [path.name for path in Path().iterdir()] == ["ratings.csv"]


def test_the_summary_shows_ids_and_how_to_swap_the_sides(command):
    Path("bare.csv").write_text("B01,7,2.5\nB01,8,4\nB02,9,1\n")
    status, output, _ = command("ingest bare.csv store")
    shown = {line[:11].strip(): line[12:] for line in output.splitlines()}
    assert status == 0
    assert (shown["row ids"], shown["column ids"]) == ("'B01', 'B02'", "7, 8, 9")
    assert shown["values"].startswith("2.5, 4, 1")
    flags = shown["order"].partition("; ")[2].removesuffix(" swaps them")
    assert command(f"ingest bare.csv store --json {flags}")[1]["rows"] == 3


@pytest.mark.parametrize(
    "line", ["outliers model odd.csv", "recommend model", "export model --side rows"]
)
def test_the_advice_about_formulas_can_be_followed(line, command):
    Path("odd.csv").write_text(Path("ratings.csv").read_text().replace("\nu", "\n=u"))
    assert command("fit odd.csv model --max-rank 1 --no-refine")[0] == 0
    assert "--escape-formulas" in command(f"{line} --out a.csv")[2]
    assert command(f"{line} --out a.csv --escape-formulas")[0] == 0
    assert Path("a.csv").read_text().splitlines()[1].startswith("'=u")


def test_no_command_harms_what_it_reads(command):
    Path("parts").mkdir()
    Path("parts/a.csv").write_text("user,item\n=1+1,001\n")
    assert command("fit ratings.csv model --max-rank 1 --no-refine")[0] == 0
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for line in (
        "predict model parts --out parts/a.csv",
        f"predict model parts/*.csv --out file://{Path.cwd()}/parts/a.csv",
        "recommend model --rows parts/a.csv --out parts/a.csv",
        "export model --side rows --out model/zarr.json",
        "fit ratings.csv model --report model/zarr.json",
        "fit ratings.csv new --report new/zarr.json",
        "fit ratings.csv new --report ratings.csv/report.html",
        "truncate model --rank 1 --out model/zarr.json/inner",
    ):
        status, _, errors = command(line)
        assert (status, errors.count("\n")) == (2, 1), line
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
    assert "--escape-formulas" in command("predict model parts --out a.csv")[2]
    assert "formula" not in command("predict model parts --out a.csv --escape-formulas")[2]
    assert Path("a.csv").read_text().splitlines()[1].startswith("'=1+1,")

    xarray = pytest.importorskip("xarray")
    assert command("ingest ratings.csv store")[0] == 0
    for folder in ("store", "model"):
        tree = xarray.open_datatree(folder, engine="zarr", consolidated=False).load()
        arrays = [path for path in Path(folder).rglob("zarr.json") if '"array"' in path.read_text()]
        assert sum(len(node.data_vars) for node in tree.subtree) == len(arrays) > 0
