"""Seeded rating matrices: biases, a low-rank signal and noise, seen at uneven places."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, is_url

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]
PART_ENTRIES = 2_000_000
_RANK = 40
_SIGNAL = 0.55  # the standard deviation of the low-rank part
_NOISE = 0.72
_LONG_STRENGTHS = 0.45 * 0.8 ** np.arange(10, dtype=np.float32)


def jester_like(seed: int = 0, rows: int = 24983) -> Triplets:
    """Rows, columns and values shaped like Jester: 100 columns, 72% seen, from −10 to 10."""
    random = np.random.default_rng(seed)
    columns, rank = 100, 12
    spectrum = _spectrum(rank, decay=0.7) * 2.7
    left, right = random.normal(size=(rows, rank)), random.normal(size=(columns, rank))
    ratings = 0.9 + (left * spectrum) @ right.T
    ratings += random.normal(0, 2.6, (rows, 1)) + random.normal(0, 1.6, columns)
    ratings += random.normal(0, 4.0, (rows, columns))
    # Everyone rates at least 36 columns, mostly the popular ones; many rate them all.
    counts = np.minimum(random.integers(36, 113, rows), columns)
    priority = np.linspace(0, 4, columns) + random.normal(size=(rows, columns))
    cutoff = np.sort(priority)[np.arange(rows), counts - 1]
    row, column = np.nonzero(priority <= cutoff[:, None])
    return row, column, ratings[row, column].clip(-10, 10).round(2)


def skewed_ratings(rows: int, columns: int, entries: int, seed: int = 0) -> Triplets:
    """Half-star ratings with log-normal counts on both sides, sorted by row and column."""
    parts = [_generate(share) for share in _shares(rows, columns, entries, seed)]
    row, column, value = map(np.concatenate, zip(*parts, strict=True))
    return row, column, value


def write_skewed_ratings(
    folder: Location, rows: int, columns: int, entries: int, seed: int = 0, client: Any = None
) -> list[str]:
    """Write the entries of `skewed_ratings` as Parquet parts, one task each; return their paths."""
    return _write_parts(folder, _write_skewed, _shares(rows, columns, entries, seed), client)


def write_long_ratings(
    folder: Location,
    rows: int,
    columns: int,
    entries: int,
    seed: int = 0,
    client: Any = None,
    *,
    test_share: float = 0.001,
    scattered: bool = False,
) -> list[str]:
    """Write ratings with two long, skewed sides as Parquet parts; return the paths of `train`.

    The values are float32: biases, rank 10, and noise of 0.7. FOLDER/train gets the `entries`, and
    FOLDER/test about `test_share` times as many others. The parts are sorted by row, unless the
    rows are `scattered` among them.
    """
    shares = _shares(rows, columns, entries + round(entries * test_share), seed, 2 * PART_ENTRIES)
    before = np.cumsum([0, *(int(share.counts.sum()) for share in shares)]).tolist()
    kept = np.diff([each * entries // before[-1] for each in before]).tolist()
    # Multiplying by a number that is prime to the rows permutes them.
    stride = next(n for n in count(rows * 5 // 8 + 1) if math.gcd(n, rows) == 1) if scattered else 1
    parts = [(share, size, rows, stride) for share, size in zip(shares, kept, strict=True)]
    try:
        return _write_parts(folder, _write_long, parts, client)
    finally:
        _long_columns.cache_clear()


def _write_parts(
    folder: Location, write: Callable[..., str], parts: Sequence[Any], client: Any
) -> list[str]:
    from distcomplete.runtime.engine import Engine
    from distcomplete.runtime.visibility import require_visible
    from distcomplete.store.folder import folder_at

    target = folder_at(folder)
    if target.children() or target.is_file():
        raise InputError(f"{target}: exists and is not an empty folder; not overwriting it")
    target.check_access()
    target.create()
    if client is not None and not is_url(target.location):
        require_visible(client, [target.location], "write to storage that all workers share")
    tasks = [(target, f"part-{n:05}.parquet", part) for n, part in enumerate(parts)]
    return Engine(client).run(write, tasks)


class _Share(NamedTuple):
    """A run of rows, which one task generates."""

    start: int
    counts: np.ndarray
    columns: int
    seed: int


def _shares(rows: int, columns: int, entries: int, seed: int, size: int = 0) -> list[_Share]:
    size = size or PART_ENTRIES
    if min(rows, columns) < 1 or not 1 <= entries <= rows * columns:
        raise InputError(f"a {rows:,} × {columns:,} matrix cannot have {entries:,} entries")
    activity = np.random.default_rng([seed, 0]).lognormal(0, 1.1, rows)
    counts = _apportion(activity, entries, least=int(entries >= rows), most=columns)
    marks = np.arange(size, entries, size)
    edges = np.unique([0, *np.searchsorted(np.cumsum(counts), marks), rows]).tolist()
    return [_Share(start, counts[start:stop], columns, seed) for start, stop in pairwise(edges)]


def _apportion(weights: np.ndarray, total: int, least: int, most: int) -> np.ndarray:
    """Whole numbers within the limits, in proportion to the weights, that sum to the total."""
    low, high = 0.0, (most + 1) / weights.min()
    for _ in range(64):
        scale = (low + high) / 2
        if (weights * scale).clip(least, most).sum() < total:
            low = scale
        else:
            high = scale
    shares = (weights * high).clip(least, most)
    counts = shares.astype(np.int64)
    counts[np.argsort(counts - shares)[: total - counts.sum()]] += 1
    return counts


def _spectrum(rank: int, decay: float) -> np.ndarray:
    values = np.arange(1, rank + 1) ** -decay
    return values / np.linalg.norm(values)


def _generate(share: _Share) -> Triplets:
    by_column = np.random.default_rng([share.seed, 1])
    popularity = by_column.lognormal(0, 1.9, share.columns)
    column_bias = by_column.normal(0, 0.35, share.columns)
    right = by_column.standard_normal((share.columns, _RANK), np.float32)
    right *= _SIGNAL * _spectrum(_RANK, decay=0.8)

    random = np.random.default_rng([share.seed, 2, share.start])
    row, column = np.divmod(_choose(random, share.counts, popularity), share.columns)
    left = random.standard_normal((len(share.counts), _RANK), np.float32)
    value = 3.4 + random.normal(0, 0.35, len(left))[row] + column_bias[column]
    value += random.normal(0, _NOISE, len(value))
    for start in range(0, len(value), 8192):
        cut = slice(start, start + 8192)
        value[cut] += np.einsum("ik,ik->i", left[row[cut]], right[column[cut]])
    return row + share.start, column, (np.round(2 * value) / 2).clip(0.5, 5)


def _choose(random: np.random.Generator, counts: np.ndarray, popularity: np.ndarray) -> np.ndarray:
    """For each row, its count of distinct columns by popularity, as sorted row·columns + column."""
    columns = len(popularity)
    chosen, wanted = [np.empty(0, np.int64)], counts.copy()
    # Full rows hold a race among all columns, since drawing would mostly repeat itself.
    for row in np.flatnonzero(counts > columns // 20):
        arrivals = random.standard_exponential(columns) / popularity
        chosen.append(row * columns + np.argpartition(arrivals, counts[row] - 1)[: counts[row]])
        wanted[row] = 0
    drawn = np.empty(0, np.int64)
    while (missing := wanted - np.bincount(drawn // columns, minlength=len(wanted))).any():
        rows = np.repeat(np.arange(len(wanted)), missing)
        picks = np.repeat(
            np.arange(columns), random.multinomial(len(rows), popularity / popularity.sum())
        )
        drawn = np.concatenate([drawn, np.sort(rows * columns + random.permutation(picks))])
        drawn.sort(kind="stable")  # merges the two sorted runs
        drawn = drawn[np.diff(drawn, prepend=-1) > 0]
        done = wanted == np.bincount(drawn // columns, minlength=len(wanted))
        finished = done[drawn // columns]
        chosen.append(drawn[finished])
        drawn, wanted[done] = drawn[~finished], 0
    return np.sort(np.concatenate(chosen))


@lru_cache(maxsize=1)
def _long_columns(columns: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each column's popularity; and its factors, its bias and the scale of a row's bias."""
    random = np.random.default_rng([seed, 1])
    right = random.standard_normal((columns, len(_LONG_STRENGTHS) + 2), np.float32)
    right *= np.r_[_LONG_STRENGTHS, 0.4, 0]
    right[:, -1] = 0.4
    return random.lognormal(0, 1.6, columns), right


