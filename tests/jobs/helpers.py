"""A job in a folder, with a file of generated ratings for each night."""

import io
import json
import os
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np

import distcomplete as dc
from distcomplete.cli import main
from tests.helpers import low_rank, observe, triplets

NIGHTS = 6
_ENTRIES = np.column_stack(triplets(observe(3 + low_rank(150, 40, 2), 0.8, noise=0.3)))
PARTS = np.array_split(np.random.default_rng(0).permutation(_ENTRIES), NIGHTS)


class Outcome(NamedTuple):
    code: int
    result: dict | str
    errors: str

    @property
    def status(self):
        assert self.result, self.errors
        return self.result["status"]


def command(*words):
    output, errors = io.StringIO(), io.StringIO()
    with redirect_stdout(output), redirect_stderr(errors):
        code = main(list(map(str, words)))
    text = output.getvalue()
    return Outcome(
        code, json.loads(text) if "--json" in words and text else text, errors.getvalue()
    )


def as_csv(entries):
    lines = [f"u{row:.0f},{column:03.0f},{value:.4f}\n" for row, column, value in entries]
    return "user,item,rating\n" + "".join(lines)


def shuffled(entries):
    return np.column_stack([entries[:, :2], np.random.default_rng(1).permutation(entries[:, 2])])


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def _toml(value):
    return json.dumps(value, separators=(", ", " = "))


class Site:
    def __init__(self, folder):
        self.folder, self.file = folder, folder / "job.toml"
        self.output = folder / "published"
        self.tables = {
            "input": {"source": "ratings/*.csv", "settle_seconds": 0},
            "output": {"path": "published"},
        }
        os.makedirs(folder / "ratings", exist_ok=True)
        self.set()

    def set(self, **tables):
        for name, keys in tables.items():
            self.tables[name] = self.tables.get(name, {}) | keys
        lines = [
            line
            for name, keys in self.tables.items()
            for line in (f"[{name}]", *(f"{k} = {_toml(v)}" for k, v in keys.items()))
        ]
        self.file.write_text("\n".join(lines))

    def night(self, number):
        return self.folder / "ratings" / f"night-{number}.csv"

    def add(self, *numbers, change=lambda entries: entries):
        for number in numbers:
            self.night(number).write_text(as_csv(change(PARTS[number])))

    def run(self, *flags):
        return command("run", self.file, "--json", *flags)

    def rollback(self, *flags):
        return command("rollback", self.file, "--json", *flags)

    def forget(self, *rows):
        return command("forget", self.file, "--json", *(f"--row={row}" for row in rows))

    def publish(self, *numbers):
        """Adds these nights, runs, and gives the manifest of the run."""
        self.add(*numbers)
        outcome = self.run()
        assert (outcome.code, outcome.status) == (0, "published"), outcome
        return json.loads(Path(outcome.result["manifest"]).read_text())

    def read(self, name):
        return json.loads((self.output / name).read_text())

    @property
    def versions(self):
        return sorted(os.listdir(self.output / "versions"))

    @property
    def report(self):
        return (self.output / "report.html").read_text()


def causes(result):
    return {os.path.basename(file["path"]): file["cause"] for file in result["left_out"]}


def entries_of(site):
    return dc.load(site.output).summary["entries"]


def size(*nights):
    return sum(len(PARTS[night]) for night in nights)
