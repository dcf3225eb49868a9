"""Learning the blend: small networks that minimise the softmax loss over each row's candidates.

Several learn side by side, and their mean is one wider network. Each leaves some rows out, and is
judged on those. The fewer the examples, the closer they keep to a linear prior.

The examples are bounded, so the driver's own threads do it all, and share them in memory.
"""

from __future__ import annotations

from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from distcomplete.kernels.learning import SAMPLED, add_gradient
from distcomplete.kernels.signals import BASE, HIDDEN
from distcomplete.lists.blend import Network, squashed
from distcomplete.lists.ranker import Array, Ranker
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.sums import add
from distcomplete.solvers.ranking.examples import DISCOUNTS, IDEALS, TOP, Examples

MEMBERS = 4
STEPS, BATCH, RATE = 300, 64, 0.02  # of Adam (Kingma and Ba), in rows
CAUTION = 4.0  # over the number of rows: the weight of the squared distance from the prior
SOFTNESS = 0.3  # of a signal's mean size, from where it is squashed to a logarithm
GAIN = 30.0  # in its place, where there are no examples
LIKELIEST = 32  # of a row's candidates, that every member learns from: see `_thin`
RUN = 16  # rows whose signals stay in cache
SAMPLE = 20_000  # pairs from which the signals' sizes are taken


class Scales(NamedTuple):
    """They make standard scores of the signals."""

    gains: Array
    centres: Array
    inverses: Array  # of the spreads; 0 for a signal that never varies

    @classmethod
    def of(cls, sample: Array, sums: int) -> Scales:
        sizes = SOFTNESS * np.abs(sample).mean(axis=0)
        gains = (np.arange(len(sizes)) < sums) / np.where(sizes > 1e-20, sizes, 1).astype("f4")
        values = squashed(sample, gains).astype(np.float64)
        spreads = values.std(axis=0)
        inverses = np.divide(1, spreads, out=0 * spreads, where=spreads > 1e-4)
        return cls(gains, values.mean(axis=0).astype("f4"), inverses.astype("f4"))

    def standard(self, signals: Array) -> Array:
        """A line for each signal, and a last one of ones."""
        scores = np.ones((len(self.gains) + 1, len(signals)), np.float32)
        scores[:-1] = ((squashed(signals, self.gains) - self.centres) * self.inverses).T
        return scores

    def network(self, members: list[Array]) -> Network:
        """Their mean, as a function of the squashed signals."""
        weights, outer = (layers := np.stack(members))[:, :-1], layers[:, -1]
        weights[:, :-1] *= self.inverses[:, None]
        weights[:, -1] -= self.centres @ weights[:, :-1]
        inner, units = np.zeros((weights.shape[1], HIDDEN), "f4"), np.zeros(HIDDEN, "f4")
        count = outer[:, 1:].size
        inner[:, :count], units[:count] = np.hstack([*weights[..., 1:]]), outer[:, 1:].ravel()
        linear = weights[..., 0].mean(axis=0)
        return Network(self.gains, linear, inner, units / len(members), linear[[BASE, -1]])


def default_blend(ranker: Ranker, repeats: bool = False) -> Network:
    """The prior alone, with each signal in units of its logarithm."""
    sums = np.isin(ranker.widths.signals, ranker.widths.sums)
    scales = Scales(*np.array([GAIN * sums, 0 * sums, 1 + 7 * sums], np.float32))
    return scales.network([np.vstack([_prior(ranker, repeats)[:, :1], np.float32(1)])])


class Lesson(NamedTuple):
    blend: Network
    gain: float = 0.0  # the summed NDCG of the last cut's rows, by members that never saw them
    recall: float = 0.0  # likewise
    weights: dict[str, float] | None = None  # of the linear term, for standard scores


class Thinned(NamedTuple):
    """The candidates that each member learns from, by member and row: see `add_gradient`."""

    scores: Array
    offsets: Array
    targets: Array


def learn(cuts: list[Examples], ranker: Ranker, repeats: bool, seed: int) -> Lesson:
    examples, run, prior = reduce(add, cuts), Engine().run, _prior(ranker, repeats)
    if not len(hits := np.concatenate(examples.hits)):
        return Lesson(default_blend(ranker, repeats))
    rows, latest = np.arange(len(hits)), len(hits) - sum(map(len, cuts[-1].hits))
    # With times, one member sees nothing of the last cut. Otherwise each leaves out a share of it.
    judges = np.where(rows < latest, -1, rows % (MEMBERS if ranker.clock is None else 1))
    edges, stride = np.cumsum([0, *map(len, examples.hits)]), hits.size // SAMPLE + 1
    runs = list(zip(map(slice, edges, edges[1:]), *examples[:3], strict=True))
    sample = np.concatenate([signals[-own.start % stride :: stride] for own, signals, *_ in runs])
    scales = Scales.of(sample[hits[::stride] >= 0], len(ranker.widths.sums))
    shapes = (len(prior), SAMPLED), (SAMPLED,), (SAMPLED,)
    thinned = Thinned._make(np.empty((MEMBERS, len(hits), *each), np.float32) for each in shapes)
    run(partial(_thin, thinned, scales, prior[:, 0], seed), runs)
    members = run(partial(_member, thinned, judges, prior, seed), zip(range(MEMBERS)))
    networks = [scales.network([each]) for each in members]
    gain, recall = reduce(add, run(partial(_judged, networks, judges), runs))
    blend = _calibrated(scales.network(members), sample, hits[::stride])
    linear = np.mean(members, axis=0)[:-2, 0].tolist()
    weights = dict(zip(ranker.widths.signals, linear, strict=True))
    return Lesson(blend, float(gain), float(recall), weights)