def _write_long(folder: Any, name: str, part: tuple[_Share, int, int, int]) -> str:
    share, kept, rows, stride = part
    popularity, right = _long_columns(share.columns, share.seed)
    random = np.random.default_rng([share.seed, 2, share.start])
    row, column = np.divmod(_choose(random, share.counts, popularity), share.columns)
    left = random.standard_normal((len(share.counts), right.shape[1]), np.float32)
    left[:, -2] = 1
    value = 3.5 + 0.7 * random.standard_normal(len(row), np.float32)
    for start in range(0, len(value), 8192):
        cut = slice(start, start + 8192)
        value[cut] += np.einsum("ik,ik->i", left.take(row[cut], 0), right.take(column[cut], 0))
    ids = np.arange(share.start, share.start + len(left)) * stride % rows
    test = np.zeros(len(row), bool)
    test[random.choice(len(row), len(row) - kept, replace=False)] = True
    for split, chosen in (("test", test), ("train", ~test)):
        triplets = ids.take(row[chosen]), column[chosen], value[chosen]
        path = _write_table(folder, f"{split}/{name}", triplets, ["row"])
    return path


def _write_skewed(folder: Any, name: str, share: _Share) -> str:
    return _write_table(folder, name, _generate(share), True)


def _write_table(folder: Any, name: str, triplets: Triplets, dictionaries: Any) -> str:
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.table(dict(zip(("row", "column", "value"), triplets, strict=True)))
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=dictionaries)
    folder.write(name, [sink.getvalue()], durable=False)
    return (folder / name).location
