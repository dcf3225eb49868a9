"""Phase 3: sort the entries of a block, and leave one for each pair."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.ingest.partition import Layout
from distcomplete.ingest.staging import Staged, Staging, joined

DUPLICATE_RULES = ("last", "first", "mean", "error")
Entries = dict[str, np.ndarray]


class SortedRun(NamedTuple):
    entries: Staged  # indices on the short side, values, and any weights
    size: int
    long_counts: np.ndarray  # for each row of the run
    short_indices: np.ndarray  # those that occur
    short_counts: np.ndarray
    duplicates: int  # entries dropped or merged
    example: tuple[int, int] | None  # the long and short index of a repeated pair


def sort_block(
    staging: Staging, shares: list[Staged], start: int, stop: int, layout: Layout, rule: str
) -> SortedRun:
    entries = joined(shares, ["keys", *layout.payload] + ["times"] * layout.timed)
    keys, times = entries.pop("keys"), entries.pop("times", None)
    repeats, example = 0, None
    if not (keys[1:] > keys[:-1]).all():
        keys, order = _sort(keys, start << layout.shift, stop << layout.shift)
        repeated = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        repeats = len(repeated)
        entries = {name: array[order] for name, array in entries.items()}
        if repeats:
            example = divmod(int(keys[repeated[0]]), 1 << layout.shift)
            entries = _resolve(entries, None if times is None else times[order], repeated, rule)
            keys = np.delete(keys, repeated)
    else:  # The caller may go on to change its own arrays.
        entries = {name: a if a.flags.owndata else a.copy() for name, a in entries.items()}
    long_counts = np.diff(np.searchsorted(keys, np.arange(start, stop + 1) << layout.shift))
    indices = np.bitwise_and(keys, (1 << layout.shift) - 1, out=_reusable(keys))
    counts = np.bincount(indices)
    used = np.flatnonzero(counts)
    staged = staging.put("sorted", str(start), {"indices": indices.astype(np.int32), **entries})
    return SortedRun(staged, len(keys), long_counts, used, counts[used], repeats, example)


def _reusable(array: np.ndarray) -> np.ndarray | None:
    """The array, if this task made it; what was staged is a view, and must not change."""
    return array if array.flags.owndata else None


def _sort(keys: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """The keys, which lie in [low, high), sorted, and the stable order that sorts them."""
    position_bits = len(keys).bit_length()
    if (high - low).bit_length() + position_bits > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    # With the position in the low bits, NumPy's vectorised sort does an argsort many times faster.
    packed = np.subtract(keys, low, out=_reusable(keys))
    packed <<= position_bits
    order = np.arange(len(keys))
    packed |= order
    packed.sort()
    np.bitwise_and(packed, (1 << position_bits) - 1, out=order)
    packed >>= position_bits
    packed += low
    return packed, order


def _resolve(
    entries: Entries, times: np.ndarray | None, repeated: np.ndarray, rule: str
) -> Entries:
    """Drop the `repeated` positions, and give the first of each pair the value that wins."""
    leads = np.ones(len(entries["values"]), bool)
    leads[repeated] = False
    involved = ~leads
    involved[repeated - 1] = True
    members = np.flatnonzero(involved)
    starts = np.flatnonzero(leads[members])
    pair = np.cumsum(leads[members])
    rivals = {name: array[members] for name, array in entries.items()}
    if rule == "mean":
        winners = _means(rivals, pair, starts)
    else:
        order = np.arange(len(members)) if times is None else _by_time(times[members], pair)
        chosen = order[starts if rule == "first" else np.append(starts[1:], len(members)) - 1]
        winners = {name: array[chosen] for name, array in rivals.items()}
    for name, array in entries.items():
        array[members[starts]] = winners[name]
    return {name: array[leads] for name, array in entries.items()}


def _by_time(times: np.ndarray, pair: np.ndarray) -> np.ndarray:
    if times.dtype.kind == "f":
        times = np.where(np.isnan(times), -np.inf, times)
    return np.lexsort((times, pair))


def _means(rivals: Entries, pair: np.ndarray, starts: np.ndarray) -> Entries:
    """The weighted mean of each pair's values, and the mean of its weights."""
    order = np.lexsort((*rivals.values(), pair))  # Rounding must not depend on the input's order.
    values = rivals["values"][order]
    weights = rivals["weights"][order] if "weights" in rivals else np.ones(len(values))
    sizes = np.diff(starts, append=len(values))
    total = np.add.reduceat(weights, starts)
    excess = weights * (values - np.repeat(values[starts], sizes))  # Equal values stay exact.
    return {
        "values": values[starts] + np.add.reduceat(excess, starts) / total,
        "weights": total / sizes,
    }
