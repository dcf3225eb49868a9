import json

import pytest

from distcomplete.cli import main
from tests.helpers import low_rank, observe, triplets


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder with ratings.csv. Gives (status, output, errors)."""
    monkeypatch.chdir(tmp_path)
    entries = zip(*triplets(observe(3 + low_rank(60, 30, 2), 0.6, noise=0.2)), strict=True)
    lines = [f"u{row},{column:03},{value:.3f}\n" for row, column, value in entries]
    (tmp_path / "ratings.csv").write_text("user,item,rating\n" + "".join(lines))

    def run(line):
        status = main(line.split())
        output, errors = capsys.readouterr()
        return status, json.loads(output) if "--json" in line and output else output, errors

    return run
