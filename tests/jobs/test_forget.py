import gzip
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numcodecs import blosc

import distcomplete as dc
from distcomplete.jobs.forgotten import Forgotten
from distcomplete.jobs.lock import locked
from distcomplete.store.folder import folder_at
from tests.jobs.helpers import PARTS, Site, as_csv, causes, command, shuffled

FIXTURES = Path(__file__).parents[1] / "fixtures"
ADA = "ada@example.org"


def holding(folder, row):
    """The files with this id in them. Chunks are decoded, even those of no manifest."""
    found = []
    for path in filter(Path.is_file, folder.rglob("*")):
        data = path.read_bytes()
        if path.suffix == ".gz":
            data = gzip.decompress(data)
        elif path.suffix == ".parquet":
            data = pd.read_parquet(path).to_csv().encode()
        elif path.name.startswith("c."):  # a chunk, which ends in its checksum
            data += blosc.decompress(data[:-4])
        if row.encode() in data:
            found.append(str(path.relative_to(folder)))
    return found


def arrive(site, night, entries=None):
    text = as_csv(PARTS[night] if entries is None else entries)
    site.night(night).write_text(text.replace("\nu7,", f"\n{ADA},"))


def test_after_forgetting_a_night_and_a_rollback_no_file_has_the_id(site):
    users = [ADA, *(f"u{n}" for n in range(150) if n != 7)]
    pd.DataFrame({"user": users, "age": np.arange(150) % 9}).to_csv(site.folder / "users.csv")
    (site.folder / "pairs.csv").write_text(f"user,item\n{ADA},001\nu8,001\n")
    site.set(
        input={"row_features": "users.csv"},
        fit={"max_rank": 2},
        output={"log": "published/log.jsonl"},
        predict={"pairs": "pairs.csv", "out": "published/pairs.parquet", "interval": 0.9},
        recommend={"out": "published/top.csv.gz"},
    )
    arrive(site, 0, np.concatenate([*PARTS[:3], [[7, 39, 900]]]))  # A warning names the wild one.
    site.publish()
    arrive(site, 3)
    site.publish()
    arrive(site, 3, shuffled(PARTS[3]) * [1, 1, 50])  # From now on its parsed form stands in.
    assert causes(site.run().result) == {"night-3.csv": "range"}
    places = {name.split("/")[0] for name in holding(site.output, ADA)}
    assert places >= {"versions", "parsed", "runs", "log.jsonl", "top.csv.gz", "pairs.parquet"}
    before = dc.load(site.output)
    others = [row for row in before.row_ids if row != ADA]
    lists, bounds = before.recommend(others), before.interval(others, "001")

    outcome = site.forget(ADA)
    assert outcome.code == 0 and outcome.result["held_by"] == ["000001", "000002"]
    assert holding(site.output, ADA) == [] and "next fit" in outcome.result["remains"][0]
    after = dc.load(site.output)
    assert list(after.row_ids) == others
    pd.testing.assert_frame_equal(after.recommend(), lists)
    np.testing.assert_array_equal(after.interval(others, "001"), bounds)
    assert list(pd.read_parquet(site.output / "pairs.parquet").row) == ["u8"]

    (site.output / "state.json").unlink()
    site.night(3).unlink()
    arrive(site, 4)
    site.night(5).write_text(f"user,item,rating\n{ADA},001,3\n")
    site.publish()
    assert holding(site.output, ADA) == []
    assert site.rollback("--to", "1").code == 0
    assert holding(site.output, ADA) == [] and dc.load(site.output).shape[0] == 149


@pytest.mark.parametrize(
    ("death", "mending"),
    [
        (("/parsed/", 5, False), "run"),
        (("000001/model/zarr.json", 1, True), "forget"),
        (("published/top.csv", 1, False), "run"),
    ],
)
def test_a_kill_is_mended_by_the_next_turn(running, launch, death, mending):
    running.set(recommend={"out": "published/top.csv"})
    assert running.run().code == 0
    assert launch((running.file, death, ["forget", "--row=u149"])) == [-signal.SIGKILL]
    assert holding(running.output, "u149") and dc.load(running.output).shape[1] == 40
    assert (running.run() if mending == "run" else running.forget("u149")).code == 0
    assert holding(running.output, "u149") == []


@pytest.mark.parametrize("old", ["format-1/job", "format-2/kinds/job-clicks"])
def test_folders_of_earlier_releases(tmp_path, old):
    job = shutil.copytree(FIXTURES / old, tmp_path / "job")
    output, row = job / "published", "u20"  # which the facts of the clicks have as an example
    rows = set(dc.load(output).row_ids)
    assert holding(output, row)
    assert command("forget", job / "job.toml", "--row", row).code == 0
    assert holding(output, row) == [] and set(dc.load(output).row_ids) == rows - {row}
    assert command("run", job / "job.toml").code == 0
    assert {Path(name).parts[0] for name in holding(job, row)} <= {"ratings", "data"}


def test_a_heavy_row_of_a_wide_matrix_with_integer_ids(tmp_path):
    site, random = Site(tmp_path), np.random.default_rng(0)
    users = np.r_[np.full(300, 3), random.integers(20, size=300)]
    log = pd.DataFrame({"user": users, "item": random.integers(400, size=600), "time": range(600)})
    log.to_csv(site.night(0), index=False)
    site.publish()
    lists = dc.load(site.output).recommend().query("row != 3").reset_index(drop=True)
    assert site.forget(3).result["held_by"] == ["000001"]
    pd.testing.assert_frame_equal(dc.load(site.output).recommend(), lists)
    site.night(1).write_text("user,item,time\n3,5,700\n4,5,701\n")
    site.publish()  # The input has not shrunk.
    assert 3 not in dc.load(site.output).row_ids


def test_it_takes_the_lock_and_doubts_an_id_that_no_version_has(running):
    with locked(folder_at(running.output)):
        assert running.forget("u7").code == 4
    outcome = running.forget("U7")
    assert outcome.result["held_by"] == [] and "check its spelling" in outcome.errors


def test_only_the_id_leaves_a_sentence():
    blanked = Forgotten().with_rows(["17", "o'neil"]).from_sentence
    assert blanked("17 of the data's rows, such as 17, and row 170") == (
        "17 of the data's rows, such as …, and row 170"
    )
    assert blanked("""row "o'neil", column 'a'; line '17,3'""") == "row …, column 'a'; line …"
