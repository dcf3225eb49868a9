import pytest

from distcomplete.jobs.spec import load_job
from tests.jobs.helpers import Site, command, snapshot

SMALLEST = '[input]\nsource = "ratings/*.csv"\n[output]\npath = "published"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALLEST + "[fit]\nmax_rnak = 3", "[fit] has no key 'max_rnak'; did you mean 'max_rank'?"),
        (SMALLEST + "[fit]\nmax-rank = 3", "did you mean 'max_rank'?"),
        (SMALLEST + "[gates]", "unknown table [gates]; did you mean 'gate'?"),
        (SMALLEST + "top = 3", "[output] has no key 'top'; it belongs in [recommend]"),
        ("seed = 1\n" + SMALLEST, "'seed' must stand under a heading such as [fit]"),
        ('[input]\nsource = "a"', "[output] needs path"),
        ('[input]\nsource = []\n[output]\npath = "p"', "[input] source must be"),
        (SMALLEST + "keep = 0", "[output] keep must be a whole number, at least 1, not 0"),
        (SMALLEST + "keep = true", "[output] keep must be"),
        (SMALLEST + 'log = "s3://bucket/log"', "[output] log must be a local path"),
        (SMALLEST + 'log = "job.toml"', "is named twice"),
        (SMALLEST + '[fit]\nmax_rank = "3"', "[fit] max_rank must be a whole number"),
        (SMALLEST + "[gate]\nmax_rise = nan", "[gate] max_rise must be"),
        (SMALLEST.replace("[output]", 'bad_lines = "no"\n[output]'), "[input] bad_lines must be"),
        (SMALLEST + '[recommend]\nout = "top.txt"', "must end in one of"),
        (SMALLEST + '[predict]\npairs = "a.csv"\nout = "a.csv"', "is named twice"),
        (SMALLEST + '[cluster]\nworkers = 2\naddress = "h:1"', "not both"),
        (SMALLEST + '[cluster]\nmemory_limit = "1GB"', "give workers too"),
        (SMALLEST + '[recommend]\nout = "a.csv"\ntable = "top"', "table goes with an out of"),
        (SMALLEST.replace("ratings/*.csv", "sqlite:///a.db"), 'and query = "select'),
        ("[input", "is not valid TOML"),
    ],
)
def test_a_bad_job_file_gets_one_message_and_nothing_runs(site, text, message):
    site.add(0)
    site.file.write_text(text)
    code, _, errors = site.run()
    assert code == 2
    assert message in errors and "job.toml" in errors and errors.count("\n") == 1
    assert not site.output.exists()


def test_a_missing_job_file_is_bad_input(tmp_path):
    assert command("run", tmp_path / "none.toml").code == 2


def test_paths_are_relative_to_the_job_file_even_in_a_folder_with_brackets(tmp_path):
    site = Site(tmp_path / "team [a]")
    site.set(output={"log": "../log.jsonl"}, cluster={"address": "scheduler.json"})
    site.file.write_bytes(b"\xef\xbb\xbf" + site.file.read_bytes())
    site.add(0, 1)
    job = load_job(site.file)
    assert job.output["log"] == str(tmp_path / "log.jsonl")
    assert job.cluster["address"] == str(site.folder / "scheduler.json")
    assert site.run("--dry-run").result["files"] == 2


def test_a_dry_run_shows_the_plan_and_changes_nothing(running):
    assert running.run("--dry-run").result["foregone"] == "unchanged"
    running.add(3)
    running.night(0).unlink()
    before = snapshot(running.folder)
    code, text, _ = command("run", running.file, "--dry-run")
    assert code == 0 and snapshot(running.folder) == before
    for line in (
        "added       night-3.csv",
        "deleted     night-0.csv",
        "000002 from version 000001",
    ):
        assert line in text
