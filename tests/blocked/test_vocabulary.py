import pickle
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest

from distcomplete.blocked import paged
from distcomplete.blocked.paged import Paged, page_name
from distcomplete.blocked.vocabulary import Span, Vocabulary, put_page
from distcomplete.core.errors import StoreError
from distcomplete.core.ids import UNKNOWN, as_ids, hash_ids
from distcomplete.store.archive import Archive, ArchiveWriter

BOUNDS = [0, 40, 40, 41, 150, 200]
NUMBERS = [*range(-300, 150, 3), *range(601, 501, -2)]  # sorted, then rows that were folded in
IDS = {
    "integers": NUMBERS,
    "huge": [2**63 + 5 + n for n in NUMBERS[:-1]] + [7],
    "text": [*sorted(f"{'é😀z'[n % 3]}{n}" for n in NUMBERS[:-2]), "7", "007"],
}


def typed(ids):
    return as_ids(np.uint64(ids) if isinstance(ids[0], int) and max(ids) > 2**63 else ids)


def stored(place, ids):
    means = np.arange(400.0).reshape(200, 2)
    with ArchiveWriter.begin(place, "model") as writer:
        written = [
            put_page(writer, "rows", n, Span(ids[a:b], np.arange(a, b)), means=means[a:b])
            for n, (a, b) in enumerate(pairwise(BOUNDS))
        ]
        writer.commit([r for r, _ in written], {"rows": [page for _, page in written]})
    archive = Archive.open(place)
    return archive, Vocabulary.stored(archive, "rows", archive.attributes["rows"])


@pytest.mark.parametrize("kind", IDS)
def test_a_vocabulary_agrees_with_a_dictionary_wherever_it_is_kept(kind, tmp_path):
    ids, rng = typed(IDS[kind]), np.random.default_rng(0)
    index = {str(one): position for position, one in enumerate(IDS[kind])}
    _, lazy = stored(tmp_path, ids)
    odd = ["-0", "+7", "7", "7", "007", "-3", str(2**63 + 5), str(2**64), "", "z"]
    for vocabulary in Vocabulary(ids, np.arange(200)), lazy, Vocabulary(lazy.paged_ids, ids):
        vocabulary = pickle.loads(pickle.dumps(vocabulary))
        for asked in [*IDS.values(), odd, [7, -3, 8], [str(n) for n in NUMBERS]]:
            asked = [asked[i] for i in rng.permutation(len(asked))]
            expected = [index.get(str(one), UNKNOWN) for one in asked]
            assert vocabulary.indices(typed(asked)).tolist() == expected
        assert len(vocabulary.indices(as_ids([]))) == 0
        at = rng.integers(200, size=50)
        assert vocabulary.take(at).to_pylist() == [IDS[kind][i] for i in at]
        assert (vocabulary.hashes_at(at) == hash_ids(ids)[at]).all()
    assert lazy.span(39, 151).ids.equals(ids[39:151])
    assert lazy.span(39, 151).counts.tolist() == list(range(39, 151))


def test_pages_slice_and_gather_like_the_whole_array(tmp_path):
    archive, _ = stored(tmp_path, as_ids(NUMBERS))
    means, whole = Paged.stored(archive, "rows", "means", BOUNDS), np.arange(400.0).reshape(200, 2)
    for start in (0, 39, 40, 41, 150, 200):
        for stop in (0, 40, 41, 42, 200, 999):
            np.testing.assert_array_equal(means.span(start, stop), whole[start:stop])
    for at in ([], [199], [0, 40, 40, 149], [150, 3, 40, 3]):
        np.testing.assert_array_equal(means.take(at), whole[at])
    with pytest.raises(IndexError):
        means.take([200])
    with pytest.raises(StoreError, match="damaged"):
        Paged.stored(archive, "rows", "counts", [0, 39]).whole()


def test_a_search_reads_only_its_pages_and_the_cache_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(paged, "_CACHE", paged._Cache())
    archive, vocabulary = stored(tmp_path, as_ids(NUMBERS))
    page = tmp_path / archive.generation / page_name("rows", 3)
    page.rename(tmp_path / "away")
    assert vocabulary.indices(pa.array([601, -300])).tolist() == [150, 0]
    with pytest.raises(StoreError, match="missing"):
        vocabulary.indices(pa.array([0]))
    (tmp_path / "away").rename(page)
    monkeypatch.setattr(paged, "CACHE_BYTES", 1000)
    assert vocabulary.ids.to_pylist() == NUMBERS
    assert 0 < sum(page.nbytes for page in paged._CACHE._pages.values()) <= 1000
