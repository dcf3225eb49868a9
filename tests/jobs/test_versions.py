import json
import shutil
from http.client import HTTPConnection

import pytest

import distcomplete as dc
from distcomplete.model import storage
from tests.jobs.helpers import PARTS
from tests.manual import ROOT, blocks


def nights_in(location):
    return dc.load(location).summary["entries"] / len(PARTS[0])


def test_rollback_holds_until_the_input_changes(running):
    running.set(output={"keep": 2})
    assert running.rollback().code == 2
    running.publish(3)
    assert running.rollback().status == "rolled-back" and round(nights_in(running.output)) == 3
    assert "Rolled back to version 000001" in running.report
    assert running.run().status == "unchanged" and "was rolled back" in running.report
    manifest = running.publish(4)
    assert (manifest["version"], manifest["warm_start"]) == ("000003", "000001")
    assert running.versions == ["000001", "000003"]
    assert running.rollback().result["version"] == "000001"
    assert running.rollback("--to", "3").result["version"] == "000003"
    assert "it has 000001, 000003" in running.rollback("--to", "2").errors


def test_a_reader_follows_the_pointer_when_retention_takes_its_version(running, monkeypatch):
    running.set(output={"keep": 1})
    read = storage.read

    def overtaken(archive):
        monkeypatch.setattr(storage, "read", read)
        running.publish(3)
        return read(archive)

    monkeypatch.setattr(storage, "read", overtaken)
    assert round(nights_in(running.output)) == 4 and running.versions == ["000002"]


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("{")])
def test_without_its_pointer_a_job_deletes_nothing_and_rollback_mends_it(running, harm):
    harm(running.output / "latest.json")
    code, _, errors = running.run()
    assert code == 2 and "--to VERSION" in errors
    assert running.rollback("--to", "1").code == 0
    assert running.run().status == "unchanged"


def test_a_deleted_model_is_fitted_again(running):
    shutil.rmtree(running.output / "versions" / "000001")
    assert running.publish()["version"] == "000002"


@pytest.mark.parametrize("name", ["latest.json", "state.json"])
def test_a_newer_format_is_left_alone(running, name):
    text = json.dumps(running.read(name) | {"format": 2})
    (running.output / name).write_text(text)
    for outcome in (running.run(), running.rollback("--to", "1")):
        assert outcome.code == 2 and "upgrade distcomplete" in outcome.errors
    assert (running.output / name).read_text() == text


def test_the_manuals_endpoint_follows_the_pointer(running, monkeypatch):
    monkeypatch.chdir(running.folder)
    exec(blocks(ROOT / "docs/jobs.md", "python")[0], example := {})

    def listed():
        connection = HTTPConnection(*example["server"].server_address)
        connection.request("GET", "/u3")
        served = [line["column"] for line in json.load(connection.getresponse())]
        assert served == list(dc.load(running.output).recommend("u3")["column"])
        return served

    with example["server"] as server:
        try:
            first = listed()
            running.publish(3)
            assert listed() != first
            running.rollback()
            assert listed() == first
        finally:
            server.shutdown()
