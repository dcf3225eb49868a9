import gc
import os
import tracemalloc
from collections import Counter, defaultdict
from contextlib import nullcontext
from functools import partial
from unittest import mock

import dask
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from dask.callbacks import Callback

import distcomplete as dc
from distcomplete.blocked import storage, vocabulary
from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import DistcompleteWarning, InputError, StoreError
from distcomplete.datasets.generate import skewed_ratings
from distcomplete.ingest import bitmap, parse, partition, pipeline, shuffle, sort, staging
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.cache import parsed_source, save_parsed
from distcomplete.ingest.pipeline import ingest
from distcomplete.store.archive import Archive, ArchiveWriter
from distcomplete.store.folder import Folder
from tests.ingest.helpers import entries_of, source_of
from tests.store.helpers import full_disk, sabotage

pytestmark = pytest.mark.filterwarnings(
    "error::distcomplete.core.errors.DistcompleteWarning", "ignore:.*no cell is empty"
)
ID_KINDS = [
    lambda n: n,
    lambda n: n - 7,
    lambda n: n * 37 + 1,
    lambda n: n + 2**62,
    lambda n: (n - 5) * 2**56,
    lambda n: np.array([f"{i:03}é" for i in n]),
    lambda n: n.astype(np.uint64) + np.uint64(2**63 - 3),
]


@pytest.fixture
def spill(monkeypatch):
    monkeypatch.setattr(pipeline, "MEMORY_ENTRIES", 0)


def small_tasks(monkeypatch, entries):
    monkeypatch.setattr(staging, "HELD_ENTRIES", entries)
    monkeypatch.setattr(staging, "SPILLED_ENTRIES", entries)
    monkeypatch.setattr(shuffle, "FAN_IN", 3)
    monkeypatch.setattr(bitmap, "_FAN_IN", 2)
    monkeypatch.setattr(bitmap, "_PAGE_WORDS", 2)
    monkeypatch.setattr(vocabulary, "PAGE_IDS", entries)
    monkeypatch.setattr(storage, "HELD_IDS", 0)


