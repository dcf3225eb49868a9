"""The third phase: deal the entries into buckets of rows, sort each, and leave one for each pair.

An entry's key is its index on the long side, shifted left, plus its index on the short side.
Sorting keys puts entries in the order of a block.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distcomplete.ingest.batch import NO_TIME
from distcomplete.ingest.shuffle import Grouped, Records, Share, put_by_label, put_grouped
from distcomplete.ingest.staging import Staged, Staging, only
from distcomplete.ingest.times import Clock

_DEFAULTS = {"weights": 1.0, "times": NO_TIME, "order": NO_TIME}  # for a file that lacks them


class EntryLayout(NamedTuple):
    """What an entry is dealt with: a key made of its two indices, and these fields."""

    width: int  # the length of the side that the buckets do not split
    fields: frozenset[str]

    @property
    def shift(self) -> int:
        return (self.width - 1).bit_length()


class SortedRun(NamedTuple):
    """A sorted bucket."""

    entries: Staged  # the indices on the other side, and the fields
    size: int
    counts: Staged  # for each of its rows
    start: int  # its first row
    end: int  # one more than its last row that has entries
    duplicates: int = 0  # entries dropped or merged
    example: tuple[int, int] | None = None  # the long and short index of a repeated pair


def deal_batch(
    staging: Staging,
    path: str,
    lookups: Sequence[Callable[[], np.ndarray]],
    payload: Staged,
    packing: EntryLayout,
    buckets: Staged,
) -> Grouped:
    """The entries of a batch by bucket, in input order within each."""
    rows, edges = lookups[0](), only(buckets)
    keys = np.left_shift(rows, packing.shift, dtype=np.int64)
    keys |= lookups[1]()
    entries = {"keys": keys, **payload.get()}
    entries |= {name: np.full(len(keys), _DEFAULTS[name]) for name in packing.fields - {*entries}}
    if (rows[1:] >= rows[:-1]).all():
        return put_grouped(staging, path, entries, np.searchsorted(rows, edges.astype(rows.dtype)))
    if edges[-1] > 16 * len(rows):
        return put_by_label(staging, path, entries, np.searchsorted(edges[1:], rows, "right"))
    labels = np.arange(len(edges) - 1, dtype=np.min_scalar_type(len(edges)))
    return put_by_label(staging, path, entries, labels.repeat(np.diff(edges)).take(rows))


class Bucket(NamedTuple):
    share: Share
    start: int  # its first row
    stop: int
    packing: EntryLayout

    def load(self, names: Sequence[str]) -> tuple[np.ndarray, Records]:
        """The keys and those fields. They are copies, even of a single part, and may be changed."""
        parts = self.share.parts() or [dict.fromkeys(["keys", *names], np.empty(0, np.int64))]
        fields = {name: np.concatenate([p.pop(name) for p in parts]) for name in ["keys", *names]}
        return fields.pop("keys"), fields

    def sort(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _sort(keys, self.start << self.packing.shift, self.stop << self.packing.shift)

    def run(self, staging: Staging, kind: str, keys: np.ndarray, fields: Records) -> SortedRun:
        """Stages the fields, with the indices in their keys, which are in the order of the rows."""
        start, shift = self.start, self.packing.shift
        counts = np.diff(np.searchsorted(keys, np.arange(start, self.stop + 1) << shift))
        end = (int(keys[-1]) >> shift) + 1 if len(keys) else start
        indices = np.empty(len(keys), np.int32)
        np.bitwise_and(keys, (1 << shift) - 1, out=indices, casting="unsafe")
        staged = staging.put(f"sorted/{kind}-{start}", {"indices": indices, **fields})
        staged_counts = staging.put(f"counts/{kind}-{start}", {"counts": counts})
        return SortedRun(staged, len(keys), staged_counts, start, end)


def sort_entries(staging: Staging, bucket: Bucket, rule: str, moments: Sequence[str]) -> SortedRun:
    """`moments` are the fields that say which of two repeats came later."""
    keys, entries = bucket.load([*sorted(bucket.packing.fields & {"values", "weights"}), *moments])
    times = [entries.pop(name) for name in moments]
    repeats, example = 0, None
    if not (keys[1:] > keys[:-1]).all():
        keys, order = bucket.sort(keys)
        entries = {name: array.take(order) for name, array in entries.items()}
        repeated = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        if repeats := len(repeated):
            example = divmod(int(keys[repeated[0]]), 1 << bucket.packing.shift)
            entries = _resolve(entries, [each[order] for each in times], repeated, rule)
            keys = np.delete(keys, repeated)
    return bucket.run(staging, "entries", keys, entries)._replace(
        duplicates=repeats, example=example
    )


def sort_events(staging: Staging, bucket: Bucket, clock: Clock | None) -> SortedRun:
    """By row, time, order, column and all else, so that the order of the lines tells nothing."""
    keys, events = bucket.load(sorted(bucket.packing.fields - (set() if clock else {"times"})))
    moments = [events.pop("order")] if "order" in events else []
    if clock:
        events["times"] = clock.seconds(events["times"])
        moments.insert(0, events["times"])
    keys, order = bucket.sort(keys)
    rows = baskets = (keys >> bucket.packing.shift) - bucket.start
    for moment in moments:  # Each divides the baskets further.
        distinct, ranks = np.unique(moment[order], return_inverse=True)
        span = (int(baskets.max(initial=0)) + 1) * len(distinct)
        baskets, moved = _sort(baskets * len(distinct) + ranks, 0, span)
        baskets = np.cumsum(np.diff(baskets, prepend=baskets[:1]) > 0)
        keys, order = keys[moved], order[moved]
    follows = (np.diff(baskets, prepend=-1) == 0) & (np.diff(keys, prepend=-1) == 0)
    tied = np.flatnonzero(follows | np.roll(follows, -1))
    others = [array[order[tied]] for array in reversed(events.values())]
    order[tied] = order[tied][np.lexsort((*others, np.cumsum(~follows[tied])))]
    firsts = np.maximum.accumulate(np.where(np.diff(rows, prepend=-1) > 0, baskets, 0))
    events = {name: array[order] for name, array in events.items()}
    return bucket.run(
        staging, "events", keys, events | {"steps": (baskets - firsts).astype(np.int32)}
    )


def _sort(keys: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """The keys, which lie in [low, high), sorted, and the stable order. It overwrites them."""
    position_bits = len(keys).bit_length()
    if (high - low).bit_length() + position_bits > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    keys -= low
    order = np.arange(len(keys))
    if high - low < 4 * len(keys) and (placed := _placed(keys, order, high - low)):
        return placed[0] + low, placed[1]
    # With the position in the low bits, NumPy's vectorised sort does an argsort many times faster.
    keys <<= position_bits
    keys |= order
    keys.sort()
    np.bitwise_and(keys, (1 << position_bits) - 1, out=order)
    keys >>= position_bits
    keys += low
    return keys, order


def _placed(keys: np.ndarray, order: np.ndarray, cells: int) -> tuple[np.ndarray, ...] | None:
    """In a matrix that is mostly full, each entry just goes to its cell. None if any repeats."""
    positions = np.full(cells, -1, np.int32)
    positions[keys] = order
    filled = np.flatnonzero(positions >= 0)
    return (filled, positions.take(filled)) if len(filled) == len(keys) else None


def _resolve(entries: Records, times: list[np.ndarray], repeated: np.ndarray, rule: str) -> Records:
    """Drop the `repeated` positions, and give the first of each pair the value that wins."""
    leads = np.ones(len(entries["values"]), bool)
    leads[repeated] = False
    involved = ~leads
    involved[repeated - 1] = True
    members = np.flatnonzero(involved)
    starts = np.flatnonzero(leads[members])
    pair = np.cumsum(leads[members])
    rivals = {name: array[members] for name, array in entries.items()}
    if rule in ("mean", "sum"):
        winners = _pooled(rivals, pair, starts, rule)
    else:
        keys = [each[members] for each in reversed(times)]
        order = np.lexsort((*keys, pair)) if keys else np.arange(len(members))
        chosen = order[starts if rule == "first" else np.append(starts[1:], len(members)) - 1]
        winners = {name: array[chosen] for name, array in rivals.items()}
    for name, array in entries.items():
        array[members[starts]] = winners[name]
    return {name: array[leads] for name, array in entries.items()}


def _pooled(rivals: Records, pair: np.ndarray, starts: np.ndarray, rule: str) -> Records:
    """The sum or the weighted mean of each pair's values, and the mean of its weights."""
    order = np.lexsort((*rivals.values(), pair))  # Rounding must not depend on the input's order.
    values = rivals["values"][order]
    weights = rivals["weights"][order] if "weights" in rivals else np.ones(len(values))
    sizes = np.diff(starts, append=len(values))
    total = np.add.reduceat(weights, starts)
    with np.errstate(over="ignore", invalid="ignore"):
        if rule == "sum":
            pooled = np.add.reduceat(values, starts)
        else:
            excess = weights * (values - np.repeat(values[starts], sizes))  # Equals stay exact.
            pooled = values[starts] + np.add.reduceat(excess, starts) / total
    pooled[np.isnan(pooled)] = np.inf  # An overflow is refused later, as a value too large.
    return {"values": pooled, "weights": total / sizes}
