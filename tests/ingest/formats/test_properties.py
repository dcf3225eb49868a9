"""Seeded property tests. DISTCOMPLETE_CASES raises the number of cases for a longer hunt."""

import contextlib
import csv
import gzip
import io
import os
import random

import pytest

from distcomplete.core.errors import InputError
from distcomplete.ingest.formats import delimited, lines
from distcomplete.ingest.layouts.detect import read_pairs
from distcomplete.ingest.options import ReadOptions
from distcomplete.tables.source.columns import read_table
from tests.ingest import forms
from tests.ingest.helpers import as_text, batches, entries, saved

CASES = int(os.environ.get("DISTCOMPLETE_CASES", "150"))
pytestmark = pytest.mark.filterwarnings("ignore::distcomplete.core.errors.DistcompleteWarning")


def random_ids(rng, count, awkward):
    makers = [
        lambda i: str(i),
        lambda i: str(2**62 + i),
        lambda i: f"{i:05}",
        lambda i: f"u{i}",
        lambda i: f"José{i}",
    ]
    if awkward:
        makers.append(lambda i: "a" + "".join(rng.choices(" ,;|\t\n\"'#=:", k=2)) + f"b{i}")
    make = rng.choice(makers)
    return [make(i) for i in rng.sample(range(1000), count)]


def random_value(rng):
    return rng.choice([rng.randint(-5, 5) + 0.5, rng.gauss(0, 1) * 10 ** rng.randint(-8, 8), 0.0])


def random_table(rng, awkward):
    """The header, the lines, and the entries they stand for. None is a missing value."""
    rows, columns = (random_ids(rng, rng.randint(4, most), awkward) for most in (40, 9))
    grid = [[random_value(rng) if rng.random() < 0.8 else None for _ in columns] for _ in rows]
    grid[0] = [0.25] * len(columns)
    cells = [(r, c, grid[i][j]) for i, r in enumerate(rows) for j, c in enumerate(columns)]
    expected = [cell for cell in cells if cell[2] is not None]
    if rng.random() < 0.3:
        return ["id", *columns], [[r, *row] for r, row in zip(rows, grid, strict=True)], expected
    if rng.random() < 0.4:
        return None, cells, expected
    order = rng.sample(range(4), 4)
    header = [["user_id", "Item", "rating", "note"][i] for i in order]
    return header, [[(*cell, "fine")[i] for i in order] for cell in cells], expected


def random_file(rng):
    separator = rng.choice([",", ";", "\t", "|", " ", "::"])
    header, body, expected = random_table(rng, awkward=separator != "::")
    decimal = rng.choice(".,")
    missing = rng.choice(["NA", "NaN", "null", "?", "n/a", *[""] * 3 * (separator != " ")])
    text = io.StringIO()
    end = rng.choice(["\n", "\r\n", "\r"])
    if header and rng.random() < 0.3:
        text.write(f"Export{end}{end}")
    pad = " " if separator != " " and rng.random() < 0.2 else ""
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    for row in [header] * bool(header) + body:
        fields = []
        for cell in row:
            cell = repr(cell).replace(".", decimal) if isinstance(cell, float) else cell
            cell = missing if cell is None else cell
            quote = quoting == csv.QUOTE_ALL or set(cell) & set(separator + '"\n\t')
            fields.append('"' + cell.replace('"', '""') + '"' if quote else cell)
        text.write((pad + separator + pad).join(fields) + end * rng.choice([1] * 9 + [2]))
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]))
    return gzip.compress(data) if rng.random() < 0.2 else data, expected


def test_any_table_in_any_dialect_reads_back(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "SAMPLE_BYTES", 1000)
    monkeypatch.setattr(delimited, "PART_BYTES", 1000)
    for seed in range(2 * CASES):
        rng = random.Random(seed)
        monkeypatch.setattr(lines, "PASSAGE_BYTES", rng.choice([301, 4000, 2**20]))
        data, expected = random_file(rng)
        assert as_text(entries(saved(tmp_path, data, f"seed-{seed}"))) == expected, seed


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 3, 10])):
        at = rng.randrange(len(data) + 1)
        junk = rng.choice([rng.randbytes(1), b"", *(bytes([byte]) for byte in b'",\n:;9 \0\xff')])
        data[at : at + rng.choice([len(junk), len(junk), 0, 20])] = junk
    return bytes(data)


def read_in_every_way(rng, path):
    """Any exception but an InputError fails the test."""
    options = rng.choice([{}, {}, {"bad_lines": "skip"}, {"layout": "long"}, {"layout": "wide"}])
    with contextlib.suppress(InputError):
        for batch in batches(path, **options):
            assert len(batch.rows) == len(batch.columns) == len(batch.values)
            assert batch.rows.null_count == batch.columns.null_count == 0
            assert (abs(batch.values) < float("inf")).all()
    with contextlib.suppress(InputError):
        assert all(len(a) == len(b) for a, b in read_pairs(path, ReadOptions(**options)))
    with contextlib.suppress(InputError):
        table = read_table(path, ReadOptions())
        for block in table.stretches(7):
            assert block.numbers.shape[1] == len(table.numeric)
            assert all(len(column) == len(block.numbers) for column in block.columns)


def test_arbitrary_bytes_give_a_result_or_a_clean_error(tmp_path):
    tokens = [*'12,,,\n\n\n;\t "a.-:{}[]#\ré', "NA", "user", "item", "rating", "::", "inf", "1e9"]
    for seed in range(2 * CASES):
        rng = random.Random(seed)
        size = rng.choice([1, 3, 10, 30, 300])
        data = "".join(rng.choices(tokens, k=size)) if seed % 4 else rng.randbytes(size)
        read_in_every_way(rng, saved(tmp_path, data, f"seed-{seed}"))


@pytest.mark.parametrize("form", forms.FILES)
def test_damaged_files_give_a_result_or_a_clean_error(tmp_path, form):
    data = forms.FILES[form]()
    for seed in range(CASES // 30):
        rng = random.Random(f"{form} {seed}")
        read_in_every_way(rng, saved(tmp_path, damaged(rng, data), f"seed-{seed}"))