def even_bounds(counts):
    """The edges of the blocks as 0.1.0 found them, from all counts at once."""
    before = np.r_[0, np.cumsum(counts)]
    total, cuts = before[-1], set()
    for block in range(1, blocks := partition.block_count(total)):
        distance = np.abs(before - block * total // blocks)
        cuts.add(before[distance == distance.min()].max())
    return [0, *np.searchsorted(before, sorted(cuts - {0, total})), len(counts)]


def resolved(rows, columns, values, weights, times, rule):
    """What ingest must give, by plain Python."""
    rivals = defaultdict(list)
    for at, pair in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
        weight = 1 if weights is None else weights[at]
        rivals[pair].append((0 if times is None else times[at], at, values[at], weight))
    expected = {}
    for pair, lines in rivals.items():
        _, _, value, weight = zip(*sorted(lines), strict=True)
        winner = {
            "first": (value[0], weight[0]),
            "last": (value[-1], weight[-1]),
            "mean": (np.average(value, weights=weight), np.mean(weight)),
            "sum": (sum(value), np.mean(weight)),
        }[rule]
        expected[pair] = pytest.approx(winner[0] if weights is None else winner)
    return expected


@pytest.mark.parametrize("seed", range(40))
def test_any_table_agrees_with_plain_python(seed, tmp_path, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(partition, "block_count", lambda entries: (1, 2, 3, 5, 12)[seed % 5])
    monkeypatch.setattr(pipeline, "MEMORY_ENTRIES", 0 if seed % 4 == 0 else 10**6)
    size = int(random.choice([1, 3, 40, 400]))
    rows, columns = (
        random.choice(ID_KINDS)(random.integers(0, random.choice([1, 6, 50]), size)) for _ in "rc"
    )
    values = random.normal(size=size).round(1)
    weights = random.uniform(0.5, 2, size) if random.random() < 0.4 else None
    times = random.integers(0, 3, size) if random.random() < 0.5 else None
    rule = ("last", "first", "mean", "sum", "last", "first", "mean")[seed % 7]
    if seed % 3:  # Many tasks in each phase, several rounds of merging, and many pages.
        small_tasks(monkeypatch, int(random.choice([16, 50])))
        monkeypatch.setattr(bitmap, "TABLE_SPAN", random.choice([0, 100]))
    source = source_of(rows, columns, values, weights, times, parts=random.choice([1, 3, 20]))
    found = ingest(source, tmp_path if seed % 8 < 2 else None, duplicates=rule)
    expected = resolved(rows, columns, values, weights, times, rule)
    assert entries_of(found) == expected
    assert (found.entries, found.summary["duplicates"]) == (len(expected), size - len(expected))
    assert found.transposed == (found.shape[1] > found.shape[0])
    assert found.bounds.tolist() == even_bounds(found.long.counts)
    for side, known in enumerate((found.rows, found.columns)):
        counts = sorted(Counter(pair[side] for pair in expected).items())
        assert list(zip(known.ids.to_pylist(), known.counts, strict=True)) == counts
    kept = np.concatenate([load().values for load in found.loaders])
    assert (found.minimum, found.maximum) == (kept.min(), kept.max())
    assert found.mean == pytest.approx(kept.mean())


def test_blocks_and_digest_depend_on_the_content_alone(tmp_path, s3_path, monkeypatch):
    rows, columns, values = skewed_ratings(3000, 400, 60_000)
    plain = ingest(source_of(rows, columns, values))
    # Repeats of the first rows would move the bounds if they were counted.
    order = np.random.default_rng(0).permutation(np.r_[:60_000, :20_000])
    shuffled = source_of(rows[order], columns[order], values[order], parts=3)
    plain.save(tmp_path / "saved")
    others = [ingest(shuffled), Observations.open(tmp_path / "saved")]
    monkeypatch.setattr(pipeline, "MEMORY_ENTRIES", 0)
    others += [ingest(shuffled, tmp_path / "spilled"), ingest(shuffled, s3_path)]
    assert len(plain.loaders) == 2
    for other in others:
        assert (other.digest, other.mean) == (plain.digest, plain.mean)
        np.testing.assert_equal([f() for f in other.loaders], [f() for f in plain.loaders])
    assert not list(tmp_path.glob("spilled/*/_scratch"))
    for changed in [(rows + 1, columns, values), (columns, rows, values), (rows, columns, -values)]:
        assert ingest(source_of(*changed)).digest != plain.digest


@pytest.mark.parametrize(
    ("entries", "blocks"),
    [(49_999, 1), (50_000, 2), (399_999, 2), (400_000, 4), (16_000_000, 4), (100_000_000, 28)],
)
def test_the_number_of_blocks_is_fixed(entries, blocks):
    assert partition.block_count(entries) == blocks


def test_a_dominant_row_leaves_no_block_empty(monkeypatch):
    monkeypatch.setattr(partition, "block_count", lambda entries: 4)
    source = source_of([1] + [2] * 40, np.r_[0, :40], np.ones(41), row_ids=pa.array(range(50)))
    assert ingest(source).bounds.tolist() == [0, 2, 50]


@pytest.mark.parametrize("seed", range(6))
def test_rows_without_entries_fall_in_the_same_blocks_in_any_bucket(seed, monkeypatch):
    monkeypatch.setattr(partition, "block_count", lambda entries: 9)
    small_tasks(monkeypatch, 8)
    rows, columns = np.random.default_rng(seed).integers(0, 12, (2, 40))
    found = ingest(source_of(20 * rows + 9, columns, np.ones(40), row_ids=pa.array(range(300))))
    assert found.bounds.tolist() == even_bounds(found.rows.counts)


def test_keys_too_wide_to_pack_are_still_sorted_stably():
    keys, order = sort._sort(np.array([2**61, 5, 2**61, 0]), 0, 2**62)
    assert (keys.tolist(), order.tolist()) == ([0, 5, 2**61, 2**61], [3, 1, 0, 2])


def test_a_number_and_its_text_are_one_id():
    found = ingest(source_of([7, 8, "7", "007"], [1, 1, 1, 1], [1, 2, 3, 4]))
    assert entries_of(found) == {("7", 1): 3, ("8", 1): 2, ("007", 1): 4}


def test_declared_ids_count_without_entries():
    found = ingest(source_of([1, 0], [2, 2], [0, 0], column_ids=pa.array(range(5))))
    assert (found.shape, found.transposed) == ((2, 5), True)
    assert found.columns.counts.tolist() == [0, 0, 2, 0, 0]
    assert entries_of(found) == {(0, 2): 0, (1, 2): 0}


def test_later_changes_to_the_input_do_not_reach_the_observations():
    values = np.ones(2)
    batch = Batch(pa.array([0, 1]), pa.array([0, 0]), values)
    found = ingest(Source("ratings", [Part(partial(iter, [batch]), 2)], {}))
    values[:] = 5
    assert set(entries_of(found).values()) == {1}


def test_more_threads_get_more_tasks_and_the_same_blocks(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "ratings.csv"
    columns = [random.integers(most, size=600_000) for most in (10**6, 10**5, 5)]
    pyarrow.csv.write_csv(pa.table(columns, names=["user", "item", "rating"]), path)
    digests, tasks = set(), []
    for threads in (1, 8):
        ended = []
        with dask.config.set(num_workers=threads), Callback(posttask=partial(_note, ended)):
            digests.add(dc.read(path).digest)
        tasks.append(len(ended))
    assert len(digests) == 1 and tasks[1] > 1.5 * tasks[0]


def _note(keys, key, *details):
    keys.append(key)


def test_refusals_name_the_cause_and_keep_the_earlier_store(tmp_path):
    earlier = ingest(source_of([1], [1], [1]), tmp_path)
    for source, rule, message in [
        (source_of(["a", "a", "a"], [1, 2, 2], [1, 2, 3]), "error", "row 'a', column 2 is given"),
        (source_of([], [], []), "last", "ratings: no entries"),
        (source_of([1, 2], [1, 1], [1.7e308, 1.7e308]), "last", "rescale"),
    ]:
        with pytest.raises(InputError, match=message):
            ingest(source, tmp_path, duplicates=rule)
    assert entries_of(earlier) == {(1, 1): 1} and len(os.listdir(tmp_path)) == 2


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([-10, 10, 99, 99], 99),
        ([0, 700, -999], -999),
        ([1, 10, -1], -1),
        ([1, 50, 98, 99], None),
        ([95, 96, 99], None),
        ([-1, 1], None),
        ([-1, 0, 1], None),
        ([-9, -5, 3], None),
        ([99, 99], None),
    ],
)
def test_likely_missing_value_codes_are_warned_of(values, code):
    source = source_of(np.arange(len(values)), np.zeros(len(values), int), values)
    with pytest.warns(DistcompleteWarning, match=f"--missing={code}") if code else nullcontext():
        found = ingest(source)
    assert (found.minimum, found.maximum) == (min(values), max(values))


def test_a_temporary_store_lives_as_long_as_its_observations(spill):
    found = ingest(source_of([1, 2], [1, 1], [3, 4]))
    folder = found.location
    assert entries_of(found) == {(1, 1): 3, (2, 1): 4} and os.path.isdir(folder)
    del found
    gc.collect()
    assert not os.path.exists(folder)


def random_batches(seed):
    random = np.random.default_rng(seed)
    for _ in range(4):
        yield Batch(*map(pa.array, random.integers(0, 4000, (2, 50_000))), random.random(50_000))


def test_spilling_keeps_memory_far_below_the_data(spill, tmp_path, monkeypatch):
    monkeypatch.setattr(partition, "BLOCK_ENTRIES", 100_000)
    monkeypatch.setattr(staging, "SPILLED_ENTRIES", 50_000)
    parts = [Part(partial(random_batches, seed), 200_000) for seed in range(10)]
    ingest(source_of([1], [1], [1]), tmp_path)  # Imports must not count.
    tracemalloc.start()
    with dask.config.set(num_workers=1):
        found = ingest(Source("ratings", parts, {}), tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 12 * found.entries


def test_a_disk_that_fills_in_any_phase_leaves_the_earlier_store(spill, tmp_path):
    earlier = ingest(source_of([1], [1], [1]), tmp_path)
    for step in range(0, 30, 3):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match=str(tmp_path)):
            sabotage(patch.setattr, os, ["replace"], step, full_disk)
            ingest(source_of([1, 2, 3, 4], [1, 1, 2, 2], [1, 2, 3, 4], parts=2), tmp_path)
        assert Observations.open(tmp_path).digest == earlier.digest
        assert entries_of(earlier) == {(1, 1): 1} and len(os.listdir(tmp_path)) == 2


def test_a_disk_that_will_fill_is_refused_after_the_first_parts(spill, tmp_path, monkeypatch):
    def batches(seed):
        started.append(seed)
        return random_batches(seed)

    earlier, started = ingest(source_of([1], [1], [1]), tmp_path), []
    monkeypatch.setattr(staging, "SPILLED_ENTRIES", 200_000)
    source = Source("ratings", [Part(partial(batches, n), 200_000) for n in range(6)], {})
    monkeypatch.setattr(parse, "free_bytes", lambda writer: 20e6)
    with pytest.raises(OSError, match=r"needs about 0.0288 GB .* 0.02 GB is free"):
        ingest(source, tmp_path)
    assert len(started) == 4 and entries_of(earlier) == {(1, 1): 1}
    monkeypatch.setattr(parse, "free_bytes", lambda writer: 40e6)
    found = ingest(source, tmp_path)
    assert found.entries + found.summary["duplicates"] == 1_200_000


@pytest.mark.parametrize("text", [False, True])
def test_reads_grow_with_the_data_and_not_with_its_square(text, spill, tmp_path, monkeypatch):
    def reads(entries):
        rows, columns = np.random.default_rng(0).integers(0, entries, (2, entries))
        source = source_of(rows.astype(str) if text else rows, columns, np.ones(entries))
        with mock.patch.object(Folder, "read", autospec=True, side_effect=Folder.read) as read:
            ingest(source, tmp_path)
        return sum("_scratch" in call.args[1] for call in read.call_args_list)

    monkeypatch.setattr(staging, "SPILLED_ENTRIES", 200)
    monkeypatch.setattr(shuffle, "FAN_IN", 6)
    assert reads(6400) < 7 * reads(1600)  # The square would give 16.


def test_ids_that_differ_only_in_normalisation_are_kept_apart_and_warned_of(monkeypatch):
    small_tasks(monkeypatch, 2)
    ids = ["caf\u00e9", "cafe\u0301", "cafz", "\u212b", "A\u030a", "o\u0308"]
    with pytest.warns(DistcompleteWarning, match=r"2 of the row ids differ .* such as '.*\\u"):
        assert ingest(source_of(ids, [1] * 6, np.ones(6))).shape == (6, 1)
    ingest(source_of(ids[1:4], [1] * 3, np.ones(3)))


def test_ids_with_line_ends_survive_a_store(spill, tmp_path):
    ids = ["a\rb", "a\r\nb", "a\nb", "ab\r", "ab"]
    assert list(ingest(source_of(ids, [1] * 5, np.ones(5)), tmp_path).row_ids) == sorted(ids)


def test_the_summary_shows_the_first_ids_and_values():
    found = ingest(source_of([9, 9, 8, *"abc"], [1, 2, 1] * 2, [4, 4, 0.5, 1, 2, 3]))
    examples = {"rows": ["9", "8"], "columns": [1, 2], "values": [4, 0.5]}
    assert found.summary["examples"] == examples


def test_a_store_can_be_saved_over_itself(tmp_path):
    found = ingest(source_of([1, 2], [1, 1], [3, 4]), tmp_path)
    stale = Observations.open(tmp_path)
    found.save(tmp_path)
    assert entries_of(found) == {(1, 1): 3, (2, 1): 4}
    assert repr(found) == f"<Observations: 2 × 1, 2 entries from 3 to 4 in {tmp_path}>"
    with pytest.raises(StoreError, match="replaced while it was in use"):
        entries_of(stale)


@pytest.mark.parametrize(
    "fault",
    [
        {"indices": np.array([0, 2, 1], np.int32)},
        {"indices": np.array([-1, 1, 1], np.int32)},
        {"indices": np.array([1, 1, 1], np.int32)},
        {"indices": np.array([0, 1, 1])},
        {"indptr": np.array([0, 4, 3])},
        {"indptr": np.array([0, 3])},
        {"values": np.array([1, np.nan, 1])},
        {"weights": np.ones(2)},
    ],
)
def test_an_invalid_block_with_valid_digests_never_reaches_a_kernel(tmp_path, fault):
    ingest(source_of([0, 0, 1], [0, 1, 1], [1, 2, 3], times=[1, 2, 3]), tmp_path)
    old = Archive.open(tmp_path, newest_version=storage.VERSION)
    with ArchiveWriter.begin(tmp_path, old.kind, old.version) as writer:
        groups = {name: old.get(name) for name in old.names}
        groups["block-00000"] |= fault
        groups["events-00000"]["columns"] = np.array([0, 1, 2], np.int32)
        writer.commit([writer.put(*group) for group in groups.items()], old.attributes)
    with pytest.raises(StoreError, match="block-00000 is damaged"):
        Observations.open(tmp_path).loaders[0]()
    with pytest.raises(StoreError, match="events-00000 is damaged"):
        Observations.open(tmp_path).events.loaders[0]()


def test_parsed_files_read_back_as_one_source(tmp_path):
    monday = source_of(["a", "b"], [1, 1], [1, 2], times=[5, 5], row_ids=pa.array(["z"]))
    tuesday = source_of(["a", "b", "c"], [1, 1, 2], [3, 4, 5], [2.0, 2, 2], times=[4, 5, 5])
    only_bad_lines = next(source_of([], [], [], times=[]).parts[0].batches())._replace(skipped=2)
    tuesday.parts.append(Part(partial(iter, [only_bad_lines]), 0))
    save_parsed(monday, tmp_path / "1")
    save_parsed(tuesday, tmp_path / "2")
    found = ingest(parsed_source([tmp_path / "1", tmp_path / "2"]))
    assert entries_of(found) == {("a", 1): (1, 1), ("b", 1): (4, 2), ("c", 2): (5, 2)}
    assert (found.shape, found.summary["skipped"]) == ((4, 2), 2)
