"""What a long ingest shows of its progress."""

import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.ingest import partition, progress, staging
from distcomplete.runtime.cluster import connect

ENTRIES = (*np.divmod(np.arange(0, 9000, 3), 100), np.arange(3000.0))


@pytest.fixture(autouse=True)
def long(monkeypatch):
    monkeypatch.setattr(progress, "LONG_ENTRIES", 1000)
    monkeypatch.setattr(staging, "HELD_ENTRIES", 500)
    monkeypatch.setattr(staging, "SPILLED_ENTRIES", 500)


def test_a_log_gets_a_line_for_each_phase_and_only_if_asked(tmp_path, capsys):
    dc.read(ENTRIES, store=tmp_path / "quiet")
    dc.read(tuple(each[:999] for each in ENTRIES), store=tmp_path / "short", progress=True)
    assert not capsys.readouterr().err
    dc.read(ENTRIES, store=tmp_path / "shown", progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert [line.split(";")[0] for line in lines] == [f"ingest: {p}" for p in progress.SHARES]


@pytest.mark.parametrize("workers", [None, 1])
def test_the_bar_moves_within_each_phase(tmp_path, monkeypatch, workers):
    shares = []
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "bar", lambda _: nullcontext(lambda s, _: shares.append(s)))
    monkeypatch.setattr(partition, "block_count", lambda entries: 4)
    frame = pd.DataFrame(dict(zip(("user", "item", "rating"), ENTRIES, strict=True)))
    for part in range(4):
        frame[part::4].to_parquet(tmp_path / f"{part}.parquet", index=False)
    with connect(workers) as client:
        dc.read(tmp_path / "*.parquet", store=tmp_path / "store", client=client, progress=True)
    assert len(set(shares)) > 2 * len(progress.SHARES)
    assert (min(shares), max(shares)) == pytest.approx((0, 1))


def test_the_time_left_follows_from_the_share_done():
    texts = []
    meter = progress.Meter(lambda share, text: texts.append(text))
    meter.begin("parsing", 2)
    meter.started -= 600 * progress.SHARES["parsing"] / 2
    meter.tick()
    assert texts == ["ingest: parsing", "ingest: parsing; about 9 min left"]
