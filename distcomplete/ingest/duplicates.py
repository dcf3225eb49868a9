"""One value for a pair of ids that is given several times."""

from __future__ import annotations

import numpy as np

DUPLICATE_RULES = ("last", "first", "mean", "sum", "error")
Entries = dict[str, np.ndarray]


def resolve(entries: Entries, times: np.ndarray | None, repeated: np.ndarray, rule: str) -> Entries:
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


def _pooled(rivals: Entries, pair: np.ndarray, starts: np.ndarray, rule: str) -> Entries:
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