def _prior(ranker: Ranker, repeats: bool) -> Array:
    """A member's inner layer, whose first unit is the linear term."""
    prior = {"base": 1.0}
    if ranker.ordered:
        prior = {"base": 0.5, "next_recent": 0.25, "own_season": 0.5 * repeats}
        prior["trend"] = 0.5 * (ranker.clock is not None)
    weights = np.zeros((len(ranker.widths.signals) + 1, 1 + HIDDEN // MEMBERS), np.float32)
    weights[:-1, 0] = [prior.get(name, 0) for name in ranker.widths.signals]
    return weights


def _thin(
    out: Thinned, scales: Scales, prior: Array, seed: int, rows: slice, *block: Array
) -> None:
    """Fill in a block's rows: their hits and likeliest candidates, and a sample of the others."""
    random = np.random.default_rng([seed, MEMBERS, rows.start])
    for start in range(0, rows.stop - rows.start, RUN):
        signals, hits, sizes = (each[start : start + RUN] for each in block)
        scores, others = scales.standard(signals.reshape(-1, signals.shape[-1])), hits == 0
        order = np.where(hits < 0, np.inf, -(prior @ scores).reshape(hits.shape)).argsort(axis=1)
        np.put_along_axis(others, order[:, :LIKELIEST], False, 1)
        # The keys of hits are the lowest, and those of places without a candidate the highest.
        keys = np.full((MEMBERS, len(hits), max(hits.shape[1], SAMPLED)), 2, np.float32)
        draws = random.random((MEMBERS, *hits.shape), np.float32)
        keys[..., : hits.shape[1]] = np.where(others, draws, np.float32(-2) * hits - 0.5)
        places = keys.argpartition(SAMPLED - 1)[..., :SAMPLED]
        keys, first = np.take_along_axis(keys, places, 2), rows.start + start
        drawn, own = (keys >= 0) & (keys < 1), np.s_[:, first : first + len(hits)]
        # The sample stands for all the others.
        weights = np.maximum(others.sum(axis=1), 1) / np.maximum(drawn.sum(axis=2), 1)
        out.offsets[own] = drawn * np.log(weights)[..., None] - 1e4 * (keys >= 1)
        out.targets[own] = (keys < -1) / IDEALS[np.minimum(sizes, TOP), None]  # as in NDCG
        places = places + hits.shape[1] * np.arange(len(hits))[:, None]
        out.scores[own] = np.moveaxis(scores.take(places, axis=1, mode="clip"), 0, 2)


def _member(thinned: Thinned, judges: Array, prior: Array, seed: int, number: int) -> Array:
    """Its inner layer, and the outer one as a last line."""
    rows, units = np.flatnonzero(judges != number), prior.shape[1]
    own, random = tuple(each[number] for each in thinned), np.random.default_rng([seed, number])
    size = len(rows) / max(float(own[-1].sum(axis=1)[rows].sum()), 1e-9)  # of the targets
    rest = np.vstack([prior, np.eye(1, units, dtype="f4")])
    weights, moments = rest.copy(), np.zeros((2, *rest.shape), np.float32)
    spreads = np.r_[np.full(len(prior), len(prior) ** -0.5), 0.05 * bool(len(rows))]
    weights[:, 1:] = spreads[:, None] * random.standard_normal((len(rest), units - 1))
    room = np.empty((units + 1, SAMPLED), np.float32)
    steps = min(STEPS, 3 * len(rows))
    for step in range(1, steps + 1):
        batch = rows[random.integers(len(rows), size=BATCH)] if len(rows) > BATCH else rows
        add_gradient(weights, own, batch, room, gradient := np.zeros_like(weights))
        gradient[-1, 0] = 0
        gradient = gradient * (size / len(batch)) + CAUTION / len(rows) * (weights - rest)
        moments[0] += 0.1 * (gradient - moments[0])
        moments[1] += 0.01 * (gradient**2 - moments[1])
        rate = RATE * min(1, 2 - 2 * step / (steps + 1)) / (1 - 0.9**step)
        weights -= rate * moments[0] / (np.sqrt(moments[1] / (1 - 0.99**step)) + 1e-8)
    return weights


def _judged(
    members: list[Network], judges: Array, rows: slice, signals: Array, hits: Array, sizes: Array
) -> Any:
    """A block's summed NDCG and recall, each row's by the member that left it out."""
    total = np.zeros(2)
    for number, member in enumerate(members):
        judged = judges[rows] == number
        lines, absent = signals[judged].reshape(-1, signals.shape[-1]), hits[judged] < 0
        logits = member.logits(lines).reshape(absent.shape)
        order = np.where(absent, np.inf, -logits).argsort(axis=1, kind="stable")[:, :TOP]
        found = np.take_along_axis(hits[judged], order, 1) > 0
        gains = found @ DISCOUNTS[: order.shape[1]] / IDEALS[np.minimum(sizes[judged], TOP)]
        total += gains.sum(), (found.sum(axis=1) / sizes[judged]).sum()
    return total


def _calibrated(blend: Network, signals: Array, hits: Array) -> Network:
    """So that a typical row's scores add up to 1, and a base alone scores as it does on average."""
    lines, logits = signals[hits >= 0], np.full(hits.shape, -np.inf)
    logits[hits >= 0] = own = blend.logits(lines)
    shift, base = np.logaddexp.reduce(logits, axis=1).mean(), lines[:, BASE] - lines[:, BASE].mean()
    slope = max(base @ own / max(base @ base, 1e-30), 1.0)
    blend.linear[-1] -= shift
    return blend._replace(bare=np.array([slope, (own - slope * lines[:, BASE]).mean() - shift]))
