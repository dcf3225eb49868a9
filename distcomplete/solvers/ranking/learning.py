"""Learning the blend: small networks that minimise the softmax loss over each row's candidates.

Several learn side by side, and their mean is one wider network. Each leaves some rows out, and is
judged on those. The fewer the examples, the closer they keep to a linear prior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.kernels.signals import BASE, HIDDEN
from distcomplete.lists.blend import Network, squashed
from distcomplete.lists.ranker import Array, Ranker
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.ranking.examples import DISCOUNTS, TOP, Examples

MEMBERS = 4
STEPS, BATCH, RATE = 300, 64, 0.02  # of Adam (Kingma and Ba), in rows
CAUTION = 4.0  # over the number of rows: the weight of the squared distance from the prior
SOFTNESS = 0.3  # of a signal's mean size, from where it is squashed to a logarithm
GAIN = 30.0  # in its place, where there are no examples
LIKELIEST, SAMPLED = 32, 96  # of a row's candidates, that a member learns from: see `_thinned`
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
        """With a last signal of 1."""
        scores = np.ones((*signals.shape[:-1], len(self.gains) + 1), np.float32)
        scores[..., :-1] = (squashed(signals, self.gains) - self.centres) * self.inverses
        return scores

    def network(self, members: list[tuple[Array, Array]]) -> Network:
        """Their mean, as a function of the squashed signals."""
        weights, outer = (np.stack(each) for each in zip(*members, strict=True))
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
    return scales.network([(_prior(ranker, repeats)[:, :1], np.ones(1, np.float32))])


class Lesson(NamedTuple):
    blend: Network
    gain: float = 0.0  # the summed NDCG of the last cut's rows, by members that never saw them
    weights: dict[str, float] | None = None  # of the linear term, for standard scores


def learn(engine: Engine, cuts: list[Examples], ranker: Ranker, repeats: bool, seed: int) -> Lesson:
    signals, hits, ideals, _ = Examples.joined(cuts)
    if not len(hits):
        return Lesson(default_blend(ranker, repeats))
    rows, latest = np.arange(len(hits)), len(hits) - len(cuts[-1].hits)
    # With times, one member sees nothing of the last cut. Otherwise each leaves out a share of it.
    judges = np.where(rows < latest, -1, rows % (MEMBERS if ranker.clock is None else 1))
    some = slice(None, None, hits.size // SAMPLE + 1)
    scales = Scales.of(signals[some][hits[some] >= 0], len(ranker.widths.sums))
    runs = [[signals[at : at + BATCH]] for at in range(0, len(hits), BATCH)]
    standard = np.concatenate(Engine().run(scales.standard, runs))  # on the driver's own threads
    shared = {"data": (standard, hits, ideals, judges), "prior": _prior(ranker, repeats)}
    found = engine.collect(_member, engine.spread(range(MEMBERS)), seed=seed, **shared)
    blend = _calibrated(scales.network([each[:2] for each in found]), signals[some], hits[some])
    linear = np.mean([inner[:-1, 0] for inner, *_ in found], axis=0).tolist()
    weights = dict(zip(ranker.widths.signals, linear, strict=True))
    return Lesson(blend, sum(gain for *_, gain in found), weights)


def _prior(ranker: Ranker, repeats: bool) -> Array:
    """A member's inner layer, whose first unit is the linear term."""
    prior = {"base": 1.0}
    if ranker.ordered:
        prior = {"base": 0.5, "next_recent": 0.25, "own_season": 0.5 * repeats}
        prior["trend"] = 0.5 * (ranker.clock is not None)
    weights = np.zeros((len(ranker.widths.signals) + 1, 1 + HIDDEN // MEMBERS), np.float32)
    weights[:-1, 0] = [prior.get(name, 0) for name in ranker.widths.signals]
    return weights


def _member(
    number: int, data: tuple[Array, Array, Array, Array], prior: Array, seed: int
) -> tuple[Array, Array, float]:
    """Its two layers, and its summed NDCG on the rows that it left out."""
    (signals, hits, ideals, judges), random = data, np.random.default_rng([seed, number])
    rows, units = np.flatnonzero(judges != number), prior.shape[1]
    places, offsets = _thinned(signals[rows] @ prior[:, 0], hits[rows], random)
    own = rows[:, None], places
    lines, targets = signals[own], (hits[own] > 0) / ideals[rows, None]  # as a hit counts in NDCG
    targets = (targets * len(rows) / max(targets.sum(), 1e-9)).astype(np.float32)
    rest = np.vstack([prior, np.eye(1, units, dtype="f4")])  # the outer layer is the last line
    weights, moments = rest.copy(), np.zeros((2, *rest.shape), np.float32)
    spreads = np.r_[np.full(len(prior), len(prior) ** -0.5), 0.05 * bool(len(rows))]
    weights[:, 1:] = spreads[:, None] * random.standard_normal((len(rest), units - 1))
    steps = min(STEPS, 3 * len(rows))
    for step in range(1, steps + 1):
        batch = (
            random.integers(len(rows), size=BATCH) if len(rows) > BATCH else np.arange(len(rows))
        )
        gradient = _gradient(weights, lines[batch], targets[batch], offsets[batch])
        gradient += CAUTION / len(rows) * (weights - rest)
        moments[0] += 0.1 * (gradient - moments[0])
        moments[1] += 0.01 * (gradient**2 - moments[1])
        rate = RATE * min(1, 2 - 2 * step / (steps + 1)) / (1 - 0.9**step)
        weights -= rate * moments[0] / (np.sqrt(moments[1] / (1 - 0.99**step)) + 1e-8)
    judged = judges == number
    logits = np.where(hits[judged] < 0, -np.inf, _forward(weights, signals[judged])[1])
    order = np.argsort(-logits, axis=1, kind="stable")[:, :TOP]
    gains = (np.take_along_axis(hits[judged], order, 1) > 0) @ DISCOUNTS[: order.shape[1]]
    return weights[:-1], weights[-1], float((gains / ideals[judged]).sum())


def _thinned(scores: Array, hits: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Each row's hits and likeliest candidates, and a sample of the others.

    Their places, and what to add to their logits so that the sample stands for all.
    """
    ranks = np.where(hits < 0, np.inf, -scores).argsort(axis=1).argsort(axis=1)
    others = (hits == 0) & (ranks >= LIKELIEST)
    keys = np.where(hits < 0, 2, np.where(others, random.random(hits.shape), -1))
    places = keys.argsort(axis=1, kind="stable")[:, :SAMPLED]
    drawn, absent = (np.take_along_axis(each, places, 1) for each in (others, hits < 0))
    weights = np.maximum(others.sum(axis=1), 1) / np.maximum(drawn.sum(axis=1), 1)
    return places, (drawn * np.log(weights)[:, None] - 1e4 * absent).astype(np.float32)


def _forward(weights: Array, signals: Array) -> tuple[Array, Array]:
    """The units, of which the first is linear, and the logits."""
    units = weights[:-1].T @ signals.reshape(-1, signals.shape[-1]).T
    np.maximum(units[1:], 0, out=units[1:])
    return units, (weights[-1] @ units).reshape(signals.shape[:-1])


def _gradient(weights: Array, signals: Array, targets: Array, offsets: Array) -> Array:
    units, logits = _forward(weights, signals)
    logits += offsets
    chances = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -30))
    chances *= targets.sum(axis=1, keepdims=True) / chances.sum(axis=1, keepdims=True)
    errors = (chances - targets).ravel() / len(logits)
    inner = ((units != 0) * errors) @ signals.reshape(len(errors), -1)
    gradient = np.vstack([inner.T * weights[-1], units @ errors])
    gradient[-1, 0] = 0
    return gradient


def _calibrated(blend: Network, signals: Array, hits: Array) -> Network:
    """So that a typical row's scores add up to 1, and a base alone scores as it does on average."""
    lines, logits = signals[hits >= 0], np.full(hits.shape, -np.inf)
    logits[hits >= 0] = own = blend.logits(lines)
    shift, base = np.logaddexp.reduce(logits, axis=1).mean(), lines[:, BASE] - lines[:, BASE].mean()
    slope = max(base @ own / max(base @ base, 1e-30), 1.0)
    blend.linear[-1] -= shift
    return blend._replace(bare=np.array([slope, (own - slope * lines[:, BASE]).mean() - shift]))
